"""The theorem of Huang, Jafarpour and Bullo: where the manifold exists and the series converges."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.core.results import Result

_BLOCK_ENTRIES = 2**20
_NEGLIGIBLE_SHIFT = 1e-12


@dataclass(frozen=True, repr=False, eq=False)
class Guarantee(Result):
    """Sufficient conditions. False means that the theorem is silent, not that it says no."""

    projection_norm: float
    """‖𝒫‖∞."""
    g: float
    """g(‖𝒫‖∞), the radius of Ω."""
    gamma_star: float
    synchronizes: bool
    """BᵀL†ω lies in Ω, so a unique stable manifold lies in S^G(γ*)."""
    series_converges: bool
    """Its tree coordinates lie in Ωˢ, so the series converges to that manifold."""
    synchronization_margin: float
    """The largest K with K·ω in Ω; zero where the theorem does not apply."""
    convergence_margin: float
    """The same for Ωˢ."""


def g(norm: ArrayLike) -> Floats:
    """The paper's function g, which falls from g(1) = 1 towards zero."""
    x = np.asarray(norm, dtype=np.float64)
    if not (x >= 1).all():
        raise InputError("g is defined for arguments of at least 1")
    y = _gamma_star(x)
    return (y + np.sin(y)) / 2 - x * (y - np.sin(y)) / 2


def projection_norm(graph: Graph) -> float:
    """‖𝒫‖∞ from one solve for each edge, a block of rows at a time."""
    count = len(graph.weights)
    if not graph.may_factor:
        raise InputError(
            f"the guarantee needs one solve for each of {count:,} edges, and this graph is too "
            "densely connected to factor; screen() proves a verdict without it"
        )
    grounded = np.arange(graph.size) == graph.ground
    factors = Laplacian(graph.tails, graph.heads, grounded).factor(graph.weights).pivoted()
    rows = max(1, _BLOCK_ENTRIES // max(count, graph.size))
    norm = 1.0
    for start in range(0, count, rows):
        potentials = factors.solve(graph.incidence[:, start : start + rows].toarray())
        potentials[graph.ground] = 0.0
        norm = max(norm, largest(np.abs(graph.weights) @ np.abs(graph.differences(potentials))))
    return norm


def guarantee(graph: Graph, omega: Floats, norm: float) -> Guarantee:
    """Apply the theorem, with Ωˢ taken on a breadth-first spanning tree."""
    radius = float(g(norm))
    eta = graph.differences(graph.potentials(omega))
    # Row e of B#ₛ spells edge e as a path in the tree, so its ∞-norm is the longest such path.
    stretch = int(graph.tree.path_lengths(graph.tails, graph.heads).max(initial=1))
    # The theorem needs positive weights, and shifts that cancel around every cycle.
    circulation = graph.angles(graph.tree.integrate(graph.shifts))
    applies = graph.positive and largest(circulation) < _NEGLIGIBLE_SHIFT

    def margin(size: float) -> float:
        return 0.0 if not applies else radius / size if size else math.inf

    in_omega, in_omega_s = margin(largest(eta)), margin(stretch * largest(eta[graph.tree.edges]))
    return Guarantee(
        projection_norm=norm,
        g=radius,
        gamma_star=float(_gamma_star(np.asarray(norm))),
        synchronizes=in_omega >= 1,
        series_converges=in_omega_s >= 1,
        synchronization_margin=in_omega,
        convergence_margin=in_omega_s,
    )


def _gamma_star(norm: Floats) -> Floats:
    return np.arccos((norm - 1) / (norm + 1))
