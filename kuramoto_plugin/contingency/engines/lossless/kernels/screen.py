"""The Kuramoto screen of a batch of outages.

The inverse Kuramoto map is expanded about the base manifold instead of about zero. With H the base
Jacobian less the outage, each pass x ← x + H⁻¹r makes the expansion exact to one more order. Since
H ⪯ L, the same solve bounds rᵀL†r, and with it the error: see docs/method.md.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.kernels.batch import (
    Batch,
    Items,
    Topology,
    equipment,
    start_batch,
)
from kuramoto_plugin.contingency.engines.kernels.findings import (
    ANGLE_BAR,
    LOADING_BAR,
    STRESS_BAR,
    Findings,
    is_full,
    keep_more,
    note_angle,
    note_flow,
    start_findings,
)
from kuramoto_plugin.contingency.engines.kernels.pickup import Losses, take_out
from kuramoto_plugin.contingency.engines.lossless.kernels import low_rank
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.core.arrays import SINE_SERIES, Floats, Indices
from kuramoto_plugin.core.kernels.lanes import (
    ALL_LANES,
    LANES,
    absolute,
    if_greater,
    in_lane,
    lane_array,
    load,
    maximum,
    minimum,
    spread,
    store,
    where_greater,
    without,
)
from kuramoto_plugin.core.kernels.sparse_lu import Pattern
from kuramoto_plugin.core.kernels.vectors import Table, entry_kernel, inlined, kernel
from kuramoto_plugin.grid.criteria import Limits

LARGEST_SHIFT = 100.0
"""The allowance for rounding assumes that no phase moves further than this from the base."""

_RIGHT_ANGLE = math.pi / 2
_MAX_PASSES = 60
# Covers the relative error of the solve behind rᵀH⁻¹r, which the limits on pivots keep far smaller.
SAFETY = 1.05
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
    tolerance: float
    """For the angles."""
    provable: bool
    resistance: float
    """No branch's effective resistance exceeds this, after any outage."""
    total_weight: float
    noise: float
    """What rounding adds to sqrt(rᵀL†r): this, plus ``noise_per_flow`` times Σ|flow|."""
    noise_per_flow: float


class Workspace(NamedTuple):
    batch: Batch
    after: Losses
    update: low_rank.Update
    shifts: Floats
    """The phases less those of the base."""
    residual: Floats
    step: Floats

    @classmethod
    def allocate(cls, topology: Topology, branches: int) -> "Workspace":
        size = len(topology.islands)
        return cls(
            Batch.allocate(topology),
            Losses.allocate(topology),
            low_rank.Update.allocate(size, branches + 1),
            *(lane_array(size) for _ in range(3)),
        )


class _Extremes(NamedTuple):
    angle: Any
    critical: Any
    total_flow: Any


@entry_kernel
def screen(
    topology: Topology,
    base: Base,
    limits: Limits,
    items: Items,
    work: Workspace,
    findings: Findings,
    order: Indices,
) -> int:
    """Screen the items in ``order`` until ``findings`` is full. Returns how many are done.

    The doubtful stay undecided.
    """
    only_branches, done = not (len(items.changes) or len(items.units) or len(items.added_buses)), 0
    while done < len(order) and not is_full(findings):
        chosen = order[done : done + LANES]
        done += len(chosen)
        lanes, synchronized = _begin(topology, base, items, chosen, work, findings.rows), 0
        _, travelled = _propose(base, work, only_branches and not topology.shares_pickup)
        for _ in range(_MAX_PASSES):
            if not lanes:
                break
            _advance(base, work, lanes)
            extremes = _evaluate(topology, base, work)
            energy, step = _propose(base, work, np.bool_(False))
            for lane, item in enumerate(chosen):
                row, bit = findings.rows[item], 1 << lane
                if not in_lane(travelled, lane) < LARGEST_SHIFT:
                    lanes &= ~bit
                if lanes & bit and _decide(base, extremes, energy, step, lane, row):
                    lanes &= ~bit
                    synchronized |= bit * (row.verdict != records.NO_SYNC)
            travelled += step
        start_findings(findings, chosen, synchronized)
        _report(topology, base, limits, work, findings, synchronized)
    return done


