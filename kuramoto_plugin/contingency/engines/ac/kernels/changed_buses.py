"""The few buses of each lane whose equations are not those of the base case."""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import controls, row_changes, switches
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    AT_LOWER,
    AT_UPPER,
    DEAD,
    Circuit,
    end_derivatives,
    own_derivatives,
    power_rows,
    sag_derivative,
    state_after,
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

# A mismatch of 1e-6 p.u. moves a voltage by less than this, which takes a reactance of 1 p.u.
_VOLTAGE_PER_ERROR = 1e-6
_NEARLY_SOLVED = 300.0


class Changes(NamedTuple):
    lanes: Unsigned
    """For each bus, the lanes in which it has changed."""
    states: Indices
    """By bus and lane. A dead bus keeps the one that it had."""
    buses: Indices
    """By lane and term."""
    terms: Terms
    at_lower: Unsigned
    """For each limited bus, the lanes in which it is held there."""
    at_upper: Unsigned
    switches: Switches

    @classmethod
    def allocate(cls, circuit: Circuit) -> "Changes":
        size = len(circuit.buses)
        return cls(
            lanes=np.zeros(size, dtype=np.uint32),
            states=np.repeat(circuit.buses["state"].astype(np.int8)[:, np.newaxis], LANES, axis=1),
            buses=np.empty((LANES, MOST_TERMS), dtype=np.intp),
            terms=Terms.allocate(size),
            at_lower=np.zeros(size, dtype=np.uint32),
            at_upper=np.zeros(size, dtype=np.uint32),
            switches=Switches.allocate(size, circuit.stock),
        )


@kernel
def start_changes(circuit: Circuit, changes: Changes) -> None:
    for bus in range(len(changes.lanes)):
        for lane in range(LANES if changes.lanes[bus] else 0):
            changes.states[bus, lane] = circuit.buses[bus].state
        changes.lanes[bus] = 0
    for bus in circuit.limited:
        state = circuit.buses[bus].state
        changes.at_lower[bus] = ALL_LANES * (state == AT_LOWER)
        changes.at_upper[bus] = ALL_LANES * (state == AT_UPPER)
        for lane in range(LANES):
            changes.states[bus, lane] = state
    row_changes.clear(changes.terms)
    switches.clear(circuit.stock, changes.switches)
    controls.reset_steppers(circuit)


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
    voltage, shunt = circuit.voltages[bus], circuit.shunts[bus]
    own = own_derivatives(circuit, bus, after, shunt, voltage)
    own -= own_derivatives(circuit, bus, before, shunt, voltage)
    for state, sign in ((after, 1.0), (before, -1.0)):
        target, slope = sag_derivative(circuit, circuit.voltages, bus, state)
        row_changes.add_entry(circuit.pattern, terms, lane, target, slope * sign)
    new, old = power_rows(circuit, bus, after), power_rows(circuit, bus, before)
    for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
        closed = np.float64(not batch.opened[topology.links[link]] >> lane & 1)
        rows = new * closed - old * (closed if again else 1.0)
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
    for term in range(changes.terms.counts[lane]):
        bus = changes.buses[lane, term]
        state, known = np.intp(changes.states[bus, lane]), (voltages, changes.states)
        found = controls.review(topology, circuit, batch, *known, bus, lane, state, np.inf)[0]
        mismatch[2 * bus, lane], mismatch[2 * bus + 1, lane] = found.real, found.imag


@kernel
def patch_groups(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    changes: Changes,
    voltages: Floats,
    mismatch: Singles,
    breaches: Singles,
    ignored: Unsigned,
    lanes: int,
) -> None:
    """Fill in the members of groups in ``lanes``, but for each one's ``ignored`` lanes."""
    devices, grid = circuit.devices, (topology, circuit, batch, voltages)
    for group in range(len(devices.group_starts) - 1):
        members = devices.members[devices.group_starts[group] : devices.group_starts[group + 1]]
        wanted = 0
        for bus in members:
            wanted |= lanes & ~ignored[bus]
        for lane in range(LANES if wanted else 0):
            if not wanted >> lane & 1:
                continue
            effort = controls.effort(*grid, changes.states, group, lane)
            for bus in members:
                state = np.intp(changes.states[bus, lane])
                found, _, breach = controls.assess(*grid, bus, lane, state, effort, np.float64(0))
                mismatch[2 * bus, lane], mismatch[2 * bus + 1, lane] = found.real, found.imag
                breaches[bus, lane] = np.inf if breach else 0.0


@kernel
def move_steppers(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    changes: Changes,
    voltages: Floats,
    errors: Floats,
    lanes: int,
) -> tuple[int, int]:
    """Returns those of ``lanes`` in which one moves, and those that have no room.

    A lane need not be solved yet, if its error cannot change what moves.
    A step changes the mismatch of its buses. It changes the Jacobian too little to matter.
    """
    moved = full = 0
    for lane in range(LANES):
        known, error = (circuit, batch, voltages, changes.states), errors[lane]
        if not (lanes >> lane & 1 and error < _NEARLY_SOLVED):
            continue
        if error >= 1 and not controls.is_decided(*known, lane, error * _VOLTAGE_PER_ERROR):
            continue
        for place in range(controls.step(*known, lane)):
            stepper = circuit.devices.steppers[circuit.positions.moved[place]]
            other = stepper.bus if stepper.branch < 0 else np.intp(topology.heads[stepper.branch])
            moved |= 1 << lane
            for bus in (stepper.bus, other):
                state = np.intp(changes.states[bus, lane])
                if not changes.lanes[bus] >> lane & 1:
                    full |= (
                        not change(topology, circuit, batch, changes, bus, lane, state)
                    ) << lane
        if (moved & ~full) >> lane & 1:
            switches.refresh(circuit.stock, changes.switches, changes.terms, lane)
    return moved, full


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
            grid, doubt = (topology, circuit, batch, voltages), np.float64(in_lane(doubts, lane))
            state = np.intp(changes.states[bus, lane])
            _, state, breach = controls.review(*grid, changes.states, bus, lane, state, doubt)
            if breach:
                switched |= 1 << lane
                full |= (not _switch(topology, circuit, batch, changes, bus, lane, state)) << lane
                found = controls.review(*grid, changes.states, bus, lane, state, doubt)[0]
                step[2 * bus + 1, lane] = found.imag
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
    changes.states[bus, lane] = state
    changes.at_lower[bus] = changes.at_lower[bus] & ~bit | bit * (state == AT_LOWER)
    changes.at_upper[bus] = changes.at_upper[bus] & ~bit | bit * (state == AT_UPPER)
    return switches.toggle(circuit.stock, changes.switches, switch, lane)
