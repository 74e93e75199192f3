"""Sparse factorizations of grounded Laplacians."""

import copy
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from kuramoto_plugin.core.arrays import EPSILON, Floats, Indices, Mask
from kuramoto_plugin.core.errors import SolveError

# LDLᵀ without pivoting is trusted while its backward error on a probe stays below this.
_BACKWARD_ERROR_LIMIT = 1e-10


class Laplacian:
    """B diag(weights) Bᵀ + diag(shunts), factored, with some nodes held at zero.

    The rows of grounded nodes are those of the identity, so vectors keep their full length. The
    sparsity pattern and its ordering are found once; ``factor`` may then be called repeatedly.
    """

    def __init__(self, tails: Indices, heads: Indices, grounded: Mask) -> None:
        size = len(grounded)
        self._tails, self._heads = tails, heads
        self._grounded = np.flatnonzero(grounded)
        self._loops = tails == heads
        self._coupled = np.flatnonzero(~(grounded[tails] | grounded[heads] | self._loops))
        rows = np.minimum(tails, heads)[self._coupled]
        columns = np.maximum(tails, heads)[self._coupled]
        pairs, pair_of = np.unique(columns * size + rows, return_inverse=True)
        columns = pairs // size
        # Each column ends with its diagonal entry.
        places, ends = (
            np.arange(len(pairs)) + columns,
            np.cumsum(np.bincount(columns, None, size) + 1),
        )
        self._slots = np.concatenate([places[pair_of], ends - 1])
        indices = np.empty(len(pairs) + size, dtype=np.intp)
        indices[places], indices[ends - 1] = pairs - columns * size, np.arange(size)
        structure = indices, np.append(0, ends)
        self._upper = sparse.csc_matrix((np.ones(len(indices)), *structure), (size, size))
        self._lower = self._upper.T
        self._probe = np.cos(np.arange(size, dtype=np.float32)).astype(np.float64)  # any will do
        self._ldl: Any = None
        self._solver: Any = None

    def twin(self) -> "Laplacian":
        """Another on the same pattern, with no factors yet."""
        other = copy.copy(self)
        other._upper, other._lower = copy.copy(self._upper), copy.copy(self._lower)
        other._ldl = other._solver = None
        return other

    def factor(self, weights: Floats, shunts: Floats | float = 0.0) -> "Laplacian":
        """Factor for these values and return ``self``. Raises ``SolveError`` if singular."""
        diagonal = self._assemble(weights, shunts)
        self._solver = self._ldl if self._try_ldl(diagonal) else self.pivoted()
        return self

    def solve(self, injections: Floats) -> Floats:
        """The potentials that ``injections`` raise, zero at grounded nodes."""
        potentials = self._solver.solve(injections)
        potentials[self._grounded] = 0.0
        return potentials

    @property
    def is_ordered(self) -> bool:
        """Is there an elimination order? There is after a factorization that needed no pivoting."""
        return self._ldl is not None

    def ordering(self) -> Indices:
        """The nodes in the order of elimination, if it ``is_ordered``."""
        return self._ldl.factors()[2].astype(np.intp)

    def matrix(self) -> sparse.csc_matrix:
        return (self._upper + sparse.triu(self._upper, 1).T).tocsc()

    def pivoted(self) -> Any:
        """SuperLU's factors: slower, but they survive a zero pivot and solve in blocks."""
        try:
            return splu(self.matrix(), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError:
            raise SolveError("the Laplacian is singular: its weights cancel") from None

    def pivots(self, weights: Floats, shunts: Floats | float = 0.0) -> Floats | None:
        """The D of LDLᵀ for these values, or ``None`` if it breaks down. ``solve`` is then off."""
        self._assemble(weights, shunts)
        self._solver = None
        if not self._decompose():
            return None
        self._factors = self._ldl.factors()
        pivots = self._factors[1]
        return pivots if pivots.all() and np.isfinite(pivots).all() else None

    def backward_errors(self) -> Floats:
        """For each node, a bound on its row's sum in |LDLᵀ − matrix|, after ``pivots``.

        An entry is a sum of no more terms than its row of L has, so it errs by at most that many
        roundings of the same entry of |L||D||Lᵀ|, however small the pivots.
        """
        lower, pivots, order = self._factors
        lower, ones = abs(lower), np.ones(len(pivots))
        halfway = np.abs(pivots) * (ones + lower.T @ ones)
        terms = np.bincount(lower.indices, minlength=len(pivots)) + 4
        errors = np.empty(len(pivots))
        errors[order] = EPSILON * terms * (halfway + lower @ halfway)
        return errors

    def _assemble(self, weights: Floats, shunts: Floats | float) -> Floats:
        """Fill in the matrix, and return its diagonal."""
        size = self._upper.shape[0]
        weights = np.where(self._loops, 0.0, weights)
        diagonal = np.zeros(size) + shunts
        diagonal += np.bincount(self._tails, weights, size)
        diagonal += np.bincount(self._heads, weights, size)
        diagonal[self._grounded] = 1.0
        values = np.concatenate([-weights[self._coupled], diagonal])
        self._upper.data = self._lower.data = np.bincount(self._slots, values)
        return diagonal

    def _decompose(self) -> bool:
        try:
            if self._ldl is None:
                self._ldl = qdldl.Solver(self._upper, upper=True)
            else:
                self._ldl.update(self._upper, upper=True)
        except (RuntimeError, ValueError):
            return False
        return True

    def _try_ldl(self, diagonal: Floats) -> bool:
        if not self._decompose():
            return False
        # A refactorization passes over a zero pivot in silence, so test the factors.
        solution = self._ldl.solve(self._probe)
        with np.errstate(all="ignore"):
            product = self._upper @ solution + self._lower @ solution - diagonal * solution
            scale = 1 + np.abs(self._upper.data).max() * np.abs(solution).max()
            return bool(np.abs(product - self._probe).max() / scale < _BACKWARD_ERROR_LIMIT)
