"""Bring a point back to the curve, with the factor free so that this also works at the nose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from kuramoto_plugin.core.arrays import Complexes
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.controls.loop import Point
from kuramoto_plugin.grid.curve.ac_series import Tangent, dot
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.equations.state import State, at_set_points, relative_mismatch
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solvers.newton import Stepping, newton

_STEPPING = Stepping(most=24, patience=24, growth=2.0, contraction=0.2)


@dataclass(frozen=True)
class _WithFreeFactor:
    """The power flow with one more unknown, the factor, and steps that are normal to a vector."""

    ramp: Ramp
    normal: Complexes
    system: System
    """The applied system at ``factor``. At any other, only the injections differ."""
    factor: float

    def residual(self, at: Point) -> tuple[Complexes, float]:
        gained = (at.factor - self.factor) * self.ramp.direction_at(at.state)
        return relative_mismatch(self.system, at.state, gained)

    def linearized(self, at: Point) -> Callable[[Point, Complexes], Point]:
        tangent = Tangent(self.ramp, at, probed=False)

        def step(point: Point, excess: Complexes) -> Point:
            relative, imbalance, factor = tangent.across(excess, self.normal)
            change = State(relative.imag, relative.real * point.state.magnitudes, imbalance)
            return replace(point, state=point.state.moved(change), factor=point.factor + factor)

        return step


def corrected(ramp: Ramp, point: Point, normal: Complexes) -> Point | None:
    """The solution that Newton's method reaches by steps normal to ``normal``, if it does."""
    system = ramp.system_of(point)
    start = replace(point, state=at_set_points(system, point.state))
    return newton(_WithFreeFactor(ramp, normal, system, point.factor), start, _STEPPING)


def regulated(ramp: Ramp, point: Point, normal: Complexes) -> Point | None:
    """Let the controls act at a solution on the curve. ``None`` if they do not come to rest."""
    solve = partial(corrected, ramp, normal=normal)
    return ramp.controls.regulate(point, ramp.system_of, solve, retreats=0).solution


def leap(ramp: Ramp, start: Tangent, beyond: Point) -> Tangent | None:
    """The tangent once all the switches are made that ``beyond`` has ignored since ``start``.

    ``None`` unless that is found, further along and still on the operating branch.
    """
    point = regulated(ramp, beyond, normal := start.change)
    if point is None or not point.factor > start.point.factor:
        return None
    try:
        landing = Tangent(ramp, point)
    except SolveError:
        return None
    # Each fold or corner flips the determinant, and reverses what moves fastest.
    same_sign = landing.jacobian.determinant_sign() == start.jacobian.determinant_sign()
    return landing if same_sign and dot(normal, landing.change) > 0 else None
