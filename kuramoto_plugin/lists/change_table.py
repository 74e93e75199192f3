"""MATPOWER's change tables, which list contingencies and scenarios."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.matpower_m import evaluate_m_file
from kuramoto_plugin.core.errors import InputError, UnknownName
from kuramoto_plugin.files.matlab.constants import CONSTANTS, INDEX_FUNCTIONS
from kuramoto_plugin.lists.stale import Stale

# For each table: the function that names its columns, and the first and last of those names.
_COLUMN_NAMES = {
    ("CT_TBUS", "CT_TAREABUS"): ("idx_bus", "BUS_I", "MU_VMIN"),
    ("CT_TGEN", "CT_TAREAGEN"): ("idx_gen", "GEN_BUS", "APF"),
    ("CT_TBRCH", "CT_TAREABRCH"): ("idx_brch", "F_BUS", "MU_ANGMAX"),
    ("CT_TLOAD", "CT_TAREALOAD"): ("idx_ct", "CT_LOAD_ALL_PQ", "CT_LOAD_DIS_P"),
    ("CT_TGENCOST", "CT_TAREAGENCOST"): ("idx_ct", "CT_MODCOST_F", "CT_MODCOST_X"),
}
_ROWS_OF = {"CT_TBUS": "bus", "CT_TLOAD": "bus", "CT_TGEN": "gen", "CT_TBRCH": "branch"}
_TABLES = {CONSTANTS[table]: table for tables in _COLUMN_NAMES for table in tables}
_KINDS = {CONSTANTS[kind]: kind for kind in ("CT_REP", "CT_REL", "CT_ADD")}


def _columns(function: str, first: str, last: str) -> dict[int, str]:
    names = list(INDEX_FUNCTIONS[function])
    return {CONSTANTS[name]: name for name in names[names.index(first) : names.index(last) + 1]}


_COLUMNS = {table: _columns(*span) for tables, span in _COLUMN_NAMES.items() for table in tables}


class TableChange(NamedTuple):
    """One row of a change table, with MATPOWER's names in place of its codes."""

    entry: int  # the 1-based row of the change table
    table: str
    row: int  # 1-based and 0 for all, or the number of an area
    column: str
    kind: str
    value: float

    def place(self, path: Path) -> str:
        return f"{path}, row {self.entry} of the table"

    def __str__(self) -> str:
        return f"{self.table} {self.row} {self.column} {self.kind} {self.value:g}"


def read_change_table(
    path: Path, case: Case, stale: Stale | None = None
) -> dict[str, list[TableChange]]:
    """The changes under each label, in the order of the file. The rows they name exist.

    A label that names another row goes into ``stale``, or without it is an error.
    """
    table, _ = evaluate_m_file(path, "chgtab")
    if not isinstance(table, np.ndarray) or table.dtype != float or table.shape[1] != 7:
        raise InputError(f"{path} does not define a change table, which is a matrix of 7 columns")
    if not len(table):
        raise InputError(f"{path}: the change table is empty")
    table = np.delete(table, 1, axis=1)  # the probability of a change plays no part
    valid = np.isfinite(table[:, :5]).all(axis=1) & ~np.isnan(table[:, 5])
    valid &= (table[:, 1:5] == np.floor(table[:, 1:5])).all(axis=1)
    valid &= np.isin(table[:, 1], list(_TABLES)) & np.isin(table[:, 4], list(_KINDS))
    if not valid.all():
        entry = int(valid.argmin()) + 1
        raise InputError(f"{path}, row {entry} of the table: this is no change that MATPOWER knows")

    changes: dict[str, list[TableChange]] = {}
    unknown: dict[str, UnknownName] = {}
    for entry, (label, code, row, column, kind, value) in enumerate(table.tolist(), 1):
        name = _TABLES[code]
        if name.endswith("LOAD"):  # a minus sign only adds the scaling of costs
            column = abs(column)
        column_name = _COLUMNS[name].get(column, f"column {column:g}")
        change = TableChange(entry, name, int(row), column_name, _KINDS[kind], value)
        if (rows := _ROWS_OF.get(name)) and not 0 <= row <= len(case[rows]):
            fault = f"there is no row {row:g} in {rows}, which has {len(case[rows])}"
            if not stale:
                raise InputError(f"{change.place(path)}: {fault}")
            unknown.setdefault(f"{label:.16g}", UnknownName(f"{change.place(path)}: {fault}"))
        changes.setdefault(f"{label:.16g}", []).append(change)
    for label, error in unknown.items():
        assert stale
        stale.add(error, label)
    return {label: own for label, own in changes.items() if label not in unknown}
