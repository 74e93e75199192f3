"""Estimates of how values after outages follow each unit's output.

They choose the next dispatch to try, and are never reported. Opening a branch changes four rows
of the intact grid's Jacobian, so its factors serve most outages by the Woodbury identity.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import NEGLIGIBLE, Aftermath
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, places_in, sums
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.criteria import INTERFACE, LOADING
from kuramoto_plugin.grid.equations.state import State, scheduled_part
from kuramoto_plugin.remedies.linearization import Linearization, Probes
from kuramoto_plugin.remedies.variants import solution_after

# An outage of more branches is solved for itself, which then costs no more.
_MOST_OPENED = 4


@dataclass(frozen=True)
class _Terms:
    """Some values as sums of terms at branches and buses. Only an interface has several."""

    count: int
    owners: Indices
    kinds: Indices
    rows: Indices
    ends: Indices
    """Where a member of an interface is measured."""

    @classmethod
    def of(cls, kinds: Indices, rows: Indices, members: Indices) -> "_Terms":
        single = np.flatnonzero(kinds != INTERFACE)
        owners, member = np.nonzero(
            np.where(kinds == INTERFACE, rows, -1)[:, None] == members[:, 2]
        )
        owners, ends = np.append(single, owners), np.append(0 * single, members[member, 1])
        own_rows = np.append(rows[single], members[member, 0])
        return cls(len(kinds), owners, kinds[owners], own_rows, ends)

    @property
    def at_buses(self) -> Mask:
        return (self.kinds > LOADING) & (self.kinds != INTERFACE)

    def probes(
        self, linear: Linearization, state: State | None = None, opened: Mask | None = None
    ) -> Probes:
        """A term whose branch or bus is not in the system, or is ``opened``, has no weight."""
        system, state = linear.system, state or linear.state
        branches = places_in(system.branches.rows, len(system.case["branch"]))
        if opened is not None:
            branches[system.branches.rows[opened]] = -1
        places = np.append(branches, system.index)[self.rows + len(branches) * self.at_buses]
        probes = linear.reading_probes(self.kinds, places.clip(0), state)
        if (across := self.kinds == INTERFACE).any():
            flows = linear.flow_probes(places[across], self.ends[across], 1.0, state)
            probes.buses[across], probes.weights[across] = flows
        probes.weights[places < 0] = 0.0
        return probes

    def summed(self, linear: Linearization, probes: Probes) -> Floats:
        """The gradient of each value, by bus."""
        by_term = np.vstack([np.empty((0, linear.system.size)), *linear.gradients(probes)])
        entries = np.ones(len(self.owners)), (self.owners, np.arange(len(self.owners)))
        return sparse.csr_matrix(entries, (self.count, len(self.owners))) @ by_term


class Steering:
    """The gradients at one dispatch. Columns are the running units, and all is in per unit.

    Where they are to be ``exact``, every outage is solved for itself.
    """

    def __init__(self, baseline: Baseline, exact: bool = False) -> None:
        self.is_exact = exact
        self._baseline, self._linear = baseline, Linearization(baseline.solution)
        self._system = self._linear.system

    def balances(self) -> Floats:
        """A row for each reference. A change of dispatch is balanced if every product is zero."""
        buses, references = self._system.generators.buses, np.flatnonzero(self._system.references)
        return self._linear.reference_gradients()[:, buses] - (references[:, np.newaxis] == buses)

    def gradients(self, outage: Outage | None, kinds: Indices, rows: Indices) -> Floats:
        """A row for each value, which is of a kind in ``LIMITS`` at a branch, bus or interface."""
        buses = self._system.generators.buses
        terms = _Terms.of(kinds, rows, self._baseline.keeping.members)
        if outage is None:
            return terms.summed(self._linear, terms.probes(self._linear))[:, buses]
        after, by_bus = self._baseline.rule.aftermath(outage), None
        # A voltage follows active power through the losses, which a first step gets wrong.
        if not (self.is_exact or terms.at_buses.any()) and self._is_small(after):
            with suppress(np.linalg.LinAlgError):
                by_bus = self._updated(after, terms)
        if by_bus is None:
            by_bus = self._solved(outage, terms)
        return self._through_pickup(after, by_bus[:, buses])

    def _is_small(self, after: Aftermath) -> bool:
        """It only opens a few branches, keeps the references, and strands what hangs on one."""
        branches = self._system.branches
        live_ends = 2 - after.dead[branches.tails].astype(np.intp) - after.dead[branches.heads]
        return bool(
            np.count_nonzero(after.opened & (live_ends == 2)) <= _MOST_OPENED
            and np.count_nonzero(live_ends == 1) <= 1
            and not (after.effects or after.restored)
            and (after.references == self._system.references).all()
        )

    def _updated(self, after: Aftermath, terms: _Terms) -> Floats:
        """By a first Newton step from the intact grid. A stranded part is only cancelled."""
        system, linear, state = self._system, self._linear, self._linear.state
        ends = np.array([system.branches.tails, system.branches.heads])
        sides, opened = np.nonzero(after.opened & ~after.dead[ends])
        picked_up = (after.output - self._baseline.rule.output) * ~after.dead[
            system.generators.buses
        ]
        released = sums(system.generators.buses, picked_up, system.size).astype(np.complex128)
        np.add.at(released, ends[sides, opened], linear.power(opened, sides, state))
        change = self._response(released)

        is_inner = ~after.dead[ends[1 - sides, opened]]
        sides, opened = np.repeat(sides[is_inner], 2), np.repeat(opened[is_inner], 2)
        along = np.tile([1, 1j], len(opened) // 2)
        flows = linear.flow_probes(opened, sides, along, state)
        responses = np.empty((system.size, len(opened)), dtype=np.complex128)
        for column, (bus, power) in enumerate(zip(flows.buses[:, 0], along, strict=True)):
            responses[:, column] = self._response(power * (np.arange(system.size) == bus))
        feedback = np.linalg.inv(np.eye(len(opened)) - flows.read(responses))
        change += responses @ (feedback @ flows.read(change[:, np.newaxis])[:, 0])

        estimate = state.moved(State(change.imag, change.real * state.magnitudes, state.imbalance))
        probes = terms.probes(linear, estimate, after.opened)
        carried = (probes.read(responses) @ feedback)[:, :, np.newaxis] * flows.weights
        buses = np.hstack([probes.buses, np.tile(flows.buses.ravel(), (len(carried), 1))])
        whole = Probes(buses, np.hstack([probes.weights, carried.reshape(len(carried), -1)]))
        return terms.summed(linear, whole)

    def _response(self, power: Complexes) -> Complexes:
        return self._linear.jacobian.solve(scheduled_part(self._system, power))[0]

    def _solved(self, outage: Outage, terms: _Terms) -> Floats:
        """Zero where the outage has no solution to differentiate."""
        by_row = np.zeros((terms.count, len(self._system.case["bus"])))
        if solution := solution_after(self._baseline, outage):
            with suppress(SolveError):
                linear = Linearization(solution)
                by_row[:, solution.system.bus_rows] = terms.summed(linear, terms.probes(linear))
        return by_row[:, self._system.bus_rows]

    def _through_pickup(self, after: Aftermath, by_unit: Floats) -> Floats:
        """What a lost unit produced comes from those that pick it up, by the room they have."""
        rule, by_unit = self._baseline.rule, by_unit * after.running
        if rule.pickup == "reference":
            return by_unit
        extra = (after.output - rule.output) * after.running
        for island in np.unique(rule.islands[~after.running | (extra != 0)]):
            units = rule.islands == island
            deficit = extra[units].sum()
            room = ((rule.footroom if deficit < -NEGLIGIBLE else rule.headroom) * after.running)[
                units
            ]
            if (total := room.sum()) > abs(deficit):
                mean = (by_unit[:, units] @ room / total)[:, np.newaxis]
                kept = (1 - abs(deficit) / total) * after.running[units]
                by_unit[:, units] = mean + kept * (by_unit[:, units] - mean)
        return by_unit
