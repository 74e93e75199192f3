"""Find a set of nodes whose edges cannot carry its net injection."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kuramoto_plugin.core.arrays import EPSILON, Floats, Indices, Mask
from kuramoto_plugin.core.graph import Graph
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.trees import adjacency, components

# SciPy's maximum flow takes 32-bit capacities, and an arc's residual can be twice its capacity.
_INTEGER_SUPPLY = 2**29
_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False, eq=False)
class Cut(Result):
    """An overloaded cut: ``abs(injection) > capacity``, whatever the angles and the signs."""

    nodes: Indices
    """The nodes on its smaller side."""
    edges: Indices
    """The edges that cross it, strongest first."""
    injection: float
    """The net injection of those nodes."""
    capacity: float
    """The most that the edges can carry: the sum of their absolute weights."""


def overloaded_cut(graph: Graph, omega: Floats) -> Cut | None:
    """A cut that proves there is no equilibrium, if a maximum flow finds one.

    The flow is computed in integers and only proposes cuts; each is checked in floating point.
    """
    if not omega.any():
        return None
    proposals = [
        cut for side in _saturated_sides(graph, omega) if (cut := _worst(graph, omega, side))
    ]
    return min(proposals, key=lambda cut: (len(cut.edges), len(cut.nodes)), default=None)


def cut_around(graph: Graph, omega: Floats, inside: Mask) -> Cut:
    """The cut that parts the nodes ``inside`` from the rest, overloaded or not."""
    edges = np.flatnonzero(inside[graph.tails] != inside[graph.heads])
    strengths = np.abs(graph.weights[edges])
    edges = edges[np.argsort(-strengths, kind="stable")]
    return Cut(np.flatnonzero(inside), edges, float(omega[inside].sum()), float(strengths.sum()))


def _saturated_sides(graph: Graph, omega: Floats) -> list[Mask]:
    """The nodes that still have supply to send, and those that still lack it."""
    source, sink = graph.size, graph.size + 1
    scale = _INTEGER_SUPPLY / omega[omega > 0].sum()
    terminals = np.where(omega > 0, source, sink)
    capacities = adjacency(
        graph.size + 2,
        np.concatenate([graph.tails, np.arange(graph.size)]),
        np.concatenate([graph.heads, terminals]),
        np.abs(np.concatenate([graph.weights, omega])),
    )
    capacities.data = np.rint(np.minimum(capacities.data * scale, _INTEGER_SUPPLY))
    capacities = capacities.astype(np.int32)
    spare = sparse.csr_matrix(capacities - csgraph.maximum_flow(capacities, source, sink).flow > 0)
    sides = []
    for arcs, terminal in ((spare, source), (spare.T, sink)):
        reached = csgraph.breadth_first_order(arcs, terminal, return_predecessors=False)
        sides.append(np.isin(np.arange(graph.size), reached))
    return sides


def _worst(graph: Graph, omega: Floats, side: Mask) -> Cut | None:
    """The most overloaded connected piece of ``side``."""
    inner = side[graph.tails] & side[graph.heads]
    pieces = components(graph.size, graph.tails[inner], graph.heads[inner])
    strengths = np.abs(graph.weights)
    boundary = graph.gather(strengths * (pieces[graph.tails] != pieces[graph.heads]))
    capacities = np.bincount(pieces, boundary)
    rounding = max(_ROUNDING, EPSILON * (graph.size + len(strengths)))
    loads = np.abs(np.bincount(pieces, omega)) - rounding * np.abs(omega).sum()
    overloaded = np.flatnonzero((loads > capacities) & (capacities > 0))
    if not len(overloaded):
        return None
    piece = overloaded[np.argmax(loads[overloaded] / capacities[overloaded])]
    inside = pieces == piece
    return cut_around(graph, omega, ~inside if 2 * inside.sum() > graph.size else inside)
