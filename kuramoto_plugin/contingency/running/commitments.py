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


class Commitments:
    """In an island whose references have no unit that runs, the first PV bus is the reference.

    That is PYPOWER's rule for a whole case. Scenarios are of one *kind* if the same units run at
    their references. One grid, with every unit that any of them runs, then serves them all.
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
        self._at_reference = types == REF

    @cached_property
    def kinds(self) -> Indices:
        """For each scenario, the first of its kind, or −1 if an island has no reference."""
        kinds, firsts = np.empty(len(self._scenarios), dtype=np.intp), dict[bytes, int]()
        for scenario in range(len(kinds)):
            leading = self._leading_units(scenario)
            kinds[scenario] = (
                -1 if leading is None else firsts.setdefault(leading.tobytes(), scenario)
            )
        return kinds

    def running(self, scenarios: Indices) -> Mask:
        return self._commitment.running(scenarios)

    def moved_references(self) -> Indices:
        """The scenarios in which a PV bus has become a reference."""
        firsts = np.unique(self.kinds[self.kinds >= 0]).tolist()
        moved = [one for one in firsts if not self._at_reference[self._leading_units(one)].all()]
        return np.flatnonzero(np.isin(self.kinds, moved))

    def case_in(self, scenario: int) -> Case | None:
        """The scenario as a case, or None if an island has no reference."""
        if (leading := self._leading_units(scenario)) is None:
            return None
        case = case_in(self._scenarios, scenario, self._case)
        case["bus"][self._buses[leading], BUS_TYPE] = REF
        return case

    def shared_case(self, first: int) -> Case:
        """The first scenario of a kind, in which the units of the others run with no output."""
        case = self.case_in(first)
        assert case is not None
        others = self._commitment.statuses[self.kinds == first].any(axis=0)
        started = self._commitment.units[others & ~self._commitment.statuses[first]]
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

    def _leading_units(self, scenario: int) -> Indices | None:
        """The units that run at the references."""
        running, found = self._commitment.running([scenario])[0], []
        for heirs in self._heirs:
            if not len(heirs := heirs[running[heirs]]):
                return None
            is_first = self._buses[heirs] == self._buses[heirs[0]]
            found.append(heirs[self._at_reference[heirs] | is_first])
        return np.concatenate(found)
