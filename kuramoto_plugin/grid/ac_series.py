"""The Taylor series of the AC solution along a loading: one factorization, one solve an order.

With V = V₀(1 + δ) the power flow is quadratic in δ: the injections are (1 + δ)∘C(1 + δ), where
C(δ) = V₀∘conj(Y(V₀∘δ)), and a regulated bus keeps |1 + δ|² = 1. So each order solves the Jacobian
against products of the lower ones. The factor f is expanded too, in a path parameter s, and the
series therefore passes the nose, where the voltages are no function of f.
"""

import numpy as np
from numpy.polynomial import polynomial

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.grid.jacobian import Jacobian
from kuramoto_plugin.grid.loading import Loading, Point
from kuramoto_plugin.grid.state import TOLERANCE, State, rounding_floor, scheduled_part

ORDER = 20
# A series that happens to be exact, or nearly so, is still not followed further than this.
_LONGEST_STEP = 4.0


class Tangent:
    """The Jacobian at a point, and how fast the solution moves there as the factor grows."""

    def __init__(self, loading: Loading, point: Point) -> None:
        self.point, self.system = point, loading.at(point.factor, point.held)
        self.jacobian = Jacobian(self.system, point.state)
        self.change, self.imbalance = self.jacobian.solve(
            scheduled_part(self.system, loading.direction.copy())
        )

    def across(self, wanted: Complexes, normal: Complexes) -> tuple[Complexes, Floats, float]:
        """As ``Jacobian.solve``, and the change of factor that keeps δ normal to ``normal``."""
        change, imbalance = self.jacobian.solve(wanted)
        along = np.vdot(normal, self.change).real
        factor = -np.vdot(normal, change).real / along if along else 0.0
        return change + factor * self.change, imbalance + factor * self.imbalance, float(factor)


class Arc:
    """The series at a solution. Its coefficients are rows, lowest order first."""

    def __init__(
        self, loading: Loading, tangent: Tangent, watched: Indices, order: int = 0
    ) -> None:
        order = order or ORDER
        self.start, system = tangent.point, tangent.system
        voltages, regulated = self.start.state.voltages, np.flatnonzero(system.regulated)
        self.changes, powers = np.empty((2, order + 1, system.size), dtype=np.complex128)
        self.imbalances = np.empty((order + 1, len(system.leaders)))
        self.factors = np.empty(order + 1)
        self.reactive = np.empty((order + 1, len(watched)))
        """What the units at the ``watched`` buses add to their scheduled reactive power."""
        at_regulated = np.empty((order + 1, len(regulated)), dtype=np.complex128)

        # The unit of s is a change of 1 in the fastest δ, or of the factor by its own size.
        rate = 1 / max(np.abs(tangent.change).max(), 1 / max(abs(self.start.factor), 1.0))
        self.normal = tangent.change
        term = rate * tangent.change, rate * tangent.imbalance, rate
        self.changes[0], self.imbalances[0] = 1.0, self.start.state.imbalance
        self.factors[0], powers[0] = (
            self.start.factor,
            voltages * (system.admittance @ voltages).conj(),
        )
        self.reactive[0] = (powers[0] - loading.injections(self.start.factor)).imag[watched]
        products = np.zeros(system.size, dtype=np.complex128)
        for k in range(1, order + 1):
            change, self.imbalances[k], self.factors[k] = term
            self.changes[k], at_regulated[k] = change, change[regulated]
            powers[k] = voltages * (system.admittance @ (voltages * change)).conj()
            self.reactive[k] = (
                products[watched]
                + powers[k, watched]
                + change[watched] * powers[0, watched]
                - self.factors[k] * loading.direction[watched]
            ).imag

            products = _convolve(self.changes[1 : k + 1], powers[1 : k + 1])
            squares = _convolve(at_regulated[1 : k + 1], at_regulated[1 : k + 1].conj()).real
            wanted = scheduled_part(system, -products)
            wanted.imag[regulated] = -squares / 2
            if k < order:
                term = tangent.across(wanted, self.normal)

        # The first neglected right-hand side is the mismatch that the series leaves.
        wanted.imag[regulated] *= np.maximum(system.stiffness[regulated], 1.0)
        allowed = (TOLERANCE + rounding_floor(system)) * self.start.state.magnitudes.max() ** 2
        excess = max((np.abs(wanted) / allowed).max(), np.finfo(np.float64).tiny)
        self.length = min(float(excess ** (-1 / (order + 1))), _LONGEST_STEP)
        """How far in s the series solves the power flow."""

    def voltages(self, positions: Floats) -> Complexes:
        """One row for each position."""
        return self.start.state.voltages * evaluate(self.changes, positions)

    def point(self, position: float) -> Point:
        change, state = evaluate(self.changes, position), self.start.state
        return Point(
            State(
                state.angles + np.angle(change),
                state.magnitudes * np.abs(change),
                evaluate(self.imbalances, position),
            ),
            float(evaluate(self.factors, position)),
            self.start.held,
        )

    def rates(self, position: float) -> Complexes:
        """d(log V)/ds: the relative rise of each magnitude, and as imaginary part each turn."""
        powers = polynomial.polyvander(position, len(self.changes) - 2)[0]
        slope = (powers * np.arange(1, len(self.changes))) @ self.changes[1:]
        return slope / evaluate(self.changes, position)


def evaluate(coefficients: np.ndarray, positions: Floats | float) -> np.ndarray:
    """Polynomials whose coefficients are rows, at one position or with a row for each of many."""
    powers = np.power.outer(positions, np.arange(len(coefficients)))
    if np.iscomplexobj(coefficients):  # as pairs of reals, or the powers would be made complex
        return (powers @ coefficients.view(np.float64)).view(np.complex128)
    return powers @ coefficients


def _convolve(first: Complexes, second: Complexes) -> Complexes:
    """Σ firstᵢ∘secondₖ₋ᵢ."""
    total, term = first[0] * second[-1], np.empty(first.shape[1], dtype=np.complex128)
    for one, other in zip(first[1:], second[-2::-1], strict=True):
        total += np.multiply(one, other, out=term)
    return total
