"""What is kept in memory of a study too large to hold."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from kuramoto_plugin.contingency import records
from kuramoto_plugin.contingency.job import Job
from kuramoto_plugin.contingency.records import Records
from kuramoto_plugin.contingency.table import ContingencyTable
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.screening import Verdict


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


class Tally:
    def __init__(self, job: Job, keep: int) -> None:
        self._job, self._keep = job, keep
        self._verdicts, self._counts = Counter[Verdict](), Counter[str]()
        self._index, self._worst = np.empty(0, dtype=np.intp), records.blank_records(0)

    def add(self, chunk: range, rows: Records, resumed: bool) -> None:
        """Chunks come in order, so that ties go to the earlier entry."""
        self._verdicts.update(records.count_verdicts(rows))
        self._counts.update(
            certified=int(rows["certified"].sum()),
            new_violations=int(records.is_new_violation(rows).sum()),
            unsolved=int(np.isnan(rows["max_angle"]).sum()),
            resumed=len(chunk) * resumed,
        )
        index = np.concatenate([self._index, np.arange(chunk.start, chunk.stop)])
        rows = np.concatenate([self._worst, rows])
        kept = records.ranking(rows)[: self._keep]
        self._index, self._worst = index[kept], rows[kept]

    def summary(self) -> StudySummary:
        return StudySummary(
            count=self._verdicts.total(),
            verdicts={verdict: self._verdicts[verdict] for verdict in Verdict},
            certified=self._counts["certified"],
            new_violations=self._counts["new_violations"],
            unsolved=self._counts["unsolved"],
            resumed=self._counts["resumed"],
            worst=ContingencyTable._of(self._job, self._index, self._worst),
        )
