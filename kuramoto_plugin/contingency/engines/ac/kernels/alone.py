"""The few entries that the lanes give up on, or solve at unusual voltages, each on its own factors.

Such an entry has no solution if its path from the intact state folds back, and no unit's limit can
carry it on. If it fails in any other way, a doubt remains.
"""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import controls
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    AT_UPPER,
    LOAD,
    REGULATING,
    Circuit,
    magnitude_at,
    state_after,
)
from kuramoto_plugin.contingency.engines.ac.kernels.newton import (
    FOLDED,
    LANE,
    LOST,
    SOLVED,
    Problem,
    climb,
    factor_jacobian,
    newton,
)
from kuramoto_plugin.contingency.engines.ac.kernels.report import Inspection, report
from kuramoto_plugin.contingency.engines.ac.kernels.soundness import (
    Soundness,
    is_past_a_fold,
    is_sound,
)
from kuramoto_plugin.contingency.engines.kernels.batch import (
    Batch,
    Items,
    Topology,
    equipment,
    start_batch,
)
from kuramoto_plugin.contingency.engines.kernels.findings import Findings, is_full
from kuramoto_plugin.contingency.engines.kernels.pickup import Losses, take_out
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.kernels.lanes import Singles, lane_array, spread, store
from kuramoto_plugin.core.kernels.vectors import Table, entry_kernel, kernel

UNLIKELY, UNKNOWN = 1, 2
"""Doubts: two starts led to no operating point, or the method lost its way."""

# Beside the outcomes of ``newton``: a solution past a fold, or switches that go round in a circle.
_AMBIGUOUS = LOST + 1
# A solution that shunts or taps led to from a fold, by other steps than a search would take.
_RESCUED = LOST + 2
_MAX_TRIALS = 400
# Units, shunts and taps get so many rounds to mend a fold.
_MOST_FOLDS = 6

_SWITCH = np.dtype(
    [("bus", np.intp), ("before", np.intp), ("after", np.intp), ("breach", np.float64)]
)


class Workspace(NamedTuple):
    batch: Batch
    after: Losses
    problem: Problem
    switches: Table
    """Those that the last solution calls for, worst first."""
    start: Complexes
    """The last solution."""
    tried: Indices
    """A hash of each choice of states so far."""
    voltages: Floats
    """The solution in lanes. This and the next two are for ``report``."""
    rounded: Singles
    excess: Floats
    doubts: Indices
    """For each item. All threads share it."""

    @classmethod
    def allocate(cls, topology: Topology, circuit: Circuit, doubts: Indices) -> "Workspace":
        return cls(
            batch=Batch.allocate(topology),
            after=Losses.allocate(topology),
            problem=Problem.allocate(circuit),
            switches=np.empty(len(circuit.limited), _SWITCH),
            start=np.empty_like(circuit.voltages),
            tried=np.empty(_MAX_TRIALS, np.intp),
            voltages=lane_array(2 * len(circuit.buses)),
            rounded=lane_array(2 * len(circuit.buses), dtype=np.float32),
            excess=lane_array(len(topology.island_loads)),
            doubts=doubts,
        )


@entry_kernel
def solve(
    topology: Topology,
    circuit: Circuit,
    soundness: Soundness,
    inspection: Inspection,
    items: Items,
    work: Workspace,
    findings: Findings,
    order: Indices,
) -> int:
    """Solve the items in ``order`` until ``findings`` is full. Returns how many are done."""
    batch, lane, done = work.batch, np.intp(LANE), 0
    while done < len(order) and not is_full(findings):
        chosen, item = order[done : done + 1], order[done]
        done += 1
        start_batch(topology, items, chosen, batch)
        branches, units = equipment(items, item)
        take_out(topology, batch, work.after, branches, units, lane, findings.rows[item])
        outcome = _search(topology, circuit, soundness, work)
        work.doubts[item] = UNKNOWN if outcome == LOST else UNLIKELY * (outcome > LOST)
        if _is_solution(outcome):
            for bus in range(len(work.start)):
                store(work.voltages, 2 * bus, spread(work.problem.voltages[bus].real))
                store(work.voltages, 2 * bus + 1, spread(work.problem.voltages[bus].imag))
            lanes = work.voltages, work.rounded, work.excess
            report(topology, circuit, inspection, batch, *lanes, findings, chosen, 1 << lane)
    return done


@kernel
def _is_solution(outcome: int) -> bool:
    return (outcome == SOLVED) | (outcome == _RESCUED)


@kernel
def _search(topology: Topology, circuit: Circuit, soundness: Soundness, work: Workspace) -> int:
    """From the intact state, and from other starts if that was no fair one."""
    batch, start = work.batch, circuit.voltages
    if controls.rearranged(topology, circuit, batch) >> LANE & 1:
        return LOST
    _begin(topology, circuit, work, start, np.intp(REGULATING))
    is_suspect = _stands_past_a_fold(topology, circuit, soundness, work)
    _begin(topology, circuit, work, start, np.intp(LOAD))
    outcome = _regulate(topology, circuit, soundness, work, is_suspect)
    if _is_solution(outcome):
        return outcome
    if is_suspect and _solves_from_above(topology, circuit, soundness, work):
        return SOLVED
    is_lost = outcome == LOST
    if outcome != FOLDED or is_suspect:
        start, outcome = soundness.unloaded, _AMBIGUOUS
    elif not len(circuit.limited):
        return outcome
    _begin(topology, circuit, work, start, np.intp(REGULATING))
    again = _regulate(topology, circuit, soundness, work, is_suspect)
    if _is_solution(again):
        return again
    if is_lost and (again == LOST or len(circuit.devices.members)):  # a group can mislead the steps
        return LOST
    return outcome if again == FOLDED else _AMBIGUOUS


