"""Refine a manifold until its verdict is proven, or nothing more can be learnt."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.certificate import Residual, error_bounds, excludes_manifold
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE, Iterate, Refinement, refine, series_start
from kuramoto_plugin.core.signed_certificate import enclose, is_stable

# An unproven angle this close to a threshold could lie on either side of it.
_TIE = 1e-10


class Verdict(StrEnum):
    SYNCHRONIZED = "synchronized"
    """A manifold lies in S^G(γ)."""
    EXCEEDS_GAMMA = "exceeds_gamma"
    """A manifold exists, with an angle between γ and 90°, and none lies in S^G(γ)."""
    NO_SYNC = "no_sync"
    """No manifold has every angle below 90°."""
    ISLANDED = "islanded"
    """A part of the grid has no reference."""
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Decision:
    verdict: Verdict
    certified: bool = False
    iterate: Iterate | None = None
    error_bound: float = math.inf
    stable: bool | None = None
    contested: bool = False
    """The manifold is proven to exist past γ, but another could lie within it."""


def decide(
    graph: Graph, omega: Floats, gamma: float, order: int, tolerance: float, start: Floats | None
) -> Decision:
    """The first proof whose error is within ``tolerance``, or else the best that was reached."""
    decision = Decision(Verdict.UNDECIDED)
    prove = _prove if graph.positive else _prove_signed
    with suppress(SolveError), np.errstate(all="ignore"):
        for refinement in _candidates(graph, omega, order, start):
            found = prove(graph, Residual(graph, omega, refinement), gamma)
            if found and (found.certified or not decision.certified):
                decision = found
                if found.verdict is Verdict.NO_SYNC or (
                    found.certified and found.error_bound <= tolerance
                ):
                    break
            elif refinement.converged and not decision.certified:
                decision = _estimate(graph, refinement.iterate, gamma)
    return decision


def _candidates(
    graph: Graph, omega: Floats, order: int, start: Floats | None
) -> Iterator[Refinement]:
    """The iterates that are worth a proof. A signed one costs more than converging does."""
    if start is None:
        start = series_start(graph, omega, order)
    else:
        yield Refinement(Iterate.at(graph, omega, start), np.zeros(graph.size), converged=False)
    yield from (step for step in refine(graph, omega, start) if graph.positive or step.converged)


def _prove(graph: Graph, residual: Residual, gamma: float) -> Decision | None:
    bounds = error_bounds(graph, residual)
    if bounds is None:
        excluded = excludes_manifold(graph, residual)
        return Decision(Verdict.NO_SYNC, True, residual.iterate) if excluded else None
    verdict = _side(residual.angles, bounds, gamma)
    return Decision(verdict, True, residual.iterate, largest(bounds), True) if verdict else None


def _prove_signed(graph: Graph, residual: Residual, gamma: float) -> Decision | None:
    alone = enclose(graph, residual, gamma) if largest(residual.angles) > gamma else None
    enclosure = alone or enclose(graph, residual)
    if not enclosure or not (verdict := _side(residual.angles, enclosure.bounds, gamma)):
        return None
    stable = is_stable(graph, residual.angles, enclosure)
    if verdict is Verdict.EXCEEDS_GAMMA and not alone:
        return Decision(verdict, False, residual.iterate, stable=stable, contested=True)
    return Decision(verdict, True, residual.iterate, largest(enclosure.bounds), stable)


def _side(angles: Floats, bounds: Floats, gamma: float) -> Verdict | None:
    if (angles + bounds <= gamma).all():
        return Verdict.SYNCHRONIZED
    return Verdict.EXCEEDS_GAMMA if (angles - bounds > gamma).any() else None


def _estimate(graph: Graph, iterate: Iterate, gamma: float) -> Decision:
    widest = largest(iterate.angles)
    if min(abs(widest - gamma), abs(widest - RIGHT_ANGLE)) < _TIE:
        return Decision(Verdict.UNDECIDED, iterate=iterate)
    if widest > RIGHT_ANGLE:
        return Decision(Verdict.NO_SYNC, iterate=iterate)
    verdict = Verdict.SYNCHRONIZED if widest < gamma else Verdict.EXCEEDS_GAMMA
    return Decision(verdict, iterate=iterate, stable=graph.positive or None)
