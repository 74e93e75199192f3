"""Outages one at a time, in NumPy and SciPy. The compiled engine has to agree with this one."""

import math
from typing import TypeAlias

import numpy as np

from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import Aftermath
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, sums
from kuramoto_plugin.core.checks import DEFAULT_ORDER
from kuramoto_plugin.core.graph import Graph, centred, largest
from kuramoto_plugin.core.screening import DISPLAY_TOLERANCE, screen
from kuramoto_plugin.core.wording import Vocabulary
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.controls.solving import controls_of, solve_from
from kuramoto_plugin.grid.criteria import Limits, Readings
from kuramoto_plugin.grid.equations.state import State, surplus
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.solvers.operating_point import hides_a_fold
from kuramoto_plugin.grid.solvers.sweeps import Sweeps

_Solved: TypeAlias = tuple[System, State]


class PlainEngine:
    """The ``Engine`` that needs no compiler and keeps no factors. It ignores ``threads``."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._rule, self._system = baseline, baseline.rule, baseline.solution.system

    def run(
        self, outages: OutageList, scenarios: Indices, changes: Floats, threads: int = 1
    ) -> Outcomes:
        found = self.screen(outages, scenarios, changes)
        if not self._baseline.options.ac:
            return found
        solved = Outcomes.joined([self._solve_outage(outage) for outage in outages])
        records.judge(solved.rows, found.rows, self._baseline.options.gamma)
        return solved

    def intact(self, stopped: OutageList, changes: Complexes, threads: int = 1) -> Outcomes:
        solved, screened, whole = [], [], self._rule.aftermath(Outage())
        changes = changes[:, self._system.bus_rows] / self._system.case["baseMVA"]
        for outage, change in zip(stopped, changes, strict=True):
            after = self._rule.aftermath(outage) if outage.generators else whole
            if outage.generators:
                system = System.of(self._rule.case_after(after))
                dispatched = system.injections
            else:
                system, dispatched = self._system, self._system.injections + self._redispatch(after)
            # As in the kernels, a change at a reference counts as its units' own.
            injections = dispatched + change * ~system.references
            flow = self._power_flow(system.changed(injections=injections), ~after.dead)
            solved.append(self._recorded(after, flow, self._baseline.normal_limits))
            screened.append(self._screened(after, change.real))
        found = Outcomes.joined(solved)
        records.judge(found.rows, Outcomes.joined(screened).rows, self._baseline.options.gamma)
        return found

    def judged(self, outage: Outage, solution: AcSolution | None) -> Outcomes:
        """The entry of one outage whose solution is at hand. A blackout has none."""
        baseline, after = self._baseline, self._rule.aftermath(outage)
        found = self._recorded(after, _if_found(solution) if solution else None, baseline.limits)
        records.judge(found.rows, self._screened(after, 0.0).rows, baseline.options.gamma)
        return found

    def screen(self, outages: OutageList, scenarios: Indices, changes: Floats) -> Outcomes:
        """The lossless model's answers, also where the options ask for AC."""
        system = self._system
        changes = changes[:, system.bus_rows] / system.case["baseMVA"]
        return Outcomes.joined(
            [
                self._screened(self._rule.aftermath(outage), changes[at] if len(changes) else 0.0)
                for outage, at in zip(outages, scenarios, strict=True)
            ]
        )

    def _screened(self, after: Aftermath, change: Floats | float) -> Outcomes:
        baseline, found = self._baseline, self._losses(after)
        if after.dead.all():
            return found
        graph, omega = self._remainder(after, change)
        gamma, words = baseline.options.gamma, Vocabulary(graph)
        screening = screen(graph, omega, gamma, DEFAULT_ORDER, words, DISPLAY_TOLERANCE)
        row = found.rows[0]
        row["verdict"] = records.VERDICTS.index(screening.verdict)
        # The kernels' proof needs positive weights, and an answer must not depend on the engine.
        row["certified"] = screening.certified and baseline.solution.model.graph.positive
        if screening.critical_edge >= 0:
            row["critical_edge"] = self._system.branches.rows[~after.opened][
                screening.critical_edge
            ]
        if math.isnan(screening.max_angle):
            return found
        row["reference_excess_mw"] = self._in_mw(self._rule.reference_excess(after))
        angles = np.abs(screening.edge_angles)
        readings = Readings(angles, np.abs(graph.weights) * np.sin(angles), np.empty(0))
        flows, rows = graph.weights * np.sin(screening.edge_angles), self._system.branches.rows
        count = len(self._system.case["branch"])
        states = baseline.keeping.of_powers(rows[~after.opened], np.array([flows, -flows]), count)
        return self._measured(found, after, readings, baseline.limits)._replace(states=states)

    def _remainder(self, after: Aftermath, change: Floats | float) -> tuple[Graph, Floats]:
        """What stays energized, with phases measured from the base manifold, and its omega."""
        baseline, branches = self._baseline, self._system.branches
        free, kept = ~(after.dead | after.references), ~after.opened
        power = (baseline.omega + self._redispatch(after) + change)[free]
        nodes = np.where(free, np.cumsum(free), 0)  # node 0 stands for all references
        ends = nodes[branches.tails[kept]], nodes[branches.heads[kept]]
        weights, angles = (
            baseline.solution.model.graph.weights[kept],
            baseline.manifold.angles[kept],
        )
        graph = Graph(len(power) + 1, *ends, weights, -angles)
        return graph, centred(np.concatenate([[-power.sum()], power]))

    def _redispatch(self, after: Aftermath) -> Floats:
        """What each bus injects beyond the schedule of the case."""
        system, units = self._system, self._system.generators
        extra = sums(units.buses, after.output - units.output.real, system.size)
        if after.effects:
            drawn = np.zeros(len(system.case["bus"]))
            for gains in (after.draws, after.effects.of_kind("shunt")):
                drawn[list(gains)] += np.real(list(gains.values()))
            extra -= drawn[system.bus_rows] / system.case["baseMVA"]
        return extra

    def _solve_outage(self, outage: Outage) -> Outcomes:
        """Solve from the base solution, and failing that by the search that ``runpf`` makes."""
        baseline, after = self._baseline, self._rule.aftermath(outage)
        if after.dead.all():
            return self._losses(after)
        case = self._rule.case_after(after)
        solved = self._power_flow(System.of(case), ~after.dead)
        if not solved and baseline.is_thorough:
            solved = _if_found(AcSolution.of(case, baseline.solution.settings))
        return self._recorded(after, solved, baseline.limits)

    def _power_flow(self, system: System, alive: Mask) -> _Solved | None:
        """The solution of a system of the ``alive`` buses, from that of the base case."""
        base = self._baseline.solution
        imbalance, controls = np.zeros(len(system.leaders)), controls_of(system, base.settings)
        near = State(base.state.angles[alive], base.state.magnitudes[alive], imbalance)
        sweeps = Sweeps(NodeMap(system))
        starts, system = [controls.start(near)], controls.prepared(system)
        if (limits := controls.find(ReactiveLimits)) and (held := base.held[alive]).any():
            # Without a solution for the base case's held buses, there may be one that frees some.
            held[np.isinf(limits.extra(held))] = 0
            starts.insert(0, starts[0].placing(limits.name, held))
        for start in starts:
            if found := solve_from(system, controls, start).solution:
                solved = controls.applied(system, found), found.state
                return None if hides_a_fold(sweeps, *solved) else solved
        return None

    def _recorded(self, after: Aftermath, solved: _Solved | None, limits: Limits) -> Outcomes:
        """One entry, from the solution of the grid as it is dispatched ``after`` the outage."""
        found = self._losses(after)
        if solved is None:
            return found
        row, imbalances = found.rows[0], np.zeros(self._system.size)
        imbalances[~after.dead] = surplus(*solved).real
        row["reference_excess_mw"] = self._in_mw(self._rule.reference_excess(after, imbalances))
        row["reference_mw"] = self._in_mw(self._rule.reference_output(after, imbalances))
        row["converged"], row["min_voltage"] = True, solved[1].magnitudes.min()
        found = self._measured(found, after, Readings.of(*solved), limits)
        return found._replace(states=self._baseline.keeping.of_solution(*solved))

    def _losses(self, after: Aftermath) -> Outcomes:
        """One entry that says what is lost, and nothing of a solution."""
        found = Outcomes.blank(1)
        row = found.rows[0]
        row["islanded"], row["lost_mw"] = after.dead.any(), self._in_mw(after.lost_load)
        row["lost_generation_mw"] = self._in_mw(after.lost_generation)
        row["shortfall_mw"] = self._in_mw(after.shortfall)
        return found

    def _measured(
        self, found: Outcomes, after: Aftermath, readings: Readings, limits: Limits
    ) -> Outcomes:
        """Complete one entry from the readings of what is still energized."""
        buses, branches = np.flatnonzero(~after.dead), np.flatnonzero(~after.opened)
        bus_rows, branch_rows = self._system.bus_rows[buses], self._system.branches.rows[branches]
        row, limits = found.rows[0], limits.take(buses, branches)
        row["max_angle"] = largest(readings.angles)
        row["max_loading"] = largest(readings.flows * limits.ratings)
        if row["max_angle"] > 0:
            row["critical_edge"] = branch_rows[readings.angles.argmax()]
        stresses = records.listed(limits, readings, bus_rows, branch_rows)
        row["severity"] = stresses["stress"].max(initial=0.0)
        if row["severity"] > 0:
            worst = stresses[stresses["stress"].argmax()]
            row["limit"], row["limit_row"] = worst["kind"], worst["row"]
        violations = stresses[stresses["stress"] > 1]
        row["violation_count"] = len(violations)
        return Outcomes(found.rows, records.worst_violations(violations))

    def _in_mw(self, power: float) -> float:
        return float(power * self._system.case["baseMVA"])


def _if_found(solution: AcSolution) -> _Solved | None:
    return (solution.system, solution.state) if solution.found else None
