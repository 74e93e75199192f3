"""The options that apply to a grid alone, shared by the call, the command and the hooks."""

from dataclasses import dataclass

from kuramoto_plugin.contingency.inputs.options import Options, Pickup, check_pickup
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.arrays import Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings

from .grid_or_network import GridSubject
from .machines import Machines
from .outages import OutageSubject


@dataclass(frozen=True)
class GridOptions:
    settings: Settings
    pickup: Pickup
    machines: Machines | None

    def __post_init__(self) -> None:
        check_pickup(self.pickup)

    def intact(self, grid: Grid) -> Baseline:
        """The grid before any outage, as the contingency table starts from it."""
        return Baseline.of(grid, Options(ac=True, settings=grid.settings, pickup=self.pickup))

    def subject(
        self, grid: Grid, outage: Outage | None, algebraic: bool | Mask | None
    ) -> GridSubject:
        if outage is not None:
            return OutageSubject(self.intact(grid), outage, self.machines, algebraic)
        if self.pickup != "reference":
            raise InputError("pickup (--pickup) says who makes up for an outage, so give one")
        return GridSubject(grid, self.machines, algebraic)

    def refuse_for_network(self, outage: object) -> None:
        given = {
            "outage": outage is not None,
            "pickup": self.pickup != "reference",
            "q_limits": self.settings.q_limits,
            "inertia_constant": self.machines is not None,
        }
        if name := next((name for name, used in given.items() if used), None):
            flag = name.replace("_", "-")
            raise InputError(f"{name} (--{flag}) applies to a case, not to a plain network")
