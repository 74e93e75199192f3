"""What an outage does: what it takes away, and who makes up for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BS, BUS_TYPE, GS, NONE, PD, PV, REF
from pypower.idx_gen import GEN_STATUS, PG, PMAX, PMIN, VG

from kuramoto_plugin.cases import Case, branch_shunts, bus_rows, static_units
from kuramoto_plugin.contingency.inputs.options import Pickup
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Ragged
from kuramoto_plugin.contingency.rule.effects import (
    Effects,
    carried_over,
    quantity_in,
    restored_case,
    write_effects,
)
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, sums
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.controls.reactive_limits import was_held
from kuramoto_plugin.grid.equations.state import surplus
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import AcSolution, with_voltages
from kuramoto_plugin.lists.changes import Change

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
    effects: Effects | None = None
    draws: Mapping[int, complex] = field(default_factory=dict)
    """What the changes add to PD + j·QD, by bus row and in MW and MVAr."""
    restored: "tuple[OutageRule, Aftermath] | None" = None
    """If equipment goes into service: the rule on the grid that has it, and the aftermath there."""


class OutageRule:
    """The rule on one grid. Its arrays are for each of the system's generators, in per unit.

    With a single slack and no controls, the dispatch is that of the solution without reactive
    limits, so that an outage is the same case with them and without.
    """

    def __init__(
        self, solution: AcSolution, pickup: Pickup, before: "OutageRule | None" = None
    ) -> None:
        """``before`` is the rule on the same grid with less equipment, whose dispatch holds."""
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
        self._owed = np.zeros(len(system.leaders))
        """For each island: the load less the generation that has just gone into service."""
        is_old = np.ones(len(units.rows), dtype=bool)
        if before is None:
            self.output[slack] += _imbalances(solution)[units.buses[slack]]
        else:
            is_old = np.isin(units.rows, before.system.generators.rows)
            self.output[is_old] = before.output
            new_loads = self.loads * ~np.isin(system.bus_rows, before.system.bus_rows)
            self._owed = self._by_island(new_loads, system.islands) - self._by_island(
                self.output * ~is_old
            )
        self.headroom = np.maximum(self.capacity - self.output, 0.0) * (self.producing & is_old)
        self.footroom = np.maximum(self.output - lowest, 0.0) * (self.producing & is_old)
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
            outages.changes,
        )

    def restoring(self, outage: Outage) -> "OutageRule":
        """The rule on the grid with what the outage puts into service, or else this very one.

        Its solution is none: that has the base case's voltages, for a start.
        """
        case = (
            restored_case(self.system, self._solved_case, outage.changes)
            if outage.changes
            else None
        )
        if case is None:
            return self
        return OutageRule(carried_over(self.solution, case), self.pickup, self)

    def load_changes(self, changes: Sequence[Change]) -> tuple[dict[int, complex], float]:
        """For changes of load and injections alone: an aftermath's ``draws``, and the MW shed."""
        draws, shed = dict[int, complex](), 0.0
        for (kind, row), gain in Effects.of(changes, self._quantity).gains.items():
            draws[row] = draws.get(row, 0) + (gain if kind == "load" else -gain)
            shed -= gain.real if kind == "load" else 0.0
        return draws, max(shed, 0.0)

    def aftermath(self, outage: Outage) -> Aftermath:
        if (wider := self.restoring(outage)) is not self:
            return self._narrowed(wider, wider.aftermath(outage))
        system, branches, units = self.system, self.system.branches, self.system.generators
        failed = _among(system.bus_rows, outage.buses)
        opened = _among(branches.rows, outage.branches)
        opened |= failed[branches.tails] | failed[branches.heads]
        running = ~(_among(units.rows, outage.generators) | failed[units.buses])
        alive, references = self._survivors(opened, running & self.forming)
        effects, draws, output, loads = self._changed(outage.changes, running)
        running &= alive[units.buses]
        # A unit whose output is set keeps it. A reference cannot.
        is_free = running & ((output == self.output) | references[units.buses])

        lost = np.concatenate([output[~running], -loads[~alive]])
        islands = np.concatenate([self.islands[~running], system.islands[~alive]])
        # A pump, or a unit that its share of the slack leaves below zero, serves no customer.
        is_load = np.concatenate([~self.producing[~running], np.ones((~alive).sum(), dtype=bool)])
        deficits, room = self._by_island(lost, islands) + self._owed, self.headroom * is_free
        shed = {"load": 0.0, "generation": 0.0}
        if effects:
            deficits += self._by_island(loads - self.loads, system.islands)
            deficits -= self._by_island(output - self.output)
            room = np.maximum(room + self.output - output, 0.0) * is_free
            for kind in shed:
                gain = sum(effects.of_kind(kind).values()).real / system.case["baseMVA"]
                shed[kind] = max(-gain, 0.0)
        deficits *= self._by_island(alive, system.islands) > 0
        shortfall = np.maximum(deficits - self._by_island(room), 0.0).sum()
        return Aftermath(
            dead=~alive,
            opened=opened | ~alive[branches.tails],
            running=running,
            references=references,
            output=output * running + self._picked_up(deficits, is_free, references),
            lost_load=float(np.maximum(-lost[is_load], 0.0).sum()) + shed["load"],
            lost_generation=float(np.maximum(lost, 0.0).sum()) + shed["generation"],
            shortfall=float(shortfall) if shortfall > NEGLIGIBLE else 0.0,
            effects=effects,
            draws=draws,
        )

    def _changed(
        self, changes: Sequence[Change], running: Mask
    ) -> tuple[Effects | None, dict[int, complex], Floats, Floats]:
        """An aftermath's effects and draws, and the outputs and loads that the changes leave.

        A bus's units share a change of its generation by their outputs. Without any it is load.
        """
        if not changes:
            return None, {}, self.output, self.loads
        system, base = self.system, self.system.case["baseMVA"]
        unit_rows = np.where(running & self.producing, system.bus_rows[system.generators.buses], -1)

        def before(kind: str, row: int) -> complex:
            is_generation = kind == "generation"
            return (
                self.output[unit_rows == row].sum() * base
                if is_generation
                else self._quantity(kind, row)
            )

        effects, draws = Effects.of(changes, before), dict[int, complex]()
        output, loads = self.output.copy(), self.loads.copy()
        for (kind, row), gain in effects.gains.items():
            if kind == "generation" and (own := unit_rows == row).any():
                sizes = np.abs(self.output[own]) if self.output[own].any() else np.ones(own.sum())
                output[own] += gain.real / base * sizes / sizes.sum()
            elif kind != "shunt":
                draws[row] = draws.get(row, 0) + (gain if kind == "load" else -gain)
        for at, draw in zip(system.index[list(draws)], draws.values(), strict=True):
            loads[at] += draw.real / base * (at >= 0)
        return effects, draws, output, loads

    def _quantity(self, kind: str, row: int) -> complex:
        return quantity_in(self.system.case, kind, row)

    def _narrowed(self, wider: "OutageRule", after: Aftermath) -> Aftermath:
        """An aftermath on the ``wider`` grid, as far as it is about the equipment of this one."""
        ours, theirs = self.system, wider.system
        buses = np.searchsorted(theirs.bus_rows, ours.bus_rows)
        units = np.searchsorted(theirs.generators.rows, ours.generators.rows)
        return replace(
            after,
            dead=after.dead[buses],
            opened=after.opened[np.searchsorted(theirs.branches.rows, ours.branches.rows)],
            running=after.running[units],
            references=after.references[buses],
            output=after.output[units],
            restored=(wider, after),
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
        if after.restored:
            return after.restored[0].case_after(after.restored[1])
        system, units = self.system, self.system.generators
        case = dict(self._solved_case)
        bus, gen, branch = (case[name].copy() for name in ("bus", "gen", "branch"))
        case |= {"bus": bus, "gen": gen, "branch": branch}
        if after.effects:
            write_effects(case, after.effects, after.draws)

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
        """Each bus's set point: its own while a running unit has it, or else its last unit's."""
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
        """What each of the ``running`` units adds to make up its island's deficit."""
        extra = np.zeros(len(running))
        if self.pickup == "shared":
            room = np.where(deficits[self.islands] > 0, self.headroom, self.footroom) * running
            totals = self._by_island(room)
            used = np.divide(deficits, totals, out=np.zeros(len(totals)), where=totals > 0)
            extra = room * np.clip(used, -1.0, 1.0)[self.islands]
        slack = self._first_units(running & self.producing, references)
        slack = slack[np.unique(self.islands[slack], return_index=True)[1]]
        extra[slack] += (deficits - self._by_island(extra))[self.islands[slack]]
        return extra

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
