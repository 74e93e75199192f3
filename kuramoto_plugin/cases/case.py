"""What a case is, and how its rows are found and named."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BUS_I
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.errors import InputError

Case: TypeAlias = dict[str, Any]

# A table indexed by bus number is several times as fast as a search, unless it is mostly gaps.
_LOOKUP_ENTRIES_PER_BUS = 50


def find_buses(case: Mapping[str, Any], numbers: ArrayLike) -> Indices:
    """The row of each bus number, or -1, in a case whose own are distinct whole numbers."""
    known, wanted = case["bus"][:, BUS_I].copy(), np.asarray(numbers, dtype=np.float64)
    highest = known.max()
    if highest < _LOOKUP_ENTRIES_PER_BUS * len(known):
        lookup = np.zeros(int(highest) + 1, dtype=np.intp)
        lookup[known.astype(np.intp)] = np.arange(len(known))
        rows = lookup[np.fmax(np.fmin(wanted, highest), 0).astype(np.intp)]  # NaN too is in range
    else:
        order = np.argsort(known, kind="stable")
        rows = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[rows] == wanted, rows, -1)


def bus_rows(case: Mapping[str, Any], numbers: ArrayLike) -> Indices:
    """The row of ``case["bus"]`` for each bus number, in the shape of ``numbers``."""
    rows = find_buses(case, numbers)
    if (rows < 0).any():
        raise InputError(f"the case has no bus {np.asarray(numbers)[rows < 0][0]:.16g}")
    return rows


def describe_branch(case: Mapping[str, Any], row: int) -> str:
    """A 0-based row as people know it: ``branch 4 (30–40)``."""
    branch = case["branch"][row]
    return f"branch {row + 1} ({branch[F_BUS]:.16g}–{branch[T_BUS]:.16g})"


def describe_generator(case: Mapping[str, Any], row: int) -> str:
    """A 0-based row as people know it: ``generator 2 (bus 20)``."""
    return f"generator {row + 1} (bus {case['gen'][row, GEN_BUS]:.16g})"
