"""Components and spanning trees of a graph given by its edges' ends."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kuramoto_plugin.core.arrays import Floats, Indices


def adjacency(size: int, tails: Indices, heads: Indices, weights: Floats) -> sparse.csr_matrix:
    """The symmetric adjacency matrix, with parallel edges summed."""
    ends = (np.concatenate([tails, heads]), np.concatenate([heads, tails]))
    return sparse.csr_matrix((np.concatenate([weights, weights]), ends), (size, size))


def components(size: int, tails: Indices, heads: Indices) -> Indices:
    """For each node, the number of its connected component, in the order of their first nodes."""
    # Each round merges every part into its lowest neighbour. SciPy would first sort the edges.
    lowest = nodes = np.arange(size)
    while len(tails):
        lowest = lowest.copy()
        np.minimum.at(lowest, np.maximum(tails, heads), np.minimum(tails, heads))
        while not np.array_equal(further := lowest[lowest], lowest):
            lowest = further
        tails, heads = lowest[tails], lowest[heads]
        apart = np.flatnonzero(tails != heads)
        tails, heads = tails[apart], heads[apart]
    return (np.cumsum(lowest == nodes) - 1)[lowest]


@dataclass(frozen=True)
class SpanningTree:
    """A breadth-first tree of a connected graph, which keeps paths short."""

    parents: Indices
    """For each node, the next one towards the root. The root is its own parent."""
    edges: Indices
    """The tree's edges."""
    children: Indices
    """For each of those edges, its end further from the root."""
    signs: Floats
    """+1 where that end is the edge's tail, −1 where it is the head."""

    @classmethod
    def grow(cls, size: int, tails: Indices, heads: Indices, root: int) -> "SpanningTree":
        links = adjacency(size, tails, heads, np.ones(len(tails)))
        parents = csgraph.breadth_first_order(links, root)[1].astype(np.intp)
        parents[root] = root
        tail_is_child = parents[tails] == heads
        in_tree = np.flatnonzero((tail_is_child | (parents[heads] == tails)) & (tails != heads))
        far_ends = np.where(tail_is_child, tails, heads)[in_tree]
        children, first_of_parallel = np.unique(far_ends, return_index=True)
        edges = in_tree[first_of_parallel]
        return cls(parents, edges, children, np.where(tail_is_child[edges], 1.0, -1.0))

    def integrate(self, differences: Floats) -> Floats:
        """Potentials, zero at the root, that fall by ``differences`` along the tree's edges."""
        return self._sum_to_root(self.signs * differences[self.edges])

    def path_lengths(self, starts: Indices, ends: Indices) -> Indices:
        """The number of tree edges between each pair of nodes."""
        depths = self._sum_to_root(np.ones(len(self.edges)))
        lengths = np.zeros(len(starts), dtype=np.intp)
        pairs = np.arange(len(starts))
        while (apart := starts != ends).any():
            pairs, starts, ends = pairs[apart], starts[apart], ends[apart]
            lengths[pairs] += 1
            start_is_deeper = depths[starts] >= depths[ends]
            starts = np.where(start_is_deeper, self.parents[starts], starts)
            ends = np.where(start_is_deeper, ends, self.parents[ends])
        return lengths

    def _sum_to_root(self, steps: Floats) -> Floats:
        """Pointer doubling: each round covers twice the distance of the last."""
        totals = np.zeros(len(self.parents))
        totals[self.children] = steps
        ancestors = self.parents
        while not np.array_equal(further := ancestors[ancestors], ancestors):
            totals = totals + totals[ancestors]
            ancestors = further
        return totals
