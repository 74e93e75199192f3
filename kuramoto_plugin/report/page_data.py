"""Everything that a report shows, computed before any of it is laid out."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.listing import OutagesLike
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.inputs.scenarios import ScenariosLike
from kuramoto_plugin.contingency.results.summary import StudySummary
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
from kuramoto_plugin.host.hookspecs import Confirmation, OutageConfirmation
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.studies import Progress, list_outages, prepare_job, run_study

DEFAULT_TOP = 15
DEFAULT_INERTIA = 4.0
WEAKEST = 3
"""The buses that are named as weakest."""

# Entries with no solution rank first, and the time domain needs the worst that has one.
_SEARCHED = 2000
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
    progress: Progress | None = None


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
    """The worst outage that solves without a collapse, in the time domain."""
    doubts: list[str]
    """What the readers warned of. Whoever is sent the page has not seen that."""

    @classmethod
    def gather(cls, case: CaseLike, request: Request) -> "PageData":
        options, relay = request.options, hooks()
        with _noted_doubts() as doubts:
            grid = open_grid(case, options.settings)
        _follow(relay, grid, request, [])  # refuses bad options before the long part
        solved = solved_case(grid)
        violations = violations_of(solved) if solved else []
        with _noted_doubts() as more:
            outages = _study(relay, grid, request)
            is_clear = outages is not None and not (violations or outages.new_violations)
            within_limits = _study_within_limits(relay, grid, request) if is_clear else None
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
        list_outages(grid.case, request.outages, relay)  # a bad list is still bad input
        return None
    given = request.outages, request.scenarios, request.options
    job, keep = prepare_job(grid, relay, *given), max(request.top, _SEARCHED)
    return run_study(job, relay, request.executor, request.threads, request.progress, None, keep)


def _study_within_limits(relay: Any, grid: Grid, request: Request) -> StudySummary | None:
    if grid.settings.q_limits or not request.options.ac:
        return None
    options = replace(request.options, settings=replace(grid.settings, q_limits=True))
    return _study(relay, grid, replace(request, options=options))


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
