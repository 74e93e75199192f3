"""The Taylor series of the inverse Kuramoto map."""

from dataclasses import dataclass

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_gamma
from kuramoto_plugin.core.graph import Graph, centred, largest
from kuramoto_plugin.core.results import Result


@dataclass(frozen=True, repr=False, eq=False)
class Series(Result):
    """The series cut off at an odd order k. An estimate: it proves nothing by itself."""

    order: int
    terms: Floats
    """A₁, A₃, …, A_k, one row each."""
    edge_angles: Floats
    """The sum of the terms."""
    phases: Floats
    """The approximate manifold S_k, with mean zero."""

    def passes(self, gamma: float = DEFAULT_GAMMA) -> bool:
        """The approximate test T_k: is every edge angle within ``gamma``?"""
        return largest(self.edge_angles) <= check_gamma(gamma)


def expand(graph: Graph, omega: Floats, order: int) -> Series:
    """Expand to ``order``, at one sparse solve for each term.

    With φ = Σ A₂ⱼ₊₁t²ʲ⁺¹, the identities (sin φ)′ = φ′ cos φ and (cos φ)′ = −φ′ sin φ give each
    coefficient of sin φ from the earlier ones, as A₂ⱼ₊₁ plus a remainder Rⱼ. Flow balance asks
    that 𝒫 annihilate it, so A₂ⱼ₊₁ = −𝒫Rⱼ. Terms of a diverging series may overflow to infinity.
    """
    count = (order + 1) // 2
    terms, slopes, sines, cosines = (np.empty((count, len(graph.weights))) for _ in range(4))
    phases = graph.linear_phases(omega)
    terms[0] = slopes[0] = sines[0] = graph.angles(phases)
    with np.errstate(over="ignore", invalid="ignore"):
        for j in range(1, count):
            cosines[j] = np.einsum("ie,ie->e", slopes[:j], sines[j - 1 :: -1]) / (-2 * j)
            remainder = np.einsum("ie,ie->e", slopes[:j], cosines[j:0:-1]) / (2 * j + 1)
            correction = graph.potentials(graph.outflow(graph.weights * remainder))
            phases -= correction
            terms[j] = -graph.differences(correction)
            slopes[j] = (2 * j + 1) * terms[j]
            sines[j] = terms[j] + remainder
        return Series(order, terms, terms.sum(axis=0), centred(phases))
