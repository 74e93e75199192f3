"""The angles, loadings and voltages of a batch of AC solutions.

Rounded voltages show that most buses and branches pass no bar. The rest get a closer look.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.circuit import Circuit, power_at
from kuramoto_plugin.contingency.engines.ac.kernels.keeping import keep_states, squared_flow
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.contingency.engines.kernels.findings import (
    ANGLE_BAR,
    LOADING_BAR,
    STRESS_BAR,
    Findings,
    note,
    note_angle,
    note_flow,
    start_findings,
)
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.kernels.lanes import (
    LANES,
    Singles,
    absolute,
    if_greater,
    in_lane,
    load,
    maximum,
    minimum,
    root,
    single,
    spread,
    store,
    where_greater,
    without,
)
from kuramoto_plugin.core.kernels.vectors import Unsigned, inlined, kernel
from kuramoto_plugin.grid.criteria import VOLTAGE, VOLTAGE_DROP, VOLTAGE_RISE, Limits

# Up to a right angle, a chord of the unit circle is at least this long.
_CHORD_PER_RADIAN = 0.9
# More than single precision changes a voltage by, relatively.
_ROUNDING = 1e-6


class Inspection(NamedTuple):
    """The limits to check, and what it takes to check the branches quickly."""

    limits: Limits
    gamma: float
    by_current: Mask
    """The branches whose ratings limit the current, and not the apparent power."""
    stamps: Complexes
    """For each branch, and then each level of each tap: Y_ff, Y_ft, Y_tf and Y_tt."""
    unshifts: Complexes
    """exp(−i·shift) for each branch."""
    bounds: Floats
    """For each branch, a and b: its current is within c ratings if |Vf − Vt| < c·a − b·max |V|."""
    order: Unsigned
    """The branches, with the likely extremes first, so that few others pass the bars."""


@kernel
def report(
    topology: Topology,
    circuit: Circuit,
    inspection: Inspection,
    batch: Batch,
    voltages: Floats,
    rounded: Singles,
    excess: Floats,
    findings: Findings,
    chosen: Indices,
    solved: int,
) -> None:
    """Fill the rows of the ``solved`` lanes. ``rounded`` and ``excess`` are scratch space."""
    lowest, highest = spread(np.inf), spread(0.0)
    excess[:] = 0.0
    for bus in range(len(batch.dead)):
        e, f = load(voltages, 2 * bus), load(voltages, 2 * bus + 1)
        store(rounded, 2 * bus, single(e))
        store(rounded, 2 * bus + 1, single(f))
        square = e * e + f * f
        highest = maximum(square, highest)
        if batch.dead[bus]:
            square = if_greater(without(spread(1.0), batch.dead[bus]), 0.0, square, np.inf)
        lowest = minimum(square, lowest)
        for lane in range(LANES if batch.references[bus] else 0):
            if (batch.references[bus] & solved) >> lane & 1:
                power = power_at(topology, circuit, batch, voltages, bus, lane).real
                power += topology.loads[bus]
                findings.rows[chosen[lane]].reference_mw += power
                for unit in range(topology.unit_starts[bus], topology.unit_starts[bus + 1]):
                    if not batch.stopped[unit] >> lane & 1:
                        power -= topology.units[unit].capacity
                excess[topology.islands[bus], lane] += power

    floor, ceiling = np.inf, 0.0
    for lane, item in enumerate(chosen):
        row, least = findings.rows[item], math.sqrt(in_lane(lowest, lane))
        if solved >> lane & 1 and circuit.dead_voltage < least < np.inf:
            row.converged, row.min_voltage, row.reference_excess_mw = True, least, 0.0
            floor, ceiling = min(floor, least), max(ceiling, math.sqrt(in_lane(highest, lane)))
            for power in excess[:, lane]:
                row.reference_excess_mw += max(power, 0.0)
        else:
            solved &= ~(1 << lane)
    start_findings(findings, chosen, solved)
    keep_states(
        topology,
        circuit.positions,
        inspection.stamps,
        inspection.by_current,
        batch,
        voltages,
        findings,
        solved,
    )
    _report_buses(inspection.limits, batch, voltages, rounded, findings)
    _report_branches(
        topology, circuit, inspection, batch, voltages, rounded, findings, solved, floor, ceiling
    )


@kernel
def _report_buses(
    limits: Limits, batch: Batch, voltages: Floats, rounded: Singles, findings: Findings
) -> None:
    for bus in range(len(batch.dead)):
        bar, roughly = load(findings.bars, STRESS_BAR), _magnitude(rounded, bus)
        rough_stress, rough_drop = _stresses(limits, bus, roughly, roughly * _ROUNDING)
        if not where_greater(maximum(rough_stress, rough_drop), single(bar) * (1 - _ROUNDING)):
            continue
        magnitude = _magnitude(voltages, bus)
        stress, drop = _stresses(limits, bus, magnitude, 0.0)
        lanes = where_greater(maximum(stress, drop), bar) & ~np.int64(batch.dead[bus])
        for lane in range(LANES if lanes else 0):
            if lanes >> lane & 1:
                value = in_lane(magnitude, lane)
                note(findings, lane, np.intp(VOLTAGE), bus, value, in_lane(stress, lane))
                kind = np.intp(VOLTAGE_RISE if value > limits.magnitudes[bus] else VOLTAGE_DROP)
                note(findings, lane, kind, bus, value, in_lane(drop, lane))


@inlined
def _magnitude(voltages: Floats | Singles, bus: int) -> Any:
    e, f = load(voltages, 2 * bus), load(voltages, 2 * bus + 1)
    return root(e * e + f * f)


@inlined
def _stresses(limits: Limits, bus: int, magnitude: Any, doubt: Any) -> tuple[Any, Any]:
    """The most that the voltage and its drop or rise can have."""
    rise = (magnitude + doubt - limits.rise_origins[bus]) * limits.new_rises[bus]
    fall = (limits.fall_origins[bus] + doubt - magnitude) * limits.new_falls[bus]
    drop = limits.magnitudes[bus] - magnitude
    deviation = maximum(
        (drop + doubt) * limits.new_drops[bus], (doubt - drop) * limits.new_jumps[bus]
    )
    return maximum(rise, fall), deviation


@kernel
def _report_branches(
    topology: Topology,
    circuit: Circuit,
    inspection: Inspection,
    batch: Batch,
    voltages: Floats,
    rounded: Singles,
    findings: Findings,
    solved: int,
    floor: float,
    ceiling: float,
) -> None:
    """All magnitudes lie between ``floor`` and ``ceiling``."""
    limits, bars = inspection.limits, findings.bars
    per_flow = 1 / max(ceiling, 1.0)  # a current that is safe under either kind of rating
    chord = current = 0.0  # from the lowest bars of all lanes
    for branch in inspection.order:
        tail, head = topology.tails[branch], topology.heads[branch]
        closed = solved & ~np.int64(batch.opened[branch])

        # Most branches have too little voltage across them to pass a bar in any lane.
        harmless = current * inspection.bounds[branch, 0] - ceiling * inspection.bounds[branch, 1]
        harmless = max(min(harmless, chord) - _ROUNDING * ceiling, 0.0)
        u = load(rounded, 2 * tail) - load(rounded, 2 * head)
        v = load(rounded, 2 * tail + 1) - load(rounded, 2 * head + 1)
        if not closed & ~where_greater(harmless * harmless, u * u + v * v):
            continue

        e, f = load(voltages, 2 * tail), load(voltages, 2 * tail + 1)
        g, h = load(voltages, 2 * head), load(voltages, 2 * head + 1)
        real, imaginary = e * g + f * h, f * g - e * h
        turn = inspection.unshifts[branch]
        rating, new_rating = limits.ratings[branch], limits.new_ratings[branch]
        if rating:
            where = voltages, np.intp(branch), inspection.by_current[branch]
            square = squared_flow(topology, circuit.positions, inspection.stamps, *where)
            bar = minimum(load(bars, LOADING_BAR), load(bars, STRESS_BAR) * (rating / new_rating))
            lanes = where_greater(square * (rating * rating), bar * bar) & closed
            for lane in range(LANES if lanes else 0):
                if lanes >> lane & 1:
                    flow = math.sqrt(in_lane(square, lane))
                    note_flow(findings, lane, np.intp(branch), flow, rating, new_rating)
            if lanes:
                current = per_flow * min(_least(bars[LOADING_BAR]), _least(bars[STRESS_BAR]))

        if turn != 1:
            real, imaginary = (
                turn.real * real - turn.imag * imaginary,
                turn.real * imaginary + turn.imag * real,
            )
        # An angle is no more than its tangent.
        lanes = where_greater(absolute(imaginary), real * load(bars, ANGLE_BAR)) & closed
        for lane in range(LANES if lanes else 0):
            if lanes >> lane & 1:
                angle = abs(math.atan2(in_lane(imaginary, lane), in_lane(real, lane)))
                new_angle = limits.new_angles[branch]
                note_angle(findings, lane, np.intp(branch), angle, new_angle, inspection.gamma)
        if lanes:
            chord = _CHORD_PER_RADIAN * floor * _least(bars[ANGLE_BAR])


@kernel
def _least(bar: Floats) -> float:
    least = np.inf
    for lane in range(LANES):
        least = min(least, bar[lane])
    return least
