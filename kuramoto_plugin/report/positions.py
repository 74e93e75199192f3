"""Place a graph's nodes in the plane, so that distances follow hop counts.

Pivot MDS (Brandes and Pich) gives the outline. Majorization of a sparse stress model (Ortmann,
Klimenta and Brandes) then unfolds the branches, in time linear in the size of the graph.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums
from kuramoto_plugin.core.trees import adjacency, components

# Node-pivot pairs in one round. Small graphs use every node as a pivot.
_PAIRS = 500_000
_LEAST_PIVOTS = 24
_ROUNDS = 80


def positions(size: int, tails: Indices, heads: Indices) -> Complexes:
    """x + iy for each node, about one unit to an edge, with the longest extent along x."""
    # Islands are laid out as if an edge tied each to the one before.
    firsts = np.unique(components(size, tails, heads), return_index=True)[1]
    tails, heads = np.concatenate([tails, firsts[:-1]]), np.concatenate([heads, firsts[1:]])
    links = adjacency(size, tails, heads, np.ones(len(tails)))
    pivots, hops = _pivots(links, min(size, max(_PAIRS // size, _LEAST_PIVOTS)))
    points = _outline(pivots, hops)
    # Siblings are equally far from every pivot, and would never part.
    points += np.random.default_rng(0).normal(scale=0.2, size=(size, 2)) @ [1, 1j]
    points = _majorize(points, sparse.coo_matrix(links), pivots, hops)
    points -= points.mean()
    return points * np.exp(-0.5j * np.angle((points**2).sum()))


def _pivots(links: sparse.csr_matrix, count: int) -> tuple[Indices, Floats]:
    """Each as far as possible from the earlier ones, and the hops from each to every node."""
    pivots, hops = np.zeros(count, dtype=np.intp), np.empty((count, links.shape[0]))
    nearest = np.full(links.shape[0], np.inf)
    for k in range(count):
        pivots[k] = nearest.argmax()
        hops[k] = csgraph.dijkstra(links, indices=pivots[k], unweighted=True)
        nearest = np.minimum(nearest, hops[k])
    return pivots, hops


def _outline(pivots: Indices, hops: Floats) -> Complexes:
    products = hops**2
    products -= products.mean(axis=0)
    products -= products.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(products @ products.T)
    axes = (vectors / np.maximum(values, 1e-9) ** 0.25)[:, ::-1][:, :2].T @ products
    points = axes[0] + 1j * axes[-1]
    return points * hops[0].sum() / (np.abs(points - points[pivots[0]]).sum() or 1.0)


def _majorize(
    points: Complexes, links: sparse.coo_matrix, pivots: Indices, hops: Floats
) -> Complexes:
    # A pivot stands in for the nodes nearest to it, as far as they are nearer to it than halfway.
    regions, depths = hops.argmin(axis=0), hops.min(axis=0)
    weights = np.empty(hops.shape, dtype=np.float32)
    for k, row in enumerate(hops):
        members = np.searchsorted(np.sort(depths[regions == k]), row / 2, side="right")
        weights[k] = members * (row > 1) / np.maximum(row, 1) ** 2
    reaches = weights * hops.astype(np.float32)
    size = len(points)
    totals = np.maximum(weights.sum(axis=0) + np.bincount(links.row, minlength=size), 1e-9)
    for _ in range(_ROUNDS):
        coarse = points.astype(np.complex64)
        wanted = points[pivots] @ weights
        wanted += (reaches * _unit(coarse - coarse[pivots, np.newaxis])).sum(axis=0)
        beside = points[links.col] + _unit(points[links.row] - points[links.col])
        wanted += sums(links.row, beside.real, size) + 1j * sums(links.row, beside.imag, size)
        points = (points + 3 * wanted / totals) / 4  # a full step would oscillate
    return points


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors * (1 / (np.abs(vectors) + 1e-9))
