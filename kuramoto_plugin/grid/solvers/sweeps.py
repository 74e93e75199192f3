"""Voltages and losses from the series' angles, by decoupled sweeps on fixed factors.

A sweep corrects the magnitudes from the reactive mismatch, then the angles from the active one:
the XB fast-decoupled iteration. Anderson mixing removes its few slow modes.
"""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cached_property

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Mask, phasors, sums
from kuramoto_plugin.core.checks import DEFAULT_ORDER
from kuramoto_plugin.core.graph import Graph, LaplacianSolver, largest
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.core.manifold import series_start
from kuramoto_plugin.grid.equations.state import State, rounding_floor
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solvers.node_map import NodeMap

# For P and Q apart. Together they are within the default PF_TOL, so PYPOWER has nothing to do.
_TOLERANCE = 7e-9
_MAX_SWEEPS = 40
_MEMORY = 3
_HOLDING = 1e30
_WORTH_A_THREAD = 2500
# Mixing assumes a nearly linear map, so it waits for steps smaller than this.
_MIXING_STEP = 0.1
_DIVERGED_STEP = 20.0
# Within this (radians), the terms of exp up to the fourth order are exact but for rounding.
_SMALL_TURN = 1e-3
# An x/r below this is a stand-in for zero.
_NO_REACTANCE = 1e-6


def active_weights(system: System) -> Floats:
    """1/(x·tap), with r standing in where a branch has no reactance."""
    z = system.branches.impedances
    return 1 / (np.where(_is_resistive(z), np.abs(z.real), z.imag) * system.branches.taps)


def _is_resistive(impedances: Complexes) -> Mask:
    return np.abs(impedances.imag) <= _NO_REACTANCE * np.abs(impedances.real)


def reactive_weights(system: System) -> tuple[Floats, Floats, Floats]:
    """−Im(Y) without shifts as a Laplacian: each branch's weight, and its shunts at both ends."""
    z, taps = system.branches.impedances, system.branches.taps
    series = np.where(_is_resistive(z), 1 / np.abs(z), -(1 / z).imag)
    own = series - system.branches.charging / 2
    return series / taps, own / taps**2 - series / taps, own - series / taps


def reactive_shunts(system: System, at_tails: Floats, at_heads: Floats) -> Floats:
    """What that Laplacian has on its diagonal beside the weights."""
    shunts = sums(system.branches.tails, at_tails, system.size) - system.shunts.imag
    return shunts + sums(system.branches.heads, at_heads, system.size)


class Sweeps:
    """The fast-decoupled solver of one network. It raises ``SolveError`` if reactances cancel."""

    def __init__(self, node_map: NodeMap) -> None:
        self.node_map, self._system = node_map, node_map.system
        self.graph: Graph = node_map.graph(active_weights(self._system))
        # Held where the references are, both matrices have one pattern.
        self.graph.ground = node_map.root
        self._regulated: Mask | None = None
        """The buses that the reactive factors hold."""

    def start(self) -> State:
        """The series' angles, at the voltage set points."""
        system, graph, active = self._system, self.graph, self._active
        with ThreadPoolExecutor(1) as helper:
            if system.size > _WORTH_A_THREAD:
                # Ordering a matrix releases the GIL. If this fails, it does again when needed.
                self._reactive = active.twin()
                helper.submit(copy_context().run, self._reactive_factors, system.regulated)
            graph.laplacian = active.factor(graph.weights)
            omega, imbalance = self.node_map.schedule(graph)
            angles = self.node_map.to_angles(series_start(graph, omega, DEFAULT_ORDER))
            if active.is_ordered:
                system.ordering.adopt(self.node_map.buses[active.ordering()])
        return State(angles, system.set_points, imbalance)

    def converge(self, system: System, start: State) -> tuple[State, bool]:
        """The last state reached, and whether it solves ``system``, which has this network."""
        size, reactive = system.size, self._reactive_factors(system.regulated)
        free = 1.0 * ~system.regulated
        balanced = 1.0 * ~(system.references & (system.slack == "reference"))
        precision = np.stack([balanced, free]) / (_TOLERANCE + rounding_floor(system))
        wanted = np.stack([system.injections.real, system.injections.imag])

        def delivered(magnitudes: Floats, unit: Complexes) -> Complexes:
            """conj(S)/|V| at each bus."""
            currents = system.unsorted_admittance @ (magnitudes * unit)
            currents *= unit.conj()
            return currents

        point = np.concatenate([start.angles, start.magnitudes, start.imbalance])
        mixer, rotor = _Anderson(len(point)), _Rotor()
        for _ in range(_MAX_SWEEPS):
            angles, magnitudes, imbalance = point[:size], point[size : 2 * size], point[2 * size :]
            active = wanted[0]
            if system.slack == "distributed":
                active = active + system.shares * imbalance[system.islands]
            unit = rotor.at(angles)
            currents = delivered(magnitudes, unit)
            lacking = wanted[1] + currents.imag * magnitudes
            if (
                largest(lacking * precision[1]) <= 1
                and largest((active - currents.real * magnitudes) * precision[0]) <= 1
            ):
                return State(angles, magnitudes, imbalance), True
            rise = self._response(reactive, lacking / magnitudes) * free
            raised = magnitudes + rise
            turn, extra = self._active_step(active - delivered(raised, unit).real * raised, raised)
            size_of_step = max(largest(rise), np.ptp(turn))
            if size_of_step > _MIXING_STEP:
                across = turn[system.branches.tails] - turn[system.branches.heads]
                size_of_step = max(largest(rise), largest(across))
            if not (size_of_step < _DIVERGED_STEP and raised.min() > 0):
                break
            step = np.concatenate([turn, rise, extra])
            point = mixer.advance(point, step, restart=size_of_step > _MIXING_STEP)
        return State(angles, magnitudes, imbalance), False

    def no_load_magnitudes(self) -> Floats:
        """Roughly what the shunts raise the voltages to. Past a resonance some are negative."""
        factors = self._reactive_factors(self._system.regulated)
        return 1 - self._response(factors, self._reactive_values[1])

    @cached_property
    def _active(self) -> Laplacian:
        graph = self.graph
        return Laplacian(graph.tails, graph.heads, np.arange(graph.size) == graph.ground)

    @cached_property
    def _reactive(self) -> Laplacian:
        return self._active.twin()

    @cached_property
    def _reactive_values(self) -> tuple[Floats, Floats]:
        weights, *shunts = reactive_weights(self._system)
        return weights, reactive_shunts(self._system, *shunts)

    def _reactive_factors(self, regulated: Mask) -> Laplacian:
        """A huge shunt holds a regulated bus, so that one ordering serves whichever are."""
        if regulated is not self._regulated:
            weights, shunts = self._reactive_values
            self._regulated = None
            self._reactive.factor(weights, (shunts + _HOLDING * regulated)[self.node_map.buses])
            self._regulated = regulated
        return self._reactive

    def _response(self, factors: LaplacianSolver, excess: Floats) -> Floats:
        """Solve with factors that go by node, for vectors by bus. It is zero at the references."""
        if self.graph.size == self._system.size:
            return factors.solve(excess)
        return factors.solve(excess[self.node_map.buses])[self.node_map.nodes]

    def _active_step(self, excess: Floats, magnitudes: Floats) -> tuple[Floats, Floats]:
        """The change of the angles and of the islands' imbalances."""
        system = self._system
        extra = np.zeros(len(system.leaders))
        if system.slack == "distributed":
            extra = -sums(system.islands, excess)
            excess = excess + system.shares * extra[system.islands]
        return self._response(self.graph.laplacian, excess / magnitudes), extra


