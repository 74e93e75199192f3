"""The residual of an approximate manifold, and what it proves for positive weights.

docs/method.md derives both statements. They allow for rounding and do not assume that the linear
solve was accurate: whatever it left unbalanced is counted against the bound.
"""

import math

import numpy as np

from kuramoto_plugin.core.arrays import EPSILON, Floats
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE, Refinement

SAFETY = 1 + 1e-6
"""Covers the relative rounding of the sums and roots that make up a bound."""
# Covers whatever underflows in them.
_TINY = float(np.finfo(np.float64).smallest_normal)


class Residual:
    """The residual of an iterate, carried by edge flows plus small nodal remainders.

    Angles, flows and remainders are absolute values, the last two with their rounding added.
    """

    def __init__(self, graph: Graph, omega: Floats, refinement: Refinement) -> None:
        self.iterate = iterate = refinement.iterate
        self.angles = np.abs(iterate.angles)
        carried = graph.weights * graph.differences(refinement.correction)

        phases, strengths = np.abs(iterate.phases), np.abs(graph.weights)
        magnitudes = phases[graph.tails] + phases[graph.heads] + np.abs(graph.shifts)
        self.angle_rounding = 2 * EPSILON * magnitudes
        self.flows = np.abs(carried) + 4 * strengths * self.angle_rounding
        self.energy = float(self.flows @ (self.flows / strengths)) + _TINY

        throughput = np.abs(omega) + graph.gather(np.abs(iterate.flows) + np.abs(carried))
        unbalanced = np.abs(iterate.residual - graph.outflow(carried))
        self.remainders = unbalanced + EPSILON * (graph.degrees + 4) * throughput + _TINY


def error_bounds(graph: Graph, residual: Residual) -> Floats | None:
    """For each edge, how far its angle is at most from a manifold below 90°.

    ``None`` if the iterate is too coarse to prove that there is one.
    """
    widest = largest(residual.angles)
    if not widest < RIGHT_ANGLE:
        return None
    resistances, remainder = graph.resistance_bounds, residual.remainders.sum()
    linear = SAFETY * (np.sqrt(resistances * residual.energy) + resistances * remainder)
    # The bound holds for any Γ < 90° that contains every angle with its bound. Try a snug one.
    snug = widest + 2 * largest(linear / math.cos(widest) + residual.angle_rounding)
    limit = min(snug, (widest + RIGHT_ANGLE) / 2)
    bounds = linear / math.cos(limit) + residual.angle_rounding
    return bounds if (residual.angles + bounds <= limit).all() else None


def excludes_manifold(graph: Graph, residual: Residual) -> bool:
    """Is it proven that no manifold has every angle within 90°?"""
    excess = np.maximum(residual.angles - residual.angle_rounding - RIGHT_ANGLE, 0.0)
    needed = graph.weights @ excess**2
    available = (residual.flows + residual.remainders.sum()) @ (residual.angles + RIGHT_ANGLE)
    return bool(needed > SAFETY * available)
