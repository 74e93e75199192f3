"""The fast path for tables: runs of rows that hold only numbers, single names or strings.

Nearly all of a case file is read here. A run that turns out to be anything else goes to the general
parser, so runs are kept short: one odd row slows its neighbours and not the whole table.
"""

import re

import numpy as np

from kuramoto_plugin.files.matlab.scanner import NAME, NUMBER, Scanner
from kuramoto_plugin.files.matlab.tree import Expression, Literal, Reference, Unary, Words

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
        rows = _parse(run, scanner.line)
        if rows is None:
            self._retry_at = scanner.position + len(run)
        else:
            scanner.position += len(run)
        return rows


def _parse(run: str, first_line: int) -> Expression | None:
    run = _COMMENT.sub("", run) if "%" in run or "#" in run else run
    if "," in run and _EMPTY_CELL.search(run):
        return None
    run = run.replace(",", " ")
    rows = run.replace(";", "\n")
    if rows.isspace():
        return None
    if rows.translate(_WITHOUT_NUMBERS):
        return _words(run, first_line)
    try:
        return Literal(np.loadtxt(rows.split("\n"), ndmin=2, comments=None))
    except ValueError:  # rows of unequal length, or arithmetic such as "1 - 2"
        return None


def _words(run: str, first_line: int) -> Words | None:
    distinct: dict[str, int] = {}
    layout, lines = [], list[int]()
    for line, text in enumerate(run.split("\n"), first_line):
        for row in filter(None, map(str.split, text.split(";"))):
            layout.append([distinct.setdefault(word, len(distinct)) for word in row])
        lines += [line] * (len(distinct) - len(lines))
    words = [word for word in map(_word, distinct) if word is not None]
    if len(words) < len(distinct) or len(set(map(len, layout))) > 1:
        return None
    return Words(words, lines, np.array(layout, dtype=np.intp))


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
