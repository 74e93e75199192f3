"""Everything that is to be screened, in a form that can be sent to a worker."""

import hashlib
import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency import records
from kuramoto_plugin.contingency import scenarios as patterns
from kuramoto_plugin.contingency.baseline import Baseline
from kuramoto_plugin.contingency.engine_choice import build_engine, mode_of, prefers_compiled
from kuramoto_plugin.contingency.limits import WORSENING, rated_by_current
from kuramoto_plugin.contingency.outages import Outage, OutageList, Pairs
from kuramoto_plugin.contingency.plain_engine import PlainEngine
from kuramoto_plugin.contingency.records import Outcomes
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.model import with_voltages
from kuramoto_plugin.grid.system import Slack, System
from kuramoto_plugin.lists.scenarios import ScenarioTable

if TYPE_CHECKING:
    from kuramoto_plugin.contingency.engine import Engine

# A chunk of this many outages times buses takes about a second to screen.
_WORK_PER_CHUNK = 10**8
_LARGEST_CHUNK = 2**15
_SMALLEST_CHUNK = 256
_CHUNKS_TO_SHARE = 16
# Factoring a scenario for the kernels costs as much as this many outages without them.
_WORTH_FACTORING = 3

_BUILDING = threading.Lock()


class Job:
    """Each outage under each scenario, numbered with the outages running fastest."""

    def __init__(
        self,
        baseline: Baseline,
        case: Case,
        outages: OutageList | Pairs,
        scenarios: ScenarioTable | None,
        slack: Slack,
    ) -> None:
        self.baseline, self.grid, self.options = baseline, baseline.grid, baseline.options
        self.case, self.outages, self.scenarios, self.slack = case, outages, scenarios, slack
        self.ac = self.options.ac
        self.has_ac_scenarios = self.ac and scenarios is not None
        # Chosen here and not on each worker, so that all give the same digits.
        self._compiled = prefers_compiled(mode_of(baseline), len(self), self.grid.system.size)
        self._engines: dict[int | None, tuple[Baseline, Engine | PlainEngine]] = {}

    def __len__(self) -> int:
        return len(self.outages) * (len(self.scenarios) if self.scenarios else 1)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engines": {}}

    def split(self, index: Indices) -> tuple[Indices, OutageList]:
        """The scenario and the outage of each item."""
        scenario, outage = np.divmod(index, len(self.outages))
        return scenario, self.outages.take(outage)

    def solve(self, entries: range | Indices, threads: int) -> Outcomes:
        """Some entries of one chunk, in rising order."""
        index = np.arange(entries.start, entries.stop) if isinstance(entries, range) else entries
        scenario, outages = self.split(index)
        if not self.has_ac_scenarios:
            changes = self._lossless_changes(scenario[0], scenario[-1] + 1)
            return _run(*self._prepared(None), outages, scenario - scenario[0], changes, threads)
        if self._is_intact_only() and self.slack == "reference":
            return self._solve_intact(scenario, threads)
        runs = np.split(index, np.flatnonzero(np.diff(scenario)) + 1)
        return Outcomes.joined([self._solve_in_scenario(run, threads) for run in runs])

    def chunk_size(self, shared: bool) -> int:
        """If chunks are ``shared`` among workers or stored, even a short job gets several."""
        size = min(max(_WORK_PER_CHUNK // self.grid.system.size, _SMALLEST_CHUNK), _LARGEST_CHUNK)
        if shared:
            size = min(size, max(-(-len(self) // _CHUNKS_TO_SHARE), _SMALLEST_CHUNK))
        if self.scenarios:
            size = min(size, patterns.most_at_once(self.scenarios) * max(len(self.outages), 1))
        return size

    def fingerprint(self) -> str:
        """Equal for jobs whose results can stand in for each other's."""
        tables = [self.case[name] for name in ("bus", "gen", "branch")]
        settings = self.options.gamma, self.ac, self.slack, float(self.case["baseMVA"])
        shapes, extras = (table.shape for table in tables), self.options.extras().items()
        found = hashlib.sha256(ascii([*settings, *shapes, *extras]).encode())
        for table in tables:
            found.update(table.astype("<f8").tobytes())
        found.update(b"currents" * (self.ac and rated_by_current(self.grid.system)))
        found.update(self.outages.digest())
        found.update(patterns.digest(self.scenarios, self.ac) if self.scenarios else b"")
        return found.hexdigest()

    def _prepared(self, scenario: int | None) -> "tuple[Baseline, Engine | PlainEngine]":
        """The factored grid, or that of an AC scenario. A process keeps the last that it built."""
        with _BUILDING:
            if scenario not in self._engines:
                baseline, compiled = self.baseline, self._compiled
                if scenario is not None:
                    assert self.scenarios is not None
                    started = with_voltages(self.case, self.grid.voltages())
                    case = patterns.case_in(self.scenarios, scenario, started)
                    baseline = Baseline.of(case, self.slack, self.options)
                    compiled &= baseline.grid.settled and len(self.outages) >= _WORTH_FACTORING
                self._engines = {scenario: (baseline, build_engine(baseline, compiled))}
            return self._engines[scenario]

    def _lossless_changes(self, start: int, stop: int) -> Floats:
        if not self.scenarios:
            return np.empty((0, len(self.case["bus"])))
        changes = self.scenarios.injections(start, stop)
        if self.slack == "distributed":
            patterns.share_imbalance(System.of(self.case, self.slack), changes)
        return changes

    def _is_intact_only(self) -> bool:
        if len(self.outages) != 1:
            return False
        only: Outage = self.outages.take(np.zeros(1, dtype=np.intp))[0]
        return not (only.branches or only.generators or only.buses)

    def _solve_intact(self, scenario: Indices, threads: int) -> Outcomes:
        """Scenarios without outages share the base case's factors."""
        assert self.scenarios is not None
        changes = self.scenarios.powers(scenario[0], scenario[-1] + 1)
        if len(changes) > len(scenario):
            changes = changes[scenario - scenario[0]]
        found = self.baseline.finish(self._prepared(None)[1].intact(changes, threads), intact=True)
        rows = found.rows
        rows["scenario_converged"] = rows["converged"]
        rows["scenario_violation_count"], rows["violation_count"] = rows["violation_count"], 0
        # What a scenario breaks is not new in it: that limit moves past its value.
        rows["severity"][rows["severity"] > 1] = 1 / WORSENING
        return found

    def _solve_in_scenario(self, index: Indices, threads: int) -> Outcomes:
        """Outages of one scenario, which is their base case. The first lists what that breaks."""
        scenario, outages = self.split(index)
        baseline, engine = self._prepared(int(scenario[0]))
        if not baseline.grid.settled:
            found = Outcomes.blank(len(index))
            found.rows["scenario_converged"] = False
            return found
        no_changes = np.empty((0, len(self.case["bus"])))
        found = _run(baseline, engine, outages, np.zeros_like(index), no_changes, threads)
        standing = baseline.standing_violations()
        found.rows["scenario_violation_count"] = len(standing)
        if index[0] % len(self.outages):
            return found
        listed = self.baseline.finish(Outcomes(records.blank_records(1), standing), intact=True)
        violations = np.concatenate([listed.violations, found.violations], dtype=records.VIOLATION)
        return Outcomes(found.rows, violations)


def _run(
    baseline: Baseline,
    engine: "Engine | PlainEngine",
    outages: OutageList,
    scenarios: Indices,
    changes: Floats,
    threads: int,
) -> Outcomes:
    return baseline.finish(engine.run(baseline.rule.expanded(outages), scenarios, changes, threads))


def chunks(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]
