"""The Taylor series of the AC solution along a loading: one factorization, one solve an order.

With V = V₀∘δ the injections are quadratic in δ: they are δ∘C(δ), where C(δ) = V₀∘conj(Y(V₀∘δ)).
So each order solves the Jacobian against products of the lower ones. What is summed is the series
of log δ, since angles run straight where phasors go round. The factor f is expanded too, in a path
parameter s, so the series passes the nose, where the voltages are no function of f.
"""

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.jacobian import Jacobian
from kuramoto_plugin.grid.loading import Loading, Point
from kuramoto_plugin.grid.pade import Pade
from kuramoto_plugin.grid.state import TOLERANCE, State, relative_mismatch, scheduled_part

ORDER = 20
# A series that happens to be exact, or nearly so, is still not followed further than this.
_LONGEST_STEP = 4.0
# An arc may add this many times the tolerance of a solution to the mismatch it starts with.
_ADDED_MISMATCH = 2.0
_BISECTIONS = 3
_MAX_HALVINGS = 30


class Tangent:
    """The Jacobian at a point, and how fast log V moves there as the factor grows."""

    def __init__(self, loading: Loading, point: Point) -> None:
        self.point, self.system = point, loading.at(point.factor, point.held)
        self.jacobian = Jacobian(self.system, point.state)
        self.change, self.imbalance = self.jacobian.solve(
            scheduled_part(self.system, loading.direction.copy())
        )

    def across(
        self, wanted: Complexes, normal: Complexes, known: Complexes | float = 0.0
    ) -> tuple[Complexes, Floats, float]:
        """``Jacobian.solve`` less a ``known`` part, and a change of factor that makes it normal."""
        change, imbalance = self.jacobian.solve(wanted)
        change -= known
        along = _dot(normal, self.change)
        factor = -_dot(normal, change) / along if along else 0.0
        change += factor * self.change
        return change, imbalance + factor * self.imbalance, factor


class Arc:
    """The series at a solution. Its coefficients are rows, lowest order first."""

    def __init__(self, loading: Loading, tangent: Tangent, watched: Indices) -> None:
        self._loading, self.start, self._system = loading, tangent.point, tangent.system
        self.logs = np.zeros((ORDER + 1, self._system.size), dtype=np.complex128)
        """log δ: the relative rise of each magnitude, and as imaginary part each angle's turn."""
        self.imbalances = np.empty((ORDER + 1, len(self._system.leaders)))
        self.factors = np.empty(ORDER + 1)
        self.reactive = np.empty((ORDER + 1, len(watched)))
        """What the units at the ``watched`` buses add to their scheduled reactive power."""
        self._expand(tangent, watched)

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
            state.angles + turns, state.magnitudes * np.exp(rises), weights @ self.imbalances
        )
        return Point(moved, float(weights @ self.factors), self.start.held)

    def rates(self, position: float) -> Complexes:
        """d(log V)/ds."""
        return (self.sums.slopes(position) @ self.logs.view(np.float64)).view(np.complex128)

    def solves(self, point: Point) -> bool:
        return self._mismatch(point) <= self._allowed

    def _expand(self, tangent: Tangent, watched: Indices) -> None:
        system, voltages, factor = self._system, self.start.state.voltages, self.start.factor
        regulated, direction = np.flatnonzero(system.regulated), self._loading.direction[watched]
        changes, powers, slopes = np.empty((3, *self.logs.shape), dtype=np.complex128)
        powers[0] = voltages * (system.admittance @ voltages).conj()
        self.factors[0], self.imbalances[0] = factor, self.start.state.imbalance
        self.reactive[0] = (powers[0] - self._loading.injections(factor)).imag[watched]

        # The unit of s is a change of 1 in the fastest log V, or of the factor by its own size.
        rate = 1 / max(np.abs(tangent.change).max(), 1 / max(abs(factor), 1.0))
        term = rate * tangent.change, rate * tangent.imbalance, rate
        products = known = np.zeros(system.size, dtype=np.complex128)
        for k in range(1, ORDER + 1):
            if k > 1:
                products = _convolve(changes[1:k], powers[1:k])
                known = _convolve(slopes[1:k], changes[1:k]) * (1 / k)  # from δ' = δ (log δ)'
                wanted = scheduled_part(system, -products)
                wanted.imag[regulated] = known.real[regulated]
                term = tangent.across(wanted, tangent.change, known)
            self.logs[k], self.imbalances[k], self.factors[k] = term
            np.multiply(self.logs[k], k, out=slopes[k])
            np.add(self.logs[k], known, out=changes[k])
            powers[k] = voltages * (system.admittance @ (voltages * changes[k])).conj()
            linear = powers[k, watched] + changes[k, watched] * powers[0, watched]
            self.reactive[k] = (products[watched] + linear - self.factors[k] * direction).imag
        self.logs.real[:, regulated] = 0.0  # which they are but for rounding

    def _length(self, radius: float) -> float:
        """The rational sums usually hold to about the series' own radius of convergence."""
        self._allowed = self._mismatch(self.start) + _ADDED_MISMATCH
        high = min(1.5 * radius, 0.95 * self.sums.first_pole(), _LONGEST_STEP)
        for _ in range(_MAX_HALVINGS):
            if self.solves(self.point(low := high / 2)):
                break
            high = low
        else:
            raise SolveError(f"the series does not hold at a factor of {self.start.factor:.6g}")
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.solves(self.point(middle)) else (low, middle)
        return low

    def _mismatch(self, point: Point) -> float:
        return relative_mismatch(self._loading.at(point.factor, point.held), point.state)[1]


def _dot(first: Complexes, second: Complexes) -> float:
    """Of real and imaginary parts alike. Unlike BLAS, einsum wakes no threads for so little."""
    return float(np.einsum("i,i", first.view(np.float64), second.view(np.float64)))


def _convolve(first: Complexes, second: Complexes) -> Complexes:
    """Σ firstᵢ∘secondₖ₋ᵢ."""
    total, term = first[0] * second[-1], np.empty(first.shape[1], dtype=np.complex128)
    for one, other in zip(first[1:], second[-2::-1], strict=True):
        total += np.multiply(one, other, out=term)
    return total
