"""The base case as the kernels' ``Circuit``: its equations, factors and stock of switches."""

import numpy as np
from pypower.idx_gen import QMAX, QMIN

from kuramoto_plugin.cases import branch_shunts
from kuramoto_plugin.contingency.engines.ac.controls import ControlTables
from kuramoto_plugin.contingency.engines.ac.kernels import circuit as equations
from kuramoto_plugin.contingency.engines.ac.kernels import (
    newton,
    stocking,
    switches,
)
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import Circuit
from kuramoto_plugin.contingency.engines.ac.kernels.devices import Positions
from kuramoto_plugin.contingency.engines.ac.kernels.row_changes import Terms
from kuramoto_plugin.contingency.engines.kernels.batch import Batch
from kuramoto_plugin.contingency.engines.layout import Layout
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.kernels import sparse_lu
from kuramoto_plugin.core.kernels.blocks import block_array
from kuramoto_plugin.core.kernels.lanes import lane_array
from kuramoto_plugin.core.kernels.packing import packed
from kuramoto_plugin.core.kernels.sparse_lu import Pattern
from kuramoto_plugin.core.kernels.vectors import Table, table
from kuramoto_plugin.grid.controls.shunts import ContinuousShunts, DiscreteShunts
from kuramoto_plugin.grid.equations.state import rounding_floor, surplus
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.grid.solvers.operating_point import DEAD_VOLTAGE, DEPRESSED_VOLTAGE

TOLERANCE = 1e-6
"""The mismatch allowed at a bus, in per unit."""

# A weakly tied bus is held to less: this much of its own admittance.
_RELATIVE_TOLERANCE = 1e-6
# Their table takes 64 MB. Any other bus can still switch, at a higher cost.
_MOST_STOCKED = 4096
_FURTHER = 0.02


def base_circuit(baseline: Baseline, layout: Layout) -> tuple[Circuit, Complexes]:
    """The circuit, and the stamps: those of the branches, and then of each tap's levels."""
    solution, system, topology = baseline.solution, baseline.solution.system, layout.topology
    tables = ControlTables(solution, layout)
    pattern, (tapped, ladders) = tables.pattern(), tables.tap_ladders()
    devices, buses = tables.devices(pattern), _buses(baseline, tables.prepared)
    stocked = np.sort(layout.positions[_likely_to_switch(solution, tables.prepared, buses)])
    buses = buses[layout.buses]
    buses["switch"][stocked] = np.arange(len(stocked))

    stamps = np.column_stack(system.branches.admittances())[layout.branches]
    stamps = np.concatenate([stamps, ladders])
    line_shunts = branch_shunts(system.case)[layout.branch_rows] / system.case["baseMVA"]
    shunts = system.shunts[layout.buses]
    np.subtract.at(shunts, np.concatenate([topology.tails, topology.heads]), line_shunts.T.ravel())
    line_shunts = np.concatenate([line_shunts, line_shunts[tapped]])
    admittance, is_limited = system.admittance[layout.buses], _is_limited(solution, buses)
    circuit = Circuit(
        buses=buses,
        voltages=solution.state.voltages[layout.buses],
        shunts=shunts,
        ends=_ends(layout, pattern, devices.steppers, stamps, line_shunts),
        starts=admittance.indptr.astype(np.uint32),
        columns=layout.positions[admittance.indices].astype(np.uint32),
        admittance=admittance.data,
        limited=np.flatnonzero(is_limited),
        unit_ranges=_unit_ranges(solution)[layout.units],
        floors=_floors(solution.state.magnitudes[layout.buses]),
        dead_voltage=DEAD_VOLTAGE,
        pattern=pattern,
        factors=block_array(0),
        rounded_factors=np.empty((0, 4), dtype=np.float32),
        stock=switches.Stock.empty(stocked),
        devices=devices,
        positions=Positions.allocate(devices, len(topology.tails)),
    )
    return _stocked(layout, _factored(layout, circuit)), stamps


