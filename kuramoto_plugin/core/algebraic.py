"""Which nodes have no dynamics of their own, and keep their flows in balance at all times.

A negative weight can give the Laplacian a negative eigenvalue, so that the plain equation runs away
from the very manifold at which a grid operates. Such a branch is a series capacitor or a leg of a
transformer's star, with no rotating mass at its ends. Once those are algebraic, the rest is stable
exactly when their block of the Jacobian holds all of its negative eigenvalues.
"""

import numpy as np
import qdldl
from scipy import sparse

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.graph import Graph

_MAX_RINGS = 3
# Lifts a pivot that cancels exactly, and is too small to change the sign of any other.
_PIVOT_LIFT = 1e-13


def beside_negative_weights(graph: Graph) -> Mask:
    """The ends of negative edges, with as many rings of neighbours as stability needs."""
    ends = graph.ends((graph.weights < 0) & (graph.tails != graph.heads))
    if not ends.any():
        return ends
    unstable = negative_eigenvalues(graph, graph.weights, np.arange(graph.size) != graph.ground)
    nodes = ends
    for _ in range(_MAX_RINGS + 1):
        if nodes.all() or negative_eigenvalues(graph, graph.weights, nodes) == unstable:
            return nodes
        nodes = graph.ends(nodes[graph.tails] | nodes[graph.heads])
    return ends


def negative_eigenvalues(graph: Graph, slopes: Floats, nodes: Mask) -> int:
    """How many the block of B diag(slopes) Bᵀ on ``nodes`` has: as many as negative pivots."""
    if not nodes.any():
        return 0
    rows = graph.incidence.tocsr()[nodes]
    lift = sparse.diags(_PIVOT_LIFT * graph.gather(np.abs(slopes))[nodes])
    block = (rows @ sparse.diags(slopes) @ rows.T + lift).tocsc()
    return int((qdldl.Solver(block).factors()[1] < 0).sum())
