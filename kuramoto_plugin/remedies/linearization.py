"""The first derivatives of flows, voltages and angles at an AC solution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.grid.criteria import ANGLE, INTERFACE, LOADING, is_rated_by_current
from kuramoto_plugin.grid.equations.jacobian import Jacobian
from kuramoto_plugin.grid.equations.state import State, branch_angles, wrapped
from kuramoto_plugin.grid.solution import AcSolution

# So many gradients are solved together: enough to share the overhead, few enough for the cache.
_BLOCK = 32


class Probes(NamedTuple):
    """Quantities that each depend on two buses, to first order.

    As voltages V become V(1 + δ), a quantity changes by Re Σ conj(weight)·δ over its row's buses.
    """

    buses: Indices
    weights: Complexes

    def read(self, changes: Complexes) -> Floats:
        """The change of each quantity (rows) for each δ (the columns of ``changes``)."""
        return np.einsum("kb,kbc->kc", self.weights.conj(), changes[self.buses]).real

    def spread(self, size: int) -> Complexes:
        """The weights with a column for every bus."""
        dense = np.zeros((len(self.buses), size), dtype=np.complex128)
        np.add.at(dense, (np.arange(len(dense))[:, np.newaxis], self.buses), self.weights)
        return dense


class Linearization:
    """A solution with its Jacobian factored. Held buses stay held, and devices where they stand."""

    def __init__(self, solution: AcSolution) -> None:
        controls = solution.controls
        self.system = controls.applied(controls.prepared(solution.system), solution.point)
        self.state = solution.state
        self.jacobian = Jacobian(self.system, self.state)
        branches = self.system.branches
        ff, ft, tf, tt = branches.admittances()
        self._ends = np.array([branches.tails, branches.heads])
        self._own, self._mutual = np.array([ff, tt]), np.array([ft, tf])
        self._by_current = is_rated_by_current(self.system)

    def gradients(self, probes: Probes) -> Iterator[Floats]:
        """In blocks of rows: the change of each quantity with the active power of each bus."""
        for start in range(0, len(probes.buses), _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = Probes(probes.buses[rows], probes.weights[rows])
            yield self.jacobian.gradients(block.spread(self.system.size)).real

    def power(self, branches: Indices, ends: Indices | int, state: State) -> Complexes:
        """What enters each branch at one end, which is 0 for its tail and 1 for its head."""
        own, mutual = self._parts(branches, ends, state)
        return own + mutual

    def flow_probes(
        self, branches: Indices, ends: Indices | int, along: Complexes | complex, state: State
    ) -> Probes:
        """The component of ``power`` in a direction: ``along`` is 1 for P, and 1j for Q."""
        own, mutual = self._parts(branches, ends, state)
        near = along * (own + mutual).conj() + np.conj(along) * own
        buses = np.column_stack([self._ends[ends, branches], self._ends[1 - ends, branches]])
        return Probes(buses, np.column_stack([near, np.conj(along) * mutual]))

    def reading_probes(self, kinds: Indices, places: Indices, state: State) -> Probes:
        """The values that limits apply to, each of a kind in ``LIMITS``, at a branch or a bus."""
        buses = np.column_stack([places, places])
        weights = np.zeros(buses.shape, dtype=np.complex128)
        at_buses = (kinds > LOADING) & (kinds != INTERFACE)
        weights[at_buses, 0] = state.magnitudes[places[at_buses]]
        if (chosen := kinds == ANGLE).any():
            signs = np.sign(wrapped(branch_angles(self.system, state.angles))[places[chosen]])
            buses[chosen] = self._ends[:, places[chosen]].T
            weights[chosen] = np.outer(signs, [1j, -1j])
        if (chosen := kinds == LOADING).any():
            buses[chosen], weights[chosen] = self._loading_probes(places[chosen], state)
        return Probes(buses, weights)

    def reference_gradients(self) -> Floats:
        """For each reference bus, the change of what it injects with each other bus's power."""
        references = np.flatnonzero(self.system.references)
        ends, branches = np.nonzero(self.system.references[self._ends])
        probes = self.flow_probes(branches, ends, 1.0, self.state)
        weights = np.zeros((len(references), self.system.size), dtype=np.complex128)
        owners = np.searchsorted(references, probes.buses[:, :1])
        np.add.at(weights, (owners, probes.buses), probes.weights)
        return self.jacobian.gradients(weights).real

    def _loading_probes(self, branches: Indices, state: State) -> Probes:
        """The apparent power or the current, at the end where it is larger."""
        divisors = np.where(
            self._by_current[branches], state.magnitudes[self._ends[:, branches]], 1
        )
        flows = np.array([self.power(branches, end, state) for end in (0, 1)]) / divisors
        ends, each = np.abs(flows).argmax(axis=0), np.arange(len(branches))
        along = np.exp(1j * np.angle(flows[ends, each])) / divisors[ends, each]
        probes = self.flow_probes(branches, ends, along, state)
        probes.weights[:, 0] -= np.abs(flows[ends, each]) * self._by_current[branches]
        return probes

    def _parts(
        self, branches: Indices, ends: Indices | int, state: State
    ) -> tuple[Complexes, Complexes]:
        near, far = (state.voltages[self._ends[end, branches]] for end in (ends, 1 - ends))
        own, mutual = self._own[ends, branches], self._mutual[ends, branches]
        return near * (own * near).conj(), near * (mutual * far).conj()
