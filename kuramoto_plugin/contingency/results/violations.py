"""Broken limits, in columns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BASE_KV, BUS_AREA, ZONE

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.cases.inventory import star_buses
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.records import Records
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.grid.criteria import INTERFACE, LIMITS, VOLTAGE

KINDS = np.array([*LIMITS, ""], dtype=object)
"""The name for each code of a limit; −1 gives ""."""


def whereabouts(case: Case, kinds: Indices, rows: Indices) -> dict[str, Any]:
    """The ``area``, ``zone`` and ``kv`` of limits, by the codes of their kinds."""
    bus, buses, at_branch = case["bus"], rows.astype(np.intp), (kinds >= 0) & (kinds < VOLTAGE)
    ends = bus_rows(case, case["branch"][np.ix_(rows[at_branch], [F_BUS, T_BUS])])
    # A star bus has the numbers of the first winding's bus, whichever winding this is.
    takes_head = (bus[ends[:, 1], BASE_KV] > bus[ends[:, 0], BASE_KV]) & ~star_buses(case)[
        ends[:, 1]
    ]
    buses[at_branch] = np.where(takes_head, ends[:, 1], ends[:, 0])
    has_place = (kinds >= 0) & (kinds != INTERFACE)
    found = bus[np.ix_(buses * has_place, [BUS_AREA, ZONE, BASE_KV])]
    area, zone = (np.nan_to_num(found[:, :2]) * has_place[:, np.newaxis]).astype(np.intp).T
    return {"area": area, "zone": zone, "kv": np.where(has_place, found[:, 2], np.nan)}


@dataclass(frozen=True, repr=False, eq=False)
class Violations(Result):
    """An item for each limit that an entry breaks, in radians, MW or MVA, and per unit."""

    entry: Indices
    """The position in the table."""
    kind: NDArray[np.object_]
    """One of "angle", "loading", "voltage", "voltage_drop", "voltage_rise" and "interface"."""
    row: Indices
    """The branch, for a voltage the bus, or the place in the table's ``interfaces``."""
    value: Floats
    limit: Floats
    """For a drop or a rise, the furthest voltage that it allows."""
    base_value: Floats
    """The value before the outage."""
    severity: Floats
    area: Indices
    """This and the next two are the bus's, or those of a branch's end with the higher voltage."""
    zone: Indices
    kv: Floats
    """NaN for an interface, whose area and zone are 0."""

    @classmethod
    def _of(cls, case: Case, found: Records, **more: Any) -> Self:
        return cls(
            entry=found["entry"].astype(np.intp),
            kind=KINDS[found["kind"]],
            row=found["row"].astype(np.intp),
            severity=found["stress"].copy(),
            **{name: found[name].copy() for name in ("value", "limit", "base_value")},
            **whereabouts(case, found["kind"], found["row"]),
            **more,
        )

    def __len__(self) -> int:
        return len(self.entry)


@dataclass(frozen=True, repr=False, eq=False)
class BrokenLimits(Violations):
    """The worst violation of each limit, worst first. ``entry`` is its place in the whole list."""

    count: Indices
    """How many entries break this limit."""


class LimitTally:
    """Groups violations by their limit, so its size is bounded by the grid's."""

    def __init__(self) -> None:
        self._worst = np.empty(0, dtype=records.VIOLATION)
        self._counts = np.empty(0, dtype=np.intp)

    def add(self, violations: Records) -> None:
        """Ties go to the earlier violation."""
        found = np.concatenate([self._worst, violations], dtype=records.VIOLATION)
        counts = np.concatenate([self._counts, np.ones(len(violations), dtype=np.intp)])
        too_high = (found["kind"] == VOLTAGE) & (found["value"] > found["limit"])
        keys = (found["row"].astype(np.intp) * len(LIMITS) + found["kind"]) * 2 + too_high
        order = np.argsort(-found["stress"], kind="stable")
        _, firsts, groups = np.unique(keys[order], return_index=True, return_inverse=True)
        self._worst = found[order[np.sort(firsts)]]
        self._counts = np.bincount(groups, counts[order]).astype(np.intp)[np.argsort(firsts)]

    def result(self, case: Case) -> BrokenLimits:
        return BrokenLimits._of(case, self._worst, count=self._counts)
