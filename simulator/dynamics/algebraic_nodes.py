"""Nodes without dynamics of their own, whose phases keep their flows in balance at all times."""

from collections.abc import Callable

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, largest

MAX_NEWTON_STEPS = 50
MAX_NEWTON_TURN = 0.5
"""No Newton step turns an edge further than this, which keeps to the nearest solution."""
BALANCED_STEP = 1e-9


class Constraints:
    """The balance at the algebraic nodes, on just the edges that touch them."""

    def __init__(self, graph: Graph, omega: Floats, algebraic: Mask) -> None:
        self._graph, self._nodes = graph.part(algebraic[graph.tails] | algebraic[graph.heads])
        self._omega, self._held = omega[self._nodes], ~algebraic[self._nodes]
        self._block = self._graph.new_laplacian(self._held)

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
