"""Write an Excel workbook row by row, in constant memory, whole or not at all."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write

Cell: TypeAlias = str | bool | int | float | None

SHEET_ROWS = 2**20 - 1
"""The rows that Excel allows below a header."""

_CELL_CHARACTERS = 32_767


def check_sheet_rows(path: Path, count: int) -> None:
    """Refuse now what ``Sheet.append`` would refuse after a long computation."""
    if count > SHEET_ROWS:
        fix = "write a .csv file or a directory instead"
        raise InputError(f"cannot write {path}: a sheet holds at most {SHEET_ROWS:,} rows; {fix}")


class Sheet:
    """Text stays text, whatever it looks like. ``None`` and NaN leave a cell empty."""

    def __init__(self, path: Path, sheet: Any) -> None:
        self._path, self._sheet = path, sheet
        self._rows = 0

    def append(self, cells: Iterable[Cell]) -> None:
        check_sheet_rows(self._path, self._rows)
        for column, cell in enumerate(cells):
            if isinstance(cell, str):
                self._write_text(column, cell)
            elif isinstance(cell, bool):
                self._sheet.write_boolean(self._rows, column, cell)
            elif cell is not None and math.isfinite(cell):
                self._sheet.write_number(self._rows, column, cell)
            elif cell is not None and math.isinf(cell):  # Excel has no such number
                self._write_text(column, str(cell))
        self._rows += 1

    def _write_text(self, column: int, text: str) -> None:
        if len(text) > _CELL_CHARACTERS:
            fault = f"row {self._rows + 1} has a text of more than {_CELL_CHARACTERS:,} characters"
            raise InputError(f"cannot write {self._path}: {fault}")
        text = text.encode(errors="replace").decode()  # a lone surrogate is not valid XML
        if text.startswith("<r>"):  # XlsxWriter would take it, whole, for markup of its own
            self._sheet.write_rich_string(self._rows, column, text[0], text[1], text[2:])
        elif text:
            self._sheet.write_string(self._rows, column, text)


class Workbook:
    def __init__(self, path: Path, book: Any) -> None:
        self._path, self._book = path, book
        self._bold = book.add_format({"bold": True})

    def add_sheet(self, name: str, header: Sequence[str]) -> Sheet:
        """A sheet whose header stays in view. Several sheets can be filled in turns."""
        sheet = self._book.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        sheet.set_row(0, None, self._bold)
        for column, heading in enumerate(header):
            sheet.set_column(column, column, max(10, len(heading) + 2))
        added = Sheet(self._path, sheet)
        added.append(header)
        return added


@contextmanager
def write_workbook(path: Path) -> Iterator[Workbook]:
    """Yield a workbook that takes the place of ``path`` if the block ends without an error."""
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    with atomic_write(path) as temporary, tempfile.TemporaryDirectory() as rows:
        options = {"constant_memory": True, "tmpdir": rows, "use_zip64": True}
        book = xlsxwriter.Workbook(temporary, options)
        try:
            yield Workbook(path, book)
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError, which atomic_write reports
        finally:
            for sheet in book.worksheets():
                with suppress(OSError):
                    sheet.row_data_fh.close()
