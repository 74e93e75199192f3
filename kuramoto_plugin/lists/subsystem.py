"""A part of a grid: as a user defines it, and as the rows that it has in a case."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BASE_KV, BUS_AREA, BUS_I, ZONE
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases import Case, bus_rows, three_winding_rows
from kuramoto_plugin.core.arrays import Indices, Mask
from kuramoto_plugin.core.checks import is_real
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.wording import listing

_COLUMNS = {("area", "areas"): BUS_AREA, ("zone", "zones"): ZONE, ("bus", "buses"): BUS_I}
_KV = r"[0-9]{1,9}(?:\.[0-9]+)?"
_TERM = (
    r"(areas?|zones?|buses|bus)[ :=]+([0-9]{1,15}(?:(?:, *| +)[0-9]{1,15})*)"
    rf"|kv[ :=]+({_KV})(?:( *-)(?: *({_KV}))?)?"
)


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

    def ties_to(self, other: "Part") -> Mask:
        """The ties that have an end in the ``other`` part, outside this one."""
        return self.ties & Part(self.case, other.chosen & ~self.chosen).branches

    def by_lowest_winding(self) -> Mask:
        """The inner branches, and the transformers whose lowest-voltage winding is inside."""
        found, buses = self.inner_branches.copy(), self._ends[self._windings, 0]
        lowest = self.case["bus"][buses, BASE_KV].argmin(axis=1, keepdims=True)
        found[self._windings] |= self.chosen[np.take_along_axis(buses, lowest, axis=1)]
        return found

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


def subsystem_in(given: Any) -> Subsystem | None:
    """A subsystem, or one in words such as ``area 1,2 kv 100-500`` that name no file."""
    if not isinstance(given, str):
        return given if isinstance(given, Subsystem) else None
    text = given.strip().lower()
    if not re.fullmatch(f"(?:{_TERM})(?: +(?:{_TERM}))*", text) or os.path.lexists(given):
        return None
    found: dict[str, Any] = {}
    for noun, numbers, low, dash, high in re.findall(_TERM, text):
        if noun:
            name = next(names[1] for names in _COLUMNS if noun in names)
            found[name] = [*found.get(name, ()), *map(int, re.findall("[0-9]+", numbers))]
        else:
            found["kv"] = float(low), float(high or (math.inf if dash else low))
    return Subsystem(**found)


def _as_numbers(name: str, given: Any) -> tuple[int, ...]:
    """Whole floats pass too, since a case's own columns are floats."""
    items = tuple(given) if np.iterable(given) and not isinstance(given, str | bytes) else (given,)
    for item in items:
        if not (is_real(item) and abs(item) < 2**53 and item == int(item)):
            raise InputError(f"{name} must be whole numbers, not {item!r:.60}")
    return tuple(map(int, items))


def _as_range(given: Any) -> tuple[float, float]:
    ends = tuple(given) if np.iterable(given) else ()
    if not (len(ends) == 2 and all(map(is_real, ends)) and 0 <= ends[0] <= ends[1] <= math.inf):
        raise InputError(f"kv must be (low, high) with 0 <= low <= high, not {given!r:.60}")
    return float(ends[0]), float(ends[1])
