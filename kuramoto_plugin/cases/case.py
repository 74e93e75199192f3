"""What a case is, and how its rows are found and named."""

from collections.abc import Mapping, Sequence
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


def texts_of(case: Mapping[str, Any], key: str, table: str) -> Sequence[Any] | None:
    """The list under ``key``, if it has one entry for each row of the table."""
    texts: Any = case.get(key)
    is_list = isinstance(texts, list | tuple) or getattr(texts, "ndim", 0) == 1
    return texts if is_list and len(texts) == len(case[table]) else None


def one_line(entry: object) -> str:
    """An entry of a list of names, with single spaces and nothing that could steer a terminal."""
    text = entry if isinstance(entry, str) else ""
    if not text.isprintable():
        text = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(text.split())


def describe_bus(case: Mapping[str, Any], row: int) -> str:
    """A 0-based row as people know it: ``bus 20``, or ``bus 20 [MILL]``."""
    return f"bus {case['bus'][row, BUS_I]:.16g}{_aside(_text(case, 'bus_name', 'bus', row))}"


def describe_branch(case: Mapping[str, Any], row: int) -> str:
    """A branch's name: ``branch 4 (30–40)``, or ``branch 4 (30–40) [DAM–MILL, circuit 2]``."""
    start, end = case["branch"][row, [F_BUS, T_BUS]]
    names = [_bus_name(case, start), _bus_name(case, end)]
    ends = f"{names[0] or f'{start:.16g}'}–{names[1] or f'{end:.16g}'}" if any(names) else ""
    circuit = _text(case, "branch_circuit", "branch", row)
    aside = _aside(ends, circuit and f"circuit {circuit}")
    return f"branch {row + 1} ({start:.16g}–{end:.16g}){aside}"


def describe_generator(case: Mapping[str, Any], row: int) -> str:
    """A unit's name: ``generator 2 (bus 20)``, or ``generator 2 (bus 20) [MILL, unit G1]``."""
    bus, unit = case["gen"][row, GEN_BUS], _text(case, "gen_id", "gen", row)
    aside = _aside(_bus_name(case, bus), unit and f"unit {unit}")
    return f"generator {row + 1} (bus {bus:.16g}){aside}"


def _text(case: Mapping[str, Any], key: str, table: str, row: int) -> str:
    texts = texts_of(case, key, table)
    return "" if texts is None else one_line(texts[row])


def _bus_name(case: Mapping[str, Any], number: float) -> str:
    """A bus's name, or nothing if the case lacks the bus, as it may in an error's message."""
    if "bus_name" not in case:
        return ""
    rows = np.flatnonzero(case["bus"][:, BUS_I] == number)
    return _text(case, "bus_name", "bus", int(rows[0])) if len(rows) else ""


def _aside(*parts: str) -> str:
    return f" [{', '.join(filter(None, parts))}]" if any(parts) else ""
