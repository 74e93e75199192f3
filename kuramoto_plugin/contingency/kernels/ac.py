"""The AC power flow of a batch of outages.

All lanes iterate on the base case's Jacobian, each with its own branches removed by a low-rank
update. Lanes that stall, or in which a bus changes its type, go on to Newton's method one by one.
"""

from typing import Any, NamedTuple

from kuramoto_plugin.contingency.kernels import low_rank
from kuramoto_plugin.contingency.kernels.ac_report import report
from kuramoto_plugin.contingency.kernels.batch import Items, Masks, equipment, take_out
from kuramoto_plugin.contingency.kernels.islands import Aftermath, Topology, apply, restore
from kuramoto_plugin.contingency.kernels.lanes import (
    ALL_LANES,
    LANES,
    absolute,
    in_lane,
    kernel,
    lane_array,
    load,
    maximum,
    spread,
    store,
    without,
)
from kuramoto_plugin.contingency.kernels.newton import Circuit, Problem, newton, pose
from kuramoto_plugin.contingency.limits import Limits
from kuramoto_plugin.contingency.records import Records
from kuramoto_plugin.core.arrays import Floats, Indices

_MAX_ROUNDS = 30
# A lane that has not halved its mismatch in this many rounds has stalled.
_PATIENCE = 3


class Workspace(NamedTuple):
    after: Aftermath
    masks: Masks
    update: low_rank.Update
    problem: Problem
    voltages: Floats
    """Real and imaginary parts, in alternate rows."""
    mismatch: Floats
    progress: Floats
    """For each lane, the mismatch to beat and the round in which it was set."""

    @classmethod
    def allocate(cls, topology: Topology, circuit: Circuit, branches: int) -> "Workspace":
        count = len(circuit.free)
        return cls(
            Aftermath.allocate(topology),
            Masks.allocate(topology),
            low_rank.Update.allocate(count, 4 * branches),
            Problem.allocate(circuit),
            lane_array(count),
            lane_array(count),
            lane_array(2),
        )


@kernel
def solve(
    topology: Topology,
    circuit: Circuit,
    factors: Floats,
    limits: Limits,
    gamma: float,
    items: Items,
    batches: Indices,
    work: Workspace,
    rows: Records,
) -> None:
    """Fill the rows of the items in ``batches``, padded with −1, that converge."""
    for k in range(len(batches)):
        batch = batches[k]
        idle = _begin(topology, circuit, items, batch, work, rows)
        idle |= low_rank.prepare(circuit.pattern, factors, work.update)
        converged = _iterate(topology, circuit, factors, items, batch, work, idle)
        for lane, item in enumerate(batch):
            if item >= 0 and not converged >> lane & 1:
                converged |= _solve_alone(topology, circuit, items, item, work, lane) << lane
        report(
            topology,
            circuit,
            limits,
            gamma,
            work.masks,
            work.voltages,
            work.mismatch,
            batch,
            converged,
            rows,
        )


@kernel
def _begin(
    topology: Topology,
    circuit: Circuit,
    items: Items,
    batch: Indices,
    work: Workspace,
    rows: Records,
) -> int:
    """Start every lane at the base solution. Returns those that the base Jacobian cannot serve."""
    after, idle = work.after, 0
    work.masks.branches[:] = 0
    work.masks.buses[:] = 0
    for bus, voltage in enumerate(circuit.voltages):
        store(work.voltages, 2 * bus, spread(voltage.real))
        store(work.voltages, 2 * bus + 1, spread(voltage.imag))
        store(work.mismatch, 2 * bus, spread(0.0))
        store(work.mismatch, 2 * bus + 1, spread(0.0))
    for lane, item in enumerate(batch):
        if item < 0:
            idle |= 1 << lane
            continue
        take_out(topology, after, work.masks, items, item, lane, rows[item])
        branches, generators = equipment(items, item)
        retyped = after.counts[1] > 0
        for generator in generators:
            bus = topology.generator_buses[generator]
            retyped |= not (after.running[bus] or circuit.free[2 * bus + 1])
        idle |= retyped << lane
        for branch in branches:
            tail, head, stamp = (
                topology.tails[branch],
                topology.heads[branch],
                circuit.stamps[branch],
            )
            # A stranded bus keeps the branch in its rows, so that the Jacobian stays regular.
            if not after.dead[tail]:
                _remove_end(circuit, work.update, lane, tail, head, stamp[0], stamp[1])
            if not after.dead[head]:
                _remove_end(circuit, work.update, lane, head, tail, stamp[3], stamp[2])
        restore(topology, after, branches, generators)
    return idle


@kernel
def _remove_end(
    circuit: Circuit,
    update: low_rank.Update,
    lane: int,
    bus: int,
    other: int,
    own: complex,
    mutual: complex,
) -> None:
    """Take the derivatives of the power entering a branch off the rows of the bus at that end."""
    voltage = circuit.voltages[bus]
    across = voltage * (mutual * circuit.voltages[other]).conjugate()
    by_magnitude = 2 * voltage * (own * voltage).conjugate() + across
    places = (2 * bus, 2 * bus + 1, 2 * other, 2 * other + 1)
    if circuit.free[2 * bus]:
        active = (-across.imag, by_magnitude.real, across.imag, across.real)
        low_rank.add_term(update, lane, places, (-1.0, 0.0, 0.0, 0.0), active)
    if circuit.free[2 * bus + 1]:
        reactive = (across.real, by_magnitude.imag, -across.real, across.imag)
        low_rank.add_term(update, lane, places, (0.0, -1.0, 0.0, 0.0), reactive)


