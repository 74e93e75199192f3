"""The one reader of CSV files, for whatever spreadsheets and people make of them."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.numerals import readings
from kuramoto_plugin.files.text import quoted, read_text
from kuramoto_plugin.files.warning import warn_about

# A semicolon comes first, so that in a file of one column a comma is a decimal mark.
_DELIMITERS = ";,\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[;,\t ]*\n?', re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]+|\d+")
_TOTALS = ("total", "totals", "grand total", "sum")
_LARGEST = 1e100  # so that products of two numbers stay finite


def heading_key(heading: str) -> str:
    """A heading without case, spacing and punctuation: ``From_Bus 2`` is ``frombus 2``."""
    words = _WORD.findall(unicodedata.normalize("NFKC", heading).casefold())
    return re.sub(r"(?<=\D) (?=\D)", "", " ".join(words))


def synonyms(**columns: str) -> Callable[[str], str | None]:
    """A ``name_of`` for ``read_table``, from each column's other headings, comma-separated."""
    return {
        heading_key(heading): name
        for name, headings in columns.items()
        for heading in (name, *headings.split(","))
    }.get


class Table:
    """Named columns over rows that are parsed as they are iterated."""

    def __init__(self, path: Path, lines: list[str], delimiter: str, header: "_Header") -> None:
        self.path = path
        self.header_place = f"{path}, line {header.line}"
        self.columns: Mapping[str, int] = header.columns
        self.unknown_headings = header.unknown
        self._lines = lines
        self._delimiter = delimiter
        self._header = header

    def __iter__(self) -> Iterator["Row"]:
        """The rows below the header, except empty ones and comments. There is at least one."""
        is_empty = True
        for line, cells in _records(self.path, self._lines, self._delimiter, self._header.end):
            if not any(cells[1:]) and cells[0].startswith("#"):
                continue
            row, is_empty = Row(self, line, cells), False
            if extra := next(filter(None, cells[self._header.width :]), None):
                hint = "; decimal commas need quotes or semicolons" * (self._delimiter == ",")
                raise row.error(f"{quoted(extra)} stands under no heading{hint}")
            yield row
        if is_empty:
            raise InputError(f"{self.header_place}: there are no rows below the header")

    def warn_of_unknown_columns(self) -> None:
        if self.unknown_headings:
            headings = ", ".join(map(quoted, self.unknown_headings[:5]))
            warn_about(self.header_place, f"these columns are ignored: {headings}")

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the unmistakable numbers use, else the one usual with the delimiter."""
        marks: set[str] = set()
        for row in self:
            for name in self.columns:
                if len(found := readings(row.text(name))) == 1:
                    marks.update(found)
        if not marks:
            is_semicolon = self._delimiter == ";" and self._header.width > 1
            return "," if is_semicolon else "."
        return marks.pop() if len(marks) == 1 else None


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"{self.table.path}, line {self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def text(self, column: str) -> str:
        """The trimmed cell, or "" if it is empty or the table has no such column."""
        index = self.table.columns.get(column, len(self.cells))
        return self.cells[index] if index < len(self.cells) else ""

    def name(self, column: str) -> str:
        """The cell with one spelling for its accents and spaces, so that equal names compare so."""
        return " ".join(unicodedata.normalize("NFC", self.text(column)).split())

    def label(self) -> str:
        """The name in the column ``label``. A spreadsheet's sums must not pass for an entry."""
        label = self.name("label")
        if label.casefold() in _TOTALS:
            raise self.error("this looks like a row of totals; remove it or give it another label")
        return label

    def required(self, column: str) -> str:
        if text := self.text(column):
            return text
        raise self.error(f"{column} is empty")

    def number(self, column: str) -> float:
        """A finite number. A lone mark is only ever taken for a decimal one, never a thousands'."""
        text = self.required(column)
        found = readings(text)
        values = set(found.values())
        if len(values) > 1:
            mark = "." if "." in text else ","
            if mark != self.table.decimal_mark:
                whole, fraction = text.replace(mark, ""), text + "0"
                raise self.error(f"{column} {text!r} is ambiguous: write {whole} or {fraction}")
            return found[mark]
        if not values or not abs(value := values.pop()) < _LARGEST:
            raise self.error(f"{column} {quoted(text)} is not a finite number")
        return value

    def integer(self, column: str) -> int:
        """A whole number. ``1,000`` and ``1.000`` are refused: each may be one or a thousand."""
        text = self.required(column)
        values = set(readings(text).values())
        if len(values) > 1:
            raise self.error(f"{column} {text!r} is ambiguous: write it with digits only")
        if not values or not (value := values.pop()).is_integer() or abs(value) >= 2**53:
            raise self.error(f"{column} {quoted(text)} is not a whole number")
        return int(value)


