"""The AC power flow of each outage or scenario, from the base solution."""

from functools import cached_property, partial

import numpy as np
from pypower.idx_gen import QMAX, QMIN

from kuramoto_plugin.cases import branch_shunts
from kuramoto_plugin.contingency.engines import batching
from kuramoto_plugin.contingency.engines.ac.kernels import (
    alone,
    newton,
    solving,
    stocking,
    switches,
)
from kuramoto_plugin.contingency.engines.ac.kernels import circuit as equations
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import Circuit
from kuramoto_plugin.contingency.engines.ac.kernels.report import Inspection
from kuramoto_plugin.contingency.engines.ac.kernels.row_changes import Terms
from kuramoto_plugin.contingency.engines.ac.kernels.soundness import Soundness
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Items
from kuramoto_plugin.contingency.engines.layout import Layout
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, phasors
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.kernels.blocks import block_array
from kuramoto_plugin.core.kernels.lanes import lane_array
from kuramoto_plugin.core.kernels.packing import packed
from kuramoto_plugin.core.kernels.vectors import Table, Unsigned, table
from kuramoto_plugin.grid.criteria import Limits, is_rated_by_current
from kuramoto_plugin.grid.equations.state import rounding_floor
from kuramoto_plugin.grid.solvers.operating_point import DEAD_VOLTAGE, DEPRESSED_VOLTAGE, WIDE_ANGLE

TOLERANCE = 1e-6
"""The mismatch allowed at a bus, in per unit."""

# A weakly tied bus is held to less: this much of its own admittance.
_RELATIVE_TOLERANCE = 1e-6
_NEAR = 0.95
# Up to this many buses the plain engine's search takes tenths of a second, and beyond it seconds.
_SMALL = 1000
# Their table takes 64 MB. Any other bus can still switch, at a higher cost.
_MOST_STOCKED = 4096


class PowerFlows:
    def __init__(self, baseline: Baseline, layout: Layout) -> None:
        system = baseline.solution.system
        self._layout, self._gamma = layout, baseline.options.gamma
        self._solution = baseline.solution
        self._stamps = np.column_stack(system.branches.admittances())[layout.branches]
        self._unshifts = phasors(-system.branches.shifts[layout.branches])
        self._order = _extremes_first(baseline, layout)
        self._circuit = _factored(layout, _circuit(baseline, layout, self._stamps))

    def run(
        self, items: Items, order: Indices, limits: Limits, threads: int
    ) -> tuple[Outcomes, Mask]:
        """A row for each item, in per unit, and which of the unsolved ones are in doubt."""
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

        grid, doubts = (layout.topology, self._circuit), np.zeros(count, dtype=np.intp)

        def in_lanes() -> batching.Kernel:
            work = solving.Workspace.allocate(*grid)
            return partial(solving.solve, *map(packed, (*grid, inspection, items, work)))

        def one_by_one() -> batching.Kernel:
            given = self._soundness, inspection, items, alone.Workspace.allocate(*grid, doubts)
            return partial(alone.solve, *map(packed, (*grid, *given)))

        rows = records.blank_records(count)
        found = batching.run_batches(layout, in_lanes, order, rows, layout.kept(count), threads)
        is_ordinary = (rows["min_voltage"] > DEPRESSED_VOLTAGE) & (rows["max_angle"] < WIDE_ANGLE)
        if len(hard := order[~is_ordinary[order]]):
            rows = records.blank_records(count)
            again = batching.run_batches(
                layout, one_by_one, hard, rows, layout.kept(count), threads, width=1
            )
            found = batching.amended(found, hard, again)
        return found, doubts >= (alone.UNKNOWN if layout.system.size > _SMALL else alone.UNLIKELY)

    @cached_property
    def _soundness(self) -> Soundness:
        graph, node_map = self._solution.model.graph, self._solution.node_map
        phases = np.zeros(graph.size)
        angles = node_map.to_angles(graph.linear_phases(phases) if graph.shifts.any() else phases)
        unloaded = phasors(angles[self._layout.buses])
        return Soundness(DEPRESSED_VOLTAGE, np.cos(WIDE_ANGLE), self._unshifts, unloaded)

    def _bounds(self, per_rating: Floats) -> Floats:
        """As in ``Inspection``. A phase shifter's angle needs a close look whatever its current."""
        ff, ft, tf, tt = self._stamps.T
        leaks, is_rated = np.maximum(np.abs(ff + ft), np.abs(tf + tt)), per_rating > 0
        ratings = np.divide(1.0, per_rating, out=np.zeros(len(leaks)), where=is_rated)
        bounds = np.column_stack(
            [ratings / np.abs(ft), np.where(is_rated, leaks / np.abs(ft), -np.inf)]
        )
        bounds[self._unshifts != 1] = 0.0
        return bounds


def _extremes_first(baseline: Baseline, layout: Layout) -> Unsigned:
    """The branches at or near the base case's widest angle or highest loading, then the rest."""
    base = baseline.readings
    angles, loadings = base.angles, base.flows * baseline.limits.ratings
    is_extreme = (angles > _NEAR * largest(angles)) | (loadings > _NEAR * largest(loadings))
    return np.argsort(~is_extreme[layout.branches], kind="stable").astype(np.uint32)


