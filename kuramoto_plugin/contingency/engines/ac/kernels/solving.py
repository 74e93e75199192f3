"""The AC power flow of batches of entries.

All lanes iterate on the base case's Jacobian, each with its own rows changed. Lanes that stall,
change too many rows, or start past a fold are left unsolved, for ``alone``.
"""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import controls, local_passes, sweeps, switches
from kuramoto_plugin.contingency.engines.ac.kernels.changed_buses import (
    Changes,
    change_for_outage,
    move_steppers,
    patch_groups,
    patch_mismatch,
    review_limits,
    start_changes,
)
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import Circuit
from kuramoto_plugin.contingency.engines.ac.kernels.report import Inspection, report
from kuramoto_plugin.contingency.engines.kernels.batch import (
    Batch,
    Items,
    Topology,
    equipment,
    start_batch,
)
from kuramoto_plugin.contingency.engines.kernels.findings import Findings, is_full
from kuramoto_plugin.contingency.engines.kernels.pickup import Losses, take_out
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.lanes import (
    ALL_LANES,
    LANES,
    in_lane,
    lane_array,
    load,
    maximum,
    single,
    spread,
    where_greater,
    without,
)
from kuramoto_plugin.core.kernels.vectors import Unsigned, entry_kernel, kernel

# Each step of a shunt or a tap takes a few passes more.
_MAX_PASSES, _MAX_STEPPING_PASSES = 40, 150
# A lane that has not halved its mismatch in this many passes has stalled.
_PATIENCE = 3
# Before this pass the mismatch is still spread too widely for local passes to pay.
_FIRST_REFINED = 2
# At first a bus switches on a breach of this share of the error. Few have to switch back, and it
# saves passes. Later the breach must pass the whole error, so that a bus does not go to and fro.
_EARLY_DOUBT, _EARLY_PASSES = 0.002, 4


class Progress(NamedTuple):
    errors: Floats
    """For each lane, the worst mismatch over that allowed."""
    goals: Floats
    deadlines: Indices
    """The pass by which the error must be below the goal."""


class Workspace(NamedTuple):
    batch: Batch
    after: Losses
    changes: Changes
    sweep: sweeps.Sweep
    region: local_passes.Region
    everywhere: Unsigned
    progress: Progress
    excess: Floats

    @classmethod
    def allocate(cls, topology: Topology, circuit: Circuit) -> "Workspace":
        size = len(circuit.buses)
        return cls(
            Batch.allocate(topology),
            Losses.allocate(topology),
            Changes.allocate(circuit),
            sweeps.Sweep.allocate(size),
            local_passes.Region.allocate(size),
            np.arange(size, dtype=np.uint32),
            Progress(np.empty(LANES), np.empty(LANES), np.empty(LANES, dtype=np.intp)),
            lane_array(len(topology.island_loads)),
        )


@entry_kernel
def solve(
    topology: Topology,
    circuit: Circuit,
    inspection: Inspection,
    items: Items,
    work: Workspace,
    findings: Findings,
    order: Indices,
) -> int:
    """Solve the items in ``order`` until ``findings`` is full. Returns how many are done."""
    batch, changes, voltages = work.batch, work.changes, work.sweep.voltages
    done = 0
    while done < len(order) and not is_full(findings):
        chosen = order[done : done + LANES]
        done += len(chosen)
        start_batch(topology, items, chosen, batch)
        start_changes(circuit, changes)
        lanes = np.intp(0)
        for lane, item in enumerate(chosen):
            branches, units = equipment(items, item)
            take_out(topology, batch, work.after, branches, units, lane, findings.rows[item])
            outage = work.after.search.successors, branches, units
            lanes |= change_for_outage(topology, circuit, batch, changes, *outage, lane) << lane

        lanes &= ~(controls.rearranged(topology, circuit, batch) | changes.terms.flipped[0])
        solved = _iterate(topology, circuit, work, lanes)
        for bus in range(len(circuit.floors)):
            e, f = load(voltages, 2 * bus), load(voltages, 2 * bus + 1)
            floor = circuit.floors[bus]
            solved &= where_greater(e * e + f * f, floor * floor) | batch.dead[bus]
        scratch = work.sweep.step, work.excess
        report(topology, circuit, inspection, batch, voltages, *scratch, findings, chosen, solved)
    return done


@kernel
def _iterate(topology: Topology, circuit: Circuit, work: Workspace, lanes: int) -> int:
    """Returns those of ``lanes`` that converge. Each stops as it does, whatever the others do."""
    batch, changes, sweep, everywhere = work.batch, work.changes, work.sweep, work.everywhere
    errors, goals, deadlines = work.progress.errors, work.progress.goals, work.progress.deadlines
    factors = circuit.rounded_factors
    grid = topology, circuit, batch, changes, sweep.voltages
    sweeps.start(circuit, batch, sweep)
    work.region.smooth[:] = ALL_LANES
    weight, refined = single(spread(0.0)), 0
    solved, switched, fresh = 0, lanes, lanes  # the fresh have equations that no pass has seen
    for turn in range(_MAX_STEPPING_PASSES if len(circuit.devices.steppers) else _MAX_PASSES):
        if not lanes:
            break
        for lane in range(LANES):
            if fresh >> lane & 1:
                patch_mismatch(*grid, sweep.step, lane)
                patch_mismatch(*grid, sweep.mismatch, lane)
                goals[lane] = np.inf
        patch_groups(*grid, sweep.step, sweep.breaches, batch.dead, switched)
        sweeps.forward(circuit.pattern, factors, sweep.step, everywhere, turn == 0)
        switches.correct(circuit.stock, changes.switches, changes.terms, lanes, sweep.step)
        unmixed = fresh | refined | ~lanes
        if turn >= _FIRST_REFINED:
            refined = local_passes.refine(
                topology, circuit, batch, changes, sweep, work.region, lanes
            )
        weight = without(weight, unmixed | refined)
        sweeps.move(circuit.pattern, factors, sweep, weight, lanes, turn > 0)

        for lane in range(LANES):
            if lanes >> lane & 1:
                patch_mismatch(*grid, sweep.step, lane)
        patch_groups(*grid, sweep.step, sweep.breaches, batch.dead, lanes)
        worst, weight = sweeps.evaluate(circuit, batch, changes, sweep, everywhere, batch.dead)
        for lane in range(LANES):
            error = errors[lane] = in_lane(worst, lane)
            if error < goals[lane]:
                goals[lane], deadlines[lane] = error / 2, turn + _PATIENCE
            elif not error < np.inf or turn >= deadlines[lane]:
                lanes &= ~(1 << lane)
        doubts = maximum(worst * (_EARLY_DOUBT if turn < _EARLY_PASSES else 1.0), 1.0)
        switched, full = review_limits(*grid, sweep.breaches, doubts, sweep.step, lanes)
        at_rest = lanes & ~switched & where_greater(1.0, worst)
        moved, crowded = move_steppers(*grid, errors, lanes & ~switched)
        solved, fresh = solved | at_rest & ~moved, switched | moved
        lanes &= ~(solved | full | crowded)
    return solved
