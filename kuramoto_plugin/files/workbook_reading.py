"""Find the sheet, the header and the rows of an Excel workbook."""

import datetime
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.archives import stored_zip, unzip
from kuramoto_plugin.files.headings import Columns
from kuramoto_plugin.files.rows import Cell, Table, cell_text
from kuramoto_plugin.files.text import errors_at, quoted, read_bytes, reason
from kuramoto_plugin.files.workbook_survey import SheetSurvey, survey_workbook

_Rows = list[tuple[int, list[Cell]]]


def workbook_table(path: Path, columns: Columns) -> Table | None:
    """The first visible sheet that has a header."""
    data = read_bytes(path)
    with errors_at(path):
        tables = {name: _table(path, name, rows, columns) for name, rows in _sheets(data)}
    found = [(name, table) for name, table in tables.items() if table]
    return replace(found[0][1], other_sheets=[name for name, _ in found[1:]]) if found else None


def _table(path: Path, name: str, rows: _Rows, columns: Columns) -> Table | None:
    for count, (line, cells) in enumerate(itertools.islice(rows, limits.TITLE_LINES + 1), 1):
        if header := columns.header(line, [cell_text(cell) for cell in cells]):
            del rows[:count]
            return Table(f"{path}, sheet {quoted(name)}, row", header, lambda: rows)
    return None


def _sheets(data: bytes) -> Iterator[tuple[str, _Rows]]:
    from python_calamine import CalamineWorkbook

    parts = unzip(data, limits.FILE_BYTES)
    surveys = survey_workbook(parts)
    try:
        book = CalamineWorkbook.from_filelike(stored_zip(parts))
        for name, survey in surveys.items():
            values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield name, _rows(values, survey)
    except (KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust is not an Exception
        raise InputError(f"the workbook is damaged: {reason(error)}") from None


def _rows(values: list[list[Any]], survey: SheetSurvey) -> _Rows:
    rows = [[value if type(value) is float else _cell(value) for value in row] for row in values]
    for row, column in survey.percentages:
        if row < len(rows) and column < len(rows[row]) and type(values[row][column]) is float:
            rows[row][column] = f"{100 * values[row][column]:.15g}%"
    for (row, column), text in survey.unknown_values.items():
        rows += [[] for _ in range(len(rows), row + 1)]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    return [(line, row) for line, row in enumerate(rows, 1) if row.count("") < len(row)]


def _cell(value: Any) -> Cell:
    """Times are stored as fractions of a day, so they are rounded to the second."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    if isinstance(value, datetime.datetime):
        rounded = value + datetime.timedelta(seconds=0.5)
        return rounded.isoformat(" ", "seconds" if rounded.second else "minutes")
    return float(value) if type(value) is int else str(value).strip()
