"""The few buses of each lane whose equations are not those of the base case."""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import row_changes
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    DEAD,
    Circuit,
    end_derivatives,
    end_power,
    own_derivatives,
    power_rows,
    reactive_range,
    residual,
    reviewed,
    state_after,
    surplus,
)
from kuramoto_plugin.contingency.engines.ac.kernels.row_changes import MOST_TERMS, Terms
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.blocks import is_zero
from kuramoto_plugin.core.kernels.lanes import LANES, Singles
from kuramoto_plugin.core.kernels.vectors import Unsigned, kernel


class Changes(NamedTuple):
    lanes: Unsigned
    """For each bus, the lanes in which it has changed."""
    states: Indices
    """By bus and lane, where it has."""
    buses: Indices
    """By lane and term."""
    terms: Terms

    @classmethod
    def allocate(cls, size: int) -> "Changes":
        return cls(
            np.zeros(size, dtype=np.uint32),
            np.empty((size, LANES), dtype=np.int8),
            np.empty((LANES, MOST_TERMS), dtype=np.intp),
            Terms.allocate(size),
        )


@kernel
def change(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    changes: Changes,
    bus: int,
    lane: int,
    state: int,
) -> bool:
    """Give a bus this state, and the lane's branches. False if the lane has no room for that."""
    terms, facts, bit = changes.terms, circuit.buses[bus], 1 << lane
    if not row_changes.open_term(terms, lane):
        return False
    again = changes.lanes[bus] & bit
    before = np.intp(changes.states[bus, lane]) if again else facts.state
    changes.lanes[bus] |= bit
    changes.states[bus, lane], changes.buses[lane, terms.counts[lane]] = state, bus

    voltage, shunt = circuit.voltages[bus], circuit.shunts[bus]
    own = own_derivatives(facts, state, shunt, voltage)
    own -= own_derivatives(facts, before, shunt, voltage)
    for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
        closed = np.float64(not batch.opened[topology.links[link]] & bit)
        rows = power_rows(state) * closed - power_rows(before) * (closed if again else 1.0)
        if not is_zero(rows):
            end, other = circuit.ends[link], np.intp(topology.neighbours[link])
            near, far = end_derivatives(end.own, end.mutual, voltage, circuit.voltages[other])
            row_changes.add_entry(circuit.pattern, terms, lane, other, rows * far)
            own += rows * near
    row_changes.add_entry(circuit.pattern, terms, lane, bus, own)
    row_changes.close_term(circuit.pattern, circuit.factors, terms, lane, bus)
    return True


@kernel
def change_for_outage(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    changes: Changes,
    successors: Indices,
    branches: Indices,
    units: Indices,
    lane: int,
) -> bool:
    """New references come first and dead buses keep their rows, so that no term is singular."""
    first_end, first_unit = len(successors), len(successors) + 2 * len(branches)
    for k in range(first_unit + len(units)):
        if k < first_end:
            bus = successors[k]
        elif k < first_unit:
            which, at_head = divmod(k - first_end, 2)
            bus = np.intp((topology.heads if at_head else topology.tails)[branches[which]])
        else:
            bus = topology.units[units[k - first_unit]].bus
        if bus < 0 or changes.lanes[bus] >> lane & 1:
            continue
        state = state_after(topology, circuit.buses, batch, bus, lane)
        if state != DEAD and not change(topology, circuit, batch, changes, bus, lane, state):
            return False
    return True


@kernel
def power_at(
    topology: Topology, circuit: Circuit, batch: Batch, voltages: Floats, bus: int, lane: int
) -> tuple[complex, complex]:
    """What a bus injects in a lane, and its voltage."""
    voltage = complex(voltages[2 * bus, lane], voltages[2 * bus + 1, lane])
    power = end_power(circuit.shunts[bus], 0j, voltage, 0j)
    for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
        if not batch.opened[topology.links[link]] >> lane & 1:
            end, row = circuit.ends[link], 2 * topology.neighbours[link]
            other = complex(voltages[row, lane], voltages[row + 1, lane])
            power += end_power(end.own, end.mutual, voltage, other)
    return power, voltage


@kernel
def patch_mismatch(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    changes: Changes,
    voltages: Floats,
    mismatch: Singles,
    lane: int,
) -> None:
    """Fill in a lane's changed buses."""
    for bus in changes.buses[lane, : changes.terms.counts[lane]]:
        facts, state = circuit.buses[bus], np.intp(changes.states[bus, lane])
        power, voltage = power_at(topology, circuit, batch, voltages, bus, lane)
        extra = surplus(facts, batch, bus, lane, power)
        limits = reactive_range(topology.unit_starts, circuit.unit_ranges, batch.stopped, bus, lane)
        active, reactive = residual(facts, state, extra, voltage, limits)
        mismatch[2 * bus, lane], mismatch[2 * bus + 1, lane] = active, reactive


@kernel
def review_limits(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    changes: Changes,
    voltages: Floats,
    suspects: Unsigned,
    errors: Floats,
    lanes: int,
) -> tuple[int, int]:
    """Switch the buses that break their state by more than their lane's error could explain.

    Returns the lanes in which one does, and those of them that have no room for it.
    """
    switched = full = 0
    for bus in circuit.limited:
        doubtful = (suspects[bus] | changes.lanes[bus]) & lanes & ~(batch.dead[bus] | full)
        for lane in range(LANES if doubtful else 0):
            if not doubtful >> lane & 1:
                continue
            facts, ranges = circuit.buses[bus], circuit.unit_ranges
            changed = changes.lanes[bus] >> lane & 1
            state = np.intp(changes.states[bus, lane]) if changed else facts.state
            power, voltage = power_at(topology, circuit, batch, voltages, bus, lane)
            extra = surplus(facts, batch, bus, lane, power)
            limits = reactive_range(topology.unit_starts, ranges, batch.stopped, bus, lane)
            state, breach = reviewed(facts, state, extra, voltage, limits, errors[lane])
            if breach:
                switched |= 1 << lane
                full |= (not change(topology, circuit, batch, changes, bus, lane, state)) << lane
    return switched, full
