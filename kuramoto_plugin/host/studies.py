"""Contingency screening: all results in memory, or a study of any size streamed to disk."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.engines.plain import PlainEngine
from kuramoto_plugin.contingency.inputs.listing import OutagesLike, check_outage, check_outages
from kuramoto_plugin.contingency.inputs.options import MonitorLike, Options, Pickup, check_pickup
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Pairs
from kuramoto_plugin.contingency.inputs.scenarios import (
    ScenariosLike,
    check_scenarios,
    with_every_unit,
)
from kuramoto_plugin.contingency.margins import MarginSearch, OutageMargins
from kuramoto_plugin.contingency.results.links import warn_of_cut_links
from kuramoto_plugin.contingency.results.summary import StudySummary, Tally
from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import OutageRule
from kuramoto_plugin.contingency.rule.records import VIOLATION, Outcomes, blank_records
from kuramoto_plugin.contingency.running.executors import (
    check_executor,
    check_threads,
    solve_chunks,
    usable_memory,
)
from kuramoto_plugin.contingency.running.job import Job, chunks
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_count
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import listing
from kuramoto_plugin.files.warning import CaseWarning
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING, Rating
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import ControlsLike, Settings, Slack
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.grid.wording import describe_island
from kuramoto_plugin.host.case_input import CaseLike, open_grid, open_target
from kuramoto_plugin.host.manager import check_plugins, hooks
from kuramoto_plugin.host.presolve import ScreeningWarning
from kuramoto_plugin.lists.stale import Stale

Progress: TypeAlias = Callable[[int, int], object]
"""Called with the number of entries done and their total."""

# About 10 GB. Past that, the system would kill the process hours into the run.
_MOST_IN_MEMORY = 50_000_000
_SHARE_OF_MEMORY = 0.75


def apply_outage(
    case: CaseLike,
    outage: int | Sequence[int] | Outage,
    *,
    pickup: Pickup = "reference",
    slack: Slack = "reference",
    plugins: Iterable[object] = (),
    q_limits: bool = False,
) -> Case:
    """The case after an outage, with the same rows, for any solver.

    The equipment is off, stranded buses are of type 4, the reference has moved if it had to, and PG
    is after the pickup. The voltages are those of the base solution, to start from.
    ``q_limits`` says that the case will be solved within reactive limits.
    """
    pickup, grid = check_pickup(pickup), open_grid(case, Settings(slack, q_limits), plugins)
    checked, rule = check_outage(grid.case, outage), OutageRule.of(grid, pickup)
    return rule.case_after(rule.aftermath(checked))


def contingencies(
    case: CaseLike,
    outages: OutagesLike | None = None,
    gamma: float = DEFAULT_GAMMA,
    ac: bool = False,
    executor: Any = None,
    *,
    scenarios: ScenariosLike | None = None,
    slack: Slack = "reference",
    threads: int | None = None,
    plugins: Iterable[object] = (),
    progress: Progress | None = None,
    q_limits: bool = False,
    pickup: Pickup = "reference",
    rating: Rating = "A",
    voltage_drop: float | None = None,
    controls: ControlsLike = None,
    monitor: MonitorLike | None = None,
    voltage_band: tuple[float, float] | None = None,
    worsening: float = DEFAULT_WORSENING,
    states: bool = False,
    skip_unknown: bool = False,
) -> ContingencyTable:
    """Screen each outage, by default that of each branch in service.

    The lossless screen does not see voltage problems; ``ac=True`` solves each outage's power flow
    too, and ``q_limits``, ``controls``, ``rating``, ``states`` and the voltage limits need it.
    With a ``monitor``, nothing else can be a violation. ``executor`` is a
    ``concurrent.futures.Executor`` or a ``dask.distributed.Client``.
    """
    check_executor(executor)
    threads = check_threads(threads, in_process=executor is None)
    settings, scope = Settings.of(slack, q_limits, controls), (monitor, voltage_band, worsening)
    options = Options(
        gamma, ac, settings, pickup, rating, voltage_drop, *scope, states, skip_unknown
    )
    plugins = check_plugins(plugins)
    grid, relay = open_grid(case, options.settings, plugins), hooks(plugins)
    job = prepare_job(grid, relay, outages, scenarios, options)
    if len(job) > _MOST_IN_MEMORY:
        raise InputError(
            f"{len(job):,} entries are too many for one table, which holds {_MOST_IN_MEMORY:,}; "
            "kp.study streams any number to disk"
        )
    return run_table(job, relay, executor, threads, progress)


def study(
    case: CaseLike,
    outages: OutagesLike | None = None,
    gamma: float = DEFAULT_GAMMA,
    ac: bool = False,
    executor: Any = None,
    *,
    scenarios: ScenariosLike | None = None,
    slack: Slack = "reference",
    threads: int | None = None,
    plugins: Iterable[object] = (),
    progress: Progress | None = None,
    output: str | os.PathLike[str] | None = None,
    keep: int = 20,
    q_limits: bool = False,
    pickup: Pickup = "reference",
    rating: Rating = "A",
    voltage_drop: float | None = None,
    controls: ControlsLike = None,
    monitor: MonitorLike | None = None,
    voltage_band: tuple[float, float] | None = None,
    worsening: float = DEFAULT_WORSENING,
    states: bool = False,
    skip_unknown: bool = False,
) -> StudySummary:
    """Like ``contingencies``, but only counts and the ``keep`` worst entries stay in memory.

    ``output`` is a directory for all results, in Parquet. Running the same study again resumes it;
    another study's output is refused.
    """
    check_executor(executor)
    threads = check_threads(threads, in_process=executor is None)
    keep = check_count("keep", keep, least=0)
    settings, scope = Settings.of(slack, q_limits, controls), (monitor, voltage_band, worsening)
    options = Options(
        gamma, ac, settings, pickup, rating, voltage_drop, *scope, states, skip_unknown
    )
    plugins = check_plugins(plugins)
    grid, relay = open_grid(case, options.settings, plugins), hooks(plugins)
    job = prepare_job(grid, relay, outages, scenarios, options)
    return run_study(job, relay, executor, threads, progress, output, keep)


def outage_margins(
    case: CaseLike,
    outages: OutagesLike | None = None,
    *,
    keep: int = 10,
    target: CaseLike | None = None,
    q_limits: bool = False,
    pickup: Pickup = "reference",
    threads: int | None = None,
    plugins: Iterable[object] = (),
    controls: ControlsLike = None,
    skip_unknown: bool = False,
) -> OutageMargins:
    """The ``keep`` outages with the smallest ``loadability(apply_outage(…)).factor``.

    The outage applies to ``target`` too.
    """
    options = Options(
        ac=True, settings=Settings.of(q_limits=q_limits, controls=controls), pickup=pickup
    )
    keep, threads = check_count("keep", keep, least=0), check_threads(threads, in_process=True)
    plugins = check_plugins(plugins)
    grid = open_grid(case, options.settings, plugins)
    listed = list_outages(grid.case, outages, hooks(plugins), Stale(skip_unknown))
    return search_margins(grid, listed, open_target(grid, target, plugins), options, threads, keep)


def search_margins(
    grid: Grid,
    outages: OutageList | Pairs,
    target: Grid | None,
    options: Options,
    threads: int,
    keep: int,
) -> OutageMargins:
    baseline = Baseline.of(grid, options).checked()
    warn_of_islands(baseline.solution)
    return MarginSearch(baseline, outages, target, threads).worst(keep)


def run_table(
    job: Job, relay: Any, executor: Any, threads: int, progress: Progress | None = None
) -> ContingencyTable:
    """Solve a whole job into one table."""
    rows, parts = blank_records(len(job)), chunks(len(job), job.chunk_size(executor is not None))
    violations = [Outcomes.blank(0).violations]
    states = _room_for_states(job, len(job)) if job.options.states else None
    with closing(solve_chunks(job, parts, executor, threads)) as solved:
        for chunk, found in zip(parts, solved, strict=True):
            rows[chunk.start : chunk.stop] = found.rows
            found.violations["entry"] += chunk.start
            violations.append(found.violations)
            if states is not None and len(parts) == 1:
                states = found.states
            elif states is not None:
                states[chunk.start : chunk.stop] = found.states_or_nan(states.shape[1])
            if progress:
                progress(chunk.stop, len(job))
    whole = Outcomes(rows, np.concatenate(violations, dtype=VIOLATION), states)
    table = ContingencyTable._of(job, np.arange(len(job)), whole)
    warn_of_cut_links(table)
    relay.kuramoto_contingency_results(case=job.case, table=table)
    return table


def _room_for_states(job: Job, count: int) -> Floats:
    """Refuse now what the system would kill the process for, hours into the run."""
    shape = count, job.baseline.keeping.width
    size, memory = 8 * math.prod(shape), usable_memory()
    try:
        if size <= _SHARE_OF_MEMORY * memory:
            return np.empty(shape)
    except MemoryError:
        pass
    within = f", and this machine has {memory / 1e9:,.1f} GB" * (memory < math.inf)
    raise InputError(
        f"the states of {count:,} entries take {size / 1e9:,.1f} GB of memory{within}; "
        "narrow them with monitor, or stream them to disk with kp.study and its output"
    )


def solve_outage(
    grid: Grid, outage: Outage, options: Options
) -> tuple[Grid | None, ContingencyTable]:
    """The grid after one outage, or ``None`` in a blackout, and the entry of that very solution."""
    relay = hooks()
    # It has been checked, and a file's entry may name what is out of service already.
    job = prepare_job(grid, relay, [], None, options)
    job = Job(job.baseline, job.case, OutageList.of([outage]), None, job.skipped)
    baseline = job.baseline.restoring(outage)
    rule = baseline.rule
    aftermath, after = rule.aftermath(outage), None
    if not aftermath.dead.all():
        after = Grid(rule.case_after(aftermath), baseline.solution.settings)
    found = PlainEngine(baseline).judged(outage, after.solution if after else None)
    table = ContingencyTable._of(job, np.arange(1), baseline.finish(found))
    warn_of_cut_links(table)
    relay.kuramoto_contingency_results(case=job.case, table=table)
    return after, table


def run_study(
    job: Job,
    relay: Any,
    executor: Any,
    threads: int,
    progress: Progress | None,
    output: str | os.PathLike[str] | None,
    keep: int,
    watch: Callable[[ContingencyTable], None] | None = None,
) -> StudySummary:
    """The hook sees the chunks that are computed, and ``watch`` the stored ones as well."""
    size, store = job.chunk_size(shared=executor is not None or output is not None), None
    if job.options.states:
        _room_for_states(job, 2 * min(keep, len(job)))  # they are copied as the worst change
    with ExitStack() as stack:
        if output is not None:
            from kuramoto_plugin.contingency.results.store import Store  # pyarrow is slow to import

            store = stack.enter_context(Store(Path(output), job, size).opened())
            size = store.chunk_size

        parts, tally = chunks(len(job), size), Tally(job, keep)
        stored = {chunk for chunk in parts if store and store.has(chunk)}
        missing = [chunk for chunk in parts if chunk not in stored]
        solved = stack.enter_context(closing(solve_chunks(job, missing, executor, threads)))
        for chunk in parts:
            found = store.read(chunk, threads) if store and chunk in stored else next(solved)
            table = ContingencyTable._of(job, np.arange(chunk.start, chunk.stop), found)
            if chunk not in stored:
                warn_of_cut_links(table)
                relay.kuramoto_contingency_results(case=job.case, table=table)
                if store:
                    store.write(chunk, found)
            if watch:
                watch(table)
            tally.add(chunk, found, resumed=chunk in stored)
            if progress:
                progress(chunk.stop, len(job))
    return tally.summary()


def list_outages(
    case: Case, outages: OutagesLike | None, relay: Any, stale: Stale | None = None
) -> OutageList | Pairs:
    """Settles ``stale``, which may hold entries of other lists already."""
    if outages is None:
        listed = check_outages(case, relay.kuramoto_outages(case=case), "kuramoto_outages()", stale)
    else:
        listed = check_outages(case, outages, stale=stale)
    if stale:
        stale.settle()
    return listed


def prepare_job(
    grid: Grid,
    relay: Any,
    outages: OutagesLike | None,
    scenarios: ScenariosLike | None,
    options: Options,
) -> Job:
    stale, earlier = Stale(options.skip_unknown), getattr(options.monitor, "skipped", ())
    table = None if scenarios is None else check_scenarios(grid.case, scenarios)
    options = options.for_case(grid.case, stale)
    # A unit that only some scenarios run can fail in those.
    equipment = with_every_unit(grid.case, table) if table and options.ac else grid.case
    listed = list_outages(equipment, outages, relay, stale)
    baseline = Baseline.of(grid, options).checked()
    job = Job(baseline, grid.case, listed, table, (*earlier, *stale.entries))
    if table and job.slack == "reference" and len(moved := job.moved_references()):
        named = listing(("scenario", "scenarios"), moved, table.labels.__getitem__)
        warnings.warn(
            f"no unit runs at the reference in {named}, so the first PV bus takes the imbalance, "
            'as in PYPOWER; slack="distributed" (--slack distributed) spreads it',
            CaseWarning,
            stacklevel=3,
        )
    if table and table.ac_caveat and options.ac:
        warnings.warn(table.ac_caveat, CaseWarning, stacklevel=3)
    warn_of_islands(job.solution)
    if not job.solution.found:
        message = "the base case has no AC solution, so it is screened at its voltage set points"
        warnings.warn(message, ScreeningWarning, stacklevel=3)
    return job


def warn_of_islands(solution: AcSolution) -> None:
    if len(solution.system.stranded_rows):
        message = f"{describe_island(solution.system)} The verdicts are about the rest of the grid."
        warnings.warn(message, ScreeningWarning, stacklevel=4)
