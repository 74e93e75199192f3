"""The AC equations of one bus, and their derivatives.

A bus has two unknowns, its angle and the logarithm of its magnitude, and two equations: for its
active and its reactive power, or else for the angle and the magnitude that it holds.
"""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.devices import Devices, Positions
from kuramoto_plugin.contingency.engines.ac.kernels.switches import Stock
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.kernels.blocks import Block, block, diagonal
from kuramoto_plugin.core.kernels.lanes import Singles
from kuramoto_plugin.core.kernels.sparse_lu import Pattern
from kuramoto_plugin.core.kernels.vectors import Table, Unsigned, inlined, kernel

LOAD, AT_LOWER, AT_UPPER, REGULATING, REFERENCE, DEAD = range(6)
"""The states of a bus. From ``REGULATING`` on it holds its magnitude, and then its angle too."""

TYPICAL_REACTANCE = 0.02
"""Turns a mismatch into the error that it may leave in a voltage."""

BUS = np.dtype(
    [
        ("injection", np.complex128),  # as scheduled
        ("low", np.float64),  # the least and the most that its units may add to the reactive part
        ("high", np.float64),
        ("strictness", np.float64),  # the reciprocal of the mismatch allowed
        ("set_point", np.float64),
        ("stiffness", np.float64),  # turns an error in what the bus holds into a power
        ("state", np.intp),
        ("switch", np.intp),  # its place in the stock, or −1
        ("has_load", np.bool_),  # one that varies with the voltage
        ("has_shunt", np.bool_),  # a continuous one, whose susceptances low and high then are
        ("has_bank", np.bool_),
        ("is_grouped", np.bool_),
    ],
    align=True,
)

END = np.dtype(
    [
        ("own", np.complex128),
        ("mutual", np.complex128),
        ("slot", np.uint32),
        ("stepper", np.int32),  # its tap changer, or −1
        ("ladder", np.intp),  # where the same end at each of that one's levels starts
    ],
    align=True,
)
"""A branch seen from one end: its admittances with its line shunt, and its place in the factors."""


class Circuit(NamedTuple):
    """The AC equations at the base solution, on the topology's buses."""

    buses: Table
    voltages: Complexes
    shunts: Complexes
    """Without those that belong to a branch."""
    ends: Table
    """For each link of the topology, and then the ladders."""
    starts: Unsigned
    """The admittance matrix, by rows."""
    columns: Unsigned
    admittance: Complexes
    limited: Indices
    """The buses that control a voltage within limits."""
    unit_ranges: Floats
    """The least and the most that each unit may add to its scheduled reactive power."""
    floors: Floats
    """If the base case has a depressed voltage: for each bus, below what a lane is not trusted."""
    dead_voltage: float
    """A solution with a lower voltage is none."""
    pattern: Pattern
    factors: Floats
    rounded_factors: Singles
    stock: Stock
    devices: Devices
    positions: Positions
    """Each thread has its own."""


@kernel
def state_after(topology: Topology, buses: Table, batch: Batch, bus: int, lane: int) -> int:
    """The state in which an outage leaves a bus, before any reactive limit is reviewed."""
    if batch.dead[bus] >> lane & 1:
        return DEAD
    if batch.references[bus] >> lane & 1:
        return REFERENCE
    if buses[bus].has_shunt:
        return buses[bus].state
    for unit in range(topology.unit_starts[bus], topology.unit_starts[bus + 1]):
        if not batch.stopped[unit] >> lane & 1:
            return min(buses[bus].state, REGULATING)
    return LOAD


@inlined
def voltage_at(voltages: Floats, bus: int, lane: int) -> complex:
    return complex(voltages[2 * bus, lane], voltages[2 * bus + 1, lane])


@inlined
def magnitude_at(voltages: Floats, bus: int, lane: int) -> float:
    real, imaginary = voltages[2 * bus, lane], voltages[2 * bus + 1, lane]
    return np.sqrt(real * real + imaginary * imaginary)


@inlined
def shunt_at(circuit: Circuit, bus: int, lane: int) -> complex:
    if circuit.buses[bus].has_bank:
        return circuit.shunts[bus] + complex(0.0, circuit.positions.susceptances[bus, lane])
    return circuit.shunts[bus]


@inlined
def end_at(circuit: Circuit, link: int, lane: int) -> Any:
    end = circuit.ends[link]
    if end.stepper >= 0:
        return circuit.ends[end.ladder + circuit.positions.steppers[end.stepper, lane].level]
    return end


@inlined
def surplus_at(
    topology: Topology, circuit: Circuit, batch: Batch, voltages: Floats, bus: int, lane: int
) -> complex:
    """By how much a bus injects more than it is to in this lane."""
    power = power_at(topology, circuit, batch, voltages, bus, lane)
    if batch.varied[bus]:
        power -= complex(batch.active[bus, lane], batch.reactive[bus, lane])
    return power - circuit.buses[bus].injection


