"""Everything that a report shows, computed before any of it is laid out."""

import math
from dataclasses import dataclass

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.summary import StudySummary
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.grid.diagnosis import diagnose, diagnose_data
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.results import Diagnosis, GridScreening
from kuramoto_plugin.grid.system import Slack
from kuramoto_plugin.host.hookspecs import Confirmation
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.studies import study

_WORST = 15


@dataclass(frozen=True)
class Evidence:
    grid: Grid
    screening: GridScreening
    margin: float
    diagnosis: Diagnosis | None
    """Why there is no AC solution, if none was found."""
    outages: StudySummary | None
    """Left out unless the base case solves, since all its outages would fail with it."""
    confirmation: Confirmation | None

    @classmethod
    def gather(cls, case: Case, gamma: float, ac: bool, slack: Slack) -> "Evidence":
        grid = Grid(case, slack)
        try:
            margin = grid.margin(gamma)
        except SolveError:
            margin = math.nan
        solves = grid.settled and not len(grid.system.stranded_rows)
        return cls(
            grid=grid,
            screening=grid.screen(gamma),
            margin=margin,
            diagnosis=None if grid.settled else diagnose_data(grid) or diagnose(grid),
            outages=study(case, None, gamma, ac, slack=slack, keep=_WORST) if solves else None,
            confirmation=hooks().kuramoto_validate(case=case, gamma=gamma, slack=slack),
        )

    @property
    def is_synchronized(self) -> bool:
        return self.screening.verdict is Verdict.SYNCHRONIZED and self.screening.settled