@kernel
def _begin(
    topology: Topology, base: Base, items: Items, chosen: Indices, work: Workspace, rows: Table
) -> int:
    """Set up the lanes and their residuals at the base manifold. Returns those that can go on."""
    batch, lanes = work.batch, (1 << len(chosen)) - 1
    start_batch(topology, items, chosen, batch)
    for bus in range(len(work.shifts)):
        store(work.shifts, bus, spread(0.0))
        store(work.residual, bus, spread(0.0))
    for lane, item in enumerate(chosen):
        bit, (branches, units) = 1 << lane, equipment(items, item)
        take_out(topology, batch, work.after, branches, units, lane, rows[item])
        for branch in branches:
            tail, head = np.intp(topology.tails[branch]), np.intp(topology.heads[branch])
            work.residual[tail, lane] += base.flows[branch]
            work.residual[head, lane] -= base.flows[branch]
            # A stranded bus keeps the branch in its row, so that H stays regular.
            at_tail = not (batch.dead[tail] & bit or topology.references[tail])
            at_head = not (batch.dead[head] & bit or topology.references[head])
            u = -base.slopes[branch] * at_tail, base.slopes[branch] * at_head
            low_rank.add_term(work.update, lane, (tail, head), u, (1.0, -1.0))
        for bus in work.after.search.successors:
            # Tied to ground, the new reference takes the imbalance; the tie only shifts all phases.
            if bus >= 0:
                tie = base.total_weight, 0.0
                low_rank.add_term(work.update, lane, (bus, bus), tie, (1.0, 0.0))
        for unit in units:
            bus = topology.units[unit].bus
            if topology.references[bus] and not batch.references[bus] & bit:
                lanes &= ~bit  # freeing a grounded bus is no low-rank change
    for bus in range(len(work.shifts)):
        if batch.varied[bus]:
            store(work.residual, bus, load(work.residual, bus) + load(batch.active, bus))
    return lanes & ~low_rank.prepare(base.pattern, base.factors, work.update)


@kernel
def _propose(base: Base, work: Workspace, is_local: bool) -> tuple[Any, Any]:
    """Find the next step. Returns rᵀH⁻¹r and the size of the step."""
    residual, steps, batch = work.residual, work.step, work.batch
    for bus in range(len(steps)):
        excluded = batch.dead[bus] | batch.references[bus]
        if excluded:
            store(residual, bus, without(load(residual, bus), excluded))
        store(steps, bus, load(residual, bus))
    low_rank.solve(base.pattern, base.factors, work.update, steps, is_local)
    energy = largest = spread(0.0)
    for bus in range(len(steps)):
        energy += load(residual, bus) * load(steps, bus)
        largest = maximum(absolute(load(steps, bus)), largest)
    return energy, largest


@kernel
def _advance(base: Base, work: Workspace, lanes: int) -> None:
    """Take the step in these lanes, and reset the residual to ω."""
    for bus, omega in enumerate(base.omega):
        step = without(load(work.step, bus), ALL_LANES & ~lanes)
        store(work.shifts, bus, load(work.shifts, bus) + step)
        extra = load(work.batch.active, bus) if work.batch.varied[bus] else spread(0.0)
        store(work.residual, bus, extra + omega)


@kernel
def _angles(topology: Topology, base: Base, work: Workspace, branch: int) -> Any:
    shift = load(work.shifts, topology.tails[branch]) - load(work.shifts, topology.heads[branch])
    opened = work.batch.opened[branch]
    return without(shift + base.angles[branch], opened) if opened else shift + base.angles[branch]


