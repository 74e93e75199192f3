"""Scenarios in AC. Each is the base case of its outages; what it breaks itself is kept apart."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from pypower.idx_bus import BUS_TYPE, PD, QD
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.engines.solver import Solver
from kuramoto_plugin.contingency.inputs.outages import OutageList, Pairs, Ragged, takes_anything
from kuramoto_plugin.contingency.inputs.scenarios import case_in, share_imbalance
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.contingency.running.commitments import Commitments
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums
from kuramoto_plugin.grid.controls.loads import ZipLoads
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import with_voltages
from kuramoto_plugin.lists.scenarios import ScenarioTable

# Factoring a scenario for the kernels costs as much as this many outages without them.
_WORTH_FACTORING = 3
_SHARING_ROUNDS = 10
_GRIDS_KEPT = 16
# A distributed slack may leave this much to the reference, in per unit.
_UNSHARED = 2e-5


class AcScenarios:
    def __init__(
        self,
        base: Solver,
        case: Case,
        outages: OutageList | Pairs,
        scenarios: ScenarioTable,
    ) -> None:
        self._base, self._outages, self._scenarios = base, outages, scenarios
        self._slack = base.baseline.options.settings.slack
        solution = base.baseline.solution
        if solution.settings.controls:  # each scenario starts from the base case's positions
            case = _with_schedule_of(case, solution.case)
        self._case = with_voltages(case, solution.voltages())
        self._last: tuple[int, Solver | None] | None = None
        self.commitments = None
        if scenarios.commitment:
            self.commitments = Commitments(self._case, solution.system, scenarios)
        self._shared_grids: dict[int, Solver] = {}

    def solve(self, index: Indices, threads: int) -> Outcomes:
        """The entries of a chunk, which are consecutive."""
        if not self._shares_factors():
            runs = np.split(index, np.flatnonzero(np.diff(index // len(self._outages))) + 1)
            return Outcomes.joined([self._in_one_scenario(run, threads) for run in runs])
        found = self._all_intact(index, threads)
        # Far from the base case, only a search of its own shows that a scenario has no solution.
        failed = np.flatnonzero(~found.rows["converged"])
        again = [self._in_one_scenario(index[[entry]], threads) for entry in failed]
        return found.replaced(failed, Outcomes.joined(again)) if again else found

    def _shares_factors(self) -> bool:
        """Without outages, the scenarios can mostly be solved on the base case's factors."""
        solution = self._base.baseline.solution
        takes_steps = any(control.may_hunt for control in solution.controls.members)
        return not (
            takes_anything(self._outages)
            or (self._slack == "distributed" and len(solution.system.leaders) > 1)
            or solution.controls.find(ZipLoads)  # a scenario changes their equations
            or (self.commitments and takes_steps)  # a shared grid has left the base's positions
        )

    def _all_intact(self, index: Indices, threads: int) -> Outcomes:
        found = (self._by_kind if self.commitments else self._on_the_base_case)(index, threads)
        rows = found.rows
        rows["scenario_violation_count"], rows["violation_count"] = rows["violation_count"], 0
        # What a scenario breaks is not new in it: that limit moves past its value.
        rows["severity"][rows["severity"] > 1] = 1 / (1 + self._base.baseline.options.worsening)
        return found

    def _on_the_base_case(self, index: Indices, threads: int) -> Outcomes:
        baseline, changes = self._base.baseline, self._scenarios.powers_of(index.tolist())
        nothing = OutageList.of_branches(np.empty((len(changes), 0), dtype=np.intp))

        def solve(chosen: Indices, own: Complexes) -> Outcomes:
            return baseline.finish(self._base.intact(nothing.take(chosen), own, threads), True)

        if self._slack == "reference":
            return solve(np.arange(len(changes)), changes)
        system, shares = System.of(self._case, self._slack), np.zeros(changes.shape[1])
        share_imbalance(system, changes.real)
        shares[system.bus_rows] = system.shares
        everywhere = np.broadcast_to(shares, changes.shape)
        return _shared(solve, changes, everywhere, system, baseline.reference_mw)

    def _by_kind(self, index: Indices, threads: int) -> Outcomes:
        """With enough kinds each thread takes its own, and prepares it while the others solve."""
        assert self.commitments
        kinds = self.commitments.kinds[index]
        groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds[kinds >= 0])]

        def solve(own: Indices, threads: int = 1) -> Outcomes:
            return self._of_one_kind(int(kinds[own[0]]), index[own], threads)

        # The first runs here, where Ctrl-C is heard while the kernels compile.
        here = 1 if len(groups) > 2 * threads > 2 else len(groups)
        found = [solve(own, threads) for own in groups[:here]]
        with ThreadPoolExecutor(threads) as pool:
            found += pool.map(solve, groups[here:])
        places = np.concatenate([index[:0], *groups])
        return Outcomes.blank(len(index)).replaced(places, Outcomes.joined(found))

    def _of_one_kind(self, kind: int, index: Indices, threads: int) -> Outcomes:
        """Scenarios with commitment, as changes to the grid that those of their kind share."""
        assert self.commitments
        solver = self._shared_grid(kind)
        solution, judge = solver.baseline.solution, self._base.baseline
        if not solution.found:
            return Outcomes.blank(len(index))
        system, units = solution.system, solution.system.generators
        buses, outputs = system.bus_rows[units.buses], units.output.real * system.case["baseMVA"]
        changes, running = (
            self._scenarios.powers_of(index.tolist()),
            self.commitments.running(index),
        )
        # A distributed slack has moved the grid's dispatch away from the typical scenario's.
        moved = outputs - self.commitments.shared_case(kind)["gen"][units.rows, PG]
        changes -= self._scenarios.powers_of([kind]) + sums(buses, moved, changes.shape[1])
        imbalances = changes.real.sum(axis=1, keepdims=True) if self._slack != "reference" else 0.0
        owners, off = np.nonzero(
            self.commitments.stopped(system, running, solution.settings.q_limits)
        )
        # An engine takes away the output of a stopped unit, which the scenario has done already.
        np.add.at(changes.real, (owners, buses[off]), outputs[off])
        stopped = replace(
            OutageList.of_branches(np.empty((len(index), 0), dtype=np.intp)),
            generators=Ragged.grouped(owners, units.rows[off], len(index)),
        )

        def solve(chosen: Indices, own: Complexes) -> Outcomes:
            found = solver.intact(stopped.take(chosen), own, threads)
            for name in ("lost_mw", "lost_generation_mw", "shortfall_mw"):
                found.rows[name] = 0.0
            return judge.finish(found, intact=True)

        if self._slack == "reference":
            return solve(np.arange(len(index)), changes)
        sizes, shares = running[:, units.rows] * units.capacity, np.zeros(changes.shape)
        sizes = np.where(sizes.any(axis=1, keepdims=True), sizes, running[:, units.rows])
        np.add.at(shares.T, buses, (sizes / sizes.sum(axis=1, keepdims=True)).T)
        changes -= shares * imbalances
        return _shared(
            solve, changes, shares, system, outputs[system.references[units.buses]].sum()
        )

    def _shared_grid(self, kind: int) -> Solver:
        """The last few are kept, since the kinds of scenario come back in every chunk."""
        assert self.commitments
        if not (solver := self._shared_grids.get(kind)):
            options = replace(self._base.baseline.options, pickup="reference")
            baseline = Baseline.of(Grid(self.commitments.shared_case(kind)), options)
            solver = Solver(baseline, self._base.compiled)
            kept = list(self._shared_grids.items())[-_GRIDS_KEPT:]
            self._shared_grids = dict([*kept, (kind, solver)])
        return solver

    def _in_one_scenario(self, index: Indices, threads: int) -> Outcomes:
        """The scenario's first entry lists what it breaks before any outage."""
        scenarios, places = np.divmod(index, len(self._outages))
        solver = self._solver(int(scenarios[0]))
        if not (solver and solver.baseline.solution.found):
            found = Outcomes.blank(len(index))._replace(
                states=self._base.baseline.keeping.blank(len(index))
            )
            found.rows["scenario_converged"] = False
            return found
        found = solver.run(self._outages.take(places), threads)
        standing = solver.baseline.standing_violations()
        found.rows["scenario_violation_count"] = len(standing)
        if places[0]:
            return found
        listed = self._base.baseline.valued(records.worst_violations(standing), intact=True)
        violations = np.concatenate([listed, found.violations], dtype=records.VIOLATION)
        return found._replace(violations=violations)

    def _solver(self, scenario: int) -> Solver | None:
        """None without a reference. The last is kept, since a scenario may span many chunks."""
        last = self._last  # another thread may replace it
        if last is None or last[0] != scenario:
            solver, own = None, self.commitments
            case = own.case_in(scenario) if own else case_in(self._scenarios, scenario, self._case)
            if case is not None:
                baseline = Baseline.of(Grid(case), self._base.baseline.options)
                compiled = self._base.compiled and len(self._outages) >= _WORTH_FACTORING
                solver = Solver(baseline, compiled)
            self._last = last = scenario, solver
        return last[1]


