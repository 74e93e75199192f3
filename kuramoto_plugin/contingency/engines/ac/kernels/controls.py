"""The rules of ``grid.controls``, for one lane. ``states`` and ``voltages`` have a column for each.

The members of a group hold its target together. A member's equation adds the target's sag to a
small droop times its lack of its share. Those lacks sum to zero, so the equations hold only if the
sag and each lack are zero. The Jacobian takes the share for fixed, which leaves it sparse and makes
a member's reactive limit a change of its own row alone.
"""

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    AT_LOWER,
    AT_UPPER,
    LOAD,
    REGULATING,
    TYPICAL_REACTANCE,
    Circuit,
    magnitude_at,
    reactive_range,
    residual,
    surplus_at,
)
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.lanes import ALL_LANES, LANES
from kuramoto_plugin.core.kernels.vectors import kernel
from kuramoto_plugin.grid.controls.loop import REVERSALS
from kuramoto_plugin.grid.controls.steps import BAND_ALLOWANCE, LOCK_RANGE


@kernel
def effort(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    voltages: Floats,
    states: Indices,
    group: int,
    lane: int,
) -> float:
    """The reactive output of a group's free members for each unit of share, or NaN without any."""
    devices, outputs, shares = circuit.devices, 0.0, 0.0
    for place in range(devices.group_starts[group], devices.group_starts[group + 1]):
        bus = devices.members[place]
        if states[bus, lane] == REGULATING and not batch.dead[bus] >> lane & 1:
            outputs += surplus_at(topology, circuit, batch, voltages, bus, lane).imag
            outputs += _scheduled(topology, circuit, batch, bus, lane)
            shares += devices.controls[bus].share
    return outputs / shares


@kernel
def _scheduled(topology: Topology, circuit: Circuit, batch: Batch, bus: int, lane: int) -> float:
    total = 0.0
    for unit in range(topology.unit_starts[bus], topology.unit_starts[bus + 1]):
        if not (circuit.buses[bus].has_shunt or batch.stopped[unit] >> lane & 1):
            total += topology.units[unit].scheduled.imag
    return total


@kernel
def assess(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    voltages: Floats,
    bus: int,
    lane: int,
    state: int,
    group_effort: float,
    doubt: float,
) -> tuple[complex, int, float]:
    """A bus's mismatch, the state that its limits call for, and by what power it breaks its own.

    A breach counts only beyond ``doubt`` times the mismatch allowed.
    """
    facts, due = circuit.buses[bus], np.nan
    extra = surplus_at(topology, circuit, batch, voltages, bus, lane)
    watched = magnitude_at(voltages, bus, lane)
    low, high = reactive_range(topology, circuit, batch, bus, lane, watched)
    if facts.is_grouped:
        control = circuit.devices.controls[bus]
        watched = magnitude_at(voltages, control.target, lane)
        due = control.share * group_effort - _scheduled(topology, circuit, batch, bus, lane)
    mismatch = residual(facts, state, extra, watched, low, high)
    if state == REGULATING:
        if facts.is_grouped:
            mismatch += complex(0.0, circuit.devices.controls[bus].droop * (due - extra.imag))
        breach = max(extra.imag - high, low - extra.imag)
        if breach * facts.strictness > max(doubt, 1.0):
            return mismatch, (AT_UPPER if extra.imag > high else AT_LOWER), breach
    elif LOAD < state < REGULATING and low < high:
        if due == due:  # others hold the target, so it goes by its share
            inside = high - due if state == AT_UPPER else due - low
            if inside * facts.strictness > max(doubt, 1.0):
                return mismatch, REGULATING, inside
        else:
            rise = watched - facts.set_point if state == AT_UPPER else facts.set_point - watched
            if rise * facts.strictness > max(doubt * TYPICAL_REACTANCE, 1.0):
                return mismatch, REGULATING, rise * facts.stiffness
    return mismatch, state, 0.0


@kernel
def review(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    voltages: Floats,
    states: Indices,
    bus: int,
    lane: int,
    state: int,
    doubt: float,
) -> tuple[complex, int, float]:
    """``assess`` a bus that may be in a group."""
    shared = np.nan
    if circuit.buses[bus].is_grouped:
        group = circuit.devices.controls[bus].group
        shared = effort(topology, circuit, batch, voltages, states, group, lane)
    return assess(topology, circuit, batch, voltages, bus, lane, state, shared, doubt)


@kernel
def reset_steppers(circuit: Circuit) -> None:
    positions = circuit.positions
    for device in range(len(circuit.devices.steppers)):
        stepper = circuit.devices.steppers[device]
        if stepper.branch >= 0:
            positions.tapped[stepper.branch] = 0
        for lane in range(LANES):
            position = positions.steppers[device, lane]
            position.level, position.direction, position.reversals = stepper.initial, 0, 0
            position.is_locked, position.last_breach = False, 0.0
            positions.susceptances[stepper.bus, lane] = 0.0