class _Rotor:
    """The phasors of angles that hardly move, for a quarter of the cost of a sine and a cosine."""

    def __init__(self) -> None:
        self._anchor: tuple[Floats, Complexes] | None = None

    def at(self, angles: Floats) -> Complexes:
        if self._anchor and largest(turns := angles - self._anchor[0]) < _SMALL_TURN:
            squares, small = turns * turns, np.empty(len(turns), dtype=np.complex128)
            small.real = 1 + squares * (squares / 24 - 1 / 2)
            small.imag = turns * (1 - squares / 6)
            return self._anchor[1] * small
        self._anchor = angles, phasors(angles)
        return self._anchor[1]


class _Anderson:
    """Anderson mixing: the combination of recent iterates whose steps cancel best."""

    def __init__(self, size: int) -> None:
        self._last: tuple[Floats, Floats] | None = None
        # The order of the changes plays no part, so each overwrites the oldest.
        self._step_changes, self._image_changes = np.empty((2, _MEMORY, size))
        self._products = np.empty((_MEMORY, _MEMORY))
        self._overlaps = np.zeros(_MEMORY)
        """The product of each change with the step."""
        self._count = 0

    def advance(self, point: Floats, step: Floats, restart: bool) -> Floats:
        image = point + step
        last, self._last = self._last, None if restart else (step, image)
        if restart or last is None:
            self._count = 0
            return image
        slot, self._count = self._count % _MEMORY, self._count + 1
        kept = slice(min(self._count, _MEMORY))
        np.subtract(step, last[0], out=self._step_changes[slot])
        np.subtract(image, last[1], out=self._image_changes[slot])
        changes = self._step_changes[kept]
        newest = self._products[slot, kept] = self._products[kept, slot] = _dots(
            changes, changes[slot]
        )
        # The step has changed by the newest change, so only that one needs a product with it.
        self._overlaps[kept] += newest
        self._overlaps[slot] = _dots(changes[slot, None], step)[0]
        products = self._products[kept, kept]
        sizes = np.sqrt(products.diagonal()) + np.finfo(np.float64).tiny
        scaled = products / sizes / sizes[:, None]
        mix = np.linalg.lstsq(scaled, self._overlaps[kept] / sizes, rcond=1e-12)[0] / sizes
        return image - np.einsum("i,ij", mix, self._image_changes[kept])


def _dots(rows: Floats, vector: Floats) -> Floats:
    """Each row's product with a vector. Unlike BLAS, einsum leaves no threads spinning."""
    return np.einsum("ij,j", rows, vector)
