"""A grid's buses as the nodes of one connected graph."""

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices, sums
from kuramoto_plugin.core.graph import Graph, centred
from kuramoto_plugin.grid.equations.state import whole_turns
from kuramoto_plugin.grid.equations.system import System

# Flows at nominal voltage underestimate the losses, but not by more than this factor.
_LOSS_ALLOWANCE = 2.0
_WORST_LOSS = 0.5


class _GridGraph(Graph):
    # A grid is nearly planar and the AC solve factors it anyway, so its fill needs no estimate.
    factorable = True


class NodeMap:
    """The map between a system's buses and its model's nodes. All references are one node.

    References hold their angles, so they move as a single oscillator; the fixed differences
    between them become phase shifts on their branches. Islands then meet at that node alone, where
    they cannot affect each other's manifolds.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        first = int(np.argmax(system.references))
        own_node = ~system.references
        own_node[first] = True
        self.buses = np.flatnonzero(own_node)
        """For each node, its bus."""
        self.nodes = np.cumsum(own_node) - 1
        """For each bus, its node."""
        self.root = int(self.nodes[first])
        self.nodes[system.references] = self.root

        origins = system.stored_angles[system.leaders][system.islands]
        self._offsets = np.where(system.references, system.stored_angles, origins)
        tails, heads = system.branches.tails, system.branches.heads
        self._shifts = system.branches.shifts - (self._offsets[tails] - self._offsets[heads])

    def graph(self, weights: Floats, phases: Floats | None = None) -> Graph:
        """The graph with these branch weights.

        A shift means the same after a whole turn. Those chosen keep the edge angles of ``phases``
        within ±180°, or without ``phases`` the net shift around each cycle.
        """
        ends = self.nodes[self.system.branches.tails], self.nodes[self.system.branches.heads]
        graph = _GridGraph(len(self.buses), *ends, weights, self._shifts, algebraic=True)
        if phases is None:
            if np.abs(self._shifts).sum() < np.pi:
                return graph
            phases = graph.tree.integrate(self._shifts)
        shifts = self._shifts + whole_turns(graph.angles(phases))
        return _GridGraph(graph.size, *ends, weights, shifts, algebraic=True)

    def bus_rows_of(self, nodes: Indices) -> Indices:
        return self.system.bus_rows[np.isin(self.nodes, nodes)]

    def to_angles(self, phases: Floats) -> Floats:
        """Bus angles, with the references at their own."""
        return phases[self.nodes] - phases[self.root] + self._offsets

    def to_phases(self, angles: Floats) -> Floats:
        return (angles - self._offsets)[self.buses]

    def balanced(self, power: Floats) -> Floats:
        """Nodal injections from those of the buses, with the references taking what is left."""
        omega = power[self.buses]
        omega[self.root] -= omega.sum()
        return omega

    def schedule(self, graph: Graph) -> tuple[Floats, Floats]:
        """Balanced injections before any voltage is known, and each island's imbalance.

        A surplus in the schedule is mostly meant for losses, and a weakly tied slack could not
        absorb it. So it goes where the linear flows on ``graph`` lose power, as far as they do.
        """
        system, power = self.system, self.system.scheduled_power
        spare = np.maximum(sums(system.islands, power), 0.0)

        loads = np.maximum(-power, 0.0)
        _, trial = self._with_slack(power - self._spread(loads, spare))
        # An overloaded branch neither carries more than its weight nor loses most of that.
        angles = np.minimum(np.abs(graph.angles(graph.linear_phases(trial))), 1.0)
        flows = np.abs(graph.weights) * angles
        halves = flows * np.clip(system.branches.impedances.real * flows, 0.0, _WORST_LOSS) / 2
        losses = sums(system.branches.tails, halves, system.size)
        losses += sums(system.branches.heads, halves, system.size)

        lost = np.minimum(spare, _LOSS_ALLOWANCE * sums(system.islands, losses))
        imbalance, omega = self._with_slack(power - self._spread(losses, lost))
        return centred(omega), imbalance

    def lossless_schedule(self) -> Floats:
        """Balanced injections in the case's own numbers: the slack takes the whole imbalance."""
        return self._with_slack(self.system.scheduled_power)[1]

    def _spread(self, pattern: Floats, totals: Floats) -> Floats:
        """Share each island's total among its buses, in proportion to ``pattern``."""
        weights = sums(self.system.islands, pattern)
        ratios = np.divide(totals, weights, out=np.zeros_like(totals), where=weights > 0)
        return pattern * ratios[self.system.islands]

    def _with_slack(self, power: Floats) -> tuple[Floats, Floats]:
        """Each island's imbalance, and the nodal injections once the slack has taken it."""
        imbalance = -sums(self.system.islands, power)
        return imbalance, self.balanced(power + self.system.shares * imbalance[self.system.islands])