@inlined
def power_at(
    topology: Topology, circuit: Circuit, batch: Batch, voltages: Floats, bus: int, lane: int
) -> complex:
    """What a bus injects in a lane, with what its load draws beyond its schedule."""
    voltage = voltage_at(voltages, bus, lane)
    current = shunt_at(circuit, bus, lane) * voltage
    for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
        if not batch.opened[topology.links[link]] >> lane & 1:
            end, other = end_at(circuit, link, lane), np.intp(topology.neighbours[link])
            current += end.own * voltage + end.mutual * voltage_at(voltages, other, lane)
    power = voltage * current.conjugate()
    if circuit.buses[bus].has_load:
        load, magnitude = circuit.devices.controls[bus], magnitude_at(voltages, bus, lane)
        power += load.constant + magnitude * (load.current + magnitude * load.admittance)
    return power


@inlined
def reactive_range(
    topology: Topology, circuit: Circuit, batch: Batch, bus: int, lane: int, magnitude: float
) -> tuple[float, float]:
    facts = circuit.buses[bus]
    if facts.has_shunt:
        return facts.low * magnitude * magnitude, facts.high * magnitude * magnitude
    low = high = 0.0
    for unit in range(topology.unit_starts[bus], topology.unit_starts[bus + 1]):
        if not batch.stopped[unit] >> lane & 1:
            low, high = low + circuit.unit_ranges[unit, 0], high + circuit.unit_ranges[unit, 1]
    return low, high


@inlined
def residual(
    facts: Any, state: int, extra: complex, watched: float, low: float, high: float
) -> complex:
    """The mismatch of a bus's two equations, given its surplus and the magnitude it controls."""
    active = -extra.real if state < REFERENCE else 0.0
    if state >= REGULATING:
        return complex(active, 0.0 if state == DEAD else sag(facts, watched * watched))
    limit = 0.0 if state == LOAD else low if state == AT_LOWER else high
    return complex(active, limit - extra.imag)


@kernel
def sag(facts: Any, square: Any) -> Any:
    """The mismatch of a held magnitude, from its square: a float, or lanes."""
    wanted = facts.set_point * facts.set_point
    return (wanted - square) * (0.5 * facts.stiffness / wanted)


@kernel
def end_derivatives(
    own: complex, mutual: complex, voltage: complex, other: complex
) -> tuple[Block, Block]:
    """Those of the power that enters a branch, by the near and by the far bus's unknowns."""
    across = voltage * (mutual * other).conjugate()
    by_magnitude = 2 * voltage * (own * voltage).conjugate() + across
    return (
        block(-across.imag, by_magnitude.real, across.real, by_magnitude.imag),
        block(across.imag, across.real, -across.real, across.imag),
    )


@inlined
def power_rows(circuit: Circuit, bus: int, state: int) -> Block:
    """The weight of the bus's power in each of its rows, to multiply a block by elementwise."""
    active, reactive = np.float64(state < REFERENCE), np.float64(state < REGULATING)
    if state == REGULATING and circuit.buses[bus].is_grouped:
        reactive = circuit.devices.controls[bus].droop
    return block(active, active, reactive, reactive)


@inlined
def own_derivatives(
    circuit: Circuit, bus: int, state: int, shunt: complex, voltage: complex
) -> Block:
    """The part of a bus's diagonal block that no branch contributes, but for ``sag_derivative``."""
    facts, square = circuit.buses[bus], voltage.real * voltage.real + voltage.imag * voltage.imag
    slope = 2 * square * shunt.conjugate()
    if facts.has_load:
        load = circuit.devices.controls[bus]
        slope += np.sqrt(square) * load.current + 2 * square * load.admittance
    if facts.has_shunt and state < REGULATING:
        slope -= complex(0.0, 2 * square * (facts.low if state == AT_LOWER else facts.high))
    held = diagonal(facts.stiffness * (state >= REFERENCE), 0.0)
    return held + power_rows(circuit, bus, state) * block(0.0, slope.real, 0.0, slope.imag)


@inlined
def sag_derivative(
    circuit: Circuit, voltages: Complexes, bus: int, state: int
) -> tuple[int, Block]:
    """The bus whose magnitude this one holds in this state, and its block in that one's column."""
    facts, target = circuit.buses[bus], bus
    if state == REGULATING and facts.is_grouped:
        target = circuit.devices.controls[bus].target
    ratio = voltages[target] * (1 / facts.set_point)
    slope = facts.stiffness * (ratio.real * ratio.real + ratio.imag * ratio.imag)
    return target, diagonal(0.0, slope if state >= REGULATING else 0.0)
