"""The results of many outages, in columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.results.violations import KINDS, Violations
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.records import BaseViolations, Outcomes
from kuramoto_plugin.contingency.running.job import Job
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.checks import check_count
from kuramoto_plugin.core.results import Result, jsonable

_VERDICTS = np.array(records.VERDICTS, dtype=object)
_AMOUNTS = (
    *("max_angle", "max_loading", "severity", "certified", "islanded"),
    *("lost_mw", "lost_generation_mw", "shortfall_mw", "reference_excess_mw"),
)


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
    """1.0 is the rating. NaN if the case rates no branch."""
    islanded: Mask
    lost_mw: Floats
    converged: Mask | None
    min_voltage: Floats | None
    severity: Floats
    """The largest ratio of a value to its limit. A limit in ``base`` moves by ``worsening``."""
    new_violation: Mask
    """``severity`` exceeds 1, there is a shortfall, or there is no solution."""
    limit: NDArray[np.object_]
    """What sets ``severity``: a kind of ``violations``, or "" if nothing does."""
    limit_row: Indices
    """The branch of that limit, or for a voltage the bus."""
    base: BaseViolations
    settled: bool
    """The base case has an AC solution."""
    _outcomes: Outcomes = field(repr=False)
    _job: Job = field(repr=False)
    lost_generation_mw: Floats
    """Tripped or stranded."""
    shortfall_mw: Floats
    """What the remaining units' headroom cannot cover."""
    reference_excess_mw: Floats
    """By how much the reference ends above its PMAX."""
    violation_count: Indices
    violations: Violations
    """The new ones, by entry and then worst first; of one entry no more than 250."""
    scenario_converged: Mask | None
    """With scenarios in AC: the entry's scenario has a solution before any outage."""
    scenario_violation_count: Indices | None
    """The limits that it breaks then."""
    scenario_violations: Violations | None
    """Those, listed under the scenario's first outage, beside the values of the base case."""
    interfaces: tuple[str, ...]
    """The names of the monitor's."""
    skipped: tuple[str, ...]
    """The entries of the lists that name unknown equipment. Nothing is known of them."""
    voltages: Complexes | None
    """With ``states``: a column for each of ``bus_rows``, with NaN where there is no voltage."""
    flows: Floats | None
    """Likewise for ``branch_rows``: the MVA at a branch's heavier end."""
    bus_rows: Indices | None
    """The monitored rows, or all."""
    branch_rows: Indices | None

    @classmethod
    def _of(cls, job: Job, index: Indices, found: Outcomes) -> Self:
        (scenario, outages), (rows, violations, _) = job.split(index), found
        keeping, monitor, has_states = job.baseline.keeping, job.options.watched, job.options.states
        states = found.states_or_nan(keeping.width) if has_states else np.empty((0, keeping.width))
        intact, by_scenario = violations["intact"], job.has_ac_scenarios
        standing = rows["scenario_violation_count"].astype(np.intp)
        return cls(
            index=index,
            outages=outages,
            scenario=scenario if job.scenarios else None,
            verdict=_VERDICTS[rows["verdict"]],
            critical_edge=rows["critical_edge"].astype(np.intp),
            converged=rows["converged"].copy() if job.ac else None,
            min_voltage=rows["min_voltage"].copy() if job.ac else None,
            new_violation=records.is_new_violation(rows),
            limit=KINDS[rows["limit"]],
            limit_row=rows["limit_row"].astype(np.intp),
            base=job.baseline.violations,
            settled=job.solution.found,
            violation_count=rows["violation_count"].astype(np.intp),
            violations=Violations._of(job.case, violations[~intact]),
            scenario_converged=rows["scenario_converged"].copy() if by_scenario else None,
            scenario_violation_count=standing if by_scenario else None,
            scenario_violations=Violations._of(job.case, violations[intact])
            if by_scenario
            else None,
            interfaces=tuple(one.name for one in monitor.interfaces) if monitor else (),
            skipped=job.skipped,
            voltages=keeping.voltages(states) if has_states else None,
            flows=keeping.flows(states) if has_states else None,
            bus_rows=keeping.bus_rows if has_states else None,
            branch_rows=keeping.branch_rows if has_states else None,
            _outcomes=found,
            _job=job,
            **{name: rows[name].copy() for name in _AMOUNTS},
        )

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, entries: slice | ArrayLike) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[entries])  # type: ignore[index]
        return self._of(self._job, self.index[chosen], self._outcomes.take(chosen))

    def __repr__(self) -> str:
        counts = records.count_verdicts(self._outcomes.rows)
        found = "".join(f", {count} {verdict}" for verdict, count in counts.items() if count)
        found += f"; {len(self.skipped)} skipped" * bool(self.skipped)
        return f"ContingencyTable({len(self)} outages{found})"

    def worst(self, n: int = 10) -> Self:
        """The ``n`` worst entries, worst first.

        Those with no solution lead, and then shortfalls by their size. New violations follow by
        severity, then islands by the load lost, then the rest by severity.
        """
        order = records.ranking(self._outcomes.rows, self.index % len(self._job.outages))
        return self[order[: check_count("n", n, least=0)]]

    def stranded_buses(self, entry: int) -> Indices:
        """The rows of the buses that an entry's outage cuts off."""
        rule = self._job.baseline.rule
        return rule.system.bus_rows[rule.aftermath(self.outages[entry]).dead]

    def _blackouts(self) -> Mask:
        """The entries that have no solution because nothing stays energized."""
        found = self.islanded & np.isnan(self.max_angle)
        for entry in np.flatnonzero(found).tolist():
            found[entry] = len(self.stranded_buses(entry)) == self._job.solution.system.size
        return found

    def to_dict(self) -> dict[str, Any]:
        """A voltage is a pair of its real and imaginary parts."""
        pairs = (
            None
            if self.voltages is None
            else np.stack([self.voltages.real, self.voltages.imag], -1)
        )
        plain = replace(self, voltages=None)
        return Result.to_dict(plain) | jsonable({"outages": list(self.outages), "voltages": pairs})