@kernel
def _solves_from_above(
    topology: Topology, circuit: Circuit, soundness: Soundness, work: Workspace
) -> bool:
    """For an outage that has lifted the nose above the intact voltages."""
    _begin(topology, circuit, work, circuit.voltages, np.intp(REGULATING))
    climb(topology, circuit, work.batch, work.problem)
    if _stands_past_a_fold(topology, circuit, soundness, work):
        return False
    _begin(topology, circuit, work, work.problem.voltages, np.intp(REGULATING))
    is_solved = _regulate(topology, circuit, soundness, work, np.bool_(True)) == SOLVED
    for bus in range(len(work.start)):
        is_solved &= magnitude_at(work.problem.parts, bus, LANE) < soundness.highest_voltage
    return is_solved


@kernel
def _stands_past_a_fold(
    topology: Topology, circuit: Circuit, soundness: Soundness, work: Workspace
) -> bool:
    factor_jacobian(topology, circuit, work.batch, work.problem)
    return is_past_a_fold(topology, circuit, soundness, work.batch, work.problem)


@kernel
def _begin(
    topology: Topology, circuit: Circuit, work: Workspace, start: Complexes, least: int
) -> None:
    """No bus with a unit in control starts in a lower state than ``least``."""
    problem = work.problem
    controls.reset_steppers(circuit)
    for bus in range(len(start)):
        state = state_after(topology, circuit.buses, work.batch, bus, np.intp(LANE))
        problem.states[bus, LANE] = state if state == LOAD else max(state, least)
        problem.voltages[bus] = work.start[bus] = start[bus]


@kernel
def _regulate(
    topology: Topology, circuit: Circuit, soundness: Soundness, work: Workspace, is_suspect: bool
) -> int:
    """Solve, and switch all buses that break their state, until none does.

    If those states were tried before, only the worse half switches, so nothing cycles.
    """
    batch, problem, states, switches = work.batch, work.problem, work.problem.states, work.switches
    count, tried, folds, has_stepped, is_rescue = 0, np.intp(0), 0, False, False
    for _ in range(_MAX_TRIALS):
        tried += 1
        if not _is_new(circuit.limited, states, work.tried, tried - 1):
            for k in range(count // 2, count):
                states[switches[k].bus, LANE] = switches[k].before
            count //= 2
            if not count:
                return _AMBIGUOUS
            continue
        for bus in range(len(states)):
            problem.voltages[bus] = work.start[bus]
        outcome = newton(topology, circuit, batch, problem)
        if outcome == LOST:  # after a fold, no device was moved on good grounds
            return _AMBIGUOUS if folds else LOST
        if outcome == SOLVED and not is_sound(
            topology, circuit, soundness, batch, problem, is_suspect
        ):
            outcome = _AMBIGUOUS
        count = _review(topology, circuit, work, outcome == SOLVED)
        if not count:
            if not controls.step(circuit, batch, problem.parts, states, np.intp(LANE)):
                if outcome == SOLVED:
                    return _RESCUED if is_rescue else SOLVED
                return _AMBIGUOUS if has_stepped else outcome
            tried, has_stepped = np.intp(0), True
            is_rescue |= outcome != SOLVED
        folds += outcome != SOLVED
        if folds > _MOST_FOLDS:
            return _AMBIGUOUS
        for bus in range(len(states) if outcome == SOLVED else 0):
            work.start[bus] = problem.voltages[bus]
        for k in range(count):
            states[switches[k].bus, LANE] = switches[k].after
    return LOST


@kernel
def _is_new(limited: Indices, states: Indices, tried: Indices, trial: int) -> bool:
    key = 0
    for bus in limited:
        key = key * 6364136223846793005 + states[bus, LANE]  # wraps around
    tried[trial], is_new = key, True
    for earlier in range(trial):
        is_new &= tried[earlier] != key
    return is_new


@kernel
def _review(topology: Topology, circuit: Circuit, work: Workspace, is_solved: bool) -> int:
    """List the switches, and count them. Holding a unit at its upper limit mends no fold."""
    problem, switches, count = work.problem, work.switches, 0
    known = topology, circuit, work.batch, problem.parts, problem.states
    for bus in circuit.limited:
        before = np.intp(problem.states[bus, LANE])
        _, after, breach = controls.review(*known, bus, np.intp(LANE), before, np.float64(0))
        if breach and (is_solved or after != AT_UPPER):
            place, count = count, count + 1
            while place and switches[place - 1].breach < breach:
                switches[place] = switches[place - 1]
                place -= 1
            switch = switches[place]
            switch.bus, switch.before, switch.after, switch.breach = bus, before, after, breach
    return count