def _shared(
    solve: Callable[[Indices, Complexes], Outcomes],
    changes: Complexes,
    shares: Floats,
    system: System,
    reference_mw: float,
) -> Outcomes:
    """Share out what the reference takes for the losses, until it takes only its part.

    ``reference_mw`` is its part without ``changes``, which are used up.
    """
    found, reference = Outcomes.blank(len(changes)), system.bus_rows[system.leaders[0]]
    unshared = np.arange(len(changes))
    for _ in range(_SHARING_ROUNDS):
        trial = solve(unshared, changes[unshared])
        taken = trial.rows["reference_mw"] - reference_mw - changes[unshared, reference].real
        goes_on = trial.rows["converged"] & (np.abs(taken) > _UNSHARED * system.case["baseMVA"])
        found = found.replaced(unshared[~goes_on], trial.take(np.flatnonzero(~goes_on)))
        if not len(unshared := unshared[goes_on]):
            break
        changes[unshared] += taken[goes_on, np.newaxis] * shares[unshared]
    return found


def _with_schedule_of(given: Case, solved: Case) -> Case:
    """The solved case with the loads, dispatch and references from which scenarios are counted."""
    bus, gen, columns = solved["bus"].copy(), solved["gen"].copy(), [BUS_TYPE, PD, QD]
    bus[:, columns], gen[:, PG] = given["bus"][:, columns], given["gen"][:, PG]
    loads = {"zip_load": given["zip_load"]} if "zip_load" in given else {}
    return solved | {"bus": bus, "gen": gen} | loads
