"""The stretch of a curve of AC solutions that one series covers."""

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.ac_series import Tangent
from kuramoto_plugin.grid.loading import Loading, Point
from kuramoto_plugin.grid.pade import Pade
from kuramoto_plugin.grid.state import TOLERANCE, State, relative_mismatch
from kuramoto_plugin.grid.terms import ORDER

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


class Arc:
    """The series at a solution. Its coefficients are rows, lowest order first."""

    def __init__(self, loading: Loading, tangent: Tangent, watched: Indices) -> None:
        self._direction, self.start, self._system = loading.direction, tangent.point, tangent.system
        terms = tangent.expand(watched)
        self.logs, self.factors, self._imbalances = terms.logs, terms.factors, terms.imbalances
        self.reactive = terms.reactive - np.outer(self.factors, loading.direction.imag[watched])
        """What the units at the ``watched`` buses add to their scheduled reactive power."""
        self.reactive[0] -= loading.injections(0.0).imag[watched]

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
        return Point(moved, float(weights @ self.factors), self.start.held)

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
        gained = (point.factor - self.start.factor) * self._direction
        return relative_mismatch(self._system, point.state, gained)[1]
