"""The lines of PSS/E's contingency and subsystem files, as words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import read_text

# A quote ends where a word does, since names such as 'O'NEIL' hold apostrophes.
_WORD = re.compile(r"""(['"])(.{0,200}?)\1(?=[\s,/]|$)|(/.*)|([^\s,/]+)""")
_QUOTED = "\0"


@dataclass(frozen=True)
class Statement:
    place: str
    line: str
    text: str
    """Its words in capitals, with one space between them. A quoted text is one word."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def unsupported(self, advice: str) -> InputError:
        return self.error(f"{' '.join(self.line.split())[:80]!r} is not supported; {advice}")


def read_statements(path: Path) -> Iterator[Statement]:
    """A comment follows a slash, or is a line that begins with ``COM``, ``!`` or ``#``."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        words = [
            bare or _QUOTED + _QUOTED.join(text.split())
            for _, text, comment, bare in _WORD.findall(line)
            if not comment
        ]
        if words and words[0].upper() != "COM" and words[0][0] not in "!#":
            yield Statement(f"{path}, line {number}", line, " ".join(words).upper())


def is_quoted(word: str) -> bool:
    return word.startswith(_QUOTED)


def unquoted(word: str) -> str:
    return word.replace(_QUOTED, " ").strip()


def rest_as_written(statement: Statement) -> str:
    """What follows the first word, without quotes or a comment. A bare name may hold a slash."""
    rest = "".join(statement.line.split(None, 1)[1:])
    match = _WORD.match(rest)
    name = match[2] if match and match[1] else re.split(r"(?:^|\s)/", rest)[0]
    return " ".join(name.split())
