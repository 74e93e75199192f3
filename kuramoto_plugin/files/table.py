"""The one reader of tables, for whatever spreadsheets and people make of them."""

from pathlib import Path

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.csv_reading import csv_table
from kuramoto_plugin.files.headings import Columns
from kuramoto_plugin.files.rows import Table
from kuramoto_plugin.files.text import format_suffix
from kuramoto_plugin.files.workbook_reading import workbook_table


def read_table(path: Path, columns: Columns) -> Table:
    """Open a workbook or a CSV file. Its header is the first row with a complete set of columns."""
    suffix = format_suffix(path)
    if suffix in (".xls", ".xlsb", ".ods"):
        raise InputError(f"{path}: {suffix} workbooks are not read; save it as .xlsx or .csv")
    table = (workbook_table if suffix in (".xlsx", ".xlsm") else csv_table)(path, columns)
    if table is None:
        raise InputError(f"{path} has no header row with {columns.expected}")
    if table.header.repeated:
        raise InputError(f"{table.header_place}: two columns both mean {table.header.repeated[0]}")
    return table
