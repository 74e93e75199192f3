"""Find the delimiter, the header and the rows of a CSV file."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.headings import Columns, Header
from kuramoto_plugin.files.numerals import LARGEST
from kuramoto_plugin.files.rows import Records, Table, is_comment
from kuramoto_plugin.files.text import errors_at, read_text

# A semicolon comes first, so that in a file of one column a comma is a decimal mark.
_DELIMITERS = ";,\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[;,\t ]*$', re.IGNORECASE | re.MULTILINE)
_CELLS_WORTH_ARROW = 50_000  # fewer are read in less time than it takes to import
_LINES_WORTH_ARROW = 5_000
_CHARACTERS_AT_ONCE = 2**14
_BLOCK_BYTES = 2**23


def csv_table(path: Path, columns: Columns) -> Table | None:
    """The delimiter is declared by a ``sep=`` line, or gives the header the most known columns."""
    text = read_text(path)
    declared = _DECLARED_DELIMITER.match(text)
    delimiters = declared[1] if declared and declared[1] not in '" ' else _DELIMITERS
    with errors_at(path):
        found = [_Body.find(path, text, delimiter, columns) for delimiter in delimiters]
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
        texts_at_once=body.texts_with_arrow,
    )


@dataclass(frozen=True)
class _Body:
    """The lines below a header."""

    path: Path
    text: str
    delimiter: str
    offset: int
    start: int
    """The number of lines above ``offset``."""

    @classmethod
    def find(
        cls, path: Path, text: str, delimiter: str, columns: Columns
    ) -> tuple[Header, "_Body"] | None:
        """Each of the first rows is tried as a header. A title need not be valid CSV."""
        filled = re.finditer(f'[^{re.escape(delimiter)} "\\n].*', text)
        for match in itertools.islice(filled, limits.TITLE_LINES + 1):
            offset = text.rfind("\n", 0, match.start()) + 1
            reader = _reader(_lines(text, offset), delimiter)
            try:
                headings = [heading.strip() for heading in next(reader)]
            except csv.Error:
                continue
            start = text.count("\n", 0, offset)
            if header := columns.header(start + 1, headings):
                offset += sum(map(len, itertools.islice(_lines(text, offset), reader.line_num)))
                return header, cls(path, text, delimiter, offset, start + reader.line_num)
        return None

    @cached_property
    def _count(self) -> int:
        """Of the whole text's lines."""
        return self.text.count("\n") + 1

    def records(self) -> Records:
        # One more line, which only an unclosed quote can swallow.
        reader = _reader(itertools.chain(_lines(self.text, self.offset), ["\n"]), self.delimiter)
        line = self.start + 1
        try:
            for record in reader:
                if record and self.start + reader.line_num > self._count:
                    raise InputError(f"{self.path}, line {line}: a quote is never closed")
                if record and any(cells := [cell.strip() for cell in record]):
                    yield line, cells
                line = self.start + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line}: {error}; is a quote left open?") from None

    def texts_with_arrow(self, table: Table) -> tuple[Indices, dict[str, Any]] | None:
        """Most long tables have no empty rows and no comments, so that is tried first."""
        if self._count < _LINES_WORTH_ARROW or not self.delimiter.isascii():
            return None
        for choose in (self._all_rows, self._filled_rows):
            lines, data = choose()
            if data and (columns := _parse_texts(data, self.delimiter, table.header, len(lines))):
                return lines, columns
        return None

    def _all_rows(self) -> tuple[Indices, bytes]:
        data = self.text[self.offset :].encode()
        return np.arange(self.start + 1, self._count + (not self.text.endswith("\n"))), data

    def _filled_rows(self) -> tuple[Indices, bytes]:
        """The lines that are neither empty nor a comment, and their text."""
        lines, padding = self.text[self.offset :].split("\n"), self.delimiter + " "
        filled = [
            index
            for index, line in enumerate(lines)
            if (cells := line.rstrip(padding))
            and (self.delimiter in cells or not is_comment(cells))
        ]
        data = "\n".join([lines[index] for index in filled]).encode()
        return np.array(filled, dtype=np.intp) + self.start + 1, data

    def split_with_arrow(
        self, table: Table, texts: list[int], numbers: list[int]
    ) -> tuple[Records, Floats] | None:
        """Read a regular table of plain numbers quickly. Anything else is left to the rows."""
        if self._count * len(numbers) < _CELLS_WORTH_ARROW or not self.delimiter.isascii():
            return None
        filled, data = self._filled_rows()
        if _has_open_quote(data):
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
        return [(line, row) for line, *row in zip(filled.tolist(), *cells, strict=True)], values


def _lines(text: str, offset: int) -> Iterator[str]:
    """The lines from a line's start on, each with a line end."""
    while offset <= len(text):
        end = text.find("\n", offset + _CHARACTERS_AT_ONCE)
        end = len(text) if end < 0 else end
        yield from (line + "\n" for line in text[offset:end].split("\n"))
        offset = end + 1


def _has_open_quote(data: bytes) -> bool:
    """Arrow would close it at the end."""
    return b'"' in data and data.count(b'"') % 2 == 1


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


def _parse_texts(data: bytes, delimiter: str, header: Header, count: int) -> dict[str, Any] | None:
    """The known columns, or None unless there are ``count`` full rows and all look like data."""
    import pyarrow
    import pyarrow.compute as pc
    import pyarrow.csv

    wanted = {str(index): pyarrow.string() for index in sorted({0, *header.columns.values()})}
    try:
        parsed = pyarrow.csv.read_csv(
            pyarrow.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(header.width)))),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
        )
    except ValueError:
        return None
    if len(parsed) != count or _has_open_quote(data):
        return None
    cells = [pc.utf8_trim_whitespace(column).combine_chunks() for column in parsed.columns]
    del parsed
    release_arrow_memory()
    first, *others = cells
    is_void = pc.or_(pc.equal(first, ""), pc.starts_with(first, "#"))
    for column in others:
        is_void = pc.and_(is_void, pc.equal(column, ""))
    # Arrow takes a quote after a space for a letter.
    if is_void.true_count or any(pc.starts_with(column, '"').true_count for column in cells):
        return None
    by_index = dict(zip(wanted, cells, strict=True))
    return {name: by_index[str(index)] for name, index in header.columns.items()}


def release_arrow_memory() -> None:
    """Arrow keeps what it has freed for itself, where NumPy cannot use it."""
    import pyarrow

    pyarrow.default_memory_pool().release_unused()


def _matrix(columns: Any) -> Floats:
    """Transposed a batch at a time, which stays in the processor's cache."""
    values, start = np.empty(columns.shape), 0
    for batch in columns.to_batches():
        values[start : start + len(batch)] = np.asarray(batch.to_tensor())
        start += len(batch)
    return values