def _buses(baseline: Baseline, prepared: System) -> Table:
    """In the numbering of the system."""
    solution, system, size = baseline.solution, baseline.solution.system, prepared.size
    stiffness = np.abs(system.admittance.diagonal())
    allowed = np.clip(_RELATIVE_TOLERANCE * stiffness, 1e-12, TOLERANCE) + rounding_floor(system)
    has_load, has_shunt, has_bank, is_grouped = np.zeros((4, size), dtype=bool)
    low, high, held = np.full(size, -np.inf), np.full(size, np.inf), solution.held
    if limits := solution.limits:
        low, high = limits.low, limits.high
    if shunts := solution.controls.find(ContinuousShunts):
        has_shunt[shunts.buses] = True
        low, high = np.maximum(low, shunts.low), np.minimum(high, shunts.high)
        held = held + shunts.initial
    if banks := solution.controls.find(DiscreteShunts):
        has_bank[banks.buses] = True
    if loads := prepared.varying:
        has_load = (loads.currents != 0) | (loads.admittances != 0)
    if groups := prepared.groups:
        is_grouped, stiffness = groups.members, stiffness[groups.targets]
    set_points = baseline.rule.set_points(np.ones(len(system.generators.rows), dtype=bool))
    states = {
        equations.REFERENCE: system.references,
        equations.AT_UPPER: held > 0,
        equations.AT_LOWER: held < 0,
        equations.REGULATING: prepared.regulated,
    }
    return table(
        equations.BUS,
        injection=system.injections,
        low=low,
        high=high,
        strictness=1 / allowed,
        set_point=np.where(has_shunt | is_grouped, prepared.set_points, set_points),
        stiffness=np.maximum(stiffness, 1.0),
        state=np.select(list(states.values()), list(states), equations.LOAD),
        switch=-1,
        has_load=has_load,
        has_shunt=has_shunt,
        has_bank=has_bank,
        is_grouped=is_grouped,
    )


def _floors(magnitudes: Floats) -> Floats:
    """A voltage that was depressed before the outage says nothing of it, until it falls further."""
    if magnitudes.min() > DEPRESSED_VOLTAGE + _FURTHER:
        return np.empty(0)
    return np.minimum(magnitudes - _FURTHER, DEPRESSED_VOLTAGE)


def _is_limited(solution: AcSolution, buses: Table) -> Mask:
    """With a reference, which another can replace."""
    return buses["has_shunt"] | (buses["state"] != equations.LOAD) & solution.settings.q_limits


def _unit_ranges(solution: AcSolution) -> Floats:
    case, units = solution.case, solution.system.generators
    if not solution.settings.q_limits:
        return np.tile([-np.inf, np.inf], (len(units.rows), 1))
    ranges = np.ascontiguousarray(case["gen"][np.ix_(units.rows, [QMIN, QMAX])])
    return ranges / case["baseMVA"] - units.output.imag[:, np.newaxis]


def _ends(
    layout: Layout, pattern: Pattern, steppers: Table, stamps: Complexes, line_shunts: Complexes
) -> Table:
    """Those of the links, and then of the ladders at their tails and at their heads."""
    tails, heads, count = layout.topology.tails, layout.topology.heads, len(layout.branches)
    slots = layout.slots[:, 1:3].T
    if pattern is not layout.pattern:
        slots = sparse_lu.slots(pattern, np.stack([tails, heads]), np.stack([heads, tails]))
    ends = table(
        equations.END,
        own=(stamps[:, [0, 3]] + line_shunts).T.ravel(),
        mutual=stamps[:, 1:3].T.ravel(),
        slot=0,
        stepper=-1,
        ladder=0,
    ).reshape(2, -1)
    ends["slot"][:, :count] = slots
    taps = np.flatnonzero(steppers["branch"] >= 0)
    branches, ladders = steppers["branch"][taps], steppers["ladder"][taps]
    ends["stepper"][:, branches] = taps
    ends["ladder"][:, branches] = count + ladders, len(stamps) + ladders
    by_link = ends[:, :count].ravel()[layout.ends]
    return np.concatenate([by_link, ends[:, count:].ravel()], dtype=equations.END)


def _likely_to_switch(solution: AcSolution, prepared: System, buses: Table) -> Indices:
    """The buses that can switch, or as many of those nearest to it as the stock holds."""
    low, high, states = buses["low"], buses["high"], buses["state"]
    can_switch = (states == equations.REGULATING) | (low < high)
    chosen = np.flatnonzero(can_switch & (np.isfinite(low) | np.isfinite(high)))
    if len(chosen) <= _MOST_STOCKED:
        return chosen
    extra = surplus(prepared, solution.state).imag
    room = np.minimum(high - extra, extra - low)
    room += np.abs(solution.state.magnitudes - prepared.set_points) / equations.TYPICAL_REACTANCE
    return chosen[np.argsort(room[chosen], kind="stable")[:_MOST_STOCKED]]


def _factored(layout: Layout, circuit: Circuit) -> Circuit:
    problem = newton.Problem.allocate(circuit)
    intact = layout.topology, circuit, Batch.allocate(layout.topology)
    newton.factor_base(*map(packed, (*intact, problem)))
    with np.errstate(over="ignore"):  # lanes then fail, and are solved in double precision
        rounded = problem.factors.astype(np.float32)
    return circuit._replace(factors=problem.factors, rounded_factors=rounded)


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