@kernel
def _wish(
    circuit: Circuit,
    batch: Batch,
    voltages: Floats,
    states: Indices,
    device: int,
    lane: int,
    margin: float,
) -> tuple[int, float]:
    """The step that a device could take if its band were narrower by ``margin``, and its breach."""
    stepper = circuit.devices.steppers[device]
    magnitude = magnitude_at(voltages, stepper.target, lane)
    below, above = stepper.low - magnitude, magnitude - stepper.high
    breach = min(max(below, above), abs(magnitude - stepper.locked_at) - LOCK_RANGE)
    if not breach + margin > BAND_ALLOWANCE:
        return 0, breach
    direction = stepper.direction if below > above else -stepper.direction
    lost = batch.opened[stepper.branch] if stepper.branch >= 0 else batch.dead[stepper.bus]
    if (
        (lost | batch.dead[stepper.target]) >> lane & 1
        or not 0 <= circuit.positions.steppers[device, lane].level + direction < stepper.count
        or _is_held(circuit, batch, states, stepper.target, lane)
    ):
        return 0, breach
    return direction, breach


@kernel
def is_decided(
    circuit: Circuit, batch: Batch, voltages: Floats, states: Indices, lane: int, margin: float
) -> bool:
    """Would ``step`` do the same with any voltage off by ``margin``?"""
    for device in range(len(circuit.devices.steppers)):
        direction, breach = _wish(circuit, batch, voltages, states, device, lane, margin)
        if direction and breach - margin <= BAND_ALLOWANCE:
            return False
    return True


@kernel
def step(circuit: Circuit, batch: Batch, voltages: Floats, states: Indices, lane: int) -> int:
    """Move each shunt whose bus is outside its band, or failing those each tap. Says how many."""
    devices, positions, count, served = circuit.devices, circuit.positions, 0, -1
    for device in range(len(devices.steppers)):
        stepper, position = devices.steppers[device], positions.steppers[device, lane]
        is_tap = stepper.branch >= 0
        if is_tap and count and devices.steppers[positions.moved[0]].branch < 0:
            break
        direction, breach = _wish(circuit, batch, voltages, states, device, lane, np.float64(0))
        if not direction or (stepper.target == served and not is_tap):
            continue
        served = stepper.target
        if direction * position.direction < 0 and not position.is_locked:
            position.reversals += 1
            is_better = position.reversals == REVERSALS and breach <= position.last_breach
            position.is_locked = is_better or position.reversals > REVERSALS
            position.last_breach = breach
        if position.is_locked:
            continue
        level = stepper.ladder + position.level
        if is_tap:
            positions.tapped[stepper.branch] |= 1 << lane
            positions.stamps[stepper.branch, lane] = level + direction
        else:
            change = devices.susceptances[level + direction] - devices.susceptances[level]
            positions.susceptances[stepper.bus, lane] += change
        position.level, position.direction = position.level + direction, direction
        positions.moved[count] = device
        count += 1
    return count


@kernel
def _is_held(circuit: Circuit, batch: Batch, states: Indices, bus: int, lane: int) -> bool:
    devices = circuit.devices
    group = devices.controls[bus].held_by
    if group < 0:
        return states[bus, lane] >= REGULATING and not circuit.buses[bus].is_grouped
    for place in range(devices.group_starts[group], devices.group_starts[group + 1]):
        member = devices.members[place]
        if states[member, lane] == REGULATING and not batch.dead[member] >> lane & 1:
            return True
    return False


@kernel
def rearranged(topology: Topology, circuit: Circuit, batch: Batch) -> int:
    """The lanes whose outages meet a hazard, or move the reference onto a controlled bus."""
    devices, lanes = circuit.devices, 0
    for place in range(len(devices.hazards)):
        hazard = devices.hazards[place]
        if hazard.branch >= 0:
            lost = batch.opened[hazard.branch] & batch.opened[hazard.twin] & ALL_LANES
        else:
            first, end = topology.unit_starts[hazard.bus], topology.unit_starts[hazard.bus + 1]
            lost = ALL_LANES if first < end else 0
            for unit in range(first, end):
                lost &= batch.stopped[unit]
            lost |= batch.dead[hazard.bus]
        lanes |= lost if hazard.witness < 0 else lost & ~batch.dead[hazard.witness]
    for bus in range(len(devices.controls)):
        if not topology.references[bus] and (len(devices.members) or circuit.buses[bus].has_shunt):
            lanes |= batch.references[bus]
    return lanes
