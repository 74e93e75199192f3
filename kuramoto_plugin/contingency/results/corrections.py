"""What this release answers differently from those that stored a study without a rule's number."""

from collections.abc import Iterator

import numpy as np
from pypower.idx_bus import VMAX, VMIN

from kuramoto_plugin.cases import (
    branch_shunts,
    rated_by_current,
    slack_weights,
    three_winding_rows,
)
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.records import Records
from kuramoto_plugin.contingency.running.job import Job
from kuramoto_plugin.core.arrays import Indices, Mask
from kuramoto_plugin.grid.criteria import VOLTAGE
from kuramoto_plugin.grid.solvers.operating_point import DEPRESSED_VOLTAGE, WIDE_ANGLE

TO_SOME_ENTRIES = (
    "some entries that an earlier release stored have been solved again and corrected, since "
    "another part of a split grid survives, or an operating point is now found or refused"
)


def to_every_entry(job: Job) -> Iterator[str]:
    """The corrections that may change any entry of this job, so that it cannot resume."""
    baseline, bus_rows = job.baseline, job.solution.system.bus_rows
    if job.slack == "distributed" and job.options.settings.q_limits:
        yield "outages now start from the distributed slack's solution within reactive limits"
    if job.slack == "distributed" and slack_weights(job.case) is not None:
        yield "a distributed slack now follows the case's slack weights"
    if not job.ac:
        return
    normal, after = baseline.normal_criteria, baseline.criteria
    if (normal.lowest != after.lowest).any() or (normal.highest != after.highest).any():
        yield "an emergency rating now brings the case's emergency voltage limits"
    low, high = job.case["bus"][bus_rows, VMIN], job.case["bus"][bus_rows, VMAX]
    was_ignored = ~((low < high) & np.isfinite(high - low))
    was_ignored &= np.isfinite(normal.lowest) | np.isfinite(normal.highest)
    is_broken = np.isin(bus_rows, baseline.violations.voltage)
    if (was_ignored | (is_broken & _is_lopsided(job))).any():
        yield "VMIN and VMAX are now judged each on its own"


def to_the_inputs(job: Job) -> Iterator[str]:
    """The corrections that may be why the same files now give another job."""
    if len(three_winding_rows(job.case)):
        yield "N-1 now ends with each three-winding transformer as a whole"
    if rated_by_current(job.case).any():
        yield "ratings that are currents are now read as such"
    yield "an earlier release may have read the case otherwise"


def stale_entries(job: Job, index: Indices, rows: Records, lists_violations: bool) -> Mask:
    """The stored entries that have to be solved again. Release 0.1 listed no violations."""
    outages, is_new = job.split(index)[1], records.is_new_violation(rows)
    stale = rows["islanded"].copy()  # another part may survive now
    stale[outages.generators.owners] = True
    if job.ac:
        stale |= ~((rows["min_voltage"] > DEPRESSED_VOLTAGE) & (rows["max_angle"] < WIDE_ANGLE))
        stale |= is_new & _is_lopsided(job).any()  # its severity has another scale
        stale |= is_new & (rows["limit"] == VOLTAGE)  # it may be on the lower half of the curve
    if not lists_violations:
        has_shunts = np.count_nonzero(branch_shunts(job.case), axis=1) > 0
        stale[outages.branches.owners[has_shunts[outages.branches.rows]]] = True
        stale |= is_new | (not job.solution.found)
    # Scenarios in AC are solved a chunk at a time.
    return stale | (job.has_ac_scenarios and stale.any())


def _is_lopsided(job: Job) -> Mask:
    """The buses whose band is not centred on 1 p.u."""
    bus = job.case["bus"][job.solution.system.bus_rows]
    with np.errstate(invalid="ignore"):
        return ~np.isclose(bus[:, VMIN] + bus[:, VMAX], 2.0)
