"""The rows of a table, and the names and numbers in their cells."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.headings import Header
from kuramoto_plugin.files.numerals import LARGEST, readings, unmistakable_marks
from kuramoto_plugin.files.text import quoted
from kuramoto_plugin.files.warning import warn_about

Cell: TypeAlias = str | float
"""Trimmed text, or a workbook's number."""

Records: TypeAlias = Iterable[tuple[int, Sequence[Cell]]]
"""The line and the cells of each row that is not empty."""

TOTALS = ("total", "totals", "grand total", "sum")
# What a spreadsheet shows where a formula failed. The last two stand in for a workbook's cells.
_ERROR_VALUE = re.compile(r"#(?:N/A|NV|NAME\?|[A-Z/0]{3,10}!|ERROR|UNCOMPUTED)")


def is_comment(text: str) -> bool:
    return text.startswith("#") and not _ERROR_VALUE.fullmatch(text)


def is_total(label: str) -> bool:
    return label.casefold() in TOTALS


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.16g}"


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns over rows that are parsed as they are iterated."""

    lines_of: str  # a place without its number, such as "list.csv, line"
    header: Header
    records: Callable[[], Records]
    usual_mark: str = "."
    hint_for_extra_cells: str = ""
    other_sheets: Sequence[str] = ()
    split_at_once: Callable[["Table", list[int], list[int]], tuple[Records, Floats] | None] = (
        lambda table, texts, numbers: None
    )
    """A fast way to the cells of some columns and the numbers of others, if they are plain."""
    texts_at_once: Callable[["Table"], tuple[Indices, dict[str, Any]] | None] = lambda table: None
    """For a long, regular table: each row's line, and each column's cells as an Arrow array."""

    @property
    def columns(self) -> Mapping[str, int]:
        return self.header.columns

    @property
    def header_place(self) -> str:
        return f"{self.lines_of} {self.header.line}"

    def __iter__(self) -> Iterator["Row"]:
        """The rows below the header, except empty ones and comments. There is at least one."""
        is_empty, width = True, self.header.width
        for line, cells in self.records():
            if is_comment(cell_text(cells[0])) and all(cell == "" for cell in cells[1:]):
                continue
            row, is_empty = Row(self, line, cells), False
            if extras := [cell_text(cell) for cell in cells[width:] if cell != ""]:
                hint = self.hint_for_extra_cells
                raise row.error(f"{quoted(extras[0])} stands under no heading{hint}")
            yield row
        if is_empty:
            raise InputError(f"{self.header_place}: there are no rows below the header")

    def split(self, numeric: Mapping[str, float | None]) -> tuple[list["Row"], Floats]:
        """The rows with only their other columns, and the numbers of these, which are all filled.

        ``numeric`` gives each column's ``whole``, as for ``Row.number``.
        """
        texts = [name for name in self.columns if name not in numeric]
        places = ([self.columns[name] for name in names] for names in (texts, numeric))
        records, numbers = self.split_at_once(self, *places) or self._split_by_rows(texts, numeric)
        columns = {name: index for index, name in enumerate(texts)}
        rest = Table(self.lines_of, replace(self.header, columns=columns), lambda: records)
        return [Row(rest, line, cells) for line, cells in records], numbers

    def _split_by_rows(
        self, texts: list[str], numeric: Mapping[str, float | None]
    ) -> tuple[Records, Floats]:
        records, numbers = [], []
        for row in self:
            records.append((row.line, [row.cell(name) for name in texts]))
            numbers.append(np.array([row.number(name, whole) for name, whole in numeric.items()]))
        return records, np.array(numbers)

    def warn_of_unread(self) -> None:
        for kind, names in (("columns", self.header.unknown), ("sheets", self.other_sheets)):
            if names:
                listed = ", ".join(map(quoted, names[:5]))
                warn_about(self.header_place, f"these {kind} are ignored: {listed}")

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the unmistakable numbers use, else the one usual with the delimiter."""
        marks: set[str] = set()
        for row in self:
            marks |= row.decimal_marks()
        return None if len(marks) > 1 else marks.pop() if marks else self.usual_mark


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    line: int
    cells: Sequence[Cell]

    @property
    def place(self) -> str:
        return f"{self.table.lines_of} {self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def cell(self, column: str) -> Cell:
        """A cell's text, or "" if it is empty or the table has no such column."""
        index = self.table.header.columns.get(column, len(self.cells))
        return self.cells[index] if index < len(self.cells) else ""

    def text(self, column: str) -> str:
        return cell_text(self.cell(column))

    def name(self, column: str) -> str:
        """The cell with one spelling for its accents and spaces, so that equal names compare so."""
        return one_spelling(self.text(column))

    def label(self, column: str = "label") -> str:
        """The name of an entry. A spreadsheet's sums must not pass for one."""
        label = self.name(column)
        if is_total(label):
            raise self.error("this looks like a row of totals; remove it or give it another label")
        if _ERROR_VALUE.fullmatch(label):
            raise self.error(f"{column} is {label}, which a spreadsheet shows for a failed formula")
        return label

    def required(self, column: str) -> str:
        if text := self.text(column):
            return text
        raise self.error(f"{column} is empty")

    def decimal_marks(self) -> set[str]:
        cells, count = self.cells, len(self.cells)
        known = (cells[index] for index in self.table.columns.values() if index < count)
        return unmistakable_marks([cell for cell in known if isinstance(cell, str)])

    def number(self, column: str, whole: float | None = None) -> float:
        """A finite number. A lone mark is only ever taken for a decimal one, never a thousands'.

        With ``whole``, the number that stands for 100%, the cell may hold a percentage.
        """
        if isinstance(cell := self.cell(column), float) and abs(cell) < LARGEST:
            return cell
        text = numeral = self.required(column)
        divisor = 1.0
        if whole and text.endswith("%"):
            numeral, divisor = text[:-1].rstrip(), 100 / whole
        found = readings(numeral)
        values = set(found.values())
        if len(values) > 1:
            mark = "." if "." in text else ","
            if mark != self.table.decimal_mark:
                digits, fraction = numeral.replace(mark, ""), numeral + "0"
                raise self.error(f"{column} {text!r} is ambiguous: write {digits} or {fraction}")
            return found[mark] / divisor
        if not values or not abs(value := values.pop()) < LARGEST:
            raise self.error(f"{column} {quoted(text)} is not a finite number")
        return value / divisor

    def integer(self, column: str) -> int:
        """A whole number. ``1,000``, ``1.000`` and ``1 000`` may each mean something else."""
        text = self.required(column)
        values = set(readings(text).values())
        if len(values) > 1 or (values and len(text.split()) > 1):
            raise self.error(f"{column} {text!r} is ambiguous: write one number, with digits only")
        if not values or not (value := values.pop()).is_integer() or abs(value) >= 2**53:
            raise self.error(f"{column} {quoted(text)} is not a whole number")
        return int(value)


def one_spelling(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())
