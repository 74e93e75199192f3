"""The equations of motion between two events, in NumPy."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices, Mask, sums
from kuramoto_plugin.core.graph import Graph, LaplacianSolver
from kuramoto_plugin.core.trees import components

from . import kernels
from .algebraic_nodes import Constraints


class Dynamics:
    """Mφ̈ + Dφ̇ = ω − B𝒜 sin(Bᵀφ − shifts), in the frame in which a locked state stands still.

    That frame turns at ``drift`` = Σ injections / ΣD, and ω is what damping at that speed leaves
    of the injections.

    The state y holds every phase, then the speeds of the nodes with inertia, and obeys
    ``mass`` ẏ = ``force(y)``. A node with neither inertia nor damping is algebraic. The graph may
    be disconnected. An instance reuses its factorizations, so it belongs to one run.
    """

    def __init__(self, graph: Graph, injections: Floats, inertia: Floats, damping: Floats) -> None:
        self.graph, self.size = graph, graph.size
        self.inertia, self.damping = inertia, damping
        if ((inertia == 0) & (damping == 0)).any():
            # An island of algebraic nodes alone would have no equation for its common phase.
            rigid = sums(self.islands, inertia + damping) == 0
            self.damping = damping.copy()
            self.damping[self.leaders[rigid]] = 1.0
        total = self.damping.sum()
        self.drift = float(injections.sum() / total) if total else 0.0
        self.omega = injections - self.drift * self.damping
        self.inertial = np.flatnonzero(inertia)
        self.algebraic: Mask = (inertia == 0) & (self.damping == 0)
        self.mass = np.concatenate(
            [np.where(inertia > 0, 1.0, self.damping), inertia[self.inertial]]
        )
        self._constraints = (
            Constraints(graph, self.omega, self.algebraic) if self.algebraic.any() else None
        )

    @cached_property
    def islands(self) -> Indices:
        return components(self.size, self.graph.tails, self.graph.heads)

    @cached_property
    def leaders(self) -> Indices:
        """The first node of each island."""
        return np.unique(self.islands, return_index=True)[1]

    @cached_property
    def island_damping(self) -> Floats:
        return sums(self.islands, self.damping)

    @cached_property
    def strengths(self) -> Floats:
        """At each node, the sum of the absolute weights."""
        return self.graph.gather(np.abs(self.graph.weights))

    @cached_property
    def node_rates(self) -> Floats:
        """Bounds on how fast the modes are, one for each node that is not algebraic."""
        moving = ~self.algebraic
        stiffness, inertia, damping = (
            values[moving] for values in (2 * self.strengths, self.inertia, self.damping)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            swinging = np.maximum(np.sqrt(stiffness / inertia), damping / inertia)
            return np.where(inertia > 0, swinging, stiffness / damping)

    @property
    def fastest_rate(self) -> float:
        return float(self.node_rates.max()) or 1.0

    @cached_property
    def scales(self) -> Floats:
        """What counts as one in each entry of the state: a radian, or a radian's swing in speed."""
        swings = self.node_rates[self.inertia[~self.algebraic] > 0]
        return np.concatenate([np.ones(self.size), np.where(swings > 0, swings, 1.0)])

    def force(self, state: Floats) -> Floats:
        graph, inertial = self.graph, self.inertial
        phases, speeds = state[: self.size], state[self.size :]
        force = kernels.imbalance(
            phases, self.omega, graph.tails, graph.heads, graph.weights, graph.shifts
        )
        if not len(inertial):
            return force
        torques = force[inertial] - self.damping[inertial] * speeds
        force[inertial] = speeds
        return np.concatenate([force, torques])

    def momentum(self, change: Floats) -> Floats:
        """The mass matrix times a ``change`` of the state."""
        return self.mass * change

    def slopes(self, phases: Floats) -> Floats:
        """𝒜 cos(Bᵀφ − shifts): the weights of the Laplacian that is minus the Jacobian."""
        graph = self.graph
        cosines = kernels.edge_sines(phases, graph.tails, graph.heads, self._quarter_turn_back)
        return graph.weights * cosines

    def resolvent(self, state: Floats, rate: float) -> Callable[[Floats], Floats]:
        """Applies (``rate``·mass − Jacobian)⁻¹, until the next call replaces the factors.

        Eliminating the speeds leaves a symmetric matrix on the graph's own pattern.
        """
        size, inertial = self.size, self.inertial
        factors = self._laplacian.factor(*self._pencil(state[:size], rate))
        if not len(inertial):
            return factors.solve
        drag = (rate * self.inertia + self.damping)[inertial]

        def solve(vector: Floats) -> Floats:
            injections = vector[:size].copy()
            injections[inertial] = vector[size:] + drag * vector[inertial]
            phases = factors.solve(injections)
            return np.concatenate([phases, rate * phases[inertial] - vector[inertial]])

        return solve

    def consistent(self, state: Floats) -> Floats:
        """``state`` with the algebraic nodes in balance. Raises ``SolveError`` if they cannot."""
        return self._constraints.balance(state) if self._constraints else state

    def observe(self, state: Floats) -> tuple[Floats, Floats]:
        """φ and φ̇ at every node, from an interpolated state."""
        if self._constraints:
            state, speeds = self._constraints.observe(state, self._free_speeds)
        else:
            speeds = self._free_speeds(state)
        return state[: self.size], speeds

    def _pencil(self, phases: Floats, rate: float) -> tuple[Floats, Floats]:
        """The weights and shunts of the Laplacian that the resolvent factors."""
        return self.slopes(phases), rate * (rate * self.inertia + self.damping)

    def _free_speeds(self, state: Floats) -> Floats:
        return self.force(state)[: self.size] * self._mobility

    @cached_property
    def _laplacian(self) -> LaplacianSolver:
        return self.graph.new_laplacian(np.zeros(self.size, dtype=bool))

    @cached_property
    def _mobility(self) -> Floats:
        return 1 / np.where(self.algebraic, np.inf, self.mass[: self.size])

    @cached_property
    def _quarter_turn_back(self) -> Floats:
        return self.graph.shifts - math.pi / 2
