"""Estimates of how values after outages follow each unit's output.

They choose the next dispatch to try, and are never reported. Opening a branch changes four rows
of the intact grid's Jacobian, so its factors serve most outages by the Woodbury identity.
"""

from contextlib import suppress

import numpy as np

from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import NEGLIGIBLE, Aftermath
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.criteria import LOADING
from kuramoto_plugin.grid.equations.state import State, scheduled_part
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.remedies.linearization import Linearization, Probes
from kuramoto_plugin.remedies.variants import solution_after

# An outage of more branches is solved for itself, which then costs no more.
_MOST_OPENED = 4


class Steering:
    """The gradients at one dispatch. Columns are the running units, and all is in per unit."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._linear = baseline, Linearization(baseline.solution)
        self._system = self._linear.system

    def balances(self) -> Floats:
        """A row for each reference. A change of dispatch is balanced if every product is zero."""
        buses, references = self._system.generators.buses, np.flatnonzero(self._system.references)
        return self._linear.reference_gradients()[:, buses] - (references[:, np.newaxis] == buses)

    def gradients(self, outage: Outage | None, kinds: Indices, rows: Indices) -> Floats:
        """A row for each value, which is of a kind in ``LIMITS`` at a branch or bus row."""
        buses = self._system.generators.buses
        if outage is None:
            return _exact(self._linear, kinds, rows)[:, buses]
        after, by_bus = self._baseline.rule.aftermath(outage), None
        # A voltage follows active power through the losses, which a first step gets wrong.
        if (kinds <= LOADING).all() and self._is_small(after):
            with suppress(np.linalg.LinAlgError):
                by_bus = self._updated(after, kinds, rows)
        if by_bus is None:
            by_bus = self._solved(outage, kinds, rows)
        return self._through_pickup(after, by_bus[:, buses])

    def _is_small(self, after: Aftermath) -> bool:
        """It opens few branches, keeps the references, and strands at most what hangs on one."""
        branches = self._system.branches
        live_ends = 2 - after.dead[branches.tails].astype(np.intp) - after.dead[branches.heads]
        return bool(
            np.count_nonzero(after.opened & (live_ends == 2)) <= _MOST_OPENED
            and np.count_nonzero(live_ends == 1) <= 1
            and (after.references == self._system.references).all()
        )

    def _updated(self, after: Aftermath, kinds: Indices, rows: Indices) -> Floats:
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
        probes = linear.reading_probes(kinds, _places(system, kinds, rows), estimate)
        carried = (probes.read(responses) @ feedback)[:, :, np.newaxis] * flows.weights
        buses = np.hstack([probes.buses, np.tile(flows.buses.ravel(), (len(rows), 1))])
        whole = Probes(buses, np.hstack([probes.weights, carried.reshape(len(rows), -1)]))
        return np.vstack(list(linear.gradients(whole)))

    def _response(self, power: Complexes) -> Complexes:
        return self._linear.jacobian.solve(scheduled_part(self._system, power))[0]

    def _solved(self, outage: Outage, kinds: Indices, rows: Indices) -> Floats:
        """Zero where the outage has no solution to differentiate."""
        by_row = np.zeros((len(rows), len(self._system.case["bus"])))
        if solution := solution_after(self._baseline, outage):
            with suppress(SolveError):
                by_row[:, solution.system.bus_rows] = _exact(Linearization(solution), kinds, rows)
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


def _exact(linear: Linearization, kinds: Indices, rows: Indices) -> Floats:
    probes = linear.reading_probes(kinds, _places(linear.system, kinds, rows), linear.state)
    return np.vstack(list(linear.gradients(probes)))


def _places(system: System, kinds: Indices, rows: Indices) -> Indices:
    branches, buses = (
        np.searchsorted(own, rows) for own in (system.branches.rows, system.bus_rows)
    )
    return np.where(kinds <= LOADING, branches, buses)
