"""What the residual of an approximate manifold proves, for weights of either sign.

There is no convex energy here, so a manifold need be neither the only one nor stable. Counts of
negative eigenvalues take its place, as docs/method.md derives.
"""

from dataclasses import dataclass

import numpy as np

from kuramoto_plugin.core.algebraic import beside_negative_weights
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.certificate import SAFETY, Residual
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.inertia import GAPS, ROUNDING_SHARE, Block, Slopes, common_count
from kuramoto_plugin.core.manifold import RIGHT_ANGLE

# The part of a gap by which angles, and so slopes, may differ from the iterate's.
_ANGLE_SHARE = 0.25


@dataclass(frozen=True)
class Enclosure:
    """A manifold below 90° that is proven to lie near the iterate."""

    bounds: Floats
    """For each edge, how far its angle is at most from the iterate's."""
    negative_eigenvalues: int
    """Those of the Laplacian of its slopes, which has no zero eigenvalue but the rotation's."""


def enclose(graph: Graph, residual: Residual, gamma: float | None = None) -> Enclosure | None:
    """A manifold near the iterate, or ``None`` if none can be proven.

    With ``gamma``, it is also proven that S^G(γ) holds no other.
    """
    angles = residual.angles
    if not largest(angles) < RIGHT_ANGLE:
        return None
    if gamma is None:
        slopes = Slopes(np.cos(angles), np.cos(angles))
    else:
        slopes = Slopes(np.cos(np.maximum(angles, gamma)), np.ones(len(angles)))
    if not (counted := common_count(graph, slopes)):
        return None
    count, gap = counted
    # The remainder is balanced by its mean, and each node's share is then sent to the ground.
    shares = residual.remainders + residual.remainders.mean()
    norm = np.sqrt(residual.energy) + shares @ np.sqrt(graph.distances)
    regularity = (1 - ROUNDING_SHARE - _ANGLE_SHARE) * gap
    bounds = SAFETY * np.sqrt(graph.resistance_bounds) * norm / regularity + residual.angle_rounding
    proven = largest(bounds) <= _ANGLE_SHARE * gap and largest(angles + bounds) < RIGHT_ANGLE
    return Enclosure(bounds, count) if proven else None


def is_stable(graph: Graph, angles: Floats, enclosure: Enclosure) -> bool | None:
    """Do the algebraic nodes, if the graph has any, hold every negative eigenvalue?"""
    count = enclosure.negative_eigenvalues
    if not (count and graph.algebraic):
        return not count
    nodes = beside_negative_weights(graph)
    if nodes.all():
        return True
    block, slopes = Block(graph, nodes), Slopes(np.cos(angles), np.cos(angles))
    for gap in (gap for gap in GAPS if largest(enclosure.bounds) <= _ANGLE_SHARE * gap):
        low, high = slopes.weights(graph, gap)
        if block.count(high, gap) == count:
            return True
        if block.count(low, gap) in range(count):
            return False
    return None
