"""Decide whether a manifold lies in S^G(γ), and prove it where the weights allow."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.certificate import Certificate
from kuramoto_plugin.core.cuts import Cut, overloaded_cut
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, centred, largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE, Refinement, refine
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.series import expand
from kuramoto_plugin.core.wording import Vocabulary, degrees

# Angles that people will read are refined to this, even when the verdict is already known.
DISPLAY_TOLERANCE = math.radians(0.001)
# An unproven angle this close to a threshold could lie on either side of it.
_TIE = 1e-10


class Verdict(StrEnum):
    SYNCHRONIZED = "synchronized"
    """A manifold lies in S^G(γ)."""
    EXCEEDS_GAMMA = "exceeds_gamma"
    """A manifold exists, with an angle between γ and 90°."""
    NO_SYNC = "no_sync"
    """No manifold has every angle below 90°."""
    ISLANDED = "islanded"
    """A part of the grid has no reference."""
    UNDECIDED = "undecided"


@dataclass(frozen=True, repr=False, eq=False)
class Screening(Result):
    """A verdict with its evidence. Where no manifold was found, angles and phases are NaN."""

    verdict: Verdict
    certified: bool
    """The verdict is proven for the model, not estimated."""
    max_angle: float
    critical_edge: int
    """The edge with the largest angle, or the worst overloaded one; −1 if there is none."""
    error_bound: float
    """No entry of ``edge_angles`` is further from the true manifold; infinite without a proof."""
    gamma: float = field(repr=False)
    reason: str = field(repr=False)
    edge_angles: Floats = field(repr=False)
    phases: Floats = field(repr=False)
    cut: Cut | None = field(repr=False)
    """For ``no_sync``, the overloaded cut, if there is one."""
    stable: bool | None = field(default=None, kw_only=True)
    """The manifold is locally exponentially stable; ``None`` where that is not known."""


@dataclass(frozen=True)
class _Decision:
    verdict: Verdict
    certified: bool = False
    refinement: Refinement | None = None
    error_bound: float = math.inf


def screen(
    graph: Graph,
    omega: Floats,
    gamma: float,
    order: int,
    words: Vocabulary,
    tolerance: float = math.inf,
) -> Screening:
    """Start from the series, and refine until the verdict is known to within ``tolerance``."""
    with np.errstate(all="ignore"):
        decision = _decide(graph, omega, gamma, order, tolerance)
    if decision.refinement and decision.verdict in (Verdict.SYNCHRONIZED, Verdict.EXCEEDS_GAMMA):
        return _with_manifold(graph, gamma, decision, decision.refinement, words)
    return _without_manifold(graph, omega, gamma, decision, words)


def series_start(graph: Graph, omega: Floats, order: int) -> Floats:
    """The phases S_k, or S₁ where the series has run away."""
    series = expand(graph, omega, order)
    return (
        series.phases if largest(series.edge_angles) < RIGHT_ANGLE else graph.linear_phases(omega)
    )


def describe_cut(cut: Cut, words: Vocabulary) -> str:
    return (
        f"{words.flow(abs(cut.injection))} must cross {words.edges(cut.edges)} "
        f"{'from' if cut.injection > 0 else 'to'} {words.nodes(cut.nodes)}, "
        f"but that cut can carry at most {words.flow(cut.capacity)}."
    )


def _decide(graph: Graph, omega: Floats, gamma: float, order: int, tolerance: float) -> _Decision:
    try:
        start = series_start(graph, omega, order)
    except SolveError:
        return _Decision(Verdict.UNDECIDED)
    decision = _Decision(Verdict.UNDECIDED)
    for refinement in refine(graph, omega, start):
        if graph.positive and (proof := _prove(graph, omega, gamma, refinement)):
            decision = proof
            if proof.verdict is Verdict.NO_SYNC or proof.error_bound <= tolerance:
                break
        elif refinement.converged and not decision.certified:
            decision = _Decision(_estimate(gamma, refinement), refinement=refinement)
    return decision


def _prove(graph: Graph, omega: Floats, gamma: float, refinement: Refinement) -> _Decision | None:
    certificate = Certificate(graph, omega, refinement)
    bounds = certificate.error_bounds()
    if bounds is None:
        excluded = certificate.excludes_manifold()
        return _Decision(Verdict.NO_SYNC, True, refinement) if excluded else None
    angles = np.abs(refinement.iterate.angles)
    if (angles + bounds <= gamma).all():
        return _Decision(Verdict.SYNCHRONIZED, True, refinement, largest(bounds))
    if (angles - bounds > gamma).any():
        return _Decision(Verdict.EXCEEDS_GAMMA, True, refinement, largest(bounds))
    return None


def _estimate(gamma: float, refinement: Refinement) -> Verdict:
    widest = largest(refinement.iterate.angles)
    if min(abs(widest - gamma), abs(widest - RIGHT_ANGLE)) < _TIE:
        return Verdict.UNDECIDED
    if widest > RIGHT_ANGLE:
        return Verdict.NO_SYNC
    return Verdict.SYNCHRONIZED if widest < gamma else Verdict.EXCEEDS_GAMMA


def _with_manifold(
    graph: Graph, gamma: float, decision: _Decision, refinement: Refinement, words: Vocabulary
) -> Screening:
    angles = refinement.iterate.angles
    critical, widest = _widest_edge(refinement), largest(angles)
    if critical < 0:
        reason = f"There is no {words.edge_nouns[0]}, so there is no angle to exceed γ"
    elif decision.verdict is Verdict.SYNCHRONIZED:
        reason = (
            f"Every angle is within {degrees(gamma)}; "
            f"the largest is {degrees(widest)} on {words.edges([critical])}"
        )
    else:
        reason = (
            f"The network synchronizes, but {words.edges([critical])} opens to "
            f"{degrees(widest)}, past the limit of {degrees(gamma)}"
        )
    return Screening(
        verdict=decision.verdict,
        certified=decision.certified,
        max_angle=widest,
        critical_edge=critical,
        error_bound=decision.error_bound,
        gamma=gamma,
        reason=reason + _caveat(graph, decision, words),
        edge_angles=angles,
        phases=centred(refinement.iterate.phases),
        cut=None,
        stable=graph.positive or None,
    )


def _without_manifold(
    graph: Graph, omega: Floats, gamma: float, decision: _Decision, words: Vocabulary
) -> Screening:
    critical = _widest_edge(decision.refinement) if decision.refinement else -1
    if cut := overloaded_cut(graph, omega):
        decision = _Decision(Verdict.NO_SYNC, certified=True)
        critical = critical if critical in cut.edges else int(cut.edges[0])
        reason = describe_cut(cut, words)
    elif decision.verdict is Verdict.NO_SYNC:
        reason = (
            f"No cut is overloaded, but the flows divide so that {words.edges([critical])} "
            f"would have to open past 90°{_caveat(graph, decision, words)}"
        )
        if largest(graph.angles(graph.tree.integrate(graph.shifts))) > math.pi:
            reason += " The shifts around a cycle exceed 180°; a whole turn less may synchronize."
    elif decision.refinement:
        reason = f"The angle of {words.edges([critical])} lies on the threshold, within rounding."
    else:
        cause = "" if graph.positive else f", as {words.negative_weight} can make it singular"
        reason = f"No manifold was found and none was ruled out: the iteration failed{cause}."
    return Screening(
        verdict=decision.verdict,
        certified=decision.certified,
        max_angle=math.nan,
        critical_edge=critical,
        error_bound=math.inf,
        gamma=gamma,
        reason=reason,
        edge_angles=np.full(len(graph.weights), np.nan),
        phases=np.full(graph.size, np.nan),
        cut=cut,
    )


def _widest_edge(refinement: Refinement) -> int:
    angles = refinement.iterate.angles
    return int(np.argmax(np.abs(angles))) if len(angles) else -1


def _caveat(graph: Graph, decision: _Decision, words: Vocabulary) -> str:
    if decision.certified:
        return "."
    obstacle = "rounding" if graph.positive else words.negative_weight
    return f" (an estimate: {obstacle} rules out a proof)."