def _circuit(baseline: Baseline, layout: Layout, stamps: Complexes) -> Circuit:
    """All but the factors."""
    solution, system, topology = baseline.solution, baseline.solution.system, layout.topology
    base_mva, units = system.case["baseMVA"], system.generators
    line_shunts = branch_shunts(system.case)[layout.branch_rows].T.ravel() / base_mva
    shunts = system.shunts[layout.buses]
    np.subtract.at(shunts, np.concatenate([topology.tails, topology.heads]), line_shunts)
    ends = table(
        equations.END,
        own=(stamps[:, [0, 3]].T.ravel() + line_shunts)[layout.ends],
        mutual=stamps[:, 1:3].T.ravel()[layout.ends],
        slot=layout.slots[:, 1:3].T.ravel()[layout.ends],
    )
    unit_ranges: Floats = system.case["gen"][np.ix_(units.rows, [QMIN, QMAX])] / base_mva
    unit_ranges -= units.output.imag[:, np.newaxis]
    admittance = system.admittance[layout.buses]
    buses = _buses(baseline)[layout.buses]
    stocked = np.flatnonzero(_likely_to_switch(baseline)[layout.buses])
    buses["switch"][stocked] = np.arange(len(stocked))
    return Circuit(
        buses=buses,
        voltages=solution.state.voltages[layout.buses],
        shunts=shunts,
        ends=ends,
        starts=admittance.indptr.astype(np.uint32),
        columns=layout.positions[admittance.indices].astype(np.uint32),
        admittance=admittance.data,
        limited=np.flatnonzero(system.regulated[layout.buses] & solution.settings.q_limits),
        unit_ranges=np.ascontiguousarray(unit_ranges[layout.units]),
        dead_voltage=DEAD_VOLTAGE,
        pattern=layout.pattern,
        factors=block_array(0),
        rounded_factors=np.empty((0, 4), dtype=np.float32),
        stock=switches.Stock.empty(stocked),
    )


def _buses(baseline: Baseline) -> Table:
    """In the numbering of the system."""
    solution, system = baseline.solution, baseline.solution.system
    stiffness = np.abs(system.admittance.diagonal())
    allowed = np.clip(_RELATIVE_TOLERANCE * stiffness, 1e-12, TOLERANCE) + rounding_floor(system)
    low, high = (
        (solution.limits.low, solution.limits.high) if solution.limits else (-np.inf, np.inf)
    )
    states = {
        equations.REFERENCE: system.references,
        equations.AT_UPPER: solution.held > 0,
        equations.AT_LOWER: solution.held < 0,
        equations.REGULATING: system.regulated,
    }
    return table(
        equations.BUS,
        injection=system.injections,
        low=low,
        high=high,
        strictness=1 / allowed,
        set_point=baseline.rule.set_points(np.ones(len(system.generators.rows), dtype=bool)),
        stiffness=np.maximum(stiffness, 1.0),
        state=np.select(list(states.values()), list(states), equations.LOAD),
        switch=-1,
    )


def _likely_to_switch(baseline: Baseline) -> Mask:
    """The buses that can switch, or as many of those nearest to it as the stock holds."""
    solution, system = baseline.solution, baseline.solution.system
    chosen = np.zeros(system.size, dtype=bool)
    if limits := solution.limits:
        voltages, buses = solution.state.voltages, limits.buses
        extra = (voltages * (system.admittance @ voltages).conj() - system.injections).imag
        room = np.minimum(limits.high - extra, extra - limits.low)
        room += np.abs(solution.state.magnitudes - system.set_points) / equations.TYPICAL_REACTANCE
        buses = buses[(limits.low < limits.high)[buses] | (solution.held[buses] == 0)]
        chosen[buses[np.argsort(room[buses], kind="stable")[:_MOST_STOCKED]]] = True
    return chosen


def _factored(layout: Layout, circuit: Circuit) -> Circuit:
    problem = newton.Problem.allocate(circuit)
    intact = layout.topology, circuit, Batch.allocate(layout.topology)
    newton.factor_base(*map(packed, (*intact, problem)))
    with np.errstate(over="ignore"):  # lanes then fail, and are solved in double precision
        rounded = problem.factors.astype(np.float32)
    return _stocked(layout, circuit._replace(factors=problem.factors, rounded_factors=rounded))


def _stocked(layout: Layout, circuit: Circuit) -> Circuit:
    stock, size = circuit.stock, len(circuit.buses)
    if not len(stock.buses):
        return circuit
    scratch = lane_array(2 * size)
    scratch.fill(0.0)
    work = packed(Batch.allocate(layout.topology)), packed(Terms.allocate(size)), scratch
    stocking.fill_stock(packed(layout.topology), packed(circuit), *work)
    nodes = np.empty(stock.starts[-1], dtype=switches.NODE)
    circuit = circuit._replace(stock=stock._replace(nodes=nodes))
    stocking.fill_stock(packed(layout.topology), packed(circuit), *work)
    return circuit
