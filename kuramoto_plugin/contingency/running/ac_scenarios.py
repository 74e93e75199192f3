"""Scenarios in AC. Each is the base case of its outages; what it breaks itself is kept apart."""

import numpy as np
from pypower.idx_bus import BUS_TYPE
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.engines.solver import Solver
from kuramoto_plugin.contingency.inputs.outages import OutageList, Pairs, takes_anything
from kuramoto_plugin.contingency.inputs.scenarios import case_in, share_imbalance
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.core.arrays import Complexes, Indices
from kuramoto_plugin.grid.criteria import WORSENING
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import with_voltages
from kuramoto_plugin.lists.scenarios import ScenarioTable

# Factoring a scenario for the kernels costs as much as this many outages without them.
_WORTH_FACTORING = 3
_SHARING_ROUNDS = 10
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
            case = (
                solution.case if self._slack == "reference" else _undispatched(solution.case, case)
            )
        self._case = with_voltages(case, solution.voltages())
        self._last: tuple[int, Solver] | None = None

    def solve(self, index: Indices, threads: int) -> Outcomes:
        """The entries of a chunk, which are consecutive."""
        if not self._shares_factors():
            runs = np.split(index, np.flatnonzero(np.diff(index // len(self._outages))) + 1)
            return Outcomes.joined([self._in_one_scenario(run, threads) for run in runs])
        found = self._all_intact(self._scenarios.powers(index[0], index[-1] + 1), threads)
        # Far from the base case, only a search of its own shows that a scenario has no solution.
        failed = np.flatnonzero(~found.rows["converged"])
        again = [self._in_one_scenario(index[[entry]], threads) for entry in failed]
        return found.replaced(failed, Outcomes.joined(again)) if again else found

    def _shares_factors(self) -> bool:
        """Without outages, all scenarios can be solved on the base case's factors."""
        islands = len(self._base.baseline.solution.system.leaders)
        return not (takes_anything(self._outages) or (self._slack == "distributed" and islands > 1))

    def _all_intact(self, changes: Complexes, threads: int) -> Outcomes:
        is_shared = self._slack == "distributed"
        found = self._shared(changes, threads) if is_shared else self._base.intact(changes, threads)
        rows = found.rows
        rows["scenario_violation_count"], rows["violation_count"] = rows["violation_count"], 0
        # What a scenario breaks is not new in it: that limit moves past its value.
        rows["severity"][rows["severity"] > 1] = 1 / WORSENING
        return found

    def _shared(self, changes: Complexes, threads: int) -> Outcomes:
        """Share out what the reference takes for the losses, until it takes only its part."""
        system, found = System.of(self._case, self._slack), Outcomes.blank(len(changes))
        share_imbalance(system, changes.real)
        shares, reference = np.zeros(changes.shape[1]), system.bus_rows[system.leaders[0]]
        shares[system.bus_rows] = system.shares
        unshared = np.arange(len(changes))
        for _ in range(_SHARING_ROUNDS):
            trial = self._base.intact(changes[unshared], threads)
            rises = trial.rows["reference_mw"] - self._base.baseline.reference_mw
            taken = rises - changes[unshared, reference].real
            goes_on = trial.rows["converged"] & (np.abs(taken) > _UNSHARED * system.case["baseMVA"])
            found = found.replaced(unshared[~goes_on], trial.take(np.flatnonzero(~goes_on)))
            if not len(unshared := unshared[goes_on]):
                break
            changes[unshared] += np.outer(taken[goes_on], shares)
        return found

    def _in_one_scenario(self, index: Indices, threads: int) -> Outcomes:
        """The scenario's first entry lists what it breaks before any outage."""
        scenarios, places = np.divmod(index, len(self._outages))
        solver = self._solver(int(scenarios[0]))
        if not solver.baseline.solution.found:
            found = Outcomes.blank(len(index))
            found.rows["scenario_converged"] = False
            return found
        found = solver.run(self._outages.take(places), threads)
        standing = solver.baseline.standing_violations()
        found.rows["scenario_violation_count"] = len(standing)
        if places[0]:
            return found
        listed = self._base.baseline.finish(Outcomes(records.blank_records(1), standing), True)
        violations = np.concatenate([listed.violations, found.violations], dtype=records.VIOLATION)
        return Outcomes(found.rows, violations)

    def _solver(self, scenario: int) -> Solver:
        """The last is kept, since a scenario may span many chunks."""
        last = self._last  # another thread may replace it
        if last is None or last[0] != scenario:
            case = case_in(self._scenarios, scenario, self._case)
            baseline = Baseline.of(Grid(case), self._base.baseline.options)
            compiled = self._base.compiled and len(self._outages) >= _WORTH_FACTORING
            self._last = last = scenario, Solver(baseline, compiled)
        return last[1]


def _undispatched(solved: Case, given: Case) -> Case:
    """The solved case with the schedule and references that it had before its slack was shared."""
    bus, gen = solved["bus"].copy(), solved["gen"].copy()
    bus[:, BUS_TYPE], gen[:, PG] = given["bus"][:, BUS_TYPE], given["gen"][:, PG]
    return solved | {"bus": bus, "gen": gen}
