"""The Taylor series of the AC solution along a loading: one factorization, one solve an order.

With V = V₀∘δ the injections are quadratic in δ: they are δ∘C(δ), where C(δ) = V₀∘conj(Y(V₀∘δ)).
So each order solves the Jacobian against products of the lower ones. What is summed is the series
of log δ, since angles run straight where phasors go round. The factor f is expanded too, in a path
parameter s, so the series passes the nose, where the voltages are no function of f.
"""

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.grid.controls.loop import Point
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.curve.terms import SeriesTerms
from kuramoto_plugin.grid.equations.jacobian import Jacobian
from kuramoto_plugin.grid.equations.regulation import VaryingLoads
from kuramoto_plugin.grid.equations.state import scheduled_part


class Tangent:
    """The Jacobian at a point, and how fast log V moves there as the factor grows."""

    def __init__(self, ramp: Ramp, point: Point, probed: bool = True) -> None:
        """Factors need not be ``probed`` for a caller who checks what they lead to."""
        self.point, self.system = point, ramp.system_of(point)
        self._growth = ramp.growth
        self._compiled = ramp.kernels and ramp.kernels.factor(self.system, point.state, probed)
        self.jacobian = self._compiled or Jacobian(self.system, point.state)
        self.change, self.imbalance = self.jacobian.solve(
            scheduled_part(self.system, ramp.direction_at(point.state).copy())
        )

    def across(
        self, wanted: Complexes, normal: Complexes, known: Complexes | float = 0.0
    ) -> tuple[Complexes, Floats, float]:
        """``Jacobian.solve`` less a ``known`` part, and a change of factor that makes it normal."""
        change, imbalance = self.jacobian.solve(wanted)
        change -= known
        along = dot(normal, self.change)
        factor = -dot(normal, change) / along if along else 0.0
        change += factor * self.change
        return change, imbalance + factor * self.imbalance, factor

    def expand(self, watched: Indices) -> SeriesTerms:
        """The series here, with the reactive injections of the ``watched`` buses."""
        system, voltages = self.system, self.point.state.voltages
        terms = SeriesTerms.empty(system, len(watched))
        # The unit of s is a change of 1 in the fastest log V, or of the factor by its own size.
        rate = 1 / max(np.abs(self.change).max(), 1 / max(abs(self.point.factor), 1.0))
        terms.factors[:2] = self.point.factor, rate
        terms.imbalances[:2] = self.point.state.imbalance, rate * self.imbalance
        power = voltages * (system.admittance @ voltages).conj()
        terms.reactive[0] = power.imag[watched]
        if self._compiled:
            self._compiled.expand(self.change, power, watched, terms)
        else:
            self._expand(power, watched, terms)
        return terms

    def _expand(self, power: Complexes, watched: Indices, terms: SeriesTerms) -> None:
        system, voltages, logs = self.system, self.point.state.voltages, terms.logs
        regulated = np.flatnonzero(system.fixed)
        changes, powers, slopes = np.empty((3, *logs.shape), dtype=np.complex128)
        logs[1] = terms.factors[1] * self.change
        products = known = np.zeros(system.size, dtype=np.complex128)
        loads = system.varying and _LoadSeries(system.varying, self._growth, np.abs(voltages))
        for k in range(1, len(logs)):
            if k > 1:
                products = _convolve(changes[1:k], powers[1:k])
                known = _convolve(slopes[1:k], changes[1:k]) * (1 / k)  # from δ' = δ (log δ)'
                drawn = loads.known_part(k, terms, known.real) if loads else 0.0
                wanted = scheduled_part(system, -products - drawn)
                wanted.imag[regulated] = known.real[regulated]
                if system.sharing:
                    wanted.imag[system.sharing.leaders] = known.real[system.sharing.targets]
                term = self.across(wanted, self.change, known)
                logs[k], terms.imbalances[k], terms.factors[k] = term
            np.multiply(logs[k], k, out=slopes[k])
            np.add(logs[k], known, out=changes[k])
            powers[k] = voltages * (system.admittance @ (voltages * changes[k])).conj()
            linear = powers[k, watched] + changes[k, watched] * power[watched]
            terms.reactive[k] = (products[watched] + linear).imag
        logs.real[:, regulated] = 0.0  # which they are but for rounding


class _LoadSeries:
    """The series of the varying loads, from those of |V| and |V|², which are exponentials."""

    def __init__(
        self, loads: VaryingLoads, growth: VaryingLoads | None, magnitudes: Floats
    ) -> None:
        self._loads, self._growth = loads, growth
        self._powers = [np.stack([magnitudes, magnitudes**2])]
        """For each order so far, the terms of |V| and of |V|²."""

    def known_part(self, k: int, terms: SeriesTerms, known_rise: Floats) -> Complexes:
        """What the loads draw at order k, less the part that the Jacobian and the factor give."""
        rises, powers, exponents = terms.logs.real, self._powers, np.array([[1.0], [2.0]])

        def exponential(order: int, last: int) -> Floats:
            products = (j * rises[j] * powers[order - j] for j in range(1, last + 1))
            return exponents / order * sum(products)

        powers.append(exponential(k - 1, k - 1))
        unknown_aside = exponential(k, k - 1) - exponents * powers[0] * known_rise
        drawn = (np.array(self._loads[1:]) * unknown_aside).sum(axis=0)
        if self._growth:
            grown = sum(terms.factors[j] * powers[k - j] for j in range(1, k))
            drawn += (np.array(self._growth[1:]) * grown).sum(axis=0)
        return drawn


def dot(first: Complexes, second: Complexes) -> float:
    """Of real and imaginary parts alike. Unlike BLAS, einsum wakes no threads for so little."""
    return float(np.einsum("i,i", first.view(np.float64), second.view(np.float64)))


def _convolve(first: Complexes, second: Complexes) -> Complexes:
    """Σ firstᵢ∘secondₖ₋ᵢ."""
    total, term = first[0] * second[-1], np.empty(first.shape[1], dtype=np.complex128)
    for one, other in zip(first[1:], second[-2::-1], strict=True):
        total += np.multiply(one, other, out=term)
    return total
