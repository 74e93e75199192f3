"""The hooks. Every ``kuramoto`` call loads this module, so it imports the rest only on use."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.host.hookspecs import Confirmation, OutageConfirmation, hookimpl

if TYPE_CHECKING:
    from typer import Typer


@hookimpl
def kuramoto_add_commands(app: "Typer") -> None:
    from .presentation.command import simulate

    app.command()(simulate)


@hookimpl
def kuramoto_validate(case: Case, gamma: float, slack: Any) -> Confirmation:
    from kuramoto_plugin.grid.reuse import grid_of

    from .presentation.confirmation import summarize
    from .validation.grid_or_network import GridSubject

    return summarize(GridSubject(grid_of(case, slack)), gamma)


@hookimpl
def kuramoto_validate_outages(
    case: Case,
    outages: Sequence[Outage],
    gamma: float,
    slack: Any,
    pickup: Any,
    q_limits: bool,
    inertia_constant: float | None,
    nominal_frequency: float,
) -> list[OutageConfirmation]:
    from .validation.grid_options import GridOptions
    from .validation.machines import Machines
    from .validation.outages import OutageSubject

    machines = Machines.of(inertia_constant, nominal_frequency)
    options = GridOptions(slack, pickup, q_limits, machines)
    if not len(outages):  # a caller who checks its options should not wait for JAX
        return []
    from .presentation.confirmation import summarize

    intact = options.intact(case)
    return [summarize(OutageSubject(intact, outage, machines), gamma) for outage in outages]
