"""One study on a case before and after a project."""

import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pypower.idx_bus import BUS_AREA, BUS_I, ZONE

from kuramoto_plugin.cases import Case, describe_branch, describe_generator, locate
from kuramoto_plugin.contingency.comparison import Comparer, Comparison
from kuramoto_plugin.contingency.inputs.listing import OutagesLike, generate_outages
from kuramoto_plugin.contingency.inputs.options import MonitorLike, Options, Pickup
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList
from kuramoto_plugin.contingency.matching import Matching, matched
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.running.executors import (
    check_executor,
    check_threads,
    solve_chunks,
)
from kuramoto_plugin.contingency.running.job import Job, chunks
from kuramoto_plugin.core.checks import DEFAULT_GAMMA
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.files.text import format_suffix
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING, Rating
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import ControlsLike, Settings, Slack
from kuramoto_plugin.host.case_input import CaseLike, open_grid
from kuramoto_plugin.host.manager import check_plugins, hooks
from kuramoto_plugin.host.studies import Progress, prepare_job
from kuramoto_plugin.lists.monitor import Monitor
from kuramoto_plugin.lists.outage_entry import OutageEntry
from kuramoto_plugin.lists.psse.con import read_known_events
from kuramoto_plugin.lists.subsystem import Part, Subsystem, subsystem_in


def compare(
    before: CaseLike,
    after: CaseLike,
    outages: OutagesLike | None = None,
    *,
    gamma: float = DEFAULT_GAMMA,
    slack: Slack = "reference",
    q_limits: bool = False,
    controls: ControlsLike = None,
    pickup: Pickup = "reference",
    rating: Rating = "A",
    voltage_drop: float | None = None,
    monitor: MonitorLike | None = None,
    voltage_band: tuple[float, float] | None = None,
    worsening: float = DEFAULT_WORSENING,
    skip_unknown: bool = False,
    executor: Any = None,
    threads: int | None = None,
    plugins: Iterable[object] = (),
    progress: Progress | None = None,
) -> Comparison:
    """The violations that are new, worse or relieved in AC, intact and after each outage.

    ``outages`` name the equipment of ``after``. That of ``before`` is matched to it by bus numbers
    and identifiers, and what one case lacks drops out of its outage.
    """
    check_executor(executor)
    threads, plugins = check_threads(threads, in_process=executor is None), check_plugins(plugins)
    settings, scope = Settings.of(slack, q_limits, controls), (monitor, voltage_band, worsening)
    options = Options(
        gamma, True, settings, pickup, rating, voltage_drop, *scope, False, skip_unknown
    )
    old, new = (open_grid(case, settings, plugins) for case in (before, after))
    return compare_grids(old, new, outages, options, hooks(plugins), executor, threads, progress)


def compare_grids(
    before: Grid,
    after: Grid,
    outages: OutagesLike | None,
    options: Options,
    relay: Any,
    executor: Any,
    threads: int,
    progress: Progress | None = None,
) -> Comparison:
    for grid, when in (before, "before"), (after, "after"):
        if not grid.solution.found:
            raise SolveError(
                f"the case {when} the project has no AC solution; solve it to learn why"
            )
    if outages is None:
        outages = relay.kuramoto_outages(case=after.case)
    new = prepare_job(after, relay, outages, None, options)
    old = prepare_job(before, relay, [], None, _for_the_earlier(before.case, options))
    forward, back = Matching.of(before.case, after.case), Matching.of(after.case, before.case)
    listed = new.outages.take(np.arange(len(new)))
    earlier = back.outages(listed)
    if isinstance(outages, str | os.PathLike) and format_suffix(Path(outages)) == ".con":
        earlier = _with_own_amounts(
            earlier, listed, read_known_events(locate(outages), before.case)
        )
    if len(gone := _outages_of_what_has_gone(before.case, outages, forward)):
        listed, earlier = listed.followed_by(forward.outages(gone)), earlier.followed_by(gone)

    sides = (old.baseline, earlier), (new.baseline, listed)
    jobs = [
        Job(_keeping_all(baseline), baseline.solution.case, own, None) for baseline, own in sides
    ]
    comparer = Comparer(jobs[0].baseline, jobs[1].baseline)
    parts = chunks(len(listed), min(job.chunk_size(shared=True) for job in jobs))
    first, second = (solve_chunks(job, parts, executor, threads) for job in jobs)
    with closing(first), closing(second):
        for chunk, *found in zip(parts, first, second, strict=True):
            comparer.add(chunk.start, *found)
            if progress:
                progress(chunk.stop, len(listed))
    return comparer.result(listed, new.skipped)


def _with_own_amounts(
    earlier: OutageList, later: OutageList, entries: list[OutageEntry]
) -> OutageList:
    """A list names a load or a DC link, and each case says how many MW that is, if it has it."""
    outages = list(earlier)
    for place, at in enumerate(matched(later.labels, (one.label for one in entries)).tolist()):
        if at >= 0 and ((own := entries[at]).changes or later[place].changes):
            members = own.branches, own.generators, own.label, own.buses
            outages[place] = Outage(*members, changes=own.changes)
    return OutageList.of(outages)


def _for_the_earlier(case: Case, options: Options) -> Options:
    """A monitor may name what the project adds. The later case has checked it."""
    if subsystem := subsystem_in(options.monitor):
        known = _known_part(case, subsystem)
        return replace(options, monitor=known or Monitor.of_nothing(case))
    return replace(options, skip_unknown=True)


def _known_part(case: Case, subsystem: Subsystem) -> Subsystem | None:
    """The subsystem without the numbers that the case lacks, or None if it has no bus there."""
    given = subsystem.areas, subsystem.zones, subsystem.buses
    columns = case["bus"][:, [BUS_AREA, ZONE, BUS_I]].T
    areas, zones, buses = (
        np.intersect1d(*pair).tolist() for pair in zip(given, columns, strict=True)
    )
    known = Subsystem(areas, zones, buses, subsystem.kv)
    try:
        Part.of(case, known)
    except InputError:
        return None
    return known if areas or zones or buses or not any(given) else None


def _outages_of_what_has_gone(case: Case, outages: OutagesLike, forward: Matching) -> OutageList:
    """Those that a generated list has only before the project, labelled with their equipment."""
    subsystem = subsystem_in(outages)
    generated = generate_outages(case, _known_part(case, subsystem) if subsystem else outages)
    if generated is None:
        return OutageList.of([])
    listed = generated.take(np.arange(len(generated)))
    gone = listed.take(np.flatnonzero(forward.lacking(listed)))
    labels = [
        ", ".join(
            [describe_branch(case, row) for row in outage.branches]
            + [describe_generator(case, row) for row in outage.generators]
        )
        + " of the earlier case"
        for outage in gone
    ]
    return replace(gone, labels=np.array(labels, dtype=object))


def _keeping_all(baseline: Baseline) -> Baseline:
    case = baseline.solution.case
    buses, branches = (np.arange(len(case[name])) for name in ("bus", "branch"))
    keeping = replace(baseline.keeping, bus_rows=buses, branch_rows=branches, as_rated=True)
    return Baseline(baseline.solution, baseline.rule, baseline.options, keeping=keeping)
