"""Ask the plugins to follow a grid in the time domain.

The hooks take a case and plain options, so that any plugin can serve them. The case that they are
offered also carries its ``Grid``, so that the project's own simulator need not solve it again.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.controls.reactive_limits import released, with_held_buses
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.hookspecs import Confirmation, OutageConfirmation, StabilityAssessment


class _OfferedCase(dict[str, Any]):
    grid: Grid

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy may be edited, so it is a plain dict."""
        return dict, (dict(self),)


def grid_of(case: Case, settings: Settings) -> Grid:
    """The grid of a case that a hook was given."""
    if isinstance(case, _OfferedCase):
        return case.grid
    return Grid(released(case) if settings.q_limits else case, settings)


def validate(relay: Any, grid: Grid, gamma: float) -> Confirmation | None:
    """Held buses are written into the case, for plugins that do not take ``q_limits``."""
    solution, settings = grid.solution, grid.settings
    case = _offered(with_held_buses(solution.case, solution.system, solution.held), grid)
    return relay.kuramoto_validate(
        case=case, gamma=gamma, slack=settings.slack, q_limits=settings.q_limits
    )


def validate_outages(
    relay: Any,
    grid: Grid,
    options: Options,
    inertia_constant: float | None,
    nominal_frequency: float,
    outages: Sequence[Outage],
) -> Sequence[OutageConfirmation] | None:
    return relay.kuramoto_validate_outages(
        case=_offered(grid.case, grid),
        outages=list(outages),
        gamma=options.gamma,
        slack=grid.settings.slack,
        pickup=options.pickup,
        q_limits=grid.settings.q_limits,
        inertia_constant=inertia_constant,
        nominal_frequency=nominal_frequency,
    )


def assess_stability(
    relay: Any,
    grid: Grid,
    dynamics: Path,
    outages: Sequence[Outage],
    nominal_frequency: float | None,
    top: int,
    threads: int,
) -> StabilityAssessment:
    found: StabilityAssessment | None = relay.kuramoto_assess_stability(
        case=_offered(grid.case, grid),
        dynamics=dynamics,
        outages=outages,
        slack=grid.settings.slack,
        q_limits=grid.settings.q_limits,
        nominal_frequency=nominal_frequency,
        top=top,
        threads=threads,
    )
    if found is None:
        raise InputError("--dyr needs the simulator, whose plugin is not loaded")
    return found


def _offered(case: Case, grid: Grid) -> Case:
    offered = _OfferedCase(case)
    offered.grid = grid
    return offered
