"""Which nodes have no dynamics of their own, and keep their flows in balance at all times.

A negative weight can give the Laplacian a negative eigenvalue, so that the plain equation runs away
from the very manifold at which a grid operates. Such a branch is a series capacitor or a leg of a
transformer's star, with no rotating mass at its ends. Once those are algebraic, the rest is stable
exactly when their block of the Jacobian holds all of its negative eigenvalues.
"""

from contextlib import suppress

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph
from kuramoto_plugin.core.inertia import Block

_MAX_RINGS = 3


def beside_negative_weights(graph: Graph) -> Mask:
    """The ends of negative edges, with as many rings of neighbours as stability needs."""
    negative = (graph.weights < 0) & (graph.tails != graph.heads)
    nodes = ends = graph.ends(negative)
    with suppress(SolveError):
        # An edge adds at most one negative eigenvalue, which spares most grids the whole count.
        if negative_eigenvalues(graph, graph.weights, ends) == negative.sum():
            return ends
        unstable = negative_eigenvalues(graph, graph.weights, np.arange(graph.size) != graph.ground)
        for _ in range(_MAX_RINGS + 1):
            if nodes.all() or negative_eigenvalues(graph, graph.weights, nodes) == unstable:
                return nodes
            nodes = graph.with_neighbours(nodes)
    return ends


def negative_eigenvalues(graph: Graph, slopes: Floats, nodes: Mask) -> int:
    """How many the block of B diag(slopes) Bᵀ on ``nodes`` has, unless it is all but singular."""
    return Block(graph, nodes).estimate(slopes)
