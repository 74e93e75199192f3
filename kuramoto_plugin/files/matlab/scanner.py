"""A cursor over MATLAB source. There is no token list, since meaning depends on the context."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.text import quoted

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*+")
# In "1./x" and "1..." the dot does not belong to the number.
NUMBER = re.compile(
    r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?+(?!\w)"
)

_SPACE = re.compile(r"(?:[ \t\f\v]++|\.\.\.[^\n]*+\n(?:[ \t]*+[%#][^\n]*+\n)*+|[%#][^\n]*+)++")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
# This opens a block in Octave, and is a comment of one line in MATLAB.
_MARK_AFTER_CODE = re.compile(r"^[ \t]*+[^%#\n]++[%#]\{[ \t]*+$", re.MULTILINE)


class LineError(InputError):
    """An InputError whose message begins with its line."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


class Scanner:
    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text) + "\n"
        self.position = 0
        self._line, self._counted_to = 1, 0
        self._space_ends_at = -1
        self._depth = 0
        self._terms = 0

    @property
    def line(self) -> int:
        self._line += self.text.count("\n", self._counted_to, self.position)
        self._counted_to = self.position
        return self._line

    def skip_space(self) -> bool:
        """Pass blanks, comments and continuations. True if the cursor now follows any."""
        if match := _SPACE.match(self.text, self.position):
            self.position = self._space_ends_at = match.end()
        return self.position == self._space_ends_at

    def peek(self) -> str:
        """The next character that is not space, or "" at the end."""
        self.skip_space()
        return self.text[self.position : self.position + 1]

    def look(self, pattern: re.Pattern[str]) -> str:
        """What ``pattern`` matches after any space, or ""."""
        self.skip_space()
        match = pattern.match(self.text, self.position)
        return match[0] if match else ""

    def take(self, pattern: re.Pattern[str]) -> str:
        found = self.look(pattern)
        self.position += len(found)
        return found

    def accept(self, characters: str) -> str:
        """Take the next character if it is one of ``characters``."""
        character = self.peek()
        if character not in characters:
            return ""
        self.position += len(character)
        return character

    def expect(self, character: str) -> None:
        if not self.accept(character):
            raise self.unexpected()

    def name(self) -> str:
        if name := self.take(NAME):
            return name
        raise self.unexpected()

    def unexpected(self) -> LineError:
        self.skip_space()
        rest = self.text[self.position : self.position + 41].partition("\n")[0]
        if not rest:
            return LineError(self.line, "the statement is not complete")
        return LineError(self.line, f"cannot read {quoted(rest)}")

    def count_term(self) -> None:
        self._terms += 1
        if self._terms > limits.TERMS:
            raise LineError(self.line, f"the file has more than {limits.TERMS:,} terms to evaluate")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise LineError(self.line, f"this is nested more than {limits.NESTING} deep")
        yield
        self._depth -= 1


def _without_block_comments(text: str) -> str:
    """Replace each line of a ``%{ … %}`` block, which may nest, with an empty comment."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces, kept_from, opened_at, depth = [], 0, 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            opened_at = opened_at if depth else mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                lines = text.count("\n", opened_at, mark.end())
                pieces += [text[kept_from:opened_at], "%\n" * lines, "%"]
                kept_from = mark.end()
    if depth:
        raise LineError(text.count("\n", 0, opened_at) + 1, "this block comment is never closed")
    text = "".join([*pieces, text[kept_from:]])
    if stray := _MARK_AFTER_CODE.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise LineError(line, "a block comment must open on a line of its own")
    return text
