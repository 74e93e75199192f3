"""The few buses of each lane whose equations are not those of the base case."""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import row_changes, switches
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    AT_LOWER,
    AT_UPPER,
    DEAD,
    REGULATING,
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
from kuramoto_plugin.contingency.engines.ac.kernels.switches import Switches
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.blocks import is_zero
from kuramoto_plugin.core.kernels.lanes import (
    ALL_LANES,
    LANES,
    Singles,
    in_lane,
    load,
    where_greater,
)
from kuramoto_plugin.core.kernels.vectors import Unsigned, kernel


class Changes(NamedTuple):
    lanes: Unsigned
    """For each bus, the lanes in which it has changed."""
    states: Indices
    """By bus and lane, where it has."""
    buses: Indices
    """By lane and term."""
    terms: Terms
    at_lower: Unsigned
    """For each limited bus, the lanes in which it is held there, of those where it is unchanged."""
    at_upper: Unsigned
    switches: Switches

    @classmethod
    def allocate(cls, circuit: Circuit) -> "Changes":
        size = len(circuit.buses)
        return cls(
            lanes=np.zeros(size, dtype=np.uint32),
            states=np.empty((size, LANES), dtype=np.int8),
            buses=np.empty((LANES, MOST_TERMS), dtype=np.intp),
            terms=Terms.allocate(size),
            at_lower=np.zeros(size, dtype=np.uint32),
            at_upper=np.zeros(size, dtype=np.uint32),
            switches=Switches.allocate(size, circuit.stock),
        )


@kernel
def start_changes(circuit: Circuit, changes: Changes) -> None:
    for bus in range(len(changes.lanes)):
        changes.lanes[bus] = 0
    for bus in circuit.limited:
        changes.at_lower[bus] = ALL_LANES * (circuit.buses[bus].state == AT_LOWER)
        changes.at_upper[bus] = ALL_LANES * (circuit.buses[bus].state == AT_UPPER)
    row_changes.clear(changes.terms)
    switches.clear(circuit.stock, changes.switches)


@kernel
def state_of(circuit: Circuit, changes: Changes, bus: int, lane: int) -> int:
    if changes.lanes[bus] >> lane & 1:
        return int(changes.states[bus, lane])
    if changes.at_lower[bus] >> lane & 1:
        return AT_LOWER
    if changes.at_upper[bus] >> lane & 1:
        return AT_UPPER
    state = circuit.buses[bus].state
    return REGULATING if AT_LOWER <= state <= AT_UPPER else state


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
    terms, bit = changes.terms, 1 << lane
    if not row_changes.open_term(terms, lane):
        return False
    again = changes.lanes[bus] & bit > 0
    before = np.intp(changes.states[bus, lane]) if again else circuit.buses[bus].state
    changes.lanes[bus] |= bit
    changes.switches.lanes[bus] &= ~bit
    changes.states[bus, lane], changes.buses[lane, terms.counts[lane]] = state, bus
    enter_rows(topology, circuit, batch, terms, bus, lane, before, state, again)
    row_changes.solve_term(circuit.pattern, circuit.factors, terms, lane, bus)
    row_changes.close_term(terms, lane)
    return True


@kernel
def enter_rows(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    terms: Terms,
    bus: int,
    lane: int,
    before: int,
    after: int,
    again: bool,
) -> None:
    """Give the open term the change in a bus's rows. ``again``, they have the lane's branches."""
    facts, voltage, shunt = circuit.buses[bus], circuit.voltages[bus], circuit.shunts[bus]
    own = own_derivatives(facts, after, shunt, voltage)
    own -= own_derivatives(facts, before, shunt, voltage)
    for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
        closed = np.float64(not batch.opened[topology.links[link]] >> lane & 1)
        rows = power_rows(after) * closed - power_rows(before) * (closed if again else 1.0)
        if not is_zero(rows):
            end, other = circuit.ends[link], np.intp(topology.neighbours[link])
            near, far = end_derivatives(end.own, end.mutual, voltage, circuit.voltages[other])
            row_changes.add_entry(circuit.pattern, terms, lane, other, rows * far)
            own += rows * near
    row_changes.add_entry(circuit.pattern, terms, lane, bus, own)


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
    breaches: Singles,
    doubts: Any,
    step: Singles,
    lanes: int,
) -> tuple[int, int]:
    """Switch the buses that break their state by more than their lane's doubt, and amend ``step``.

    Returns the lanes in which one does, and those of them that have no room for it.
    """
    switched = full = 0
    for bus in circuit.limited:
        suspects = where_greater(load(breaches, bus), doubts) | changes.lanes[bus]
        suspects &= lanes & ~(batch.dead[bus] | full)
        for lane in range(LANES if suspects else 0):
            if not suspects >> lane & 1:
                continue
            facts, ranges = circuit.buses[bus], circuit.unit_ranges
            power, voltage = power_at(topology, circuit, batch, voltages, bus, lane)
            extra = surplus(facts, batch, bus, lane, power)
            limits = reactive_range(topology.unit_starts, ranges, batch.stopped, bus, lane)
            state, doubt = state_of(circuit, changes, bus, lane), np.float64(in_lane(doubts, lane))
            state, breach = reviewed(facts, state, extra, voltage, limits, doubt)
            if breach:
                switched |= 1 << lane
                full |= (not _switch(topology, circuit, batch, changes, bus, lane, state)) << lane
                step[2 * bus + 1, lane] = residual(facts, state, extra, voltage, limits)[1]
    for lane in range(LANES):
        if (switched & ~full) >> lane & 1:
            switches.refresh(circuit.stock, changes.switches, changes.terms, lane)
    return switched, full


@kernel
def _switch(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    changes: Changes,
    bus: int,
    lane: int,
    state: int,
) -> bool:
    """As ``change``, from or to ``REGULATING``, and out of the stock where that will do."""
    bit, switch = 1 << lane, circuit.buses[bus].switch
    if changes.lanes[bus] & bit or switch < 0:
        return change(topology, circuit, batch, changes, bus, lane, state)
    changes.at_lower[bus] = changes.at_lower[bus] & ~bit | bit * (state == AT_LOWER)
    changes.at_upper[bus] = changes.at_upper[bus] & ~bit | bit * (state == AT_UPPER)
    return switches.toggle(circuit.stock, changes.switches, switch, lane)
