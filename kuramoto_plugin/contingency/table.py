"""The results of many outages, in columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kuramoto_plugin.contingency import records
from kuramoto_plugin.contingency.job import Job
from kuramoto_plugin.contingency.outages import Outage
from kuramoto_plugin.contingency.records import BaseViolations, Records
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.checks import check_count
from kuramoto_plugin.core.results import Result, jsonable

_VERDICTS = np.array(records.VERDICTS, dtype=object)
_LIMITS = np.array([*records.LIMITS, ""], dtype=object)


@dataclass(frozen=True, repr=False, eq=False)
class ContingencyTable(Result):
    """An entry for each outage. Where no solution was found, its numbers are NaN.

    Without ``ac`` these are the lossless model's, which does not see voltage problems. Index the
    table with a slice, a mask or positions for a table of those entries.
    """

    index: Indices
    """The entry's place in the whole list; with scenarios, the outages run fastest."""
    outages: Sequence[Outage]
    scenario: Indices | None
    verdict: NDArray[np.object_]
    certified: Mask
    max_angle: Floats
    critical_edge: Indices
    max_loading: Floats
    """1.0 is RATE_A. NaN if the case rates no branch."""
    islanded: Mask
    lost_mw: Floats
    converged: Mask | None
    min_voltage: Floats | None
    severity: Floats
    """The largest ratio of a value to its limit. A limit in ``base`` moves 10% past the base."""
    new_violation: Mask
    """``severity`` exceeds 1, or there is no solution."""
    limit: NDArray[np.object_]
    """What sets ``severity``: "angle", "loading", "voltage", or "" if nothing does."""
    limit_row: Indices
    """The branch of that limit, or for a voltage the bus."""
    base: BaseViolations
    settled: bool
    """The base case has an AC solution."""
    _records: Records = field(repr=False)
    _job: Job = field(repr=False)

    @classmethod
    def _of(cls, job: Job, index: Indices, rows: Records) -> Self:
        scenario, outages = job.split(index)
        numbers = ("certified", "max_angle", "max_loading", "islanded", "lost_mw", "severity")
        return cls(
            index=index,
            outages=outages,
            scenario=scenario if job.scenarios else None,
            verdict=_VERDICTS[rows["verdict"]],
            critical_edge=rows["critical_edge"].astype(np.intp),
            converged=rows["converged"].copy() if job.ac else None,
            min_voltage=rows["min_voltage"].copy() if job.ac else None,
            new_violation=records.is_new_violation(rows),
            limit=_LIMITS[rows["limit"]],
            limit_row=rows["limit_row"].astype(np.intp),
            base=job.baseline.violations,
            settled=job.grid.settled,
            _records=rows,
            _job=job,
            **{name: rows[name].copy() for name in numbers},
        )

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, entries: slice | ArrayLike) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[entries])  # type: ignore[index]
        return self._of(self._job, self.index[chosen], self._records[chosen])

    def __repr__(self) -> str:
        counts = records.count_verdicts(self._records)
        found = "".join(f", {count} {verdict}" for verdict, count in counts.items() if count)
        return f"ContingencyTable({len(self)} outages{found})"

    def worst(self, n: int = 10) -> Self:
        """The ``n`` worst entries, worst first.

        Those with no solution lead. New violations follow by severity, then islands by the load
        lost, then the rest by severity.
        """
        return self[records.ranking(self._records)[: check_count("n", n, least=0)]]

    def stranded_buses(self, entry: int) -> Indices:
        """The rows of the buses that an entry's outage cuts off."""
        rule = self._job.baseline.rule
        return rule.system.bus_rows[rule.aftermath(self.outages[entry]).dead]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"outages": jsonable(list(self.outages))}
