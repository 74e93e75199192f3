"""Everything that a report shows, computed before any of it is laid out."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.contingency.inputs.listing import OutagesLike
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Pairs
from kuramoto_plugin.contingency.inputs.scenarios import ScenariosLike
from kuramoto_plugin.contingency.results.summary import StudySummary
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.files.warning import CaseWarning
from kuramoto_plugin.grid.loadability import AcLimits
from kuramoto_plugin.grid.pypower.solving import solved_case
from kuramoto_plugin.grid.results import GridScreening, Loadability
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solvers.operating_point import DEPRESSED_VOLTAGE
from kuramoto_plugin.grid.violations import Violation, violations_of
from kuramoto_plugin.host import time_domain
from kuramoto_plugin.host.case_input import CaseLike, open_grid
from kuramoto_plugin.host.hookspecs import Confirmation, OutageConfirmation, StabilityAssessment
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.studies import Progress, list_outages, prepare_job, run_study
from kuramoto_plugin.lists.stale import Stale
from kuramoto_plugin.remedies.fixes import Fixes, find_fixes
from kuramoto_plugin.remedies.redispatch import Redispatch, find_redispatch
from kuramoto_plugin.report.outage_values import Names

DEFAULT_TOP = 15
DEFAULT_INERTIA = 4.0
DEFAULT_FREQUENCY = 60.0
WEAKEST = 3
"""The buses that are named as weakest."""

# Entries with no solution rank first, and the time domain needs the worst that has one.
_SEARCHED = 2000
_FIXED_OUTAGES, _FIXES_OF_EACH = 3, 3
_FOLDERS = re.compile(r"^(?:[A-Za-z]:)?[^:]*[/\\](?=[^:]*: )")


@dataclass(frozen=True)
class Request:
    options: Options
    outages: OutagesLike | None
    scenarios: ScenariosLike | None
    top: int
    inertia_constant: float
    nominal_frequency: float
    executor: Any
    threads: int
    dynamics: Path | None = None
    """The ``.dyr`` file. Without one, stability is not assessed."""
    remedies: bool = True
    progress: Progress | None = None


@dataclass(frozen=True)
class Remedies:
    redispatch: Redispatch | None
    """For all outages at once. It is sought only if a branch is overloaded."""
    fixes: list[Fixes]
    """For each of the worst outages that solve."""
    obstacles: list[str]
    """Why a search could not be made."""


@dataclass(frozen=True)
class PageData:
    request: Request
    grid: Grid
    screening: GridScreening
    solved: Case | None
    violations: list[Violation]
    limits: AcLimits
    outages: StudySummary | None
    """Left out unless the base case solves, since all its outages would fail with it."""
    outages_within_limits: StudySummary | None
    """Solved again with reactive limits, where an all-clear would rest on their absence."""
    confirmation: Confirmation | None
    followed: tuple[Outage, OutageConfirmation] | None
    """The worst outage that solves without a collapse, on the phase model."""
    stability: StabilityAssessment | None
    remedies: Remedies | None
    """Sought only if outages solved in AC leave something to clear."""
    doubts: list[str]
    """What the readers warned of. Whoever is sent the page has not seen that."""

    @classmethod
    def gather(cls, case: CaseLike, request: Request) -> "PageData":
        options, relay = request.options, hooks()
        with _noted_doubts() as doubts:
            grid = open_grid(case, options.settings)
        _follow(relay, grid, request, [])  # refuses bad options before the long part
        solved = solved_case(grid)
        with _noted_doubts() as more:
            _stability(relay, grid, request, ())  # a bad .dyr file too is refused early
            outages = _study(relay, grid, request)
            violations = _watched_violations(solved, outages) if solved else []
            is_clear = outages is not None and not (violations or outages.new_violations)
            within_limits = _study_within_limits(relay, grid, request) if is_clear else None
            listed = outages.worst._job.outages if outages else ()
            stability = _stability(relay, grid, request, listed)
        worst = _worst_that_solves(outages)
        checks = _follow(relay, grid, request, worst) if worst else None
        return cls(
            request=request,
            grid=grid,
            screening=grid.screen(options.gamma),
            solved=solved,
            violations=violations,
            limits=AcLimits.of(grid),
            outages=outages,
            outages_within_limits=within_limits,
            confirmation=_confirm(relay, grid, request),
            followed=(worst[0], checks[0]) if checks else None,
            stability=stability,
            remedies=_remedies(outages, request),
            doubts=[*dict.fromkeys(doubts + more)],
        )

    @property
    def nearest_limit(self) -> tuple[str, Loadability] | None:
        """The lower of the two AC limits, after the name of its rule."""
        return min(self.limits.by_rule.items(), key=lambda item: item[1].factor, default=None)

    @property
    def is_synchronized(self) -> bool:
        return self.screening.verdict is Verdict.SYNCHRONIZED and self.screening.settled


def _study(relay: Any, grid: Grid, request: Request) -> StudySummary | None:
    if grid.diagnosis:
        stale = Stale(request.options.skip_unknown)
        list_outages(grid.case, request.outages, relay, stale)  # a bad list is still bad input
        return None
    given = request.outages, request.scenarios, request.options
    job, keep = prepare_job(grid, relay, *given), max(request.top, _SEARCHED)
    return run_study(job, relay, request.executor, request.threads, request.progress, None, keep)


def _study_within_limits(relay: Any, grid: Grid, request: Request) -> StudySummary | None:
    if grid.settings.q_limits or not request.options.ac:
        return None
    options = replace(request.options, settings=replace(grid.settings, q_limits=True))
    return _study(relay, grid, replace(request, options=options))


def _watched_violations(solved: Case, found: StudySummary | None) -> list[Violation]:
    """What the base case breaks, as far as it is monitored. A unit is if its bus is."""
    if found is None or not (monitor := found.worst._job.options.watched):
        return violations_of(solved)
    is_watched = monitor.buses[bus_rows(solved, solved["gen"][:, GEN_BUS])]
    every = violations_of(solved, criteria=found.worst._job.baseline.normal_criteria)
    return [one for one in every if not one.kind.endswith("power") or is_watched[one.row]]


def _stability(
    relay: Any, grid: Grid, request: Request, outages: OutageList | Pairs | tuple[()]
) -> StabilityAssessment | None:
    if request.dynamics is None or grid.diagnosis:
        return None
    listed = outages.take(np.arange(len(outages))) if outages else OutageList.of([])
    # The default is the phase model's. Real machines run at the case's frequency unless told.
    hertz = None if request.nominal_frequency == DEFAULT_FREQUENCY else request.nominal_frequency
    return time_domain.assess_stability(
        relay, grid, request.dynamics, listed, hertz, request.top, request.threads
    )


def _remedies(found: StudySummary | None, request: Request) -> Remedies | None:
    if not (found and request.remedies and request.options.ac and request.scenarios is None):
        return None
    worst, job = found.worst, found.worst._job
    if not (found.new_violations or len(worst.base.loading)):
        return None
    plan, fixes, obstacles = None, list[Fixes](), list[str]()
    if len(worst.base.loading) or "loading" in found.broken_limits.kind:
        listed = job.outages if job.has_outages else OutageList.of([])
        try:
            plan = find_redispatch(job.case, job.baseline, listed, request.threads)
        except (InputError, SolveError) as error:
            obstacles.append(f"No redispatch was found: {error}.")
    for outage in worst[worst.violation_count > 0][:_FIXED_OUTAGES].outages:
        try:
            fixes.append(find_fixes(job.baseline, outage, _FIXES_OF_EACH, request.threads))
        except (InputError, SolveError) as error:
            obstacles.append(f"No fix was found for {Names(job.case).outage(outage)}: {error}.")
    return Remedies(plan, fixes, obstacles)


def _worst_that_solves(found: StudySummary | None) -> list[Outage]:
    if found is None or found.worst.scenario is not None:
        return []
    worst = found.worst
    lowest = worst.min_voltage
    solves = np.isfinite(worst.max_angle) if lowest is None else lowest >= DEPRESSED_VOLTAGE
    return list(worst[solves][:1].outages)


def _follow(relay: Any, grid: Grid, request: Request, outages: list[Outage]) -> Any:
    machines = request.inertia_constant, request.nominal_frequency
    return time_domain.validate_outages(relay, grid, request.options, *machines, outages)


def _confirm(relay: Any, grid: Grid, request: Request) -> Confirmation | None:
    if grid.settings.q_limits and not grid.solution.found:
        return None
    return time_domain.validate(relay, grid, request.options.gamma)


@contextmanager
def _noted_doubts() -> Iterator[list[str]]:
    """The messages of the block's CaseWarnings. The caller still gets every warning."""
    doubts: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CaseWarning)
            yield doubts
    finally:
        # A colleague has no use for the folders of the author's files.
        noted = (str(one.message) for one in caught if one.category is CaseWarning)
        doubts += [_FOLDERS.sub("", message) for message in noted]
        for one in caught:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
