"""Say whether a manifold lies in S^G(γ), with the evidence and the reason."""

import math
from dataclasses import dataclass, field

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.cuts import Cut, overloaded_cut
from kuramoto_plugin.core.decision import Decision, Verdict, decide
from kuramoto_plugin.core.graph import Graph, centred, largest
from kuramoto_plugin.core.manifold import Iterate
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.wording import Vocabulary, degrees

__all__ = ["DISPLAY_TOLERANCE", "Screening", "Verdict", "describe_cut", "screen"]

# Angles that people will read are refined to this, even when the verdict is already known.
DISPLAY_TOLERANCE = math.radians(0.001)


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


def screen(
    graph: Graph,
    omega: Floats,
    gamma: float,
    order: int,
    words: Vocabulary,
    tolerance: float = math.inf,
    *,
    start: Floats | None = None,
) -> Screening:
    """Start from the series, and refine until the verdict is known to within ``tolerance``.

    ``start`` replaces the series with phases that already lie on the manifold. They are checked
    like any others, but then as a rule need no factorization of the whole graph.
    """
    if start is None and not (graph.positive or graph.factorable) and overloaded_cut(graph, omega):
        # Newton's method would take far longer to fail.
        return _without_manifold(graph, omega, gamma, Decision(Verdict.NO_SYNC), words)
    decision = decide(graph, omega, gamma, order, tolerance, start)
    if decision.iterate and decision.verdict in (Verdict.SYNCHRONIZED, Verdict.EXCEEDS_GAMMA):
        return _with_manifold(graph, gamma, decision, decision.iterate, words)
    return _without_manifold(graph, omega, gamma, decision, words)


def describe_cut(cut: Cut, words: Vocabulary) -> str:
    return (
        f"{words.flow(abs(cut.injection))} must cross {words.edges(cut.edges)} "
        f"{'from' if cut.injection > 0 else 'to'} {words.nodes(cut.nodes)}, "
        f"but that cut can carry at most {words.flow(cut.capacity)}."
    )


def _with_manifold(
    graph: Graph, gamma: float, decision: Decision, iterate: Iterate, words: Vocabulary
) -> Screening:
    angles = iterate.angles
    critical, widest = _widest_edge(iterate), largest(angles)
    if critical < 0:
        reason = f"There is no {words.edge_nouns[0]}, so there is no angle to exceed γ"
    elif decision.verdict is Verdict.SYNCHRONIZED:
        reason = (
            f"Every angle is within {degrees(gamma)}; "
            f"the largest is {degrees(widest)} on {words.edges([critical])}"
        )
    else:
        opening = "The network synchronizes" if decision.stable else "A manifold exists"
        reason = (
            f"{opening}, but {words.edges([critical])} opens to "
            f"{degrees(widest)}, past the limit of {degrees(gamma)}"
        )
    reason += _caveat(graph, decision, words)
    if decision.stable is False:
        reason += (
            f" This manifold is unstable: {words.negative_weight} makes "
            f"a small disturbance grow, so the network will not stay on it."
        )
    return Screening(
        verdict=decision.verdict,
        certified=decision.certified,
        max_angle=widest,
        critical_edge=critical,
        error_bound=decision.error_bound,
        gamma=gamma,
        reason=reason,
        edge_angles=angles,
        phases=centred(iterate.phases),
        cut=None,
        stable=decision.stable,
    )


def _without_manifold(
    graph: Graph, omega: Floats, gamma: float, decision: Decision, words: Vocabulary
) -> Screening:
    critical = _widest_edge(decision.iterate) if decision.iterate else -1
    if cut := overloaded_cut(graph, omega):
        decision = Decision(Verdict.NO_SYNC, certified=True)
        critical = critical if critical in cut.edges else int(cut.edges[0])
        reason = describe_cut(cut, words)
    elif decision.verdict is Verdict.NO_SYNC:
        reason = (
            f"No cut is overloaded, but the flows divide so that {words.edges([critical])} "
            f"would have to open past 90°{_caveat(graph, decision, words)}"
        )
        if largest(graph.angles(graph.tree.integrate(graph.shifts))) > math.pi:
            reason += " The shifts around a cycle exceed 180°; a whole turn less may synchronize."
    elif decision.iterate:
        reason = f"The angle of {words.edges([critical])} lies on the threshold, within rounding."
    else:
        cause = "" if graph.positive else f", as {words.negative_weight} can make it singular"
        cause += "" if graph.may_factor else ", and the graph is too densely connected to factor"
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


def _widest_edge(iterate: Iterate) -> int:
    angles = iterate.angles
    return int(np.argmax(np.abs(angles))) if len(angles) else -1


def _caveat(graph: Graph, decision: Decision, words: Vocabulary) -> str:
    if decision.certified:
        return "."
    if graph.positive:
        obstacle = "rounding rules out a proof"
    elif decision.verdict is Verdict.NO_SYNC:
        obstacle = f"with {words.negative_weight}, another manifold could lie below 90°"
    elif decision.contested:
        obstacle = f"with {words.negative_weight}, another manifold could lie within the limit"
    elif graph.may_factor:
        obstacle = f"{words.negative_weight} leaves the equations too nearly singular for a proof"
    else:
        obstacle = f"with {words.negative_weight}, the graph is too densely connected for a proof"
    return f" (an estimate: {obstacle})."
