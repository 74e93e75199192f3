"""The built-in plugins."""

from pathlib import Path

from kuramoto_plugin.cases import Case, locate, read_case
from kuramoto_plugin.core.arrays import Complexes
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.grid.equations.system import Slack
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.results import GridScreening
from kuramoto_plugin.host.hookspecs import Finding, hookimpl


class _Plugin:
    def __dir__(self) -> list[str]:
        """pluggy inspects every name at each call, which takes longer than a small solve."""
        return [name for name in vars(type(self)) if name.startswith("kuramoto_")]


class Defaults(_Plugin):
    @hookimpl(trylast=True)
    def kuramoto_load_case(self, path: Path) -> Case | None:
        return read_case(locate(path))

    @hookimpl(trylast=True)
    def kuramoto_outages(self) -> str:
        return "N-1"


class Kuramoto(_Plugin):
    """Screens and warm-starts one case, from one model of it."""

    screening: GridScreening

    def __init__(self, gamma: float, slack: Slack, q_limits: bool = False) -> None:
        self._gamma, self._slack, self._q_limits = gamma, slack, q_limits
        self._grid: Grid | None = None

    def grid(self, case: Case) -> Grid:
        if self._grid is None or self._grid.case is not case:
            self._grid = Grid(case, self._slack, self._q_limits)
        return self._grid

    @hookimpl(trylast=True)
    def kuramoto_pre_solve(self, case: Case) -> Finding:
        self.screening = self.grid(case).screen(self._gamma)
        failed = self.screening.verdict is not Verdict.SYNCHRONIZED
        return Finding(f"{self.screening.verdict}: {self.screening.reason}", failed)

    @hookimpl(trylast=True)
    def kuramoto_warm_start(self, case: Case) -> Complexes:
        return self.grid(case).voltages()
