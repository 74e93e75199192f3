"""The AC limit with and without reactive limits, which people are shown before any margin."""

from dataclasses import dataclass

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.grid.calibration import Calibration
from kuramoto_plugin.grid.loadability import limit_of
from kuramoto_plugin.grid.loading import check_target
from kuramoto_plugin.grid.results import Loadability
from kuramoto_plugin.grid.wording import name_rule


@dataclass(frozen=True)
class AcLimits:
    """Either is ``None`` if it could not be found, and ``obstacles`` then says why."""

    within: Loadability | None
    without: Loadability | None
    obstacles: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, grid: Calibration, target: Case | None = None, *, plotted: bool = True
    ) -> "AcLimits":
        found: dict[bool, Loadability] = {}
        obstacles = []
        for q_limits in (True, False):
            try:
                other = (
                    grid
                    if q_limits == grid.q_limits
                    else Calibration(grid.case, grid.system.slack, q_limits)
                )
                aim = target and check_target(grid.case, target, q_limits)
                found[q_limits] = limit_of(other, aim, plotted=plotted)
            except (InputError, SolveError) as error:
                obstacles.append(f"The AC limit {name_rule(q_limits)} is not known: {error}.")
        return cls(found.get(True), found.get(False), tuple(obstacles))

    @property
    def by_rule(self) -> dict[str, Loadability]:
        both = {name_rule(True): self.within, name_rule(False): self.without}
        return {rule: limit for rule, limit in both.items() if limit}

    def sentences(self) -> list[str]:
        """Both limits have the same one if the grid is islanded, and it is given once."""
        return [*dict.fromkeys(limit.reason for limit in self.by_rule.values()), *self.obstacles]
