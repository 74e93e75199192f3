"""Carry a run past the point at which its algebraic nodes lose their balance.

There the equations have no continuation, and real buses fall out of step. A slight lag ε shows how:

    εL θ̇ = imbalance,   with L the algebraic nodes' block of the Laplacian.

The equilibria stay the same. Plain damping would not do: a negative weight would repel its ends,
while L is indefinite just as the Jacobian is, so that every balance at small angles attracts.
"""

import numpy as np

from kuramoto_plugin.core.arrays import Floats

from .equations import Dynamics


class RelaxedDynamics(Dynamics):
    """The ``exact`` dynamics, but for algebraic nodes that need the time ``lag`` to balance."""

    def __init__(self, exact: Dynamics, lag: float) -> None:
        graph, algebraic = exact.graph, exact.algebraic
        super().__init__(graph, exact.omega, exact.inertia, exact.damping)
        dampers, ends = lag * graph.weights, (algebraic[graph.tails], algebraic[graph.heads])
        self._links = dampers * np.logical_and(*ends)
        self._shunts = graph.gather(dampers * np.logical_xor(*ends)) * algebraic
        self._block = graph.new_laplacian(~algebraic).factor(dampers)

    def momentum(self, change: Floats) -> Floats:
        graph, phases, momentum = self.graph, change[: self.size], super().momentum(change)
        lagging = graph.outflow(self._links * graph.differences(phases))
        momentum[: self.size] += self._shunts * phases + lagging
        return momentum

    def consistent(self, state: Floats) -> Floats:
        return state

    def observe(self, state: Floats) -> tuple[Floats, Floats]:
        lagging = self._block.solve(self.force(state)[: self.size])
        return state[: self.size], self._free_speeds(state) + lagging

    def _pencil(self, phases: Floats, rate: float) -> tuple[Floats, Floats]:
        slopes, shunts = super()._pencil(phases, rate)
        return slopes + rate * self._links, shunts + rate * self._shunts
