"""The built-in plugins."""

from pathlib import Path

from kuramoto_plugin.cases import Case, locate, read_case
from kuramoto_plugin.core.arrays import Complexes
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.grid.results import GridScreening
from kuramoto_plugin.grid.screening import Grid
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
    """The plugin that screens and warm-starts one grid."""

    screening: GridScreening

    def __init__(self, grid: Grid, gamma: float) -> None:
        self._grid, self._gamma = grid, gamma

    @hookimpl(trylast=True)
    def kuramoto_pre_solve(self) -> Finding:
        self.screening = self._grid.screen(self._gamma)
        failed = self.screening.verdict is not Verdict.SYNCHRONIZED
        return Finding(f"{self.screening.verdict}: {self.screening.reason}", failed)

    @hookimpl(trylast=True)
    def kuramoto_warm_start(self) -> Complexes:
        return self._grid.solution.voltages()
