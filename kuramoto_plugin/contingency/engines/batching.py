"""Deal items into batches of lanes and out to threads, and gather what the kernels find."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from kuramoto_plugin.contingency.engines.kernels.batch import Items
from kuramoto_plugin.contingency.engines.kernels.findings import Findings, Kept
from kuramoto_plugin.contingency.engines.layout import Layout
from kuramoto_plugin.contingency.inputs.outages import Ragged
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.records import Outcomes, Records
from kuramoto_plugin.core.arrays import Floats, Indices, sums
from kuramoto_plugin.core.kernels.lanes import LANES
from kuramoto_plugin.core.kernels.packing import packed

Kernel: TypeAlias = Callable[[Findings, Indices], int]
"""Solves items in the order given, until the findings are full, and says how many."""

_SHARES_PER_THREAD = 16
_GRADES = 12
_SAMPLED_BUSES = 16
# Of a bus from the references, as a reactance in per unit.
_TYPICAL_DISTANCE = 0.05
# A share of this many batches times buses takes some hundredths of a second, so Ctrl-C is heard.
_WORK_PER_SHARE = 10**5


def hardest_first(items: Items, chosen: Indices, by_branch: Floats, by_unit: Floats) -> Indices:
    """A batch takes as long as its slowest lane, so like goes with like, by these guesses.

    Within a grade of difficulty, outages go by place, since neighbours share their local work.
    """
    branches = Ragged(items.branch_starts, items.branches).take(chosen)
    units = Ragged(items.unit_starts, items.units).take(chosen)

    def totals(lists: Ragged, values: Floats | Indices) -> Floats:
        return sums(lists.owners, values.astype(np.float64), len(chosen))

    difficulty = totals(branches, by_branch[branches.rows]) + totals(units, by_unit[units.rows])
    added = Ragged(items.added_starts, np.arange(len(items.added_buses))).take(chosen)
    difficulty += totals(added, np.abs(items.added_powers[added.rows]) ** 2 * _TYPICAL_DISTANCE)
    grades = np.searchsorted(np.sort(-difficulty), -difficulty) * _GRADES // max(len(chosen), 1)
    sampled = items.changes[:, :: max(len(items.buses) // _SAMPLED_BUSES, 1)]
    by_scenario = np.abs(sampled).sum(axis=(1, 2)) if len(sampled) else np.zeros(1)
    places, scenarios = (
        (
            totals(added, items.added_buses[added.rows]),
            totals(units, units.rows),
            totals(branches, branches.rows),
        ),
        items.scenarios[chosen],
    )
    return chosen[np.lexsort((*places, grades, scenarios, -by_scenario[scenarios]))]


def run_batches(
    layout: Layout,
    new_kernel: Callable[[], Kernel],
    order: Indices,
    rows: Records,
    kept: Kept,
    threads: int,
    width: int = LANES,
) -> Outcomes:
    """Fill ``rows``, with a kernel for each thread that takes ``width`` items at a time.

    What is returned holds rows of the case.
    """
    batches = -(-len(order) // width)
    most = min(batches // (threads * _SHARES_PER_THREAD), _WORK_PER_SHARE // layout.system.size)
    step = width * max(most, 1)
    shares = deque(order[start : start + step] for start in range(0, len(order), step))
    violations = [Outcomes.blank(0).violations]

    def prepare() -> tuple[Kernel, Findings, Findings]:
        findings = Findings.allocate(layout.topology, rows, kept)
        return new_kernel(), findings, packed(findings)

    def work(prepared: tuple[Kernel, Findings, Findings] | None = None) -> None:
        try:
            kernel, findings, handed = prepared or prepare()
            while (share := _next(shares)) is not None:
                while len(share := share[kernel(handed, share) :]):
                    violations.append(_drained(layout, findings))
            violations.append(_drained(layout, findings))
        finally:
            shares.clear()  # if this thread fails, the others stop too

    kernel, _, handed = own = prepare()
    # It compiles here, where Ctrl-C is heard. Without work too, since only the first job warns.
    kernel(handed, order[:0])
    helpers = min(threads, len(shares)) - 1
    if helpers > 0:
        with ThreadPoolExecutor(helpers) as pool:
            try:
                others = [pool.submit(work) for _ in range(helpers)]
                work(own)
            finally:
                shares.clear()
            for other in others:
                other.result()
    else:
        work(own)
    rows["critical_edge"] = np.append(layout.branch_rows, -1)[rows["critical_edge"]]
    rows["limit_row"] = layout.case_rows(rows["limit"], rows["limit_row"])
    states = kept.states if kept.states.size else None
    return Outcomes(rows, np.concatenate(violations, dtype=records.VIOLATION), states)


def amended(found: Outcomes, entries: Indices, others: Outcomes) -> Outcomes:
    """``found``, changed in place to have what ``others`` has for these entries."""
    found.rows[entries] = others.rows[entries]
    kept = found.violations[~np.isin(found.violations["entry"], entries)]
    if found.states is not None and others.states is not None:
        found.states[entries] = others.states[entries]
    return found._replace(
        violations=np.concatenate([kept, others.violations], dtype=records.VIOLATION)
    )


def _next(shares: deque[Indices]) -> Indices | None:
    with suppress(IndexError):
        return shares.popleft()
    return None


def _drained(layout: Layout, findings: Findings) -> Records:
    found = findings.violations[: findings.filled[0]]
    found["row"] = layout.case_rows(found["kind"], found["row"])
    findings.filled[0] = 0
    return records.worst_violations(found)
