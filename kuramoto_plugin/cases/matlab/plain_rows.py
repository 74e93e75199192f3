"""The fast path for tables: runs of rows that hold only numbers, single names or strings.

Nearly all of a case file is read here. A run that turns out to be anything else goes to the general
parser, so runs are kept short: one odd row slows its neighbours and not the whole table.
"""

import re

import numpy as np

from kuramoto_plugin.cases.matlab.scanner import NAME, NUMBER, Scanner
from kuramoto_plugin.cases.matlab.tree import Expression, Literal, Reference, Unary, Words

_ROW_END = r"(?:;|(?:[%#][^\n]*+)?\n)"
_PLAIN = r"[0-9A-Za-z_+\-., \t]"
_STRING = r"'((?:[^'\n]|'')*+)'"
_NUMBER_RUN = re.compile(rf"(?:(?!{_PLAIN}*\.\.\.){_PLAIN}*+{_ROW_END}){{4,2000}}+")
_STRING_RUN = re.compile(r"(?:[ \t\n]*+'(?:[^'\n]|'')*+'[ \t]*+[;\n])++")
_COMMENT = re.compile(r"[%#][^\n]*+")
_EMPTY_CELL = re.compile(r",[ \t]*+,")
_WITHOUT_NUMBERS = str.maketrans("", "", "0123456789eE+-. \t\n")


class PlainRows:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._retry_at = 0

    def strings(self) -> Expression | None:
        """Take a run of rows that are one string each, if one starts at the cursor."""
        run = self._scanner.take(_STRING_RUN)
        if not run:
            return None
        return Literal([text.replace("''", "'") for text in re.findall(_STRING, run)])

    def numbers(self) -> Expression | None:
        """Take a run of rows of numbers and names, if one starts at the cursor."""
        scanner = self._scanner
        if scanner.position < self._retry_at or not (run := scanner.look(_NUMBER_RUN)):
            return None
        rows = _parse(run)
        if rows is None:
            self._retry_at = scanner.position + len(run)
        else:
            scanner.position += len(run)
        return rows


def _parse(run: str) -> Expression | None:
    run = _COMMENT.sub("", run) if "%" in run or "#" in run else run
    if "," in run and _EMPTY_CELL.search(run):
        return None
    run = run.replace(",", " ").replace(";", "\n")
    if run.isspace():
        return None
    lines = run.split("\n")
    if not run.translate(_WITHOUT_NUMBERS):
        try:
            return Literal(np.loadtxt(lines, ndmin=2, comments=None))
        except ValueError:  # rows of unequal length, or arithmetic such as "1 - 2"
            return None

    distinct: dict[str, int] = {}
    layout = [
        [distinct.setdefault(word, len(distinct)) for word in words]
        for words in map(str.split, lines)
        if words
    ]
    words = [word for word in map(_word, distinct) if word is not None]
    if len(words) < len(distinct) or len(set(map(len, layout))) > 1:
        return None
    return Words(words, np.array(layout, dtype=np.intp))


def _word(text: str) -> Expression | None:
    unsigned = text.removeprefix("-")
    if NUMBER.fullmatch(unsigned):
        return Literal(to_float(text))
    if not NAME.fullmatch(unsigned):
        return None
    return Reference(text, []) if text == unsigned else Unary("-", Reference(unsigned, []))


def to_float(number: str) -> float:
    """MATLAB also takes Fortran's D for the exponent."""
    return float(number.lower().replace("d", "e"))
