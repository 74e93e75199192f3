"""Count the negative eigenvalues of signed Laplacians, with a proof.

M(w) = B diag(w) Bᵀ grows with every weight. So if M(low) and M(high) have equally many negative
eigenvalues, so has each matrix between them, and none is singular. By Sylvester's law the count is
that of the negative pivots. Sizes are relative to L, the Laplacian of the absolute weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from kuramoto_plugin.core.arrays import EPSILON, Floats, Mask
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.core.trees import components

GAPS = (0.1, 3e-3, 1e-4, 3e-6, 1e-7)
"""The distances from singularity that a proof tries."""
ROUNDING_SHARE = 0.25
"""The part of a gap that is set aside for the backward error of a factorization."""

# Rings of neighbours around the negative edges are tried before the whole graph, with these gaps.
_RING_GAPS = (GAPS[0], GAPS[1], GAPS[1])
# Lifts a pivot that cancels exactly, and is too small to change the sign of any other.
_PIVOT_LIFT = 1e-13


@dataclass(frozen=True)
class Slopes:
    """For each edge, a range of factors on its weight."""

    low: Floats
    high: Floats

    def weights(self, graph: Graph, gap: float) -> tuple[Floats, Floats]:
        """The least and the greatest weights, each a further ``gap`` out."""
        ends = graph.weights * (self.low - gap), graph.weights * (self.high + gap)
        return np.minimum(*ends), np.maximum(*ends)


class Block:
    """The rows and columns of ``nodes``, with every other node held at zero.

    With ``floating``, the edges that touch ``nodes`` are instead cut loose from the rest. Holding
    nodes can only lower the count of negative eigenvalues; dropping positive edges only raises it.
    """

    def __init__(self, graph: Graph, nodes: Mask, floating: bool = False) -> None:
        self._edges = (nodes[graph.tails] | nodes[graph.heads]) & (graph.tails != graph.heads)
        self._part, members = graph.part(self._edges)
        self._held = ~nodes[members]
        if floating:
            pieces = components(self._part.size, self._part.tails, self._part.heads)
            self._held[:] = False
            self._held[np.unique(pieces, return_index=True)[1]] = True

    def estimate(self, weights: Floats) -> int:
        """The count for the graph's edge ``weights``, with no thought for rounding."""
        if self._held.all():
            return 0
        if not self._part.may_factor:
            raise SolveError("the graph is too densely connected to count negative eigenvalues")
        weights = weights[self._edges]
        pivots = self._laplacian.pivots(weights, _PIVOT_LIFT * self._part.gather(np.abs(weights)))
        if pivots is None:
            raise SolveError("the Laplacian is singular: its weights cancel")
        return int((pivots < 0).sum())

    def count(self, weights: Floats, gap: float) -> int | None:
        """The exact count for a matrix within ``ROUNDING_SHARE`` of ``gap`` from that one.

        ``None`` if rounding may have moved it further, or the block is too dense to factor.
        """
        if self._held.all():
            return 0
        part, weights = self._part, weights[self._edges]
        if not part.may_factor or (pivots := self._laplacian.pivots(weights)) is None:
            return None
        assembly = 2 * EPSILON * (part.degrees + 2) * part.gather(np.abs(weights))
        # |xᵀEx| ≤ Σ eᵢxᵢ² for the row sums e of |E|, and xᵢ² is at most xᵀLx times a resistance.
        error = (assembly + self._laplacian.backward_errors()) @ self._resistances
        return int((pivots < 0).sum()) if error <= ROUNDING_SHARE * gap else None

    @cached_property
    def _laplacian(self) -> Laplacian:
        return Laplacian(self._part.tails, self._part.heads, self._held)

    @cached_property
    def _resistances(self) -> Floats:
        return csgraph.dijkstra(self._part.lengths, indices=self._held.nonzero()[0], min_only=True)


def common_count(graph: Graph, slopes: Slopes) -> tuple[int, float] | None:
    """The number of negative eigenvalues that all ``slopes`` give, and the gap that was tried.

    It holds for slopes that lie further out by that gap, less its ``ROUNDING_SHARE``.
    """
    for gap, floating, held in _brackets(graph, slopes):
        low, high = slopes.weights(graph, gap)
        at_least = held.count(high, gap)
        if at_least is not None and at_least == floating.count(low, gap):
            return at_least, gap
    return None


def _brackets(graph: Graph, slopes: Slopes) -> Iterator[tuple[float, Block, Block]]:
    """Gaps, each with two blocks whose counts enclose the graph's, the cheapest first."""
    # Every edge that a floating block drops must stay positive.
    nodes = graph.ends((graph.weights < 0) | (slopes.low <= GAPS[0]))
    for gap in _RING_GAPS:
        nodes = graph.with_neighbours(nodes)
        if 2 * nodes.sum() > graph.size:
            break
        yield gap, Block(graph, nodes, floating=True), Block(graph, nodes)
    whole = Block(graph, np.arange(graph.size) != graph.ground)
    for gap in GAPS:
        yield gap, whole, whole
