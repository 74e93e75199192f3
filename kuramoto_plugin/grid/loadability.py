"""How much of its load and generation a grid can carry, by continuation."""

from dataclasses import dataclass

from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.grid.coupling import Coupling
from kuramoto_plugin.grid.newton import Jacobian, moved, newton
from kuramoto_plugin.grid.operating_point import operating_point
from kuramoto_plugin.grid.state import State, branch_angles
from kuramoto_plugin.grid.sweeps import Sweeps
from kuramoto_plugin.grid.system import System

# From the top down, since light load can be harder: a surplus meant for losses has nowhere to go.
_FOOTHOLDS = (0.95, 0.75, 0.5, 0.25, 0.05, 0.0)
_RESOLUTION = 2e-3
_SMALLEST_STEP = 1e-5
_CORRECTOR_STEPS = 8
# A corrector that moves further than this (radians, per unit) has left the path.
_LARGEST_MOVE = 0.5


@dataclass(frozen=True)
class Limit:
    """The last solution on the path that scales all load and generation together."""

    fraction: float
    state: State
    tangent: State
    """The state's rate of change with the load. Near a fold it points at what gives way."""


def loadability(system: System) -> Limit | None:
    """Follow the solution up to the full load or a fold. ``None`` if no loading solves."""
    foothold = _foothold(system)
    if foothold is None:
        return None
    limit, sign = foothold
    step = (1 - limit.fraction) / 4
    while limit.fraction < 1 and step > max(_RESOLUTION * limit.fraction, _SMALLEST_STEP) / 2:
        if further := _advance(system, limit, min(limit.fraction + step, 1.0), sign):
            limit = further
        else:
            step /= 2
    return limit


def _foothold(system: System) -> tuple[Limit, int] | None:
    """A first solution, and the sign that the Jacobian's determinant keeps until the fold."""
    for fraction in _FOOTHOLDS:
        state, solved = operating_point(Sweeps(Coupling(system.scaled(fraction))))
        if solved and (jacobian := _regular_jacobian(system, state)):
            tangent = jacobian.response(system.injections)
            return Limit(fraction, state, tangent), jacobian.determinant_sign()
    return None


def _advance(system: System, last: Limit, fraction: float, sign: int) -> Limit | None:
    predicted = moved(last.state, last.tangent, fraction - last.fraction)
    state = newton(system.scaled(fraction), predicted, _CORRECTOR_STEPS, patience=1)
    if state is None:
        return None
    turns = branch_angles(system, state.angles) - branch_angles(system, last.state.angles)
    if max(largest(turns), largest(state.magnitudes - last.state.magnitudes)) > _LARGEST_MOVE:
        return None
    jacobian = _regular_jacobian(system, state)
    if jacobian is None or jacobian.determinant_sign() != sign:
        return None
    return Limit(fraction, state, jacobian.response(system.injections))


def _regular_jacobian(system: System, state: State) -> Jacobian | None:
    try:
        return Jacobian(system, state)
    except SolveError:
        return None
