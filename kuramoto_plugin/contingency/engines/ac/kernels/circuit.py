"""The AC equations of one bus, and their derivatives.

A bus has two unknowns, its angle and the logarithm of its magnitude, and two equations: for its
active and its reactive power, or else for the angle and the magnitude that it holds.
"""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.switches import Stock
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.kernels.blocks import Block, block, diagonal
from kuramoto_plugin.core.kernels.lanes import Singles
from kuramoto_plugin.core.kernels.sparse_lu import Pattern
from kuramoto_plugin.core.kernels.vectors import Table, Unsigned, kernel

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
    ],
    align=True,
)

END = np.dtype([("own", np.complex128), ("mutual", np.complex128), ("slot", np.intp)], align=True)
"""A branch seen from one end: its admittances with its line shunt, and its place in the factors."""


class Circuit(NamedTuple):
    """The AC equations at the base solution, on the topology's buses."""

    buses: Table
    voltages: Complexes
    shunts: Complexes
    """Without those that belong to a branch."""
    ends: Table
    """For each link of the topology."""
    starts: Unsigned
    """The admittance matrix, by rows."""
    columns: Unsigned
    admittance: Complexes
    limited: Indices
    """The buses that control a voltage, or none if reactive limits are not enforced."""
    unit_ranges: Floats
    """The least and the most that each unit may add to its scheduled reactive power."""
    dead_voltage: float
    """A solution with a lower voltage is none."""
    pattern: Pattern
    factors: Floats
    rounded_factors: Singles
    stock: Stock


@kernel
def state_after(topology: Topology, buses: Table, batch: Batch, bus: int, lane: int) -> int:
    """The state in which an outage leaves a bus, before any reactive limit is reviewed."""
    if batch.dead[bus] >> lane & 1:
        return DEAD
    if batch.references[bus] >> lane & 1:
        return REFERENCE
    for unit in range(topology.unit_starts[bus], topology.unit_starts[bus + 1]):
        if not batch.stopped[unit] >> lane & 1:
            return min(buses[bus].state, REGULATING)
    return LOAD


@kernel
def reactive_range(
    unit_starts: Unsigned, unit_ranges: Floats, stopped: Unsigned, bus: int, lane: int
) -> tuple[float, float]:
    low = high = 0.0
    for unit in range(unit_starts[bus], unit_starts[bus + 1]):
        if not stopped[unit] >> lane & 1:
            low, high = low + unit_ranges[unit, 0], high + unit_ranges[unit, 1]
    return low, high


@kernel
def surplus(facts: Any, batch: Batch, bus: int, lane: int, power: complex) -> complex:
    """By how much ``power`` exceeds what the bus is to inject in this lane."""
    if batch.varied[bus]:
        power -= complex(batch.active[bus, lane], batch.reactive[bus, lane])
    return power - facts.injection


@kernel
def residual(
    facts: Any, state: int, extra: complex, voltage: complex, limits: tuple[float, float]
) -> tuple[float, float]:
    """The mismatch of a bus's two equations, given its surplus and its reactive range."""
    active = -extra.real if state < REFERENCE else 0.0
    if state == DEAD:
        return active, 0.0
    if state >= REGULATING:
        return active, sag(facts, voltage.real**2 + voltage.imag**2)
    limit = 0.0 if state == LOAD else limits[0] if state == AT_LOWER else limits[1]
    return active, limit - extra.imag


@kernel
def sag(facts: Any, square: Any) -> Any:
    """The mismatch of a held magnitude, from its square: a float, or lanes."""
    wanted = facts.set_point * facts.set_point
    return (wanted - square) * (0.5 * facts.stiffness / wanted)


@kernel
def end_power(own: complex, mutual: complex, voltage: complex, other: complex) -> complex:
    """What enters a branch."""
    return voltage * (own * voltage + mutual * other).conjugate()


@kernel
def end_derivatives(
    own: complex, mutual: complex, voltage: complex, other: complex
) -> tuple[Block, Block]:
    """Those of ``end_power``, by the near and by the far bus's unknowns."""
    across = voltage * (mutual * other).conjugate()
    by_magnitude = 2 * voltage * (own * voltage).conjugate() + across
    return (
        block(-across.imag, by_magnitude.real, across.real, by_magnitude.imag),
        block(across.imag, across.real, -across.real, across.imag),
    )


@kernel
def power_rows(state: int) -> Block:
    """Ones in the rows that are equations for power. It multiplies a block elementwise."""
    active, reactive = np.float64(state < REFERENCE), np.float64(state < REGULATING)
    return block(active, active, reactive, reactive)


@kernel
def own_derivatives(facts: Any, state: int, shunt: complex, voltage: complex) -> Block:
    """The part of a bus's diagonal block that no branch contributes."""
    square = (voltage.real**2 + voltage.imag**2) / facts.set_point**2
    held = diagonal(facts.stiffness, facts.stiffness * square)
    return held + power_rows(state) * (end_derivatives(shunt, 0j, voltage, 0j)[0] - held)


@kernel
def reviewed(
    facts: Any,
    state: int,
    extra: complex,
    voltage: complex,
    limits: tuple[float, float],
    doubt: float,
) -> tuple[int, float]:
    """The state that reactive limits call for, and by what power the present one is broken.

    A breach counts only beyond ``doubt`` times the mismatch allowed.
    """
    low, high = limits
    if state == REGULATING:
        breach = max(extra.imag - high, low - extra.imag)
        if breach * facts.strictness > max(doubt, 1.0):
            return (AT_UPPER if extra.imag > high else AT_LOWER), breach
    elif state in (AT_LOWER, AT_UPPER) and low < high:
        rise = (abs(voltage) - facts.set_point) * (1 if state == AT_UPPER else -1)
        if rise * facts.strictness > max(doubt * TYPICAL_REACTANCE, 1.0):
            return REGULATING, rise * facts.stiffness
    return state, 0.0
