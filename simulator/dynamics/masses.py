"""The inertia and damping of each node."""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.core.algebraic import beside_negative_weights
from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.graph import Graph


class Masses(NamedTuple):
    """A node with neither is algebraic."""

    inertia: Floats
    damping: Floats

    @classmethod
    def first_order(cls, size: int) -> "Masses":
        return cls(np.zeros(size), np.ones(size))

    def with_algebraic(self, graph: Graph, nodes: bool | Mask | None) -> "Masses":
        """These masses with algebraic nodes. True means those beside negative weights."""
        nodes = graph.algebraic if nodes is None else nodes
        massless = beside_negative_weights(graph) if nodes is True else nodes
        return Masses(np.where(massless, 0.0, self.inertia), np.where(massless, 0.0, self.damping))