@kernel
def _iterate(
    topology: Topology,
    circuit: Circuit,
    factors: Floats,
    items: Items,
    batch: Indices,
    work: Workspace,
    idle: int,
) -> int:
    """Returns the lanes that converged. A lane stops moving once it has, whatever the others do."""
    converged, progress = 0, work.progress
    for turn in range(_MAX_ROUNDS):
        _add_outages(topology, circuit, items, batch, work, idle)
        worst = _add_mismatch(circuit, work)
        for lane in range(LANES):
            size = in_lane(worst, lane)
            if idle >> lane & 1:
                continue
            if turn == 0 or size < progress[0, lane]:
                progress[0, lane], progress[1, lane] = size / 2, turn
            converged |= (size < 1) << lane
            idle |= (size < 1 or turn - progress[1, lane] >= _PATIENCE) << lane
        if idle == ALL_LANES:
            break
        low_rank.solve(circuit.pattern, factors, work.update, work.mismatch, False)
        _move(work, idle)
    return converged


@kernel
def _add_outages(
    topology: Topology, circuit: Circuit, items: Items, batch: Indices, work: Workspace, idle: int
) -> None:
    """Start the mismatch from what each outage changes in the equations of the whole grid."""
    voltages = work.voltages
    for lane, item in enumerate(batch):
        if idle >> lane & 1:
            continue
        branches, generators = equipment(items, item)
        for branch in branches:
            tail, head, y = topology.tails[branch], topology.heads[branch], circuit.stamps[branch]
            at_tail = complex(voltages[2 * tail, lane], voltages[2 * tail + 1, lane])
            at_head = complex(voltages[2 * head, lane], voltages[2 * head + 1, lane])
            _inject(work, tail, lane, at_tail * (y[0] * at_tail + y[1] * at_head).conjugate())
            _inject(work, head, lane, at_head * (y[2] * at_tail + y[3] * at_head).conjugate())
        for generator in generators:
            bus = topology.generator_buses[generator]
            _inject(work, bus, lane, -topology.generator_output[generator])


@kernel
def _inject(work: Workspace, bus: int, lane: int, power: complex) -> None:
    work.mismatch[2 * bus, lane] += power.real
    work.mismatch[2 * bus + 1, lane] += power.imag


@kernel
def _add_mismatch(circuit: Circuit, work: Workspace) -> Any:
    """Add S − V·conj(YV). Returns the worst mismatch, as a multiple of that allowed."""
    voltages, mismatch = work.voltages, work.mismatch
    worst = poison = spread(0.0)
    for bus in range(len(circuit.voltages)):
        real = imaginary = spread(0.0)
        for entry in range(circuit.starts[bus], circuit.starts[bus + 1]):
            y, other = circuit.admittance[entry], 2 * circuit.columns[entry]
            e, f = load(voltages, other), load(voltages, other + 1)
            real += y.real * e - y.imag * f
            imaginary += y.real * f + y.imag * e
        p, q, wanted = 2 * bus, 2 * bus + 1, circuit.injections[bus]
        e, f, dead = load(voltages, p), load(voltages, q), work.masks.buses[bus]
        active = load(mismatch, p) + wanted.real - e * real - f * imaginary
        reactive = load(mismatch, q) + wanted.imag - f * real + e * imaginary
        active = without(active, dead if circuit.free[p] else ALL_LANES)
        reactive = without(reactive, dead if circuit.free[q] else ALL_LANES)
        store(mismatch, p, active)
        store(mismatch, q, reactive)
        size = maximum(absolute(active), absolute(reactive))
        worst = maximum(size * circuit.strictness[bus], worst)
        poison += active + reactive
    return worst + 0.0 * poison  # a maximum passes over NaN, and a sum does not


@kernel
def _move(work: Workspace, idle: int) -> None:
    """Apply the step that has replaced the mismatch, and clear it."""
    voltages, step = work.voltages, work.mismatch
    for bus in range(len(work.masks.buses)):
        p, q, still = 2 * bus, 2 * bus + 1, work.masks.buses[bus] | idle
        turn, growth = without(load(step, p), still), without(load(step, q), still)
        # Rotating by way of t ≈ tan(turn/2) keeps a regulated magnitude exact without a sine.
        square = turn * turn
        t = turn * (0.5 + square * (1 / 24 + square * (1 / 240)))
        scale = (1.0 + growth) / (1.0 + t * t)
        cosine, sine = (1.0 - t * t) * scale, 2.0 * t * scale
        e, f = load(voltages, p), load(voltages, q)
        store(voltages, p, e * cosine - f * sine)
        store(voltages, q, e * sine + f * cosine)
        store(step, p, spread(0.0))
        store(step, q, spread(0.0))


@kernel
def _solve_alone(
    topology: Topology, circuit: Circuit, items: Items, item: int, work: Workspace, lane: int
) -> bool:
    branches, generators = equipment(items, item)
    apply(topology, work.after, branches, generators)
    pose(topology, circuit, work.after, branches, generators, work.problem)
    restore(topology, work.after, branches, generators)
    converged = newton(circuit, work.problem)
    for bus, voltage in enumerate(work.problem.voltages):
        work.voltages[2 * bus, lane], work.voltages[2 * bus + 1, lane] = voltage.real, voltage.imag
    return converged
