"""Find the delimiter, the header and the rows of a CSV file."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.headings import Columns, Header
from kuramoto_plugin.files.numerals import LARGEST
from kuramoto_plugin.files.rows import Records, Table, is_comment
from kuramoto_plugin.files.text import errors_at, read_text

# A semicolon comes first, so that in a file of one column a comma is a decimal mark.
_DELIMITERS = ";,\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[;,\t ]*', re.IGNORECASE)
_CELLS_WORTH_ARROW = 50_000  # fewer are read in less time than it takes to import
_BLOCK_BYTES = 2**23


def csv_table(path: Path, columns: Columns) -> Table | None:
    """The delimiter is declared by a ``sep=`` line, or gives the header the most known columns."""
    lines = read_text(path).split("\n")
    declared = _DECLARED_DELIMITER.fullmatch(lines[0])
    delimiters = declared[1] if declared and declared[1] not in '" ' else _DELIMITERS
    with errors_at(path):
        found = [_Body.find(path, lines, delimiter, columns) for delimiter in delimiters]
    if not any(found):
        return None
    header, body = max(filter(None, found), key=lambda pair: (len(pair[0].columns), pair[0].width))
    return Table(
        f"{path}, line",
        header,
        body.records,
        usual_mark="," if body.delimiter == ";" and header.width > 1 else ".",
        hint_for_extra_cells="; decimal commas need quotes or semicolons" * (body.delimiter == ","),
        split_at_once=body.split_with_arrow,
    )


@dataclass(frozen=True)
class _Body:
    """The lines below a header."""

    path: Path
    lines: list[str]
    delimiter: str
    start: int

    @classmethod
    def find(
        cls, path: Path, lines: list[str], delimiter: str, columns: Columns
    ) -> tuple[Header, "_Body"] | None:
        """Each of the first rows is tried as a header. A title need not be valid CSV."""
        filled = (index for index, line in enumerate(lines) if line.strip(delimiter + ' "'))
        for start in itertools.islice(filled, limits.TITLE_LINES + 1):
            reader = _reader(_from(lines, start), delimiter)
            try:
                headings = [heading.strip() for heading in next(reader)]
            except csv.Error:
                continue
            if header := columns.header(start + 1, headings):
                return header, cls(path, lines, delimiter, start + reader.line_num)
        return None

    def records(self) -> Records:
        # One more line, which only an unclosed quote can swallow.
        reader = _reader(itertools.chain(_from(self.lines, self.start), ["\n"]), self.delimiter)
        line = self.start + 1
        try:
            for record in reader:
                if record and self.start + reader.line_num > len(self.lines):
                    raise InputError(f"{self.path}, line {line}: a quote is never closed")
                if any(cells := [cell.strip() for cell in record]):
                    yield line, cells
                line = self.start + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line}: {error}; is a quote left open?") from None

    def split_with_arrow(
        self, table: Table, texts: list[int], numbers: list[int]
    ) -> tuple[Records, Floats] | None:
        """Only for a regular table of plain numbers. The rows judge and explain anything else."""
        if len(self.lines) * len(numbers) < _CELLS_WORTH_ARROW or not self.delimiter.isascii():
            return None
        filled = [
            number
            for number, line in enumerate(self.lines[self.start :], self.start + 1)
            if line.lstrip(self.delimiter + " ")
            and (self.delimiter in line or not is_comment(line))
        ]
        data = b"\n".join([self.lines[number - 1].encode() for number in filled])
        if b'"' in data and data.count(b'"') % 2:  # Arrow would close it at the end
            return None
        for mark in sorted({".", ","}, key=lambda mark: mark != table.usual_mark):
            parsed = _parse(data, self.delimiter, mark, table.header.width, numbers)
            if parsed is not None:
                break
        else:
            return None
        if len(parsed) != len(filled):  # a cell holds a line break
            return None
        if mark != table.usual_mark and not any(mark in row.decimal_marks() for row in table):
            return None
        cells = [[cell.strip() for cell in parsed.column(index).to_pylist()] for index in texts]
        if any('"' in cell for column in cells for cell in column):  # a space before a quote
            return None
        values = _matrix(parsed.select(numbers))
        if not -LARGEST < values.min() <= values.max() < LARGEST:
            return None
        return [(line, row) for line, *row in zip(filled, *cells, strict=True)], values


def _from(lines: list[str], start: int) -> Iterator[str]:
    return (lines[index] + "\n" for index in range(start, len(lines)))


def _reader(lines: Iterator[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _parse(data: bytes, delimiter: str, mark: str, width: int, numbers: list[int]) -> Any:
    """An Arrow table, or None if a row has another width or a cell of ``numbers`` is no number."""
    import pyarrow
    import pyarrow.csv

    types = {str(index): pyarrow.string() for index in range(width)}
    types |= {str(index): pyarrow.float64() for index in numbers}
    try:
        return pyarrow.csv.read_csv(
            pyarrow.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=list(types), block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[], decimal_point=mark),
        )
    except ValueError:
        return None


def _matrix(columns: Any) -> Floats:
    """Transposed a batch at a time, which stays in the processor's cache."""
    values, start = np.empty(columns.shape), 0
    for batch in columns.to_batches():
        values[start : start + len(batch)] = np.asarray(batch.to_tensor())
        start += len(batch)
    return values
