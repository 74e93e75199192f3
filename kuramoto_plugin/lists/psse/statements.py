"""The lines of PSS/E's contingency, subsystem and monitor files, as words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.text import read_text

NUMBER = r"[-+]?(?:[0-9]{1,16}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:E[-+]?[0-9]{1,2})?"

# A quote ends where a word does, since names such as 'O'NEIL' hold apostrophes.
_WORD = re.compile(r"""(['"])(.{0,200}?)\1(?=[\s,/]|$)|(/.*)|([^\s,/]+)""")
_TYPOGRAPHIC_QUOTES = str.maketrans("‘’“”", "''\"\"")
_QUOTED = "\0"
_SWITCHES = {"BUSNAMES": True, "BUSNUMBERS": False}


@dataclass(frozen=True, slots=True)
class Statement:
    place: str
    line: str
    text: str
    """Its words in capitals, with one space between them. A quoted text is one word."""
    has_names: bool
    """It follows BUSNAMES, so that digits in quotes are the name of a bus."""

    @property
    def keyword(self) -> str:
        return self.text.partition(" ")[0]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def unsupported(self, advice: str) -> InputError:
        return self.error(f"{' '.join(self.line.split())[:80]!r} is not supported; {advice}")


def read_statements(path: Path) -> Iterator[Statement]:
    """A comment follows a slash, or is a line that begins with ``COM``, ``!`` or ``#``."""
    has_names, text = False, read_text(path).translate(_TYPOGRAPHIC_QUOTES)
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > limits.STATEMENT_LENGTH:
            fault = f"it is longer than {limits.STATEMENT_LENGTH:,} characters"
            raise InputError(f"{path}, line {number}: {fault}")
        words = [
            bare or _QUOTED + _QUOTED.join(inner.split())
            for _, inner, comment, bare in _WORD.findall(line)
            if not comment
        ]
        text = " ".join(words).upper()
        if text in _SWITCHES:
            has_names = _SWITCHES[text]
        elif text.strip("-=*") and words[0].upper() != "COM" and text[0] not in "!#":
            yield Statement(f"{path}, line {number}", line, text, has_names)


def block(opening: Statement, rest: Iterator[Statement], noun: str) -> Iterator[Statement]:
    """The statements up to the next END."""
    for statement in rest:
        if statement.text == "END":
            return
        if statement.keyword == "CONTINGENCY":
            break
        yield statement
    raise opening.error(f"this {noun} has no END")


def is_quoted(word: str) -> bool:
    return word.startswith(_QUOTED)


def unquoted(word: str) -> str:
    return word.replace(_QUOTED, " ").strip()


def as_written(statement: Statement, word: str) -> str:
    """One of its words, in the letter case of the file."""
    for _, inner, _, bare in _WORD.findall(statement.line):
        if (name := bare or " ".join(inner.split())).upper() == unquoted(word):
            return str(name)
    return unquoted(word)


def rest_as_written(statement: Statement) -> str:
    """What follows the first word, without quotes or a comment. A bare name may hold a slash."""
    rest = "".join(statement.line.split(None, 1)[1:])
    match = _WORD.match(rest)
    name = match[2] if match and match[1] else re.split(r"(?:^|\s)/", rest)[0]
    return " ".join(name.split())
