"""Estimate the fill of a sparse factorization, without paying for an ordering.

A factorization ends on a dense block, its front, of about the size of the graph's separators. A
front of w nodes costs w³/3 operations. On a grid w grows as the root of the number of nodes, and
on a random graph it is half of them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

LARGEST_FRONT = 4000
"""A larger front is never factored. This one takes some ten seconds and 130 MB."""

# A front is worth factoring up to a few times the work of a screen by conjugate gradients.
_WORK_PER_EDGE = 3e4
_SMALL_FRONT = 600
# Eliminating a node with so few neighbours adds at most two edges.
_LOW_DEGREE = 4
_FEW_NODES = 0.05


def cheap_front(edge_count: int) -> float:
    """The largest front at which factoring still beats iterating."""
    return max(_SMALL_FRONT, (3 * _WORK_PER_EDGE * edge_count) ** (1 / 3))


def estimate_front(links: sparse.csr_matrix, enough: float) -> int:
    """The front of the symmetric pattern ``links``, refined only while it exceeds ``enough``.

    The queue of a breadth-first search separates the graph. Trees and chains lengthen it without
    causing fill, so nodes of low degree are eliminated until it is short or few are left.
    """
    rng = np.random.default_rng(0)
    while (front := _longest_queue(links)) > enough:
        links = sparse.csr_matrix(sparse.triu(links, 1) + sparse.tril(links, -1), dtype=bool)
        low = np.diff(links.indptr) <= _LOW_DEGREE
        if low.mean() < _FEW_NODES:
            break
        # No two neighbours go in one round: of each such pair, the one of lower rank waits.
        ranks = rng.permutation(len(low))
        rows, columns = links.nonzero()
        low[rows[low[rows] & low[columns] & (ranks[rows] < ranks[columns])]] = False
        kept = links[~low]
        links = kept[:, ~low] + kept[:, low] @ kept[:, low].T
    return front


def _longest_queue(links: sparse.csr_matrix) -> int:
    order, parents = csgraph.breadth_first_order(links, 0)
    if len(order) < links.shape[0]:
        return _longest_queue(_joined(links))
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return int((places[order[1:]] - places[parents[order[1:]]]).max(initial=1))


def _joined(links: sparse.csr_matrix) -> sparse.csr_matrix:
    """``links`` with its components in a chain, which adds no fill."""
    leaders = np.unique(csgraph.connected_components(links)[1], return_index=True)[1]
    chain = np.ones(len(leaders) - 1), (leaders[:-1], leaders[1:])
    return links + sparse.csr_matrix(chain, links.shape)
