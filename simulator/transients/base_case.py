"""The AC solution that runs start from, and what an outage takes out of it.

This is all that transient stability knows of the power flow and of the outage rule.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BS, GS, PD, QD
from pypower.idx_gen import GEN_BUS, MBASE

from kuramoto_plugin.cases import branch_shunts, bus_rows, describe_bus
from kuramoto_plugin.cases.inventory import star_buses
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.effects import write_effects
from kuramoto_plugin.contingency.rule.outage_rule import Aftermath
from kuramoto_plugin.core.arrays import Complexes, Indices, places_in, sums
from kuramoto_plugin.core.checks import check_row
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.wording import describe_island

_NOT_SIMULATED = {
    "generation": "changes a unit's output",
    "close": "closes a branch",
    "start": "starts a unit",
}
_EDGES_AT_ONCE = 2**18
_NONE = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Loss:
    """What an outage takes away, by the rule of ``kp.apply_outage``."""

    branches: Indices
    units: Indices
    buses: Indices
    islands: Indices
    """For each bus, a number that it shares with those that it is still joined to."""
    load_mw: float = 0.0
    generation_mw: float = 0.0
    shunts: Mapping[int, complex] = field(default_factory=dict)
    """The admittance that buses gain, as their loads and shunts change."""


class BaseCase:
    """Buses, branches and units are the energized ones, numbered from zero, in per unit."""

    def __init__(self, grid: Grid) -> None:
        baseline = Baseline.of(grid, Options(ac=True, settings=grid.settings)).checked()
        system, self._rule = baseline.solution.system, baseline.rule
        self.case, self.voltages = system.case, baseline.solution.state.voltages
        self.bus_rows, self.islands = system.bus_rows, system.islands
        self.admittance = system.admittance
        self.unit_rows, self.unit_buses = system.generators.rows, system.generators.buses
        self.is_producing = self._rule.producing
        self.outputs = self._shared_out(self._rule.output + 1j * system.generators.output.imag)
        self.stranded = describe_island(system) if len(system.stranded_rows) else ""

        branches = system.branches
        self.ends = np.column_stack([branches.tails, branches.heads])
        self.branch_admittances = np.column_stack(branches.admittances()).reshape(-1, 2, 2)
        """For each branch, its part of the admittance matrix, with its own shunts."""
        shunts = branch_shunts(self.case)[branches.rows] / self.case["baseMVA"]
        self.branch_admittances[:, [0, 1], [0, 1]] += shunts
        self._branches = places_in(branches.rows, len(self.case["branch"]))
        self._buses = places_in(self.bus_rows, len(self.case["bus"]))
        self._is_star = star_buses(self.case)
        self._end_rows = bus_rows(self.case, self.case["branch"][:, [F_BUS, T_BUS]])
        self._gen_bus_rows = bus_rows(self.case, self.case["gen"][:, GEN_BUS])

    def bus(self, row: int) -> int:
        check_row("bus", row, len(self._buses))
        if self._buses[row] < 0:
            raise InputError(f"{describe_bus(self.case, row)} is not energized, so it has no fault")
        return int(self._buses[row])

    def fault_rows(self, outage: Outage) -> list[int]:
        """The energized bus rows of an outage's equipment. A transformer's star point is no bus."""
        rows = [*outage.buses, *self._end_rows[list(outage.branches)].ravel().tolist()]
        rows += self._gen_bus_rows[list(outage.generators)].tolist()
        rows += [change.row for change in outage.changes]
        return [
            row for row in dict.fromkeys(rows) if self._buses[row] >= 0 and not self._is_star[row]
        ]

    def losses(self, outages: Sequence[Outage]) -> list[Loss]:
        opened = [self._branches[list(outage.branches)] for outage in outages]
        opened = [branches[branches >= 0] for branches in opened]
        return [
            self._by_the_rule(outage)
            if splits or outage.generators or outage.buses or outage.changes
            else Loss(branches, _NONE, _NONE, self.islands)
            for outage, branches, splits in zip(outages, opened, self._split(opened), strict=True)
        ]

    def _by_the_rule(self, outage: Outage) -> Loss:
        after, base = self._rule.aftermath(outage), self.case["baseMVA"]
        islands = self.islands
        if np.bincount(islands[after.references], minlength=1).max() > 1:  # each may keep a part
            islands = components(len(islands), *self.ends[~after.opened].T)
        return Loss(
            branches=np.flatnonzero(after.opened),
            units=np.flatnonzero(~after.running),
            buses=np.flatnonzero(after.dead),
            islands=islands,
            load_mw=round(after.lost_load * base, 9),
            generation_mw=round(after.lost_generation * base, 9),
            shunts=self._gained_admittances(after),
        )

    def _gained_admittances(self, after: Aftermath) -> dict[int, complex]:
        if not after.effects:
            return {}
        changed = self.case | {"bus": self.case["bus"].copy()}
        write_effects(changed, after.effects, after.draws)
        gained = (changed["bus"] - self.case["bus"])[self.bus_rows] / self.case["baseMVA"]
        loads = (gained[:, PD] - 1j * gained[:, QD]) / np.abs(self.voltages) ** 2
        added = (loads + gained[:, GS] + 1j * gained[:, BS]) * ~after.dead
        return {bus: added[bus] for bus in np.flatnonzero(added).tolist()}

    def _split(self, opened: list[Indices]) -> list[bool]:
        """Does each set of branches part the grid? Many copies of it are searched as one graph."""
        size, found = len(self.voltages), []
        at_once = 1 + _EDGES_AT_ONCE // (1 + len(self.ends))
        for first in range(0, len(opened), at_once):
            block = opened[first : first + at_once]
            closed = np.ones((len(block), len(self.ends)), dtype=bool)
            for copy, branches in enumerate(block):
                closed[copy, branches] = False
            offsets = size * np.arange(len(block))[:, np.newaxis]
            tails, heads = ((offsets + end)[closed] for end in self.ends.T)
            parts = components(size * len(block), tails, heads).reshape(len(block), size)
            found += (np.ptp(parts, axis=1) > self.islands.max()).tolist()
        return found

    def _shared_out(self, scheduled: Complexes) -> Complexes:
        """Each unit's output: the case's, and by its MBASE a share of what its bus gives beyond."""
        bus, at, size = self.case["bus"][self.bus_rows], self.unit_buses, len(self.voltages)
        given = self.voltages * (self.admittance @ self.voltages).conj()
        given += (bus[:, PD] + 1j * bus[:, QD]) / self.case["baseMVA"]
        scheduled = np.nan_to_num(scheduled, posinf=0.0, neginf=0.0)
        np.subtract.at(given, at, scheduled)
        bases: Any = self.case["gen"][self.unit_rows, MBASE]
        bases = np.where((bases > 0) & (bases < np.inf), bases, self.case["baseMVA"])
        return scheduled + given[at] * bases / sums(at, bases, size)[at]


def obstacle(outage: Outage) -> str:
    """What in an outage a run cannot simulate, if anything."""
    kinds = (change.kind for change in outage.changes)
    return next((_NOT_SIMULATED[kind] for kind in kinds if kind in _NOT_SIMULATED), "")


def check_simulated(outage: Outage, name: str = "the outage") -> None:
    if why := obstacle(outage):
        name += f" ({outage.label!r:.60})" * bool(outage.label)
        raise InputError(f"{name} {why}, which a run of the machines cannot simulate")
