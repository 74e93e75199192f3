"""Nodes without dynamics of their own, whose phases keep their flows in balance at all times.

A negative weight gives the Laplacian a negative eigenvalue, so the plain equation runs away from
the very manifold at which the grid operates. Such a branch is a series capacitor or a leg of a
transformer's star, with no rotating mass at its ends. Once those are algebraic, the rest is stable
exactly when their block of the Jacobian holds all of its negative eigenvalues.
"""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.laplacian import Laplacian

_MAX_RINGS = 3
# Lifts a pivot that cancels exactly, and is too small to change the sign of any other.
_PIVOT_LIFT = 1e-13

MAX_NEWTON_STEPS = 50
MAX_NEWTON_TURN = 0.5
"""No Newton step turns an edge further than this, which keeps to the nearest solution."""
BALANCED_STEP = 1e-9


def beside_negative_weights(graph: Graph) -> Mask:
    """The ends of negative edges, with as many rings of neighbours as stability needs."""
    ends = _ends(graph, (graph.weights < 0) & (graph.tails != graph.heads))
    if not ends.any():
        return ends
    unstable = negative_eigenvalues(graph, graph.weights, np.arange(graph.size) != graph.ground)
    nodes = ends
    for _ in range(_MAX_RINGS + 1):
        if nodes.all() or negative_eigenvalues(graph, graph.weights, nodes) == unstable:
            return nodes
        nodes = _ends(graph, nodes[graph.tails] | nodes[graph.heads])
    return ends


def negative_eigenvalues(graph: Graph, slopes: Floats, nodes: Mask) -> int:
    """How many the block of B diag(slopes) Bᵀ on ``nodes`` has: as many as negative pivots."""
    if not nodes.any():
        return 0
    rows = graph.incidence.tocsr()[nodes]
    lift = sparse.diags(_PIVOT_LIFT * graph.gather(np.abs(slopes))[nodes])
    block = (rows @ sparse.diags(slopes) @ rows.T + lift).tocsc()
    return int((qdldl.Solver(block).factors()[1] < 0).sum())


class Constraints:
    """The balance at the algebraic nodes, on just the edges that touch them."""

    def __init__(self, graph: Graph, omega: Floats, algebraic: Mask) -> None:
        edges = algebraic[graph.tails] | algebraic[graph.heads]
        self._nodes = np.flatnonzero(_ends(graph, edges))
        tails, heads = np.searchsorted(self._nodes, [graph.tails[edges], graph.heads[edges]])
        self._graph = Graph(
            len(self._nodes), tails, heads, graph.weights[edges], graph.shifts[edges]
        )
        self._omega, self._held = omega[self._nodes], ~algebraic[self._nodes]
        self._block = Laplacian(tails, heads, self._held)

    def balance(self, phases: Floats) -> Floats:
        """``phases`` with the algebraic ones moved, by Newton's method, to where they balance."""
        local = phases[self._nodes]
        for _ in range(MAX_NEWTON_STEPS):
            step = self._newton_step(local)[0]
            turn = largest(self._graph.differences(step))
            local = local + step * (MAX_NEWTON_TURN / max(turn, MAX_NEWTON_TURN))
            if turn < BALANCED_STEP:
                return self._merged(phases, local)
        raise SolveError("Newton's method did not converge")

    def observe(
        self, phases: Floats, speeds_at: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """Polish nearly balanced ``phases``, and add the algebraic speeds to the others.

        Interpolation loses an order on algebraic nodes. One Newton step wins it back, on factors
        that the speeds need anyway.
        """
        graph, local = self._graph, phases[self._nodes]
        step, slopes = self._newton_step(local)
        phases = self._merged(phases, local + step)
        speeds = speeds_at(phases)
        driven = np.where(self._held, speeds[self._nodes], 0.0)
        pull = -graph.outflow(slopes * graph.differences(driven))
        return phases, self._merged(speeds, driven + self._block.solve(pull))

    def _newton_step(self, local: Floats) -> tuple[Floats, Floats]:
        """The step, and the slopes for which the block is now factored."""
        graph = self._graph
        angles = graph.angles(local)
        slopes = graph.weights * np.cos(angles)
        residual = self._omega - graph.outflow(graph.weights * np.sin(angles))
        return self._block.factor(slopes).solve(residual), slopes

    def _merged(self, values: Floats, local: Floats) -> Floats:
        merged = values.copy()
        merged[self._nodes] = local
        return merged


def _ends(graph: Graph, edges: Mask) -> Mask:
    nodes = np.zeros(graph.size, dtype=bool)
    nodes[graph.tails[edges]] = nodes[graph.heads[edges]] = True
    return nodes
