"""What is kept in memory of a study too large to hold."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.contingency.results.violations import BrokenLimits, LimitTally
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.contingency.running.job import Job
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.screening import Verdict

AMOUNTS = ("lost_mw", "shortfall_mw", "reference_excess_mw")


@dataclass(frozen=True, repr=False, eq=False)
class StudySummary(Result):
    count: int
    verdicts: dict[Verdict, int] = field(repr=False)
    certified: int
    new_violations: int
    unsolved: int
    """Entries with no manifold, or in AC with no solution. They count as new violations too."""
    resumed: int
    """Entries that an earlier run had already stored."""
    worst: ContingencyTable = field(repr=False)
    broken_limits: BrokenLimits = field(repr=False)
    """The new violations, grouped by their limit."""
    affected: dict[str, int] = field(repr=False)
    """How many entries have ``lost_mw``, ``shortfall_mw`` and ``reference_excess_mw`` above 0."""
    largest: dict[str, float] = field(repr=False)
    """The largest of each of those."""
    unsolved_scenarios: Indices = field(repr=False)
    """In AC, the scenarios that have no solution before any outage."""
    violating_scenarios: Indices = field(repr=False)
    """In AC, those that break a limit before any outage."""
    scenario_limits: BrokenLimits = field(repr=False)
    """The limits that they break."""
    skipped: tuple[str, ...] = field(repr=False)
    """The entries of the lists that name unknown equipment. Nothing is known of them."""

    def __repr__(self) -> str:
        skipped = f", skipped=<{len(self.skipped)}>" * bool(self.skipped)
        return f"{super().__repr__()[:-1]}{skipped})"


class Tally:
    def __init__(self, job: Job, keep: int) -> None:
        self._job, self._keep = job, keep
        self._verdicts, self._counts = Counter[Verdict](), Counter[str]()
        self._index, self._worst = np.empty(0, dtype=np.intp), Outcomes.blank(0)
        self._largest = dict.fromkeys(AMOUNTS, 0.0)
        self._new_limits, self._scenario_limits = LimitTally(), LimitTally()
        self._unsolved, self._violating = np.zeros((2, len(job.scenarios or [0])), dtype=bool)

    def add(self, chunk: range, found: Outcomes, resumed: bool) -> None:
        """Chunks come in order, so that ties go to the earlier entry."""
        rows, index = found.rows, np.arange(chunk.start, chunk.stop)
        self._verdicts.update(records.count_verdicts(rows))
        self._counts.update(
            certified=int(rows["certified"].sum()),
            new_violations=int(records.is_new_violation(rows).sum()),
            unsolved=int(np.isnan(rows["max_angle"]).sum()),
            resumed=len(chunk) * resumed,
        )
        for name in AMOUNTS:
            self._counts[name] += int((rows[name] > 0).sum())
            self._largest[name] = float(np.nanmax(rows[name], initial=self._largest[name]))

        violations = found.violations.copy()
        violations["entry"] += chunk.start
        self._new_limits.add(violations[~violations["intact"]])
        self._scenario_limits.add(violations[violations["intact"]])
        scenarios = index // len(self._job.outages)
        self._unsolved[scenarios[~rows["scenario_converged"]]] = True
        self._violating[scenarios[rows["scenario_violation_count"] > 0]] = True

        if found.states is not None:  # most of them need not be copied
            best = np.sort(records.ranking(rows, index % len(self._job.outages))[: self._keep])
            found, index = found.take(best), index[best]
        candidates, index = Outcomes.joined([self._worst, found]), np.append(self._index, index)
        kept = records.ranking(candidates.rows, index % len(self._job.outages))[: self._keep]
        self._index, self._worst = index[kept], candidates.take(kept)

    def summary(self) -> StudySummary:
        return StudySummary(
            count=self._verdicts.total(),
            verdicts={verdict: self._verdicts[verdict] for verdict in Verdict},
            certified=self._counts["certified"],
            new_violations=self._counts["new_violations"],
            unsolved=self._counts["unsolved"],
            resumed=self._counts["resumed"],
            worst=ContingencyTable._of(self._job, self._index, self._worst),
            broken_limits=self._new_limits.result(self._job.case),
            affected={name: self._counts[name] for name in AMOUNTS},
            largest=self._largest,
            unsolved_scenarios=np.flatnonzero(self._unsolved),
            violating_scenarios=np.flatnonzero(self._violating),
            scenario_limits=self._scenario_limits.result(self._job.case),
            skipped=self._job.skipped,
        )
