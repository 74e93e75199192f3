"""What an outage does: what it takes away, and who makes up for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BS, BUS_TYPE, GS, NONE, PD, PV, REF
from pypower.idx_gen import GEN_STATUS, PG, PMAX, PMIN, VG

from kuramoto_plugin.cases import Case, branch_shunts, bus_rows, static_units
from kuramoto_plugin.contingency.inputs.options import Pickup
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Ragged
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, sums
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.controls.reactive_limits import was_held
from kuramoto_plugin.grid.equations.state import surplus
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import AcSolution, with_voltages

UNLIMITED = 1e12
"""Stands for an infinite PMAX or PMIN, in per unit, so that such units share alike."""

NEGLIGIBLE = 1e-7
"""A shortfall or an excess below this, in per unit, is rounding."""


@dataclass(frozen=True)
class Aftermath:
    """One outage, in the numbering of the intact system and in per unit."""

    dead: Mask
    opened: Mask
    """The branches that fail or are stranded."""
    running: Mask
    references: Mask
    output: Floats
    """Each unit's active power after the pickup, but for the change in losses."""
    lost_load: float
    lost_generation: float
    shortfall: float


class OutageRule:
    """The rule on one grid. Its arrays are for each of the system's generators, in per unit.

    With a single slack and no controls, the dispatch is that of the solution without reactive
    limits, so that an outage is the same case with them and without.
    """

    def __init__(self, solution: AcSolution, pickup: Pickup) -> None:
        self.solution, self.system, self.pickup = solution, solution.system, pickup
        system, units = self.system, self.system.generators
        limits = system.case["gen"][units.rows][:, [PMIN, PMAX]] / system.case["baseMVA"]
        lowest, self.capacity = np.clip(np.nan_to_num(limits), -UNLIMITED, UNLIMITED).T.copy()
        self.islands = system.islands[units.buses]
        self.loads = system.case["bus"][system.bus_rows, PD] / system.case["baseMVA"]
        """For each bus."""

        self.producing = (self.capacity > 0) | (units.output.real > 0)
        """Neither a condenser nor a dispatchable load. A reference with no other is the source."""
        supplied = buses_with(system, self.producing)
        self.producing |= (system.references & ~supplied)[units.buses]

        regulating = system.regulated | was_held(system.case)[system.bus_rows]
        self.forming = self.producing & regulating[units.buses]
        """It can hold up an island: it regulates a voltage, and is no static generator."""
        self.forming &= ~static_units(system.case)[units.rows]
        is_unformed = system.references & ~buses_with(system, self.forming)
        self.forming |= self.producing & is_unformed[units.buses]

        self.output = units.output.real.copy()
        """At the base solution, where a reference's first unit takes its imbalance."""
        slack = self._first_units(self.producing, system.references)
        self.output[slack] += _imbalances(solution)[units.buses[slack]]
        self.headroom = np.maximum(self.capacity - self.output, 0.0) * self.producing
        self.footroom = np.maximum(self.output - lowest, 0.0) * self.producing
        self.strength = np.maximum(self.capacity, self.output) * self.forming
        """The load that a unit can serve in an island."""

    @classmethod
    def of(cls, grid: Grid, pickup: Pickup) -> "OutageRule":
        """A distributed slack sets the base case's dispatch, and leaves outages to the pickup."""
        if grid.settings.slack == "reference" and not grid.settings.controls:
            return cls(grid.under(grid.settings.frozen()).solution, pickup)
        return cls(grid.solution.with_single_slack(), pickup)

    def moved(
        self, solution: AcSolution, factor: float, target: "OutageRule | None"
    ) -> "OutageRule":
        """The rule on ``solution``, which is this one moved by a factor, or towards a target.

        Units keep their parts in a pickup, so an outage there is this grid's outage, moved.
        """
        rule = OutageRule(solution, self.pickup)
        rule.producing, rule.capacity = self.producing, self.capacity
        rule.forming, rule.strength = self.forming, self.strength
        ours = np.array([self.output, self.headroom, self.footroom])
        step = (
            np.array([target.output, target.headroom, target.footroom]) - ours if target else ours
        )
        moved = ours + (factor - 1) * step
        rule.output, (rule.headroom, rule.footroom) = moved[0], np.maximum(moved[1:], 0.0)
        return rule

    def expanded(self, outages: OutageList) -> OutageList:
        """The same outages, with each bus replaced by the branches and units that meet there."""
        if not len(outages.buses.rows):
            return outages
        branches_at, units_at = self._equipment_at
        return OutageList(
            outages.branches.united(branches_at.gathered(outages.buses)),
            outages.generators.united(units_at.gathered(outages.buses)),
            outages.labels,
            Ragged.empty(len(outages)),
        )

    def aftermath(self, outage: Outage) -> Aftermath:
        system, branches, units = self.system, self.system.branches, self.system.generators
        failed = _among(system.bus_rows, outage.buses)
        opened = _among(branches.rows, outage.branches)
        opened |= failed[branches.tails] | failed[branches.heads]
        running = ~(_among(units.rows, outage.generators) | failed[units.buses])
        alive, references = self._survivors(opened, running & self.forming)
        running &= alive[units.buses]

        lost = np.concatenate([self.output[~running], -self.loads[~alive]])
        islands = np.concatenate([self.islands[~running], system.islands[~alive]])
        # A pump, or a unit that its share of the slack leaves below zero, serves no customer.
        is_load = np.concatenate([~self.producing[~running], np.ones((~alive).sum(), dtype=bool)])
        deficits = self._by_island(lost, islands)
        deficits *= self._by_island(alive, system.islands) > 0
        shortfall = np.maximum(deficits - self._by_island(self.headroom * running), 0.0).sum()
        return Aftermath(
            dead=~alive,
            opened=opened | ~alive[branches.tails],
            running=running,
            references=references,
            output=self._picked_up(deficits, running, references),
            lost_load=float(np.maximum(-lost[is_load], 0.0).sum()),
            lost_generation=float(np.maximum(lost, 0.0).sum()),
            shortfall=float(shortfall) if shortfall > NEGLIGIBLE else 0.0,
        )

    def reference_excess(self, after: Aftermath, imbalances: Floats | None = None) -> float:
        """By how much each island's references exceed their PMAX.

        ``imbalances`` is what each bus injects beyond the aftermath's dispatch, in AC.
        """
        held = after.references[self.system.generators.buses] & after.running
        excess = self._by_island((after.output - self.capacity) * held)
        if imbalances is not None:
            excess += self._by_island(imbalances * after.references, self.system.islands)
        return float(excess[excess > NEGLIGIBLE].sum())

    def reference_output(self, after: Aftermath, imbalances: Floats) -> float:
        """What the units at the references produce in all, in AC."""
        held = after.references[self.system.generators.buses]
        return float(after.output[held].sum() + imbalances[after.references].sum())

    def case_after(self, after: Aftermath) -> Case:
        """A shallow copy of the case with the outage in it, which starts from the base solution."""
        system, units = self.system, self.system.generators
        case = dict(self._solved_case)
        bus, gen, branch = (case[name].copy() for name in ("bus", "gen", "branch"))
        case |= {"bus": bus, "gen": gen, "branch": branch}

        opened = system.branches.rows[after.opened]
        branch[opened, BR_STATUS] = 0
        if (shunts := self._branch_shunts[opened]).any():
            ends = bus_rows(case, branch[opened][:, [F_BUS, T_BUS]]).ravel()
            bus[:, GS] -= sums(ends, shunts.real.ravel(), len(bus))
            bus[:, BS] -= sums(ends, shunts.imag.ravel(), len(bus))
            case["branch_shunt"] = np.array(case["branch_shunt"], dtype=np.float64)
            case["branch_shunt"][opened] = 0

        gen[units.rows, PG] = after.output * case["baseMVA"]
        gen[units.rows[~after.running], GEN_STATUS] = 0
        regulating = after.running & (system.regulated | after.references)[units.buses]
        gen[units.rows[regulating], VG] = self.set_points(after.running)[units.buses[regulating]]

        rows = system.bus_rows
        bus[rows[bus[rows, BUS_TYPE] == REF], BUS_TYPE] = PV
        bus[rows[after.references], BUS_TYPE] = REF
        bus[np.concatenate([rows[after.dead], system.stranded_rows]), BUS_TYPE] = NONE
        return case

    def set_points(self, running: Mask) -> Floats:
        """For each bus: its own while a running unit has that, and else its last running unit's."""
        system, units = self.system, self.system.generators
        wanted, found = system.case["gen"][units.rows, VG], system.set_points.copy()
        agreed = buses_with(system, running & (wanted == system.set_points[units.buses]))
        deciding = running & ~agreed[units.buses]
        found[units.buses[deciding]] = wanted[deciding]
        return found

    def _survivors(self, opened: Mask, sources: Mask) -> tuple[Mask, Mask]:
        """The buses that stay energized, and the references among them.

        A part stays if one of the ``sources`` runs at a reference in it. But if the part of an
        island that can serve the most load has no such reference, it is kept instead of the others,
        and its largest source becomes the reference.
        """
        system, branches, buses = self.system, self.system.branches, self.system.generators.buses
        parts = components(system.size, branches.tails[~opened], branches.heads[~opened])
        references = system.references & buses_with(system, sources)
        sizes, first_buses = np.bincount(parts), np.unique(parts, return_index=True)[1]
        energized = np.bincount(parts[references], minlength=len(sizes)) > 0
        supplied = np.bincount(parts[buses[sources]], minlength=len(sizes)) > 0
        strengths = sums(parts[buses], self.strength * sources, len(sizes))
        served = np.rint(
            np.minimum(sums(parts, np.maximum(self.loads, 0.0)), strengths) / NEGLIGIBLE
        )

        islands = system.islands[first_buses]
        ranked = np.lexsort((first_buses, -sizes, ~supplied, ~energized, -served))
        best = ranked[np.unique(islands[ranked], return_index=True)[1]]
        for part in best[supplied[best] & ~energized[best]]:
            energized[islands == islands[part]] = False
            energized[part] = True
            candidates = np.flatnonzero(sources & (parts[buses] == part))
            references[buses[candidates[self.capacity[candidates].argmax()]]] = True
        return energized[parts], references & energized[parts]

    def _picked_up(self, deficits: Floats, running: Mask, references: Mask) -> Floats:
        """Each unit's output once each island's deficit is made up."""
        extra = np.zeros(len(running))
        if self.pickup == "shared":
            room = np.where(deficits[self.islands] > 0, self.headroom, self.footroom) * running
            totals = self._by_island(room)
            used = np.divide(deficits, totals, out=np.zeros(len(totals)), where=totals > 0)
            extra = room * np.clip(used, -1.0, 1.0)[self.islands]
        slack = self._first_units(running & self.producing, references)
        slack = slack[np.unique(self.islands[slack], return_index=True)[1]]
        extra[slack] += (deficits - self._by_island(extra))[self.islands[slack]]
        return self.output * running + extra

    def _first_units(self, units: Mask, buses: Mask) -> Indices:
        """The first of ``units`` at each of ``buses``."""
        at = self.system.generators.buses
        chosen = np.flatnonzero(units & buses[at])
        return chosen[np.unique(at[chosen], return_index=True)[1]]

    def _by_island(self, values: Floats | Mask, islands: Indices | None = None) -> Floats:
        """Sums of values that belong to units, unless their ``islands`` are given."""
        groups = self.islands if islands is None else islands
        return sums(groups, values.astype(np.float64), len(self.system.leaders))

    @cached_property
    def _solved_case(self) -> Case:
        solution = self.solution
        return (
            with_voltages(solution.case, solution.voltages()) if solution.found else solution.case
        )

    @cached_property
    def _branch_shunts(self) -> Complexes:
        return branch_shunts(self.system.case)

    @cached_property
    def _equipment_at(self) -> tuple[Ragged, Ragged]:
        """For each bus row, the rows of the energized branches and units there."""
        system, branches, units = self.system, self.system.branches, self.system.generators
        ends, size = np.concatenate([branches.tails, branches.heads]), len(system.case["bus"])
        return (
            Ragged.grouped(system.bus_rows[ends], np.tile(branches.rows, 2), size),
            Ragged.grouped(system.bus_rows[units.buses], units.rows, size),
        )


def _among(rows: Indices, chosen: Sequence[int]) -> Mask:
    return np.isin(rows, chosen, kind="sort") if len(chosen) else np.zeros(len(rows), dtype=bool)


def _imbalances(solution: AcSolution) -> Floats:
    """What the references take, as far as that is known."""
    system = solution.system
    if solution.found:
        return surplus(system, solution.state).real
    imbalances = np.zeros(system.size)
    imbalances[system.leaders] = -sums(system.islands, system.scheduled_power)
    return imbalances


def buses_with(system: System, units: Mask) -> Mask:
    return np.bincount(system.generators.buses[units], minlength=system.size) > 0
