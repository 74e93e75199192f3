"""Newton's method, for the power flow and for any equations that extend it."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from kuramoto_plugin.core.arrays import Complexes
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.grid.equations.jacobian import Jacobian
from kuramoto_plugin.grid.equations.state import (
    TOLERANCE,
    State,
    at_set_points,
    mismatch,
    rounding_floor,
)
from kuramoto_plugin.grid.equations.system import System

Unknowns = TypeVar("Unknowns")

# This many times the tolerance, a mismatch has diverged.
_DIVERGED = 1e17
# A damped step turns no branch further than this, in radians, nor changes a magnitude by more.
_LONGEST_TURN, _LONGEST_RISE = 0.5, 0.15


class Equations(Protocol[Unknowns]):
    def residual(self, at: Unknowns) -> tuple[Complexes, float]:
        """The mismatch, and how many times its tolerance it is at the worst."""

    def linearized(self, at: Unknowns) -> Callable[[Unknowns, Complexes], Unknowns]:
        """A step from any nearby point against its mismatch. Raises ``SolveError`` if singular."""


class Stepping(NamedTuple):
    """When Newton's method gives up, and when it factors again."""

    most: int
    patience: int
    """So many steps in a row may fail to improve on the best mismatch."""
    growth: float = math.inf
    """No step may multiply the mismatch by this."""
    contraction: float = 0.0
    """The factors are kept while each step shrinks the mismatch to this part of it."""


def newton(equations: Equations[Unknowns], start: Unknowns, stepping: Stepping) -> Unknowns | None:
    """The solution that the steps reach from ``start``, or ``None``."""
    point, step, last, best, stalled = start, None, math.inf, math.inf, 0
    with np.errstate(all="ignore"):
        for remaining in range(stepping.most, -1, -1):
            excess, size = equations.residual(point)
            if size <= 1:
                return point
            best, stalled = (size, 0) if size < best else (best, stalled + 1)
            is_bounded = size < min(_DIVERGED, stepping.growth * last)
            if not (remaining and is_bounded and stalled < stepping.patience):
                break
            if step is None or size > stepping.contraction * last:
                try:
                    step = equations.linearized(point)
                except SolveError:
                    break
            point, last = step(point, excess), size
    return None


def solve_power_flow(
    system: System, start: State, stepping: Stepping, damped: bool = False
) -> State | None:
    """A solution by full steps, as PYPOWER takes them, or by ``damped`` ones."""
    found = newton(_PowerFlow(system, damped), at_set_points(system, start), stepping)
    if found is None:
        return None
    flipped = found.magnitudes < 0
    return State(found.angles + np.pi * flipped, np.abs(found.magnitudes), found.imbalance)


class _PowerFlow:
    def __init__(self, system: System, damped: bool) -> None:
        self._system, self._damped = system, damped
        self._allowed = TOLERANCE + rounding_floor(system)

    def residual(self, at: State) -> tuple[Complexes, float]:
        excess = mismatch(self._system, at)
        return excess, float((np.abs(excess) / self._allowed).max())

    def linearized(self, at: State) -> Callable[[State, Complexes], State]:
        jacobian = Jacobian(self._system, at)

        def step(state: State, excess: Complexes) -> State:
            relative, imbalance = jacobian.solve(excess)
            change = State(relative.imag, relative.real * state.magnitudes, imbalance)
            return state.moved(change, self._length(change))

        return step

    def _length(self, change: State) -> float:
        if not self._damped:
            return 1.0
        branches = self._system.branches
        turn = largest(change.angles[branches.tails] - change.angles[branches.heads])
        return 1 / max(1.0, turn / _LONGEST_TURN, largest(change.magnitudes) / _LONGEST_RISE)
