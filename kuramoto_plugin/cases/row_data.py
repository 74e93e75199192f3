"""Further columns for the rows of ``bus``, ``gen`` or ``branch``, under a key of their own.

PYPOWER and MATPOWER write their results behind the standard columns, so there is no room there.
Each row of such a table begins with the place of its equipment: a bus number, or a branch's two.
The rows of one place are in the order of its equipment, and a place with nothing to tell has none.
So the data stay with their equipment when a user adds, deletes or sorts the rows of a case.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BUS_I
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.core.arrays import Complexes, Floats, Mask
from kuramoto_plugin.core.errors import InputError

_PLACES = {
    "bus": {"bus": BUS_I},
    "gen": {"bus": GEN_BUS},
    "branch": {"from bus": F_BUS, "to bus": T_BUS},
}


def numeric_table(
    case: Mapping[str, Any], key: str, columns: tuple[str, ...], finite: bool = False
) -> Floats:
    """A copy of the real numbers under ``key``, which have no rows if the case lacks it."""
    try:
        table = np.asarray(case.get(key, ()))
    except ValueError:
        table = np.array([None])
    if not table.size:
        return np.empty((0, len(columns)))
    if table.shape[1:] != (len(columns),) or table.dtype.kind not in "biuf":
        raise InputError(
            f"{key} must be a table of real numbers with the columns {', '.join(columns)}"
        )
    if finite and not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise InputError(f"row {row + 1} of {key} has {columns[column]} = {table[row, column]}")
    return table.astype(np.float64)


@dataclass(frozen=True)
class RowData:
    """One such table of a case."""

    key: str
    table: Literal["bus", "gen", "branch"]
    neutral: Mapping[str, float]
    """The columns that follow the place, each with its value for equipment that has no row."""

    def read(self, case: Mapping[str, Any]) -> Floats:
        """The columns, with a row for each row of the case's own table."""
        width, neutral = len(_PLACES[self.table]), list(self.neutral.values())
        stored = numeric_table(case, self.key, (*_PLACES[self.table], *self.neutral))
        values = np.full((len(case[self.table]), len(neutral)), neutral, dtype=np.float64)
        if not len(stored):
            return values
        stored = stored[np.argsort(_codes(stored[:, :width]), kind="stable")]
        own, listed = _codes(self._places(case)), _codes(stored[:, :width])
        order = np.argsort(own, kind="stable")
        first, end = (np.searchsorted(own[order], listed, side) for side in ("left", "right"))
        leaders = np.searchsorted(listed, listed)
        positions = first + np.arange(len(listed)) - leaders
        is_found = positions < end
        has_shrunk = np.isin(leaders, leaders[~is_found]) & (first < end)
        if (is_unclear := has_shrunk & _differ(stored, stored[leaders])).any():
            place = "–".join(f"{bus:.16g}" for bus in stored[is_unclear.argmax(), :width])
            raise InputError(
                f"{self.key} has more rows than {self.table} at bus {place}: "
                f"delete its rows with those of {self.table}, or delete it"
            )
        values[order[positions[is_found]]] = stored[is_found, width:]
        return values

    def write(self, case: Case, values: ArrayLike) -> None:
        """Put a new table in ``case``, or none if all is neutral. The old array stays unchanged."""
        places, neutral = self._places(case), np.array(list(self.neutral.values()))
        values = np.asarray(values, dtype=np.float64).reshape(len(places), len(neutral))
        codes = _codes(places)
        is_listed = np.isin(codes, codes[_differ(values, neutral)])
        if is_listed.any():
            case[self.key] = np.hstack([places, values])[is_listed]
        else:
            case.pop(self.key, None)

    def _places(self, case: Mapping[str, Any]) -> Floats:
        return case[self.table][:, list(_PLACES[self.table].values())]


def _codes(places: Floats) -> Complexes:
    """One sortable number for each place."""
    return places[:, 0] + 1j * places[:, -1]


def _differ(rows: Floats, others: Floats) -> Mask:
    return ((rows != others) & ~(np.isnan(rows) & np.isnan(others))).any(axis=1)
