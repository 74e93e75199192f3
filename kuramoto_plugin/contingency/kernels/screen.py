"""The Kuramoto screen of a batch of outages.

The inverse Kuramoto map is expanded about the base manifold instead of about zero. With H the base
Jacobian less the outage, each pass x ← x + H⁻¹r makes the expansion exact to one more order. Since
H ⪯ L, the same solve bounds rᵀL†r, and with it the error: see docs/method.md.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency import records
from kuramoto_plugin.contingency.kernels import low_rank
from kuramoto_plugin.contingency.kernels.batch import (
    Items,
    Masks,
    equipment,
    record_severity,
    take_out,
    with_branch,
)
from kuramoto_plugin.contingency.kernels.islands import Aftermath, Topology, restore
from kuramoto_plugin.contingency.kernels.lanes import (
    ALL_LANES,
    LANES,
    absolute,
    if_greater,
    in_lane,
    kernel,
    lane_array,
    load,
    maximum,
    minimum,
    spread,
    store,
    without,
)
from kuramoto_plugin.contingency.kernels.sparse_lu import Pattern
from kuramoto_plugin.contingency.limits import Limits
from kuramoto_plugin.contingency.records import Records
from kuramoto_plugin.core.arrays import SINE_SERIES, Floats, Indices
from kuramoto_plugin.core.manifold import RIGHT_ANGLE

TOLERANCE = math.radians(0.05)
LARGEST_SHIFT = 100.0
"""The allowance for rounding assumes that no phase moves further than this from the base."""

_MAX_PASSES = 60
# Covers the relative error of the solve behind rᵀH⁻¹r, which the limits on pivots keep far smaller.
_SAFETY = 1.05
# Without a proof, the error is taken to be this many times the next step, over the least slope.
_STEPS_AHEAD = 6.0
_FLATTEST = 0.01


class Base(NamedTuple):
    """The model and its base manifold, on the topology's buses with the references grounded."""

    weights: Floats
    angles: Floats
    flows: Floats
    slopes: Floats
    """The branch weights of H."""
    omega: Floats
    pattern: Pattern
    factors: Floats
    gamma: float
    provable: bool
    resistance: float
    """No branch's effective resistance exceeds this, after any outage."""
    total_weight: float
    noise: float
    """What rounding adds to sqrt(rᵀL†r): this, plus ``noise_per_flow`` times Σ|flow|."""
    noise_per_flow: float


class Workspace(NamedTuple):
    after: Aftermath
    masks: Masks
    update: low_rank.Update
    shifts: Floats
    """The phases less those of the base."""
    residual: Floats
    step: Floats

    @classmethod
    def allocate(cls, topology: Topology, branches: int) -> "Workspace":
        size = len(topology.islands)
        return cls(
            Aftermath.allocate(topology),
            Masks.allocate(topology),
            low_rank.Update.allocate(size, branches + 1),
            *(lane_array(size) for _ in range(3)),
        )


class _Extremes(NamedTuple):
    angle: Any
    critical: Any
    loading: Any
    severity: Any
    limit: Any
    total_flow: Any


@kernel
def screen(
    topology: Topology,
    base: Base,
    limits: Limits,
    items: Items,
    batches: Indices,
    work: Workspace,
    rows: Records,
) -> None:
    """Fill the rows of the items in ``batches``, padded with −1. The doubtful stay undecided."""
    only_branches = not (len(items.changes) or len(items.generators))
    for k in range(len(batches)):
        batch = batches[k]
        done = _begin(topology, base, items, batch, work, rows)
        _, travelled = _advance(base, work, only_branches)
        for _ in range(_MAX_PASSES):
            if done == ALL_LANES:
                break
            _add_changes(topology, items, batch, work.residual)
            extremes = _evaluate(topology, base, limits, work)
            energy, step = _advance(base, work, False)
            for lane in range(LANES):
                if done >> lane & 1:
                    continue
                lost = not in_lane(travelled, lane) < LARGEST_SHIFT
                if lost or _decide(base, extremes, energy, step, lane, rows[batch[lane]]):
                    done |= 1 << lane
            travelled += step


@kernel
def _begin(
    topology: Topology, base: Base, items: Items, batch: Indices, work: Workspace, rows: Records
) -> int:
    """Set up the lanes and their residuals at the base manifold. Returns the lanes left idle."""
    after, idle = work.after, 0
    work.masks.branches[:] = 0
    for bus in range(len(work.shifts)):
        work.masks.buses[bus] = ALL_LANES if topology.references[bus] else 0
        store(work.shifts, bus, spread(0.0))
        store(work.residual, bus, spread(0.0))
    for lane, item in enumerate(batch):
        if item < 0:
            idle |= 1 << lane
            continue
        take_out(topology, after, work.masks, items, item, lane, rows[item])
        branches, generators = equipment(items, item)
        for branch in branches:
            tail, head, slope = topology.tails[branch], topology.heads[branch], base.slopes[branch]
            work.residual[tail, lane] += base.flows[branch]
            work.residual[head, lane] -= base.flows[branch]
            # A stranded bus keeps the branch in its row, so that H stays regular.
            at_tail = 0.0 if after.dead[tail] or topology.references[tail] else -slope
            at_head = 0.0 if after.dead[head] or topology.references[head] else slope
            u, v = (at_tail, at_head, 0.0, 0.0), (1.0, -1.0, 0.0, 0.0)
            low_rank.add_term(work.update, lane, (tail, head, tail, tail), u, v)
        for bus in after.successors[: after.counts[1]]:
            # Tied to ground, the new reference takes the imbalance; the tie only shifts all phases.
            u, v = (base.total_weight, 0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0)
            low_rank.add_term(work.update, lane, (bus, bus, bus, bus), u, v)
            work.masks.buses[bus] |= 1 << lane
        for generator in generators:
            bus = topology.generator_buses[generator]
            if topology.references[bus] and not after.running[bus]:
                idle |= 1 << lane  # freeing a grounded bus is no low-rank change
        restore(topology, after, branches, generators)
    _add_changes(topology, items, batch, work.residual)
    return idle | low_rank.prepare(base.pattern, base.factors, work.update)


