"""Newton's method on the AC power flow, for the cases that sweeps do not settle."""

import numpy as np

from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.grid.equations.jacobian import Jacobian
from kuramoto_plugin.grid.equations.state import TOLERANCE, State, mismatch, rounding_floor
from kuramoto_plugin.grid.equations.system import System

_DIVERGED_MISMATCH = 1e8


def moved(state: State, change: State, length: float = 1.0) -> State:
    return State(
        state.angles + length * change.angles,
        state.magnitudes + length * change.magnitudes,
        state.imbalance + length * change.imbalance,
    )


def newton(system: System, start: State, max_steps: int, patience: int) -> State | None:
    """Full Newton steps, as PYPOWER takes them. ``None`` if they do not converge.

    They stop early after ``patience`` steps in a row that fail to improve on the best mismatch.
    """
    allowed = TOLERANCE + rounding_floor(system)
    state, best, stalled = start, np.inf, 0
    with np.errstate(all="ignore"):
        for remaining in range(max_steps, -1, -1):
            excess = mismatch(system, state.voltages, state.imbalance)
            if (np.abs(excess) <= allowed).all():
                return _with_positive_magnitudes(state)
            size = largest(np.abs(excess))
            best, stalled = (size, 0) if size < best else (best, stalled + 1)
            if not (remaining and size < _DIVERGED_MISMATCH and stalled < patience):
                break
            try:
                state = moved(state, Jacobian(system, state).response(excess))
            except SolveError:
                break
    return None


def _with_positive_magnitudes(state: State) -> State:
    flipped = state.magnitudes < 0
    return State(state.angles + np.pi * flipped, np.abs(state.magnitudes), state.imbalance)
