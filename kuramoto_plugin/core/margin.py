"""How far the natural frequencies can be scaled before an angle reaches γ."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.manifold import solve
from kuramoto_plugin.core.roots import crossing
from kuramoto_plugin.core.series import expand

_RELATIVE_TOLERANCE = 1e-11
_GROWTH = 1.2
_MAX_BRACKETING_STEPS = 200


def exact_margin(graph: Graph, omega: Floats, gamma: float) -> float:
    """The scale K at which the manifold of K·ω leaves S^G(γ)."""
    slope = graph.potentials(omega)
    solved = {0.0: graph.linear_phases(np.zeros(graph.size))}

    def widest_angle(scale: float) -> float:
        nearest = min(solved, key=lambda known: abs(known - scale))
        iterate = solve(graph, scale * omega, solved[nearest] + (scale - nearest) * slope)
        if iterate is None and graph.positive:
            raise SolveError(f"Newton's method failed at {scale:.6g} times omega")
        if iterate is None:
            return math.inf  # with negative weights the manifold can fold before 90°
        widest = largest(iterate.angles)
        # Past 90°, negative weights allow other solutions, which would be poor starts.
        if graph.positive or widest <= gamma:
            solved[scale] = iterate.phases
        return widest

    return _threshold(graph, omega, gamma, widest_angle)


def series_margin(graph: Graph, omega: Floats, gamma: float, order: int) -> float:
    """The scale K at which K·ω fails the approximate test T_k."""
    if graph.shifts.any():
        # Shifts do not scale with K, so the terms are not homogeneous.
        return _threshold(
            graph, omega, gamma, lambda k: largest(expand(graph, k * omega, order).edge_angles)
        )
    # Normalizing first keeps high powers of the scale in range.
    unit = largest(graph.differences(graph.potentials(omega))) or 1.0
    terms = expand(graph, omega / unit, order).terms
    powers = np.arange(1, order + 1, 2)
    return _threshold(graph, omega, gamma, lambda k: largest((k * unit) ** powers @ terms))


def _threshold(
    graph: Graph, omega: Floats, gamma: float, widest_angle: Callable[[float], float]
) -> float:
    """Bracket the crossing upwards from a scale that passes, then close in on it."""

    @cache
    def excess(scale: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.fmin(widest_angle(scale), math.pi)) - gamma

    first, last = _linear_range(graph, omega, math.sin(gamma))
    if math.isinf(last):
        return math.inf if excess(0.0) <= 0 else 0.0
    # With phase shifts, small scales can fail where larger ones pass.
    trials = (max(scale, 0.0) for scale in (last / _GROWTH, (first + last) / 2, 1.0, 0.0))
    low = next((scale for scale in trials if excess(scale) <= 0), None)
    if low is None:
        return 0.0
    high = max(low * _GROWTH, abs(last) / _GROWTH)
    for _ in range(_MAX_BRACKETING_STEPS):
        if excess(high) > 0:
            return crossing(excess, low, high, _RELATIVE_TOLERANCE * high)
        low, high = high, high * _GROWTH
    raise SolveError("the margin could not be bracketed")


def _linear_range(graph: Graph, omega: Floats, limit: float) -> tuple[float, float]:
    """The scales between which the linearized angles stay within ``limit``."""
    rates = graph.differences(graph.potentials(omega))
    moving = rates != 0
    offsets = graph.angles(graph.linear_phases(np.zeros(graph.size)))[moving]
    centres, widths = -offsets / rates[moving], limit / np.abs(rates[moving])
    return float((centres - widths).max(initial=0.0)), float((centres + widths).min(initial=np.inf))
