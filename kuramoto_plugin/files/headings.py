"""Recognize the header of a table, however its headings are spelled."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits

_WORD = re.compile(r"[^\W\d_]+|\d+")
# These change what a column means, so they must not vanish with the punctuation.
_SIGNS = {"%": "percent", "‰": "permille", "×": "times", "∆": "delta", "±": "delta", "+/-": "delta"}
_SIGN = re.compile("|".join(map(re.escape, _SIGNS)))
_LONGEST_HEADING = 500  # under a wrong delimiter, a whole wide row is tried as one


def heading_key(heading: str) -> str:
    """A heading without case, spacing and punctuation: ``From_Bus 2`` is ``frombus 2``."""
    text = unicodedata.normalize("NFKC", heading).casefold()
    words = _WORD.findall(_SIGN.sub(lambda sign: _SIGNS[sign[0]], text))
    return re.sub(r"(?<=\D) (?=\D)", "", " ".join(words))


def synonyms(**columns: str) -> Callable[[str], str | None]:
    """A ``name_of`` for ``Columns``, from each column's other headings, comma-separated."""
    return {
        heading_key(heading): name
        for name, headings in columns.items()
        for heading in (name, *headings.split(","))
    }.get


@dataclass(frozen=True)
class Header:
    line: int
    width: int
    columns: dict[str, int]
    unknown: list[str]
    repeated: list[str]


@dataclass(frozen=True)
class Columns:
    """The columns that a kind of table may have."""

    name_of: Callable[[str], str | None]
    """The column that a ``heading_key`` stands for, or None."""
    is_complete: Callable[[set[str]], bool]
    """Whether a row with these columns is the header."""
    expected: str
    """Describes the header, for the message that there is none."""

    def header(self, line: int, headings: Sequence[str]) -> Header | None:
        if len(headings) > limits.TABLE_COLUMNS:
            raise InputError(f"it has more than {limits.TABLE_COLUMNS:,} columns")
        width = max((index for index, heading in enumerate(headings, 1) if heading), default=0)
        header = Header(line, width, {}, [], [])
        for index, heading in enumerate(headings[:width]):
            # A first column without a heading is an index, as pandas and R write it.
            is_plausible = len(heading) <= _LONGEST_HEADING and (heading or not index)
            name = self.name_of(heading_key(heading)) if is_plausible else None
            if name is None:
                header.unknown.extend(filter(None, [heading]))
            elif header.columns.setdefault(name, index) != index:
                header.repeated.append(name)
        return header if self.is_complete(set(header.columns)) else None