@inlined
def _sines(angles: Any) -> Any:
    """Within a right angle."""
    square, series = angles * angles, spread(SINE_SERIES[0])
    for coefficient in SINE_SERIES[1:]:
        series = series * square + coefficient
    return series * angles


@kernel
def _evaluate(topology: Topology, base: Base, work: Workspace) -> _Extremes:
    """Take the branch flows off the residual."""
    residual = work.residual
    widest, critical, total = spread(0.0), spread(-1.0), spread(0.0)
    for branch in range(len(base.weights)):
        angle = _angles(topology, base, work, branch)
        within = minimum(maximum(angle, -_RIGHT_ANGLE), _RIGHT_ANGLE)
        flow = base.weights[branch] * (_sines(within) + (angle - within))
        tail, head = topology.tails[branch], topology.heads[branch]
        store(residual, tail, load(residual, tail) - flow)
        store(residual, head, load(residual, head) + flow)
        total += absolute(flow)
        angle = absolute(angle)
        critical, widest = if_greater(angle, widest, branch, critical), maximum(angle, widest)
    return _Extremes(widest, critical, total)


@kernel
def _decide(base: Base, extremes: _Extremes, energy: Any, step: Any, lane: int, row: Any) -> bool:
    """Record a lane's verdict, if it is known and its angles are accurate."""
    widest, critical = in_lane(extremes.angle, lane), int(in_lane(extremes.critical, lane))
    size = SAFETY * np.sqrt(abs(in_lane(energy, lane)))
    size += base.noise + base.noise_per_flow * in_lane(extremes.total_flow, lane)
    if not size < np.inf:
        return False
    error = _STEPS_AHEAD * in_lane(step, lane) / max(np.cos(min(widest, _RIGHT_ANGLE)), _FLATTEST)
    if widest > _RIGHT_ANGLE:
        if base.provable:
            needed = base.weights[critical] * (widest - _RIGHT_ANGLE) ** 2
            known = needed > size * np.sqrt(base.total_weight) * (widest + _RIGHT_ANGLE)
        else:
            known = error < min(base.tolerance, widest - _RIGHT_ANGLE)
        if known:
            row.verdict, row.certified = records.NO_SYNC, base.provable
            row.critical_edge = critical
        return known

    if base.provable:
        least_slope = np.cos(min(widest + base.tolerance, _RIGHT_ANGLE))
        error = size * np.sqrt(base.resistance) / least_slope
    if not error < min(base.tolerance, abs(widest - base.gamma), _RIGHT_ANGLE - widest):
        return False
    row.verdict = records.SYNCHRONIZED if widest < base.gamma else records.EXCEEDS_GAMMA
    row.certified = base.provable
    return True


@kernel
def _report(
    topology: Topology,
    base: Base,
    limits: Limits,
    work: Workspace,
    findings: Findings,
    synchronized: int,
) -> None:
    bars = findings.bars
    for member in findings.kept.members:
        flows = _sines(_angles(topology, base, work, member[0])) * base.weights[member[0]]
        keep_more(findings, synchronized, member[2], flows * (1.0 - 2 * member[1]))
    for branch in range(len(base.weights)):
        angles = absolute(_angles(topology, base, work, branch))
        weight, rating = abs(base.weights[branch]), limits.ratings[branch]
        new_rating = limits.new_ratings[branch]
        # A sine is no more than its angle.
        lanes = where_greater(angles, load(bars, ANGLE_BAR))
        lanes |= where_greater(angles * (weight * rating), load(bars, LOADING_BAR))
        lanes |= where_greater(angles * (weight * new_rating), load(bars, STRESS_BAR))
        for lane in range(LANES if lanes else 0):
            if (lanes & synchronized) >> lane & 1:
                angle = in_lane(angles, lane)
                note_angle(findings, lane, branch, angle, limits.new_angles[branch], base.gamma)
                note_flow(findings, lane, branch, weight * math.sin(angle), rating, new_rating)
