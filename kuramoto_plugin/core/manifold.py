"""Refine an approximate synchronization manifold.

The equations solved are ω = B𝒜 s(Bᵀx), where s is sin up to ±90° and rises with slope 1 beyond.
With positive weights they are the gradient of a strictly convex energy, so they have exactly one
solution, and it is a manifold of the Kuramoto model when no angle exceeds 90°.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, LaplacianSolver, largest
from kuramoto_plugin.core.series import expand

RIGHT_ANGLE = math.pi / 2

_MAX_NEWTON_STEPS = 200
_MAX_HALVINGS = 40
# Signed weights promise no convergence, and without factors each solve is slow: give up sooner.
_FEW_NEWTON_STEPS, _FEW_HALVINGS = 12, 4
# cos vanishes at 90°; this floor keeps the Jacobian regular there.
_MIN_SLOPE = 1e-9
# A step on the existing factors is far cheaper than Newton's, while it contracts this fast.
_CHORD_CONTRACTION = 0.35
_CONVERGED_STEP = 1e-12
# Below this, a step that has stopped shrinking is rounding noise.
_NOISY_STEP = 1e-7


@dataclass(frozen=True)
class Iterate:
    """Phases with their edge angles, flows 𝒜s(angles) and nodal residual."""

    phases: Floats
    angles: Floats
    flows: Floats
    residual: Floats

    @classmethod
    def at(cls, graph: Graph, omega: Floats, phases: Floats) -> "Iterate":
        angles = graph.angles(phases)
        within = np.clip(angles, -RIGHT_ANGLE, RIGHT_ANGLE)
        flows = graph.weights * (np.sin(within) + (angles - within))
        return cls(phases, angles, flows, omega - graph.outflow(flows))


@dataclass(frozen=True)
class Refinement:
    iterate: Iterate
    correction: Floats
    """L† applied to the iterate's residual."""
    converged: bool


def series_start(graph: Graph, omega: Floats, order: int) -> Floats:
    """The phases S_k, or S₁ where the series has run away."""
    series = expand(graph, omega, order)
    return (
        series.phases if largest(series.edge_angles) < RIGHT_ANGLE else graph.linear_phases(omega)
    )


def refine(graph: Graph, omega: Floats, phases: Floats) -> Iterator[Refinement]:
    """Ever better solutions, from ``phases`` itself until convergence or failure.

    Chord steps on the graph's own factors come first, then damped Newton steps.
    """
    iterate = Iterate.at(graph, omega, phases)
    previous = math.inf
    while True:
        correction = graph.potentials(iterate.residual)
        size = _relative_size(graph, iterate, correction)
        if not math.isfinite(size):
            return
        contracting = size < _CHORD_CONTRACTION * previous
        converged = contracting and size < _CONVERGED_STEP
        yield Refinement(iterate, correction, converged)
        if converged:
            return
        if not contracting:
            break
        iterate, previous = Iterate.at(graph, omega, iterate.phases + correction), size
    yield from _newton(graph, omega, iterate)


def solve(graph: Graph, omega: Floats, phases: Floats) -> Iterate | None:
    """The solution to rounding, or ``None`` if the iteration fails."""
    with np.errstate(all="ignore"):
        return next((r.iterate for r in refine(graph, omega, phases) if r.converged), None)


def _newton(graph: Graph, omega: Floats, iterate: Iterate) -> Iterator[Refinement]:
    jacobian = graph.new_laplacian()
    previous = math.inf
    for _ in range(_MAX_NEWTON_STEPS if graph.positive or graph.factorable else _FEW_NEWTON_STEPS):
        beyond = np.abs(iterate.angles) > RIGHT_ANGLE
        slopes = np.where(beyond, 1.0, np.maximum(np.cos(iterate.angles), _MIN_SLOPE))
        try:
            step = jacobian.factor(graph.weights * slopes).solve(iterate.residual)
        except SolveError:
            return
        size = _relative_size(graph, iterate, step)
        if size < _NOISY_STEP:
            damped: Iterate | None = Iterate.at(graph, omega, iterate.phases + step)
        elif graph.positive:
            damped = _minimize_energy(graph, omega, iterate, step)
        else:
            damped = _shrink_step(graph, omega, iterate, step, jacobian)
        if damped is None:
            return
        converged = size < _CONVERGED_STEP or previous <= size < _NOISY_STEP
        iterate, previous = damped, size
        yield Refinement(iterate, graph.potentials(iterate.residual), converged)
        if converged:
            return


def _relative_size(graph: Graph, iterate: Iterate, step: Floats) -> float:
    return largest(graph.differences(step)) / max(1.0, largest(iterate.angles))


def _minimize_energy(graph: Graph, omega: Floats, start: Iterate, step: Floats) -> Iterate | None:
    """Bisect on the energy's slope along the step, which rounding spoils less than its value."""
    descent = start.residual @ step
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(_MAX_HALVINGS):
        trial = Iterate.at(graph, omega, start.phases + length * step)
        remaining = trial.residual @ step
        if abs(remaining) <= descent / 10 or (length == 1.0 and remaining > 0):
            return trial
        low, high = (length, high) if remaining > 0 else (low, length)
        length = (low + high) / 2
    return None


def _shrink_step(
    graph: Graph, omega: Floats, start: Iterate, step: Floats, jacobian: LaplacianSolver
) -> Iterate | None:
    """Without an energy, halve the step until the next one would be shorter (Deuflhard's test)."""
    size = np.linalg.norm(graph.differences(step))
    for length in 0.5 ** np.arange(_MAX_HALVINGS if graph.factorable else _FEW_HALVINGS):
        trial = Iterate.at(graph, omega, start.phases + length * step)
        following = np.linalg.norm(graph.differences(jacobian.solve(trial.residual)))
        if following < (1 - length / 4) * size:
            return trial
    return None
