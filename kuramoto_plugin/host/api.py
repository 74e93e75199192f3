"""Functions that take a case in any of its forms."""

import warnings
from collections.abc import Iterable

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, DEFAULT_ORDER, check_gamma, check_order
from kuramoto_plugin.grid.loadability import limit_of
from kuramoto_plugin.grid.results import GridScreening, Loadability, Model
from kuramoto_plugin.grid.settings import ControlsLike, Settings, Slack
from kuramoto_plugin.host.case_input import CaseLike, open_grid, open_target
from kuramoto_plugin.host.presolve import Checks, PreSolve, ScreeningWarning


def model(case: CaseLike, slack: Slack = "reference", *, q_limits: bool = False) -> Model:
    """The part of the case that has a reference, as a network and its natural frequencies."""
    return open_grid(case, Settings(slack, q_limits)).model()


def screen(
    case: CaseLike,
    gamma: float = DEFAULT_GAMMA,
    order: int = DEFAULT_ORDER,
    slack: Slack = "reference",
    *,
    q_limits: bool = False,
    controls: ControlsLike = None,
) -> GridScreening:
    """Will the grid synchronize with every branch angle within ``gamma``, and if not, why?

    The verdict is about the lossless model, calibrated at the AC solution. If there is none, the
    reason says how much of the load does solve.
    """
    gamma, order = check_gamma(gamma), check_order(order)
    return open_grid(case, Settings.of(slack, q_limits, controls)).screen(gamma, order)


def margin(
    case: CaseLike,
    gamma: float = DEFAULT_GAMMA,
    slack: Slack = "reference",
    *,
    q_limits: bool = False,
) -> float:
    """The factor on all of the model's injections at which an angle reaches ``gamma``.

    Voltages are held fixed, so the grid's own limit, ``loadability``, is usually far lower. Zero
    for an islanded case.
    """
    gamma = check_gamma(gamma)
    return open_grid(case, Settings(slack, q_limits)).margin(gamma)


def loadability(
    case: CaseLike,
    target: CaseLike | None = None,
    *,
    q_limits: bool = False,
    slack: Slack = "reference",
    controls: ControlsLike = None,
) -> Loadability:
    """The AC limit: how far the injections can move towards ``target`` and beyond it.

    With no ``target``, every PD, QD and PG is multiplied by the factor.
    """
    grid = open_grid(case, Settings.of(slack, q_limits, controls))
    aim = open_target(grid, target)
    return limit_of(grid.solution, aim.case if aim else None, plotted=True)


def warm_start(
    case: CaseLike,
    *,
    plugins: Iterable[object] = (),
    q_limits: bool = False,
    controls: ControlsLike = None,
) -> Case:
    """A copy of the case with VM and VA filled in, for any solver.

    With ``q_limits``, the buses held at a limit are load buses in it, with QG at that limit.
    """
    checks = Checks(plugins=plugins)
    grid = open_grid(case, Settings.of(q_limits=q_limits, controls=controls), checks.plugins)
    started = PreSolve(grid, checks).started()
    if not grid.solution.found:
        message = "no AC solution was found, so the warm start is only an estimate"
        warnings.warn(message, ScreeningWarning, stacklevel=2)
    return started
