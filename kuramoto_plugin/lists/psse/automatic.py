"""The statements of a ``.con`` file that make a contingency of each element of a part."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases import three_winding_rows
from kuramoto_plugin.cases.inventory import real_units, star_buses
from kuramoto_plugin.core.arrays import Mask
from kuramoto_plugin.lists.outage_entry import OutageEntry
from kuramoto_plugin.lists.psse.references import References
from kuramoto_plugin.lists.psse.statements import Statement
from kuramoto_plugin.lists.psse.subsystems import SELECTION, Selections
from kuramoto_plugin.lists.subsystem import Part

AUTOMATIC = re.compile(
    r"(?P<order>SINGLE|DOUBLE|BUSDOUBLE|PARALLEL) (?P<kind>BRANCH|LINE|TIE|UNIT|MACHINE|BUS) "
    rf"(?:IN|FROM) (?P<part>{SELECTION})(?: TO (?P<other>{SELECTION}))?(?P<low> 3WLOWVOLTAGE)?"
)


class _Element(NamedTuple):
    name: str
    ends: frozenset[float]
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    buses: tuple[int, ...] = ()


class Expander:
    """Takes what is in service. A three-winding transformer fails whole."""

    def __init__(self, references: References, selections: Selections, skipped: set[int]) -> None:
        """``skipped`` holds the branch rows that SKIP exempts."""
        self._case, self._finder = references.case, references.finder
        self._selections, self._skipped = selections, skipped

    def entries(self, statement: Statement, match: re.Match[str]) -> Iterator[OutageEntry]:
        order, kind = match["order"], match["kind"]
        is_branch = kind in ("BRANCH", "LINE", "TIE")
        if (match["other"] and kind != "TIE") or not (is_branch or order in ("SINGLE", "DOUBLE")):
            raise statement.unsupported("TO goes with ties, BUSDOUBLE and PARALLEL with branches")
        part = self._part(statement, match["part"])
        if is_branch:
            elements = list(self._branches(self._chosen_branches(statement, match, part)))
        else:
            elements = list(self._buses(part) if kind == "BUS" else self._units(part))
        title = order if is_branch else f"{order} {kind}".removeprefix("SINGLE ")
        for group in _groups(order, elements):
            names, _, branches, units, buses = zip(*group, strict=True)
            label = f"{title.replace('MACHINE', 'UNIT')} {' + '.join(names)}"
            members = sum(branches, ()), sum(units, ())
            yield OutageEntry(label, *members, statement.place, sum(buses, ()), tolerates_open=True)

    def _part(self, statement: Statement, selection: str) -> Part:
        chosen = self._selections.part(statement, selection).chosen
        return Part(self._case, chosen & (self._case["bus"][:, BUS_TYPE] != NONE))

    def _chosen_branches(self, statement: Statement, match: re.Match[str], part: Part) -> Mask:
        if match["other"]:
            return part.ties_to(self._part(statement, match["other"]))
        if match["kind"] == "TIE":
            return part.ties
        return part.by_lowest_winding() if match["low"] else part.inner_branches

    def _branches(self, chosen: Mask) -> Iterator[_Element]:
        branch = self._case["branch"]
        for row in np.flatnonzero(chosen).tolist():
            rows = self._windings.get(row, [row])
            live = tuple(member for member in rows if branch[member, BR_STATUS] > 0)
            if row == rows[0] and live and self._skipped.isdisjoint(rows):
                ends = branch[rows, F_BUS] if len(rows) > 1 else branch[row, [F_BUS, T_BUS]]
                name = "-".join(f"{bus:.16g}" for bus in ends)
                yield _Element(f"{name}({self._finder.circuits[row]})", frozenset(ends), live)

    def _units(self, part: Part) -> Iterator[_Element]:
        gen = self._case["gen"]
        chosen = part.units & real_units(self._case)
        for row in np.flatnonzero(chosen).tolist():
            name = f"{gen[row, GEN_BUS]:.16g}({self._finder.machines[row]})"
            yield _Element(name, frozenset(), units=(row,))

    def _buses(self, part: Part) -> Iterator[_Element]:
        numbers = self._case["bus"][:, BUS_I]
        for row in np.flatnonzero(part.chosen & ~star_buses(self._case)).tolist():
            yield _Element(f"{numbers[row]:.16g}", frozenset(), buses=(row,))

    @cached_property
    def _windings(self) -> dict[int, list[int]]:
        return {row: rows for rows in three_winding_rows(self._case).tolist() for row in rows}


def _groups(order: str, elements: list[_Element]) -> Iterable[tuple[_Element, ...]]:
    """Single elements, all pairs, the pairs that share a bus, or those that share all of theirs."""
    if order in ("SINGLE", "DOUBLE"):
        return combinations(elements, 1 if order == "SINGLE" else 2)
    neighbours = defaultdict[object, list[_Element]](list)
    for element in elements:
        for place in [element.ends] if order == "PARALLEL" else sorted(element.ends):
            neighbours[place].append(element)
    return (
        (one, other)
        for place, group in neighbours.items()
        for one, other in combinations(group, 2)
        if order == "PARALLEL" or place == min(one.ends & other.ends)
    )
