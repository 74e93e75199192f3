"""Solve with a grounded Laplacian whose factors would be too dense."""

from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, cg, minres

from kuramoto_plugin.core.arrays import Floats, Indices, Mask, sums
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.core.trees import adjacency

_TOLERANCE = 1e-11
_MAX_ITERATIONS = 5000
_LARGEST_RESIDUAL = 1e-4
# An edge with this share of the weight at one of its ends ties the two together.
_DOMINANT_SHARE = 0.25


class IterativeLaplacian:
    """The matrix of ``Laplacian``, solved by conjugate gradients, or by MINRES if it is signed.

    The preconditioner keeps the diagonal and a forest of dominant edges, so it factors without
    fill. The diagonal suffices for the well-connected part of a graph; the forest takes its chains
    and stiff pairs. If the iteration still fails, ``may_factor`` allows a factorization after all.
    """

    def __init__(self, tails: Indices, heads: Indices, grounded: Mask, may_factor: bool) -> None:
        self._tails, self._heads, self._grounded = tails, heads, grounded
        self._may_factor = may_factor
        self._direct: Laplacian | None = None

    def factor(self, weights: Floats, shunts: Floats | float = 0.0) -> Self:
        """Prepare for these values and return ``self``."""
        if self._direct:
            self._direct.factor(weights, shunts)
            return self
        self._values = weights, shunts
        self._definite = bool((weights > 0).all() and np.all(shunts >= 0))
        tails, heads, grounded = self._tails, self._heads, self._grounded
        size = len(grounded)
        weights = np.where(tails == heads, 0.0, weights)
        coupled = ~(grounded[tails] | grounded[heads])
        diagonal = shunts + sums(tails, weights, size) + sums(heads, weights, size)
        links = adjacency(size, tails[coupled], heads[coupled], weights[coupled])
        self._matrix = sparse.diags(np.where(grounded, 1.0, diagonal), format="csr") - links
        weights = np.abs(weights)
        strengths = np.abs(shunts) + sums(tails, weights, size) + sums(heads, weights, size)
        forest = _dominant_forest(tails, heads, weights, strengths, grounded)
        self._preconditioner = LinearOperator((size, size), forest.solve, dtype=np.float64)
        return self

    def solve(self, injections: Floats) -> Floats:
        """The potentials that ``injections`` raise. Raises ``SolveError`` if it cannot converge."""
        if self._direct:
            return self._direct.solve(injections)
        injections = np.where(self._grounded, 0.0, injections)
        scale = np.abs(injections).max()
        if not 0 < scale < np.inf:
            return np.full(len(injections), np.nan if scale else 0.0)
        injections /= scale
        potentials, failed = (cg if self._definite else minres)(
            self._matrix,
            injections,
            rtol=_TOLERANCE,
            maxiter=_MAX_ITERATIONS,
            M=self._preconditioner,
        )
        if not (failed or self._definite):
            # MINRES also stops content at the least-squares solution of a singular system.
            failed = not np.abs(self._matrix @ potentials - injections).max() < _LARGEST_RESIDUAL
        if not failed:
            return scale * potentials
        if not self._may_factor:
            raise SolveError(
                "the graph is too densely connected to factor, "
                "and its Laplacian too nearly singular to solve by iteration"
            )
        self._direct = Laplacian(self._tails, self._heads, self._grounded).factor(*self._values)
        return scale * self._direct.solve(injections)


def _dominant_forest(
    tails: Indices, heads: Indices, weights: Floats, strengths: Floats, grounded: Mask
) -> Laplacian:
    """The heaviest forest of dominant edges, with ``strengths`` on its diagonal."""
    size = len(strengths)
    dominant = weights > _DOMINANT_SHARE * np.minimum(strengths[tails], strengths[heads])
    links = adjacency(size, tails[dominant], heads[dominant], weights[dominant])
    starts, ends, negated = sparse.find(csgraph.minimum_spanning_tree(-links))
    rest = np.maximum(strengths + sums(starts, negated, size) + sums(ends, negated, size), 0.0)
    return Laplacian(starts.astype(np.intp), ends.astype(np.intp), grounded).factor(-negated, rest)