@kernel
def _add_changes(topology: Topology, items: Items, batch: Indices, residual: Floats) -> None:
    """Add each lane's scenario to the residual, and take away its tripped generators."""
    first, last = items.scenarios[batch[0]], items.scenarios[batch[-1]]
    if len(items.changes) and first == last and batch[-1] >= 0:
        for bus, change in enumerate(items.changes[first]):
            store(residual, bus, load(residual, bus) + change)
    elif len(items.changes):
        for bus in range(len(residual)):
            for lane, item in enumerate(batch):
                residual[bus, lane] += items.changes[items.scenarios[item], bus]
    for lane, item in enumerate(batch):
        if item >= 0:
            for generator in equipment(items, item)[1]:
                bus = topology.generator_buses[generator]
                residual[bus, lane] -= topology.generator_output[generator].real


@kernel
def _advance(base: Base, work: Workspace, is_local: bool) -> tuple[Any, Any]:
    """Take a step and reset the residual to ω. Returns rᵀH⁻¹r and the size of the step."""
    residual, steps, masks = work.residual, work.step, work.masks.buses
    for bus in range(len(steps)):
        store(steps, bus, without(load(residual, bus), masks[bus]))
    low_rank.solve(base.pattern, base.factors, work.update, steps, is_local)
    energy = largest = spread(0.0)
    for bus in range(len(steps)):
        step = load(steps, bus)
        energy += without(load(residual, bus), masks[bus]) * step
        largest = maximum(absolute(step), largest)
        store(work.shifts, bus, load(work.shifts, bus) + step)
        store(residual, bus, spread(base.omega[bus]))
    return energy, largest


@kernel
def _evaluate(topology: Topology, base: Base, limits: Limits, work: Workspace) -> _Extremes:
    """Take the branch flows off the residual, and note the extremes on the way."""
    shifts, residual = work.shifts, work.residual
    widest = loading = severity = total = spread(0.0)
    critical = limit = spread(-1.0)
    for branch in range(len(base.weights)):
        tail, head = topology.tails[branch], topology.heads[branch]
        angle = load(shifts, tail) - load(shifts, head) + base.angles[branch]
        angle = without(angle, work.masks.branches[branch])
        within = minimum(maximum(angle, -RIGHT_ANGLE), RIGHT_ANGLE)
        square, series = within * within, spread(SINE_SERIES[0])
        for coefficient in SINE_SERIES[1:]:
            series = series * square + coefficient
        flow = base.weights[branch] * (series * within + (angle - within))
        store(residual, tail, load(residual, tail) - flow)
        store(residual, head, load(residual, head) + flow)

        angle, flow = absolute(angle), absolute(flow)
        total += flow
        critical, widest = if_greater(angle, widest, branch, critical), maximum(angle, widest)
        loading = maximum(flow * limits.ratings[branch], loading)
        by_angle, by_flow = angle * limits.new_angles[branch], flow * limits.new_ratings[branch]
        severity, limit = with_branch(severity, limit, branch, by_angle, by_flow)
    return _Extremes(widest, critical, loading, severity, limit, total)


@kernel
def _decide(base: Base, extremes: _Extremes, energy: Any, step: Any, lane: int, row: Any) -> bool:
    """Record a lane's verdict, if it is known and its angles are accurate."""
    widest, critical = in_lane(extremes.angle, lane), int(in_lane(extremes.critical, lane))
    size = _SAFETY * np.sqrt(abs(in_lane(energy, lane)))
    size += base.noise + base.noise_per_flow * in_lane(extremes.total_flow, lane)
    if not size < np.inf:
        return False
    error = _STEPS_AHEAD * in_lane(step, lane) / max(np.cos(min(widest, RIGHT_ANGLE)), _FLATTEST)
    if widest > RIGHT_ANGLE:
        if base.provable:
            needed = base.weights[critical] * (widest - RIGHT_ANGLE) ** 2
            known = needed > size * np.sqrt(base.total_weight) * (widest + RIGHT_ANGLE)
        else:
            known = error < min(TOLERANCE, widest - RIGHT_ANGLE)
        if known:
            row["verdict"], row["certified"] = records.NO_SYNC, base.provable
            row["critical_edge"] = critical
        return known

    if base.provable:
        error = size * np.sqrt(base.resistance) / np.cos(min(widest + TOLERANCE, RIGHT_ANGLE))
    if not error < min(TOLERANCE, abs(widest - base.gamma), RIGHT_ANGLE - widest):
        return False
    row["verdict"] = records.SYNCHRONIZED if widest < base.gamma else records.EXCEEDS_GAMMA
    row["certified"], row["max_angle"], row["critical_edge"] = base.provable, widest, critical
    row["max_loading"] = in_lane(extremes.loading, lane)
    record_severity(row, extremes.severity, extremes.limit, lane)
    return True
