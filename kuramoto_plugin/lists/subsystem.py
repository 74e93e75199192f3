"""A part of a grid: as a user defines it, and as the rows that it has in a case."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BASE_KV, BUS_AREA, BUS_I, ZONE
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases import Case, bus_rows, three_winding_rows
from kuramoto_plugin.core.arrays import Indices, Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.wording import listing

_COLUMNS = {("area", "areas"): BUS_AREA, ("zone", "zones"): ZONE, ("bus", "buses"): BUS_I}


@dataclass(frozen=True, repr=False)
class Subsystem(Result):
    """A part of a grid, by the case's own numbers.

    It is the union of ``areas``, ``zones`` and ``buses``, or the whole grid if none is given. Of
    that, ``kv=(low, high)`` keeps the buses whose base voltage is in the range, ends included.
    """

    areas: Sequence[int] = ()
    zones: Sequence[int] = ()
    buses: Sequence[int] = ()
    kv: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for _, name in _COLUMNS:
            object.__setattr__(self, name, _as_numbers(name, getattr(self, name)))
        object.__setattr__(self, "kv", None if self.kv is None else _as_range(self.kv))


@dataclass(frozen=True, eq=False)
class Part:
    """Some buses of a case, and the equipment that goes with them, in service or not.

    Every mask is by row. A three-winding transformer counts as one branch with three ends.
    """

    case: Case
    chosen: Mask
    """The buses as they were named. Where a star bus belongs is not for its own numbers to say."""

    @classmethod
    def of(cls, case: Case, subsystem: Subsystem) -> "Part":
        """A number that the case lacks is an error, since it would silently shrink the part."""
        bus, named = case["bus"], []
        for nouns, column in _COLUMNS.items():
            if numbers := getattr(subsystem, nouns[1]):
                if len(missing := np.setdiff1d(numbers, bus[:, column])):
                    raise InputError(f"the case has no {listing(nouns, missing)}")
                named.append(np.isin(bus[:, column], numbers))
        chosen = np.any(named, axis=0) if named else np.ones(len(bus), dtype=bool)
        if subsystem.kv:
            chosen &= (subsystem.kv[0] <= bus[:, BASE_KV]) & (bus[:, BASE_KV] <= subsystem.kv[1])
        part = cls(case, chosen)
        if not part.buses.any():
            has_none = ", which gives no base voltages" * (not bus[:, BASE_KV].any())
            raise InputError(f"{subsystem!r} has no bus of the case{has_none}")
        return part

    @cached_property
    def buses(self) -> Mask:
        """A star bus is inside if its whole transformer is."""
        buses, windings = self.chosen.copy(), self._windings
        buses[self._ends[windings[:, 0], 1]] = self.inner_branches[windings[:, 0]]
        return buses

    @cached_property
    def inner_branches(self) -> Mask:
        """The branches with every end inside."""
        return self._with_ends(np.all)

    @cached_property
    def branches(self) -> Mask:
        """The branches with any end inside: the inner ones and the ties."""
        return self._with_ends(np.any)

    @property
    def ties(self) -> Mask:
        return self.branches & ~self.inner_branches

    @property
    def units(self) -> Mask:
        return self.chosen[bus_rows(self.case, self.case["gen"][:, GEN_BUS])]

    @cached_property
    def _ends(self) -> Indices:
        return bus_rows(self.case, self.case["branch"][:, [F_BUS, T_BUS]])

    @cached_property
    def _windings(self) -> Indices:
        return three_winding_rows(self.case)

    def _with_ends(self, combine: Any) -> Mask:
        inside = self.chosen[self._ends]
        found: Mask = combine(inside, axis=1)
        found[self._windings] = combine(inside[self._windings, 0], axis=1, keepdims=True)
        return found


def _as_numbers(name: str, given: Any) -> tuple[int, ...]:
    """Whole floats pass too, since a case's own columns are floats."""
    items = tuple(given) if np.iterable(given) and not isinstance(given, str | bytes) else (given,)
    for item in items:
        if not (_is_real(item) and abs(item) < 2**53 and item == int(item)):
            raise InputError(f"{name} must be whole numbers, not {item!r:.60}")
    return tuple(map(int, items))


def _as_range(given: Any) -> tuple[float, float]:
    ends = tuple(given) if np.iterable(given) else ()
    if not (len(ends) == 2 and all(map(_is_real, ends)) and 0 <= ends[0] <= ends[1] <= math.inf):
        raise InputError(f"kv must be (low, high) with 0 <= low <= high, not {given!r:.60}")
    return float(ends[0]), float(ends[1])


def _is_real(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
