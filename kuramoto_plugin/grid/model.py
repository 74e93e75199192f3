"""The Kuramoto model of a grid, calibrated at its AC solution."""

from functools import cached_property

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, centred
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.wording import GridVocabulary

# However small its reactance, a branch is no stronger than if x were this fraction of r.
_LEAST_X_OVER_R = 0.25


class KuramotoModel:
    """A graph whose branches weigh |Vf||Vt|/(x·tap), and the ω that those lossless branches carry.

    At an AC solution, ω is the scheduled injection less the bus's part of the losses. Without one
    the model stays at the voltage set points, with estimated losses.
    """

    def __init__(self, node_map: NodeMap, state: State, is_solution: bool) -> None:
        self.node_map, self.words = node_map, GridVocabulary(node_map)
        self._magnitudes = state.magnitudes
        self.phases = node_map.to_phases(state.angles) if is_solution else None
        """The AC solution's angles by node, which are the model's manifold."""

    @cached_property
    def graph(self) -> Graph:
        return self.node_map.graph(_weights(self.node_map.system, self._magnitudes), self.phases)

    @cached_property
    def omega(self) -> Floats:
        graph = self.graph
        if self.phases is not None:
            return centred(graph.outflow(graph.weights * np.sin(graph.angles(self.phases))))
        try:
            return self.node_map.schedule(graph)[0]
        except SolveError:  # the reactances cancel, so there are no flows to lose power
            return centred(self.node_map.lossless_schedule())


def _weights(system: System, magnitudes: Floats) -> Floats:
    branches = system.branches
    r, x = branches.impedances.real, branches.impedances.imag
    reactances = np.where(x < 0, -1.0, 1.0) * np.maximum(np.abs(x), _LEAST_X_OVER_R * np.abs(r))
    return magnitudes[branches.tails] * magnitudes[branches.heads] / (reactances * branches.taps)