@dataclass(frozen=True)
class _Header:
    line: int
    end: int  # the number of lines up to the end of the header
    width: int
    columns: dict[str, int]
    unknown: list[str]
    repeated: list[str]


def read_table(
    path: Path,
    name_of: Callable[[str], str | None],
    is_complete: Callable[[set[str]], bool],
    expected: str,
) -> Table:
    """Open a CSV file whose header is the first row with a complete set of columns.

    ``name_of`` gives the column that a ``heading_key`` stands for, or None. ``expected`` describes
    the header for the message that there is none. The delimiter is the one that a ``sep=`` line
    declares, else the one under which the header has the most known columns.
    """
    lines = [line + "\n" for line in read_text(path).split("\n")]
    declared = _DECLARED_DELIMITER.fullmatch(lines[0])
    candidates = []
    for delimiter in declared[1] if declared and declared[1] not in '" ' else _DELIMITERS:
        for header in _possible_headers(path, lines, delimiter, name_of):
            if is_complete(set(header.columns)):
                candidates.append((header, delimiter))
                break
    if not candidates:
        raise InputError(f"{path} has no header row with {expected}")
    header, delimiter = max(candidates, key=lambda pair: (len(pair[0].columns), pair[0].width))
    if header.repeated:
        raise InputError(f"{path}, line {header.line}: two columns both mean {header.repeated[0]}")
    return Table(path, lines, delimiter, header)


def _possible_headers(
    path: Path, lines: list[str], delimiter: str, name_of: Callable[[str], str | None]
) -> Iterator[_Header]:
    """Each of the first rows, read as a header. A title need not be valid CSV."""
    filled = (index for index, line in enumerate(lines) if line.strip(delimiter + ' "\n'))
    for start in itertools.islice(filled, limits.TITLE_LINES + 1):
        reader = csv.reader(_from(lines, start), delimiter=delimiter, skipinitialspace=True)
        try:
            headings = [heading.strip() for heading in next(reader)]
        except csv.Error:
            continue
        if len(headings) > limits.TABLE_COLUMNS:
            raise InputError(f"{path} has more than {limits.TABLE_COLUMNS:,} columns")
        width = max((index for index, heading in enumerate(headings, 1) if heading), default=0)
        header = _Header(start + 1, start + reader.line_num, width, {}, [], [])
        for index, heading in enumerate(headings[:width]):
            # A first column without a heading is an index, as pandas and R write it.
            name = name_of(heading_key(heading)) if heading or not index else None
            if name is None:
                header.unknown.extend(filter(None, [heading]))
            elif header.columns.setdefault(name, index) != index:
                header.repeated.append(name)
        yield header


def _from(lines: list[str], start: int) -> Iterator[str]:
    return (lines[index] for index in range(start, len(lines)))


def _records(
    path: Path, lines: list[str], delimiter: str, start: int
) -> Iterator[tuple[int, list[str]]]:
    """The first line and the trimmed cells of each record that is not empty."""
    # One more line, which only an unclosed quote can swallow.
    source = itertools.chain(_from(lines, start), ["\n"])
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for record in reader:
            if record and start + reader.line_num > len(lines):
                raise InputError(f"{path}, line {line}: a quote is never closed")
            if any(cells := [cell.strip() for cell in record]):
                yield line, cells
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None
