"""The AC power flow of each outage or scenario, from the base solution."""

from functools import cached_property, partial

import numpy as np

from kuramoto_plugin.contingency.engines import batching
from kuramoto_plugin.contingency.engines.ac.base_circuit import base_circuit
from kuramoto_plugin.contingency.engines.ac.kernels import (
    alone,
    solving,
)
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import Circuit
from kuramoto_plugin.contingency.engines.ac.kernels.devices import Positions
from kuramoto_plugin.contingency.engines.ac.kernels.report import Inspection
from kuramoto_plugin.contingency.engines.ac.kernels.soundness import Soundness
from kuramoto_plugin.contingency.engines.kernels.batch import Items
from kuramoto_plugin.contingency.engines.layout import Layout
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.core.arrays import Floats, Indices, Mask, phasors
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.kernels.packing import packed
from kuramoto_plugin.core.kernels.vectors import Unsigned
from kuramoto_plugin.grid.criteria import Limits, is_rated_by_current
from kuramoto_plugin.grid.solvers.operating_point import (
    DEPRESSED_VOLTAGE,
    HIGHEST_VOLTAGE,
    WIDE_ANGLE,
)

_NEAR = 0.95
# An angle that is wide in the base case is unusual once it has grown by this much.
_WIDER = np.radians(3)
# With no larger phase shift, flat angles will do for the unloaded grid.
_SLIGHT_SHIFT = np.radians(1)
# Up to this many buses the plain engine's search takes tenths of a second, and beyond it seconds.
_SMALL = 1000


class PowerFlows:
    def __init__(self, baseline: Baseline, layout: Layout) -> None:
        system = baseline.solution.system
        self._layout, self._gamma = layout, baseline.options.gamma
        self._solution = baseline.solution
        self._unshifts = phasors(-system.branches.shifts[layout.branches])
        self._widest = max(WIDE_ANGLE, largest(baseline.readings.angles) + _WIDER)
        self._order = _extremes_first(baseline, layout)
        self._circuit, self._stamps = base_circuit(baseline, layout)

    def run(
        self, items: Items, order: Indices, limits: Limits, threads: int
    ) -> tuple[Outcomes, Mask]:
        """A row for each item, in per unit, and which of them are in doubt."""
        layout, count = self._layout, len(items.scenarios)
        limits = limits.take(layout.buses, layout.branches)
        inspection = Inspection(
            limits=limits,
            gamma=self._gamma,
            by_current=is_rated_by_current(layout.system)[layout.branches],
            stamps=self._stamps,
            unshifts=self._unshifts,
            bounds=self._bounds(limits.ratings),
            order=self._order,
        )

        doubts = np.zeros(count, dtype=np.intp)

        def in_lanes() -> batching.Kernel:
            grid = layout.topology, self._own_circuit()
            work = solving.Workspace.allocate(*grid)
            return partial(solving.solve, *map(packed, (*grid, inspection, items, work)))

        def one_by_one() -> batching.Kernel:
            grid = layout.topology, self._own_circuit()
            given = self._soundness, inspection, items, alone.Workspace.allocate(*grid, doubts)
            return partial(alone.solve, *map(packed, (*grid, *given)))

        rows = records.blank_records(count)
        found = batching.run_batches(layout, in_lanes, order, rows, layout.kept(count), threads)
        least = 0.0 if len(self._circuit.floors) else DEPRESSED_VOLTAGE
        is_ordinary = (rows["min_voltage"] > least) & (rows["max_angle"] < self._widest)
        if len(hard := order[~is_ordinary[order]]):
            rows = records.blank_records(count)
            again = batching.run_batches(
                layout, one_by_one, hard, rows, layout.kept(count), threads, width=1
            )
            found = batching.amended(found, hard, again)
        return found, doubts >= (alone.UNKNOWN if layout.system.size > _SMALL else alone.UNLIKELY)

    def _own_circuit(self) -> Circuit:
        """For one thread."""
        positions = Positions.allocate(self._circuit.devices, len(self._layout.branches))
        return self._circuit._replace(positions=positions)

    @cached_property
    def _soundness(self) -> Soundness:
        graph, node_map = self._solution.model.graph, self._solution.node_map
        phases = np.zeros(graph.size)
        if largest(graph.shifts) > _SLIGHT_SHIFT:
            phases = graph.linear_phases(phases)
        angles = node_map.to_angles(phases)
        unloaded = phasors(angles[self._layout.buses])
        return Soundness(
            DEPRESSED_VOLTAGE, HIGHEST_VOLTAGE, np.cos(WIDE_ANGLE), self._unshifts, unloaded
        )

    def _bounds(self, per_rating: Floats) -> Floats:
        """As in ``Inspection``. Phase shifters and tap changers always need a close look."""
        ff, ft, tf, tt = self._stamps[: len(per_rating)].T
        leaks, is_rated = np.maximum(np.abs(ff + ft), np.abs(tf + tt)), per_rating > 0
        ratings = np.divide(1.0, per_rating, out=np.zeros(len(leaks)), where=is_rated)
        bounds = np.column_stack(
            [ratings / np.abs(ft), np.where(is_rated, leaks / np.abs(ft), -np.inf)]
        )
        bounds[self._unshifts != 1] = 0.0
        tapped = self._circuit.devices.steppers["branch"]
        bounds[tapped[tapped >= 0]] = 0.0
        return bounds


def _extremes_first(baseline: Baseline, layout: Layout) -> Unsigned:
    """The branches at or near the base case's widest angle or highest loading, then the rest."""
    base = baseline.readings
    angles, loadings = base.angles, base.flows * baseline.limits.ratings
    is_extreme = (angles > _NEAR * largest(angles)) | (loadings > _NEAR * largest(loadings))
    return np.argsort(~is_extreme[layout.branches], kind="stable").astype(np.uint32)
