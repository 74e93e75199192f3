"""The time scales of a network: λ₂, the horizon that follows from it, and stiffness."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from kuramoto_plugin.core import manifold
from kuramoto_plugin.core.arrays import Floats, sums
from kuramoto_plugin.core.checks import DEFAULT_ORDER
from kuramoto_plugin.core.cuts import overloaded_cut
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.core.screening import series_start

from .algebraic_nodes import negative_eigenvalues
from .equations import Dynamics

TIME_CONSTANTS = 20.0
"""The default horizon in units of 1/λ₂. It shrinks a disturbance 500 million times."""
_SLIPS_SHOWN = 10
_DENSE_SIZE = 24
# Above this ratio of rates, stability and not accuracy sets the steps of an explicit method.
_STIFF_RATIO = 100.0
_MAX_EXPLICIT_SPAN = 3e4


@dataclass(frozen=True)
class Mode:
    rate: float
    """Infinite if no node is free to move against another."""
    shape: Floats


def slowest_mode(dynamics: Dynamics, slopes: Floats) -> Mode:
    """λ₂ and its vector in B diag(slopes) Bᵀ v = λ D v, by Lanczos iteration on the inverse.

    The inverse takes algebraic nodes in its stride: they have D = 0 and drop out.
    """
    graph, islands, size = dynamics.graph, dynamics.islands, dynamics.size
    if np.count_nonzero(dynamics.damping) <= len(dynamics.leaders):
        return Mode(math.inf, np.zeros(size))
    grounded = np.isin(np.arange(size), dynamics.leaders)
    laplacian = Laplacian(graph.tails, graph.heads, grounded).factor(slopes)
    roots, totals = np.sqrt(dynamics.damping), sums(islands, dynamics.damping)

    def without_rotation(vector: Floats) -> Floats:
        return vector - roots * (sums(islands, roots * vector) / totals)[islands]

    def response(vector: Floats) -> Floats:
        return laplacian.solve(roots * without_rotation(vector.ravel()))

    def inverse(vector: Floats) -> Floats:
        return without_rotation(roots * response(vector))

    if size <= _DENSE_SIZE:
        values, vectors = np.linalg.eigh([inverse(unit) for unit in np.eye(size)])
    else:
        start = np.random.default_rng(0).normal(size=size)
        operator = LinearOperator((size, size), inverse, dtype=float)
        try:
            values, vectors = eigsh(operator, k=1, v0=start, tol=1e-8)
        except ArpackError:
            raise SolveError("the Lanczos iteration for λ₂ did not converge") from None
    slowest = np.argmax(np.abs(values))
    return Mode(float(1 / values[slowest]), response(vectors[:, slowest]))


def is_stable(dynamics: Dynamics, phases: Floats) -> bool:
    """Does every small disturbance of the equilibrium ``phases`` die out?"""
    graph, slopes = dynamics.graph, dynamics.slopes(phases)
    if (slopes > 0).all():
        return True
    free = ~np.isin(np.arange(dynamics.size), dynamics.leaders)
    held = negative_eigenvalues(graph, slopes, dynamics.algebraic)
    return negative_eigenvalues(graph, slopes, free) == held


def equilibrium(dynamics: Dynamics) -> Floats | None:
    """The phases of the manifold below 90°, to rounding, if Newton's method finds one."""
    graph, omega = dynamics.graph, dynamics.omega
    if len(dynamics.leaders) > 1:
        return None
    try:
        with np.errstate(all="ignore"):
            found = manifold.solve(graph, omega, series_start(graph, omega, DEFAULT_ORDER))
    except SolveError:
        return None
    return found.phases if found and largest(found.angles) < manifold.RIGHT_ANGLE else None


def horizon(dynamics: Dynamics, phases: Floats | None) -> float:
    """Long enough to settle on the manifold ``phases``, or without one to show several slips."""
    if not dynamics.damping[dynamics.inertial].all():
        raise InputError("give t_end: a node with inertia and no damping may never settle")
    slopes = np.abs(dynamics.graph.weights) if phases is None else dynamics.slopes(phases)
    settling = TIME_CONSTANTS / _slowest_rate(dynamics, slopes)
    return settling if phases is not None else min(settling, _slipping_time(dynamics))


def is_stiff(dynamics: Dynamics, duration: float) -> bool:
    """Would an explicit method be held back by modes that have long since died out?"""
    if not dynamics.damping.all():
        return True
    fastest = dynamics.fastest_rate
    # λ₂ is no more than the slowest node's own rate, which settles most grids at no cost.
    return (
        fastest * duration > _MAX_EXPLICIT_SPAN
        or fastest > _STIFF_RATIO * dynamics.node_rates.min()
        or fastest > _STIFF_RATIO * _slowest_rate(dynamics, np.abs(dynamics.graph.weights))
    )


def _slowest_rate(dynamics: Dynamics, slopes: Floats) -> float:
    """With inertia, an oscillation can outlast the mode of λ₂: it decays at D/2M."""
    inertial = dynamics.inertial
    ringing = dynamics.damping[inertial] / (2 * dynamics.inertia[inertial])
    rate = min(abs(slowest_mode(dynamics, slopes).rate), ringing.min(initial=math.inf))
    return rate if math.isfinite(rate) else dynamics.fastest_rate


def _slipping_time(dynamics: Dynamics) -> float:
    """Several periods of an overloaded cut, with its two sides taken as two oscillators."""
    cut = overloaded_cut(dynamics.graph, dynamics.omega)
    if cut is None:
        return math.inf
    inside = dynamics.damping[cut.nodes].sum()
    reduced_damping = inside * (1 - inside / dynamics.damping.sum())
    period = 2 * math.pi * reduced_damping / math.sqrt(cut.injection**2 - cut.capacity**2)
    return _SLIPS_SHOWN * period if period > 0 else math.inf
