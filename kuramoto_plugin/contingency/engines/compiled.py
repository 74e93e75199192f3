"""A grid, factored once, that turns outages and scenarios into records."""

from collections.abc import Callable

import numpy as np
from pypower.idx_gen import VG

from kuramoto_plugin.contingency.engines.ac.driver import PowerFlows
from kuramoto_plugin.contingency.engines.kernels.batch import Items
from kuramoto_plugin.contingency.engines.layout import Layout
from kuramoto_plugin.contingency.engines.lossless.driver import LosslessScreen
from kuramoto_plugin.contingency.engines.plain import PlainEngine
from kuramoto_plugin.contingency.inputs.outages import OutageList, Ragged
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import NEGLIGIBLE
from kuramoto_plugin.contingency.rule.records import Outcomes, Records
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, sums
from kuramoto_plugin.grid.criteria import Limits


class CompiledEngine:
    """The ``Engine`` that solves entries in batches, on the factors of the base case.

    The few entries that the kernels leave in doubt go to the plain engine.
    """

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._plain = baseline, PlainEngine(baseline)
        self._layout = Layout(baseline.rule, baseline.keeping)
        self._screen = LosslessScreen(baseline, self._layout)
        self._flows = PowerFlows(baseline, self._layout) if baseline.options.ac else None

    def run(
        self, outages: OutageList, scenarios: Indices, changes: Floats, threads: int
    ) -> Outcomes:
        items = self._layout.items(outages, scenarios, changes)

        def screen(chosen: Indices) -> Outcomes:
            return self._plain.screen(outages.take(chosen), scenarios[chosen], changes)

        def solve(chosen: Indices) -> Outcomes:
            return self._plain.run(outages.take(chosen), scenarios[chosen], changes)

        if self._flows:
            return self._solved(items, self._baseline.limits, screen, solve, threads)
        return self._screened(items, np.ones(len(outages), dtype=bool), screen, threads)

    def intact(self, stopped: OutageList, changes: Complexes, threads: int) -> Outcomes:
        items = self._layout.items(stopped, np.arange(len(changes)), changes)

        def screen(chosen: Indices) -> Outcomes:
            places = np.arange(len(chosen))
            return self._plain.screen(stopped.take(chosen), places, changes[chosen].real)

        def solve(chosen: Indices) -> Outcomes:
            return self._plain.intact(stopped.take(chosen), changes[chosen])

        return self._solved(items, self._baseline.normal_limits, screen, solve, threads)

    def _screened(
        self, items: Items, wanted: Mask, plainly: Callable[[Indices], Outcomes], threads: int
    ) -> Outcomes:
        found = self._screen.run(items, np.flatnonzero(wanted), threads)
        _to_megawatts(found.rows, items.base_mva)
        return _redone(found, wanted & (found.rows["verdict"] == records.UNDECIDED), plainly)

    def _solved(
        self,
        items: Items,
        limits: Limits,
        screen: Callable[[Indices], Outcomes],
        solve: Callable[[Indices], Outcomes],
        threads: int,
    ) -> Outcomes:
        assert self._flows
        baseline, awkward = self._baseline, self._moves_a_set_point(items)
        flows = baseline.readings.flows[self._layout.branches]
        order = self._screen.hardest_first(items, np.flatnonzero(~awkward), flows)
        found, doubtful = self._flows.run(items, order, limits, threads)
        rows = found.rows
        _to_megawatts(rows, items.base_mva)

        # The screen can add only a proof, or a verdict where there is no solution.
        wanted = ~(rows["islanded"] | awkward) & (
            baseline.solution.model.graph.positive | ~rows["converged"]
        )
        screened = self._screened(items, wanted, screen, threads)
        records.judge(rows, screened.rows, baseline.options.gamma)
        return _redone(found, awkward | doubtful, solve)

    def _moves_a_set_point(self, items: Items) -> Mask:
        """The items that trip a unit at a bus whose units do not agree on its voltage."""
        system, units = self._layout.system, self._layout.system.generators
        wanted, any_one = system.case["gen"][units.rows, VG], np.empty(system.size)
        any_one[units.buses] = wanted
        disputed = np.where(
            np.isin(units.buses, units.buses[wanted != any_one[units.buses]]), 1.0, 0.0
        )
        tripped = Ragged(items.unit_starts, self._layout.units[items.units])
        return sums(tripped.owners, disputed[tripped.rows], len(items.scenarios)) > 0


def _to_megawatts(rows: Records, base_mva: float) -> None:
    rows["reference_excess_mw"][np.isnan(rows["max_angle"])] = np.nan
    for name in ("shortfall_mw", "reference_excess_mw"):
        rows[name][rows[name] <= NEGLIGIBLE] = 0.0
    for name in ("lost_mw", "lost_generation_mw", "shortfall_mw", "reference_excess_mw"):
        rows[name] *= base_mva
    rows["reference_mw"] *= base_mva


def _redone(found: Outcomes, doubtful: Mask, plainly: Callable[[Indices], Outcomes]) -> Outcomes:
    """The same outcomes, with the plain engine's in place of the doubtful ones."""
    if not len(chosen := np.flatnonzero(doubtful)):
        return found
    found.rows[chosen], violations, states = plainly(chosen)
    if found.states is not None and states is not None:
        found.states[chosen] = states
    violations["entry"] = chosen[violations["entry"]]
    kept = found.violations[~doubtful[found.violations["entry"]]]
    joined = np.concatenate([kept, violations], dtype=records.VIOLATION)
    return Outcomes(found.rows, joined, found.states)
