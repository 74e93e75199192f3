"""What the residual of an approximate manifold proves, for positive weights.

docs/method.md derives both statements. They allow for rounding and do not assume that the linear
solve was accurate: whatever it left unbalanced is counted against the bound.
"""

import math

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE, Refinement

_EPSILON = float(np.finfo(np.float64).eps)
# Covers the relative rounding of the sums and roots that make up a bound.
_SAFETY = 1 + 1e-6


class Certificate:
    """The residual of an iterate, carried by edge flows plus a small nodal remainder."""

    def __init__(self, graph: Graph, omega: Floats, refinement: Refinement) -> None:
        iterate = refinement.iterate
        self._graph, self._angles = graph, np.abs(iterate.angles)
        carried = graph.weights * graph.differences(refinement.correction)

        phases = np.abs(iterate.phases)
        magnitudes = phases[graph.tails] + phases[graph.heads] + np.abs(graph.shifts)
        self._angle_rounding = 2 * _EPSILON * magnitudes
        self._flows = np.abs(carried) + 4 * graph.weights * self._angle_rounding

        degrees = graph.gather(np.ones(len(carried)))
        throughput = np.abs(omega) + graph.gather(np.abs(iterate.flows) + np.abs(carried))
        unbalanced = np.abs(iterate.residual - graph.outflow(carried)).sum()
        self._remainder = float(unbalanced + _EPSILON * ((degrees + 4) @ throughput))

    def error_bounds(self) -> Floats | None:
        """For each edge, how far its angle is at most from a manifold below 90°.

        ``None`` if the iterate is too coarse to prove that there is one.
        """
        resistances = self._graph.resistance_bounds
        energy = self._flows @ (self._flows / self._graph.weights)
        linear = _SAFETY * (np.sqrt(resistances * energy) + resistances * self._remainder)
        widest = largest(self._angles)
        if not widest < RIGHT_ANGLE:
            return None
        # The bound holds for any Γ < 90° that contains every angle with its bound. Try a snug one.
        snug = widest + 2 * largest(linear / math.cos(widest) + self._angle_rounding)
        limit = min(snug, (widest + RIGHT_ANGLE) / 2)
        bounds = linear / math.cos(limit) + self._angle_rounding
        return bounds if (self._angles + bounds <= limit).all() else None

    def excludes_manifold(self) -> bool:
        """Is it proven that no manifold has every angle within 90°?"""
        excess = np.maximum(self._angles - self._angle_rounding - RIGHT_ANGLE, 0.0)
        needed = self._graph.weights @ excess**2
        available = (self._flows + self._remainder) @ (self._angles + RIGHT_ANGLE)
        return bool(needed > _SAFETY * available)
