"""Find the same equipment in two cases, by bus numbers and identifiers."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BUS_I
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases import (
    Case,
    bus_rows,
    circuits,
    machine_ids,
    name_key,
    three_winding_rows,
)
from kuramoto_plugin.contingency.inputs.outages import OutageList
from kuramoto_plugin.core.arrays import Indices, Mask
from kuramoto_plugin.lists.changes import Change, noun_of
from kuramoto_plugin.lists.outage_entry import change_lists


@dataclass(frozen=True)
class Matching:
    """For each row of one case, that of the other, or −1."""

    bus: Indices
    branch: Indices
    generator: Indices

    @classmethod
    def of(cls, one: Case, other: Case) -> "Matching":
        return cls(*map(matched, _keys(one), _keys(other)))

    def outages(self, listed: OutageList) -> OutageList:
        """The same outages in the other case, without whatever that lacks."""
        changes = list[tuple[Change, ...]]([()] * len(listed))
        for place, own in listed.changing():
            changes[place] = tuple(filter(None, map(self._change, own)))
        return OutageList(
            listed.branches.renumbered(self.branch),
            listed.generators.renumbered(self.generator),
            listed.labels,
            listed.buses.renumbered(self.bus),
            change_lists(changes),
        )

    def lacking(self, listed: OutageList) -> Mask:
        """The outages that take out something which the other case lacks."""
        found = np.zeros(len(listed), dtype=bool)
        members = listed.branches, listed.generators, listed.buses
        for lists, rows in zip(members, (self.branch, self.generator, self.bus), strict=True):
            found[lists.owners[rows[lists.rows] < 0]] = True
        return found

    def _change(self, change: Change) -> Change | None:
        row = int(getattr(self, noun_of(change.kind))[change.row])
        to = None if change.to is None else int(self.bus[change.to])
        return None if -1 in (row, to) else replace(change, row=row, to=to)


def matched(ours: Iterable[Hashable], theirs: Iterable[Hashable]) -> Indices:
    """For each of our keys, its place among theirs or −1. Equal keys go in their order."""
    places = {key: place for place, key in enumerate(_counted(theirs))}
    return np.array([places.get(key, -1) for key in _counted(ours)], dtype=np.intp)


def _counted(keys: Iterable[Hashable]) -> Iterable[Hashable]:
    seen = Counter[Hashable]()
    for key in keys:
        seen[key] += 1
        yield key, seen[key]


def _keys(case: Case) -> tuple[list[Hashable], list[Hashable], list[Hashable]]:
    """A star bus goes by its transformer, since a reader numbers it after all other buses."""
    buses: list[Hashable] = case["bus"][:, BUS_I].tolist()
    names, ends = (
        list(map(name_key, circuits(case))),
        bus_rows(case, case["branch"][:, [F_BUS, T_BUS]]),
    )
    for rows in three_winding_rows(case).tolist():
        buses[ends[rows[0], 1]] = frozenset(buses[row] for row in ends[rows, 0]), names[rows[0]]
    pairs = (frozenset((buses[tail], buses[head])) for tail, head in ends.tolist())
    units = zip(case["gen"][:, GEN_BUS].tolist(), map(name_key, machine_ids(case)), strict=True)
    return buses, list(zip(pairs, names, strict=True)), list(units)
