"""Find the same equipment in two cases, by bus numbers and identifiers."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from pypower.idx_brch import BR_R, BR_X, F_BUS, T_BUS
from pypower.idx_bus import BUS_I
from pypower.idx_gen import GEN_BUS, PMAX, PMIN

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

_Keys: TypeAlias = tuple[list[Hashable], list[Hashable], list[Hashable]]
"""For each bus, branch and generator."""


@dataclass(frozen=True)
class Matching:
    """For each row of one case, that of the other, or −1."""

    bus: Indices
    branch: Indices
    generator: Indices

    @classmethod
    def of(cls, one: Case, other: Case) -> "Matching":
        """What is left over is the same under another name if its buses and its data are."""
        found = list(map(matched, _named_keys(one), _named_keys(other)))
        for rows, ours, theirs in zip(found, _data_keys(one), _data_keys(other), strict=True):
            left, free = np.flatnonzero(rows < 0), np.setdiff1d(np.arange(len(theirs)), rows)
            places = matched((ours[row] for row in left), (theirs[row] for row in free))
            rows[left] = np.append(free, -1)[places]
        return cls(*found)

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


def _named_keys(case: Case) -> _Keys:
    names = list(map(name_key, circuits(case)))
    return _keys(case, names, names, list(map(name_key, machine_ids(case))))


def _data_keys(case: Case) -> _Keys:
    """One element without a name makes a reader number all those of a pandapower table."""
    tables = case["branch"][:, [BR_R, BR_X]], case["gen"][:, [PMIN, PMAX]]
    impedances, ranges = ([row.tobytes() for row in table] for table in tables)
    return _keys(case, [""] * len(impedances), impedances, ranges)


def _keys(
    case: Case, stars: Sequence[Hashable], branches: Sequence[Hashable], units: Sequence[Hashable]
) -> _Keys:
    """Each row's buses with its mark. A star bus goes by its transformer, and not by its number."""
    buses: list[Hashable] = case["bus"][:, BUS_I].tolist()
    ends = bus_rows(case, case["branch"][:, [F_BUS, T_BUS]])
    for rows in three_winding_rows(case).tolist():
        buses[ends[rows[0], 1]] = frozenset(buses[row] for row in ends[rows, 0]), stars[rows[0]]
    pairs = (frozenset((buses[tail], buses[head])) for tail, head in ends.tolist())
    at = case["gen"][:, GEN_BUS].tolist()
    return buses, list(zip(pairs, branches, strict=True)), list(zip(at, units, strict=True))
