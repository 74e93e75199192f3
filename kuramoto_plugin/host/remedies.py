"""What to do about violations: sensitivities, transfer limits, redispatch and switching."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.listing import OutagesLike, check_outage
from kuramoto_plugin.contingency.inputs.options import MonitorLike, Options, Pickup
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Pairs
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.running.executors import check_threads
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_count, check_row, is_integer
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import counted
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING, Rating
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import ControlsLike, Settings, Slack
from kuramoto_plugin.host.case_input import CaseLike, open_grid
from kuramoto_plugin.host.manager import check_plugins, hooks
from kuramoto_plugin.host.studies import Progress, prepare_job, warn_of_islands
from kuramoto_plugin.remedies.fixes import Fixes, find_fixes
from kuramoto_plugin.remedies.redispatch import Redispatch, find_redispatch
from kuramoto_plugin.remedies.sensitivities import (
    Sensitivities,
    sensitivities_of,
    solution_to_linearize,
)
from kuramoto_plugin.remedies.shift import Terminal
from kuramoto_plugin.remedies.survey import NO_OUTAGES
from kuramoto_plugin.remedies.transfer import TransferLimit, find_transfer_limit


def sensitivities(
    case: CaseLike,
    branches: int | Iterable[int],
    *,
    outage: int | Sequence[int] | Outage | None = None,
    slack: Slack = "reference",
    q_limits: bool = False,
    controls: ControlsLike = None,
    pickup: Pickup = "reference",
    plugins: Iterable[object] = (),
) -> Sensitivities:
    """How the active flow on some branch rows follows the power injected at each bus, in AC.

    Buses that are held at a reactive limit stay held, and taps and shunts stay on their steps.
    """
    options = Options(ac=True, settings=Settings.of(slack, q_limits, controls), pickup=pickup)
    grid = open_grid(case, options.settings, plugins)
    rows = _check_branches(grid.case, branches)
    checked = None if outage is None else check_outage(grid.case, outage)
    solution = solution_to_linearize(grid, _baseline(grid, options), checked)
    return sensitivities_of(solution, rows, checked)


def transfer_limit(
    case: CaseLike,
    source: Terminal,
    sink: Terminal,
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
    threads: int | None = None,
    plugins: Iterable[object] = (),
    progress: Progress | None = None,
) -> TransferLimit:
    """The largest transfer that breaks no limit, intact or after any outage, in AC.

    A bus row injects or draws at unity power factor. A ``Subsystem`` moves its units, by their room
    to PMAX or to PMIN. The options are those of ``contingencies``.
    """
    settings, plugins = Settings.of(slack, q_limits, controls), check_plugins(plugins)
    scope = rating, voltage_drop, monitor, voltage_band, worsening
    options = Options(gamma, True, settings, pickup, *scope, skip_unknown=skip_unknown)
    grid = open_grid(case, settings, plugins)
    return search_transfer(grid, options, source, sink, outages, hooks(plugins), threads, progress)


def redispatch(
    case: CaseLike,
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
    threads: int | None = None,
    plugins: Iterable[object] = (),
    progress: Progress | None = None,
) -> Redispatch:
    """The smallest change of dispatch found that leaves no overload, intact or after any outage.

    It makes no other violation new or worse. Where some overloads must stay, it is the best found,
    and ``remaining`` says why each stays. The options are those of ``contingencies``.
    """
    settings, plugins = Settings.of(slack, q_limits, controls), check_plugins(plugins)
    scope = rating, voltage_drop, monitor, voltage_band, worsening
    options = Options(gamma, True, settings, pickup, *scope, skip_unknown=skip_unknown)
    grid = open_grid(case, settings, plugins)
    return search_redispatch(grid, options, outages, hooks(plugins), threads, progress)


def remedies(
    case: CaseLike,
    outage: int | Sequence[int] | Outage,
    *,
    keep: int = 5,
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
    threads: int | None = None,
    plugins: Iterable[object] = (),
    progress: Progress | None = None,
) -> Fixes:
    """The ``keep`` best fixes found after one outage: single openings, and a redispatch.

    A fix strands nothing and makes nothing worse. The options are those of ``contingencies``.
    """
    settings, keep = Settings.of(slack, q_limits, controls), check_count("keep", keep, least=1)
    scope = rating, voltage_drop, monitor, voltage_band, worsening
    options = Options(gamma, True, settings, pickup, *scope, skip_unknown=skip_unknown)
    grid = open_grid(case, settings, plugins)
    return search_fixes(grid, options, check_outage(grid.case, outage), keep, threads, progress)


def search_transfer(
    grid: Grid,
    options: Options,
    source: Terminal,
    sink: Terminal,
    outages: OutagesLike | None,
    relay: Any,
    threads: int | None = None,
    progress: Progress | None = None,
) -> TransferLimit:
    threads = check_threads(threads, in_process=True)
    baseline, listed, skipped = _prepared(grid, options, outages, relay)
    limit = find_transfer_limit(grid.case, baseline, source, sink, listed, threads, progress)
    return replace(limit, skipped=skipped, reason=limit.reason + _describe_skipped(skipped))


def search_redispatch(
    grid: Grid,
    options: Options,
    outages: OutagesLike | None,
    relay: Any,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Redispatch:
    threads = check_threads(threads, in_process=True)
    baseline, listed, skipped = _prepared(grid, options, outages, relay)
    plan = find_redispatch(grid.case, baseline, listed, threads, progress)
    return replace(plan, skipped=skipped, reason=plan.reason + _describe_skipped(skipped))


def search_fixes(
    grid: Grid,
    options: Options,
    outage: Outage,
    keep: int,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Fixes:
    threads = check_threads(threads, in_process=True)
    return find_fixes(_baseline(grid, options), outage, keep, threads, progress)


def _baseline(grid: Grid, options: Options) -> Baseline:
    baseline = Baseline.of(grid, options).checked()
    warn_of_islands(baseline.solution)
    return baseline


def _prepared(
    grid: Grid, options: Options, outages: OutagesLike | None, relay: Any
) -> tuple[Baseline, OutageList | Pairs, tuple[str, ...]]:
    """The baseline, the outages, and the entries that are skipped.

    A search always studies the intact grid, so "N-0" is an empty list.
    """
    job = prepare_job(grid, relay, outages, None, replace(options, states=False))
    return job.baseline, job.outages if job.has_outages else NO_OUTAGES, tuple(job.skipped)


def _describe_skipped(skipped: tuple[str, ...]) -> str:
    entries = counted(len(skipped), "entry that names", "entries that name")
    return f" It leaves out {entries} missing equipment." if skipped else ""


def _check_branches(case: Case, branches: Any) -> Indices:
    is_many = np.iterable(branches) and not isinstance(branches, str | bytes)
    rows, count = list(branches) if is_many else [branches], len(case["branch"])
    for row in rows:
        if not is_integer(row):
            raise InputError(f"branches must be rows of the branch table, not {row!r:.60}")
        check_row("branch", row, count)
    return np.array(rows, dtype=np.intp)
