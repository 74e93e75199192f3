"""The stretch of a curve that one series covers, and where on it a nose or a limit is met."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.controls.loop import Point
from kuramoto_plugin.grid.controls.reactive_limits import ALLOWANCE, ReactiveLimits
from kuramoto_plugin.grid.curve.ac_series import Tangent
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.curve.terms import ORDER, Pade
from kuramoto_plugin.grid.equations.state import TOLERANCE, State, relative_mismatch

# A series that happens to be exact, or nearly so, is still not followed further than this.
_LONGEST_STEP = 4.0
# An arc may add this many times the tolerance of a solution to the mismatch it starts with.
_ADDED_MISMATCH = 2.0
# The rational sums usually hold to a little less than this part of the radius of convergence,
_FIRST_GUESS = 0.7
# and past that their mismatch grows as about this power of the distance.
_STEEPNESS = 1.5 * ORDER
_GROWTH = 1.3
_MAX_TRIALS = 60

Weights: TypeAlias = Callable[[Floats], Floats]
"""For each position, what to multiply a series' terms by."""

_SAMPLES = 32
_ROUNDS = 9
_NOISE = ALLOWANCE / 100


class Arc:
    """The series at a solution. Its coefficients are rows, lowest order first."""

    def __init__(self, ramp: Ramp, tangent: Tangent, watched: Indices) -> None:
        self._ramp, self.start, self._system = ramp, tangent.point, tangent.system
        terms = tangent.expand(watched)
        self.logs, self.factors, self._imbalances = terms.logs, terms.factors, terms.imbalances
        self.reactive = terms.reactive - np.outer(self.factors, ramp.direction.imag[watched])
        """What the units at the ``watched`` buses add to their scheduled reactive power."""
        self.reactive[0] -= ramp.injections(0.0).imag[watched]

        last = np.abs(self.logs[-1].view(np.float64)).max()
        if not np.isfinite(last):
            raise SolveError(f"the series overflows at a factor of {self.start.factor:.6g}")
        radius = max(last, _LONGEST_STEP**-ORDER) ** (-1 / ORDER)
        self.sums = Pade(self.logs.view(np.float64), radius * TOLERANCE ** (1 / ORDER))
        self.length = self._length(radius)
        """How far in s the sums solve the power flow."""

    def point(self, position: float) -> Point:
        weights, state = self.sums.weights(position), self.start.state
        rises, turns = (weights @ self.logs.view(np.float64)).reshape(-1, 2).T
        moved = State(
            state.angles + turns, state.magnitudes * np.exp(rises), weights @ self._imbalances
        )
        return replace(self.start, state=moved, factor=float(weights @ self.factors))

    def rates(self, position: float) -> Complexes:
        """d(log V)/ds."""
        return (self.sums.slopes(position) @ self.logs.view(np.float64)).view(np.complex128)

    def solves(self, point: Point) -> bool:
        return self._mismatch(point) <= self._allowed

    def _length(self, radius: float) -> float:
        """Lengthen a first guess while the sums hold, or shorten it until they do."""
        self._allowed = self._mismatch(self.start) + _ADDED_MISMATCH
        longest = min(1.5 * radius, 0.95 * self.sums.first_pole(), _LONGEST_STEP)
        found, trial = 0.0, min(_FIRST_GUESS * radius, longest)
        for _ in range(_MAX_TRIALS):
            excess = self._mismatch(self.point(trial)) / self._allowed
            if excess <= 1:
                found, trial = trial, min(_GROWTH * trial, longest)
            else:
                longest = trial = trial * max(0.5, (1.2 * excess) ** (-1 / _STEEPNESS))
            if trial <= found:
                break
        if not found:
            raise SolveError(f"the series does not hold at a factor of {self.start.factor:.6g}")
        return found

    def _mismatch(self, point: Point) -> float:
        gained = (point.factor - self.start.factor) * self._ramp.direction_at(point.state)
        return relative_mismatch(self._system, point.state, gained)[1]


def limit_margins(arc: Arc, limits: ReactiveLimits, set_points: Floats, buses: Indices) -> Floats:
    """Two series for each bus, as columns, which are positive while it keeps its state.

    First come the margins to the upper limits, then those to the lower ones. A held bus has only
    one: how far its voltage lies on the right side of the set point.
    """
    held = arc.start.positions[limits.name][buses]
    margins = np.stack([-arc.reactive, arc.reactive], axis=1)
    margins[0] += limits.high[buses], -limits.low[buses]
    margins[:, :, held != 0] = 0.0

    columns = np.flatnonzero((held != 0) & (limits.low < limits.high)[buses])
    releasable = buses[columns]
    rises = arc.logs.real[:, releasable]
    rises[0] = np.log(arc.start.state.magnitudes[releasable] / set_points[releasable])
    margins[:, 0, columns] = -held[columns] * rises
    # A bus that has just switched may start below zero by rounding.
    margins[0] = np.clip(margins[0], 0.0, np.finfo(np.float64).max / 2)
    return margins.reshape(len(margins), -1)


def crossings(weights: Weights, series: Floats, reach: float) -> Floats:
    """Roughly where each column that turns negative first does so, in order."""
    positions = np.linspace(0, reach, _SAMPLES + 1)
    values = weights(positions) @ series
    below = values[1:] < -_NOISE
    columns = np.flatnonzero(below.any(axis=0))
    samples = below[:, columns].argmax(axis=0)
    before, after = np.maximum(values[samples, columns], 0.0), values[samples + 1, columns]
    return np.sort(positions[samples] + positions[1] * before / (before - after))


def first_crossing(weights: Weights, series: Floats, reach: float) -> tuple[float, Indices]:
    """The first zero on the way down, and the columns that have one there."""
    values = weights(np.linspace(0, reach, _SAMPLES + 1)[1:]) @ series
    columns = np.flatnonzero((values < -_NOISE).any(axis=0))
    if not len(columns):  # it is at the very end, within rounding
        return reach, columns
    falling, low, high = series[:, columns], 0.0, reach
    for _ in range(_ROUNDS):
        positions = np.linspace(low, high, _SAMPLES + 1)
        lowest = (weights(positions[1:-1]) @ falling).min(axis=1)
        low, high = positions[np.append(lowest < 0, True).argmax() :][:2]
    there, beyond = weights(np.array([high, high + reach / _SAMPLES**3])) @ falling
    together = (there < _NOISE) & (beyond < there)
    together[there.argmin()] |= not together.any()
    return float(low), columns[together]
