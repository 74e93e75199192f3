"""The hooks. Every ``kuramoto`` call loads this module, so it imports the rest only on use."""

from collections.abc import Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.hookspecs import (
    Confirmation,
    OutageConfirmation,
    StabilityAssessment,
    hookimpl,
)
from kuramoto_plugin.host.time_domain import grid_of

from .availability import can_simulate, require_jax

if TYPE_CHECKING:
    from typer import Typer


@hookimpl
def kuramoto_add_commands(app: "Typer") -> None:
    from .presentation.command import simulate
    from .presentation.stability_command import stability

    @wraps(simulate)
    def simulate_if_possible(**arguments: Any) -> int:
        require_jax()
        return simulate(**arguments)

    app.command()(simulate_if_possible)
    app.command()(stability)


@hookimpl
def kuramoto_validate(case: Case, gamma: float, slack: Any, q_limits: bool) -> Confirmation | None:
    if not can_simulate():
        return None
    from .presentation.confirmation import summarize
    from .validation.grid_or_network import GridSubject

    return summarize(GridSubject(grid_of(case, Settings(slack, q_limits))), gamma)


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
) -> list[OutageConfirmation] | None:
    if not can_simulate():
        return None
    from .validation.grid_options import GridOptions
    from .validation.machines import Machines
    from .validation.outages import OutageSubject

    machines = Machines.of(inertia_constant, nominal_frequency)
    options = GridOptions(Settings(slack, q_limits), pickup, machines)
    if not len(outages):  # a caller who checks its options should not wait for JAX
        return []
    from .presentation.confirmation import summarize

    intact = options.intact(grid_of(case, options.settings))
    return [summarize(OutageSubject(intact, outage, machines), gamma) for outage in outages]


@hookimpl
def kuramoto_assess_stability(
    case: Case,
    dynamics: Path,
    outages: Sequence[Outage],
    slack: Any,
    q_limits: bool,
    nominal_frequency: float | None,
    top: int,
    threads: int,
) -> StabilityAssessment:
    from .presentation.assessment import Assessment
    from .transients.dynamic_grid import DynamicGrid

    grid = DynamicGrid(grid_of(case, Settings(slack, q_limits)), dynamics, nominal_frequency)
    return Assessment(grid, outages, top, threads)
