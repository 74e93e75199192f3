"""The hooks. Every ``kuramoto`` call loads this module, so it imports the rest only on use."""

from typing import TYPE_CHECKING, Any

from kuramoto_plugin.cases import Case
from kuramoto_plugin.host.hookspecs import Confirmation, hookimpl

if TYPE_CHECKING:
    from typer import Typer


@hookimpl
def kuramoto_add_commands(app: "Typer") -> None:
    from .presentation.command import simulate

    app.command()(simulate)


@hookimpl
def kuramoto_validate(case: Case, gamma: float, slack: Any) -> Confirmation:
    from kuramoto_plugin.grid.model import Grid

    from .presentation.confirmation import summarize
    from .validation.grid_or_network import GridSubject

    return summarize(GridSubject(Grid(case, slack)), gamma)
