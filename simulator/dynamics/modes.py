"""The slowest mode of a network, and whether an equilibrium is stable."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from kuramoto_plugin.core.algebraic import negative_eigenvalues
from kuramoto_plugin.core.arrays import Floats, Mask, sums
from kuramoto_plugin.core.errors import SolveError

from .equations import Dynamics

_DENSE_SIZE = 24
# An eigenvalue's error is about the square of its residual.
_RESIDUAL, _ROUGH_RESIDUAL = 1e-8, 1e-3
_MAX_RESTARTS = 200


@dataclass(frozen=True)
class Mode:
    rate: float
    """Infinite if no node is free to move against another."""
    shape: Floats


def slowest_mode(dynamics: Dynamics, phases: Floats | None) -> Mode:
    """λ₂ and its vector in B diag(slopes) Bᵀ v = λ D v, by Lanczos iteration.

    The slopes are those at ``phases``, or without them the absolute weights.
    """
    graph = dynamics.graph
    if np.count_nonzero(dynamics.damping) <= len(dynamics.leaders):
        return Mode(math.inf, np.zeros(dynamics.size))
    slopes = np.abs(graph.weights) if phases is None else dynamics.slopes(phases)
    if not graph.factorable and dynamics.damping.all():
        with suppress(SolveError):  # a stiff network needs the inverse, however dear
            return _lowest_mode(dynamics, slopes)
    return _mode_of_inverse(dynamics, slopes)


def is_stable(dynamics: Dynamics, phases: Floats) -> bool:
    """Does every small disturbance of the equilibrium ``phases`` die out?"""
    graph, slopes = dynamics.graph, dynamics.slopes(phases)
    if (slopes > 0).all():
        return True
    if not graph.may_factor and dynamics.damping.all():
        return _lowest_mode(dynamics, slopes).rate > 0
    held = negative_eigenvalues(graph, slopes, dynamics.algebraic)
    return negative_eigenvalues(graph, slopes, ~_grounded(dynamics)) == held


def _mode_of_inverse(dynamics: Dynamics, slopes: Floats) -> Mode:
    """The inverse takes algebraic nodes in its stride: they have D = 0 and drop out."""
    graph, roots = dynamics.graph, np.sqrt(dynamics.damping)
    laplacian = graph.new_laplacian(_grounded(dynamics)).factor(slopes)

    def response(vector: Floats) -> Floats:
        return laplacian.solve(roots * (vector - _rotation(dynamics, roots, vector)))

    def inverse(vector: Floats) -> Floats:
        image = roots * response(vector)
        return image - _rotation(dynamics, roots, image)

    if dynamics.size <= _DENSE_SIZE:
        values, vectors = np.linalg.eigh([inverse(unit) for unit in np.eye(dynamics.size)])
        slowest = np.argmax(np.abs(values))
        return Mode(float(1 / values[slowest]), response(vectors[:, slowest]))
    residual = _RESIDUAL if graph.factorable else _ROUGH_RESIDUAL
    value, vector = _lanczos(inverse, dynamics.size, "LM", residual)
    return Mode(1 / value, response(vector))


def _lowest_mode(dynamics: Dynamics, slopes: Floats) -> Mode:
    """The slowest mode by products alone, with each island's rotation lifted out of the way."""
    roots = np.sqrt(dynamics.damping)
    scaled = sparse.diags(1 / roots) @ dynamics.graph.incidence
    matrix = (scaled @ sparse.diags(slopes) @ scaled.T).tocsr()
    top = matrix.diagonal().max()

    def product(vector: Floats) -> Floats:
        return matrix @ vector + 2 * abs(top) * _rotation(dynamics, roots, vector)

    value, vector = _lanczos(product, dynamics.size, "SA", _ROUGH_RESIDUAL)
    return Mode(value, vector / roots)


def _lanczos(
    product: Callable[[Floats], Floats], size: int, which: str, residual: float
) -> tuple[float, Floats]:
    operator = LinearOperator((size, size), lambda vector: product(vector.ravel()), dtype=float)
    start = np.random.default_rng(0).normal(size=size)
    try:
        [value], vectors = eigsh(
            operator, k=1, which=which, v0=start, tol=residual, maxiter=_MAX_RESTARTS
        )
    except ArpackError:
        raise SolveError("the Lanczos iteration for λ₂ did not converge") from None
    return float(value), vectors[:, 0]


def _rotation(dynamics: Dynamics, roots: Floats, vector: Floats) -> Floats:
    """The part of ``vector``, a motion times the ``roots`` of D, that turns whole islands."""
    islands = dynamics.islands
    return roots * (sums(islands, roots * vector) / dynamics.island_damping)[islands]


def _grounded(dynamics: Dynamics) -> Mask:
    return np.isin(np.arange(dynamics.size), dynamics.leaders)
