"""A connected weighted graph and its linear operators B, Bᵀ, L† and 𝒫."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kuramoto_plugin.core.arrays import Floats, Indices, Mask, sums
from kuramoto_plugin.core.conjugate_gradients import IterativeLaplacian
from kuramoto_plugin.core.fill import LARGEST_FRONT, cheap_front, estimate_front
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.core.trees import SpanningTree, adjacency

LaplacianSolver: TypeAlias = Laplacian | IterativeLaplacian

# Among weights within this ratio, no detour gains enough to pay for the search.
_EVEN_SPREAD = 16.0


class Graph:
    """What the algorithms work on. It trusts its arguments: ``Network`` is the checked face.

    Parallel edges are allowed, and so are loops, whose angle is fixed at minus their shift.
    ``algebraic`` says that the nodes beside negative weights have no dynamics, as in a grid.
    """

    def __init__(
        self,
        size: int,
        tails: Indices,
        heads: Indices,
        weights: Floats,
        shifts: Floats,
        algebraic: bool = False,
    ) -> None:
        self.size, self.algebraic = size, algebraic
        self.tails, self.heads = np.ascontiguousarray(tails), np.ascontiguousarray(heads)
        self.weights, self.shifts = weights, shifts
        self.positive = bool((weights > 0).all())

    def __reduce__(self) -> tuple[Any, ...]:
        # Factors cannot be pickled; they are made again on first use.
        return Graph, (self.size, self.tails, self.heads, self.weights, self.shifts, self.algebraic)

    def differences(self, phases: Floats) -> Floats:
        """Bᵀx."""
        return phases[self.tails] - phases[self.heads]

    def angles(self, phases: Floats) -> Floats:
        """Bᵀx less the phase shifts."""
        return self.differences(phases) - self.shifts

    def outflow(self, flows: Floats) -> Floats:
        """Bf: the net flow out of each node."""
        return self.incidence @ flows

    def gather(self, values: Floats) -> Floats:
        """|B|v: at each node, the sum over the edges that meet there."""
        return sums(self.tails, values, self.size) + sums(self.heads, values, self.size)

    def ends(self, edges: Mask) -> Mask:
        """The nodes that ``edges`` touch."""
        nodes = np.zeros(self.size, dtype=bool)
        nodes[self.tails[edges]] = nodes[self.heads[edges]] = True
        return nodes

    def with_neighbours(self, nodes: Mask) -> Mask:
        return self.ends(nodes[self.tails] | nodes[self.heads])

    def part(self, edges: Mask) -> tuple["Graph", Indices]:
        """The graph of ``edges`` alone, which may be disconnected, and its nodes."""
        touched = self.ends(edges)
        nodes, numbers = np.flatnonzero(touched), np.cumsum(touched) - 1
        ends = numbers[self.tails[edges]], numbers[self.heads[edges]]
        return Graph(len(nodes), *ends, self.weights[edges], self.shifts[edges]), nodes

    def potentials(self, injections: Floats) -> Floats:
        """L†ω for balanced injections, up to a constant."""
        return self.laplacian.solve(injections)

    def project(self, values: Floats) -> Floats:
        """𝒫v = BᵀL†B𝒜v."""
        return self.differences(self.potentials(self.outflow(self.weights * values)))

    def linear_phases(self, omega: Floats) -> Floats:
        """The phases that balance ``omega`` when sin is replaced by the identity."""
        return self.potentials(omega + self._shift_injections)

    def new_laplacian(self, grounded: Mask | None = None) -> LaplacianSolver:
        """An unfactored Laplacian on this graph's pattern, by default held at ``ground``."""
        grounded = np.arange(self.size) == self.ground if grounded is None else grounded
        if self.factorable:
            return Laplacian(self.tails, self.heads, grounded)
        return IterativeLaplacian(self.tails, self.heads, grounded, self.may_factor)

    @property
    def factorable(self) -> bool:
        """Are the Laplacian's factors sparse enough to beat conjugate gradients?"""
        return self._front <= cheap_front(len(self.weights))

    @property
    def may_factor(self) -> bool:
        """Can they be afforded where nothing else will do?"""
        return self.factorable or self._front <= LARGEST_FRONT

    @cached_property
    def ground(self) -> int:
        """The best-connected node. Grounding it keeps the reduced Laplacian well conditioned."""
        return int(np.argmax(self.gather(np.abs(self.weights))))

    @cached_property
    def laplacian(self) -> LaplacianSolver:
        return self.new_laplacian().factor(self.weights)

    @cached_property
    def incidence(self) -> sparse.csc_matrix:
        count = len(self.tails)
        ends = np.column_stack([self.tails, self.heads]).ravel()
        signs = np.tile([1.0, -1.0], count)
        return sparse.csc_matrix((signs, ends, 2 * np.arange(count + 1)), (self.size, count))

    @cached_property
    def tree(self) -> SpanningTree:
        return SpanningTree.grow(self.size, self.tails, self.heads, self.ground)

    @cached_property
    def degrees(self) -> Floats:
        return self.gather(np.ones(len(self.weights)))

    @cached_property
    def lengths(self) -> sparse.csr_matrix:
        """The resistance between each pair of neighbours, for the absolute weights."""
        lengths = adjacency(self.size, self.tails, self.heads, np.abs(self.weights))
        lengths.data = 1 / lengths.data
        return lengths

    @cached_property
    def distances(self) -> Floats:
        """For each node, the least resistance of a path to the ground."""
        return csgraph.dijkstra(self.lengths, indices=self.ground)

    @cached_property
    def resistance_bounds(self) -> Floats:
        """A bound on each edge's effective resistance, for the absolute weights.

        Any one path bounds it: the edge itself, or the shortest detour through the ground, which
        matters where an edge is far weaker than its neighbours.
        """
        bounds = 1 / np.abs(self.weights)
        if largest(bounds) > _EVEN_SPREAD * bounds.min(initial=np.inf):
            bounds = np.minimum(bounds, self.distances[self.tails] + self.distances[self.heads])
        return np.where(self.tails == self.heads, 0.0, bounds)

    @cached_property
    def _front(self) -> int:
        enough = cheap_front(len(self.weights))
        return self.size if self.size <= enough else estimate_front(self.lengths, enough)

    @cached_property
    def _shift_injections(self) -> Floats:
        return self.outflow(self.weights * self.shifts)


def centred(values: Floats) -> Floats:
    """``values`` less their mean. The second pass removes the rounding of a large mean."""
    values = values - values.sum() / len(values)
    return values - values.sum() / len(values)


def largest(values: Floats) -> float:
    """The ∞-norm, which is zero for no values."""
    return float(np.abs(values).max(initial=0.0))
