"""The coefficients of the AC solution's Taylor series."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from kuramoto_plugin.core.arrays import Complexes, Floats
from kuramoto_plugin.grid.equations.system import System

ORDER = 24

# The denominator is fitted to this many components that grow fastest, and as many spread evenly.
_FITTED = 100
_COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class SeriesTerms:
    """The coefficients of a curve's Taylor series, with a row for each order from 0."""

    logs: Complexes
    """log δ: the relative rise of each magnitude, and as imaginary part each angle's turn."""
    imbalances: Floats
    factors: Floats
    reactive: Floats
    """The reactive injections of some buses."""

    @classmethod
    def empty(cls, system: System, watched: int) -> "SeriesTerms":
        rows = ORDER + 1
        logs = np.empty((rows, system.size), dtype=np.complex128)
        logs[0] = 0.0
        imbalances = np.zeros((rows, len(system.leaders)))
        return cls(logs, imbalances, np.empty(rows), np.empty((rows, watched)))


class Pade:
    """Weights that take the place of the powers of s, for any series with the same singularities.

    The denominator D is the one for which the last term of D times the series is least. Term k
    then weighs sᵏ times the part of D that is of low enough order to join it, over the whole of D.
    """

    def __init__(self, terms: Floats, scale: float) -> None:
        """``terms`` has a row for each order from 0. They are of like size at s = ``scale``."""
        self._scale, self._count = scale, len(terms)
        self._sizes = self._powers(scale)
        count = terms.shape[1]
        fastest = np.argpartition(-np.abs(terms[-1]), min(_FITTED, count - 1))[:_FITTED]
        spread = np.arange(0, count, (count // _FITTED) | 1)
        last, *earlier = (terms[:, np.append(fastest, spread)] * self._sizes[:, None])[:0:-1]
        sizes = np.linalg.norm(earlier, axis=1) + np.finfo(np.float64).tiny
        fit = np.linalg.lstsq(np.transpose(earlier) / sizes, -last, rcond=1e-14)[0]
        self._denominator = np.concatenate([[1.0], fit / sizes, [0.0]])

    def first_pole(self) -> float:
        roots = polynomial.polyroots(self._denominator)
        return self._scale * roots.real[(roots.imag == 0) & (roots.real > 0)].min(initial=np.inf)

    def weights(self, positions: Floats | float) -> Floats:
        """A row for each position."""
        powers = self._powers(positions / self._scale)
        parts = (self._denominator * powers).cumsum(axis=-1)
        return self._sizes * powers * parts[..., ::-1] / parts[..., -1:]

    def slopes(self, positions: Floats | float) -> Floats:
        """The weights' derivatives, which a complex step gives without cancellation."""
        return self.weights(positions + 1j * _COMPLEX_STEP).imag / _COMPLEX_STEP  # type: ignore[arg-type]

    def _powers(self, positions: Floats | float) -> Floats:
        positions = np.asarray(positions)
        powers = np.ones((*positions.shape, self._count), dtype=positions.dtype)
        powers[..., 1:] = positions[..., None]
        return powers.cumprod(axis=-1)
