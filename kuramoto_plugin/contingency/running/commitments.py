"""Scenarios that start and stop units: their references, and the grids that they can share."""

from functools import cached_property

import numpy as np
from pypower.idx_bus import BUS_TYPE, PV, REF
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, QG, VG

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.contingency.inputs.scenarios import case_in
from kuramoto_plugin.core.arrays import Indices, Mask
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.lists.scenarios import ScenarioTable

# Factoring another grid takes as long as stopping so many units in the kernels, and more by bus.
_STOPS_PER_GRID, _STOPS_PER_BUS = 2000, 2.5


class Commitments:
    """In an island whose references have no unit that runs, the first PV bus is the reference.

    That is PYPOWER's rule for a whole case. Scenarios of one *kind* have the same units at their
    references, and much the same elsewhere. One grid, with every unit that any of them runs, serves
    them all. A kind goes by the number of its most typical scenario.
    """

    def __init__(self, case: Case, system: System, scenarios: ScenarioTable) -> None:
        assert scenarios.commitment
        self._case, self._scenarios, self._commitment = case, scenarios, scenarios.commitment
        self._buses = bus_rows(case, case["gen"][:, GEN_BUS])
        at, types = system.index[self._buses], case["bus"][self._buses, BUS_TYPE]
        can_lead = (at >= 0) & np.isin(types, (PV, REF))
        # For each island, the units that can be its reference, in the order in which they are.
        ranked = np.lexsort((self._buses, types != REF))
        ranked = ranked[can_lead[ranked]]
        self._heirs = [ranked[system.islands[at[ranked]] == i] for i in range(len(system.leaders))]
        self._at_reference, self._size = types == REF, system.size
        self._regulates = can_lead[self._commitment.units]

    @cached_property
    def kinds(self) -> Indices:
        """For each scenario its kind, or −1 if an island has no reference."""
        kinds = np.full(len(self._scenarios), -1)
        waiting = [scenarios for _, scenarios in self._by_leading_units]
        while waiting:
            statuses = self._commitment.statuses[(scenarios := waiting.pop())][:, self._regulates]
            if (first := self._worthwhile_half(statuses)) is None:
                typical = np.argsort(statuses.sum(axis=1), kind="stable")[len(scenarios) // 2]
                kinds[scenarios] = scenarios[typical]
            else:
                waiting += [scenarios[first], scenarios[~first]]
        return kinds

    def running(self, scenarios: Indices) -> Mask:
        return self._commitment.running(scenarios)

    def moved_references(self) -> Indices:
        """The scenarios in which a PV bus has become a reference."""
        moved = np.zeros(len(self._scenarios), dtype=bool)
        for leading, scenarios in self._by_leading_units:
            moved[scenarios] = not self._at_reference[leading].all()
        return np.flatnonzero(moved)

    def case_in(self, scenario: int) -> Case | None:
        """The scenario as a case, or None if an island has no reference."""
        if (leading := self._leading_units(scenario)) is None:
            return None
        case = case_in(self._scenarios, scenario, self._case)
        case["bus"][self._buses[leading], BUS_TYPE] = REF
        return case

    def shared_case(self, kind: int) -> Case:
        """The typical scenario of a kind, in which the units of the others run with no output."""
        case = self.case_in(kind)
        assert case is not None
        others = self._commitment.statuses[self.kinds == kind].any(axis=0)
        started = self._commitment.units[others & ~self._commitment.statuses[kind]]
        case["gen"][np.ix_(started, [PG, QG, GEN_STATUS])] = 0.0, 0.0, 1.0
        return case

    def stopped(self, system: System, running: Mask, q_limits: bool) -> Mask:
        """For each scenario, those of the system's units that are off and that it would miss.

        A unit's power is in the scenario's injections. Only its voltage control is at stake here.
        """
        units = system.generators
        is_off = ~running[:, units.rows] & system.regulated[units.buses]
        if q_limits:
            return is_off
        order = np.argsort(units.buses, kind="stable")
        _, starts, plants = np.unique(units.buses[order], return_index=True, return_inverse=True)
        agrees = system.case["gen"][units.rows, VG] == system.set_points[units.buses]
        is_missed = np.logical_and.reduceat(is_off[:, order], starts, axis=1)
        is_missed |= ~np.logical_and.reduceat(agrees[order], starts)
        is_off[:, order] &= is_missed[:, plants]
        return is_off

    def _worthwhile_half(self, statuses: Mask) -> Mask | None:
        """The scenarios with the unit that runs in about half, if they merit their own grid."""
        if not statuses.size:
            return None
        first = statuses[:, np.abs(statuses.mean(axis=0) - 0.5).argmin()]
        whole, *halves = (
            (own.any(axis=0) & ~own).sum() for own in (statuses, statuses[first], statuses[~first])
        )
        return (
            first if whole - sum(halves) > _STOPS_PER_GRID + _STOPS_PER_BUS * self._size else None
        )

    @cached_property
    def _by_leading_units(self) -> list[tuple[Indices, Indices]]:
        """Each set of units that run at the references, with its scenarios."""
        groups = dict[bytes, list[int]]()
        known: dict[bytes, Indices | None] = {}
        for scenario, own in enumerate(self._commitment.statuses):
            if (key := own.tobytes()) not in known:
                known[key] = self._leading_units(scenario)
            if (leading := known[key]) is not None:
                groups.setdefault(leading.tobytes(), []).append(scenario)
        return [(np.frombuffer(key, np.intp), np.array(own)) for key, own in groups.items()]

    def _leading_units(self, scenario: int) -> Indices | None:
        """The units that run at the references."""
        running, found = self._commitment.running([scenario])[0], []
        for heirs in self._heirs:
            if not len(heirs := heirs[running[heirs]]):
                return None
            is_first = self._buses[heirs] == self._buses[heirs[0]]
            found.append(heirs[self._at_reference[heirs] | is_first])
        return np.concatenate(found)
