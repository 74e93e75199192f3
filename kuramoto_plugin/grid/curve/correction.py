"""Bring a point back to the curve, with the factor free so that this also works at the nose."""

from dataclasses import replace

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.controls.reactive_limits import Held, at_set_points, settle
from kuramoto_plugin.grid.curve.ac_series import Tangent, dot
from kuramoto_plugin.grid.curve.ramp import Point, Ramp
from kuramoto_plugin.grid.equations.state import State, relative_mismatch
from kuramoto_plugin.grid.solvers.newton import moved

_MAX_STEPS = 25
# The factors are kept while each step shrinks the mismatch to this part of it.
_CONTRACTION = 0.2


def corrected(ramp: Ramp, point: Point, normal: Complexes) -> Point | None:
    """The solution that Newton's method reaches by steps normal to ``normal``, if it does."""
    system = ramp.at(point.factor, point.held)
    point, tangent, last = replace(point, state=at_set_points(system, point.state)), None, np.inf
    for _ in range(_MAX_STEPS):
        excess, size = relative_mismatch(ramp.at(point.factor, point.held), point.state)
        if size <= 1:
            return point
        if not size < 2 * last:
            break
        if tangent is None or size > _CONTRACTION * last:
            try:
                tangent = Tangent(ramp, point)
            except SolveError:
                break
        change, imbalance, factor = tangent.across(excess, normal)
        step = State(change.imag, change.real * point.state.magnitudes, imbalance)
        point, last = Point(moved(point.state, step), point.factor + factor, point.held), size
    return None


def within_limits(ramp: Ramp, point: Point, normal: Complexes) -> Point | None:
    """From a solution with its buses held as they are, the one with each in its right state."""
    assert ramp.limits
    limits = ramp.limits

    def review(point: Point, held: Held) -> tuple[Held, Floats]:
        return limits.review(ramp.at(point.factor), point.state, held)

    def solve(point: Point, held: Held) -> Point | None:
        return corrected(ramp, replace(point, held=held), normal)

    settled = settle(point, point.held, review, solve, retreats=0)
    return settled and replace(settled[0], held=settled[1])


def leap(ramp: Ramp, start: Tangent, beyond: Point) -> Tangent | None:
    """From a point that ignores the switches since ``start``, the one that makes them all.

    ``None`` unless that is found, further along and still on the operating branch.
    """
    point = within_limits(ramp, beyond, normal := start.change)
    if point is None or not point.factor > start.point.factor:
        return None
    try:
        landing = Tangent(ramp, point)
    except SolveError:
        return None
    # Each fold or corner flips the determinant, and reverses what moves fastest.
    same_sign = landing.jacobian.determinant_sign() == start.jacobian.determinant_sign()
    return landing if same_sign and dot(normal, landing.change) > 0 else None
