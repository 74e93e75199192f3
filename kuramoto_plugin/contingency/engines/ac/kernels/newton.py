"""Newton's method on one entry's grid, refactoring on the base case's pattern.

Short steps follow the path on which the mismatch of the start shrinks evenly. From the intact state
that is a continuation, in which the outage fades in. The steps are as long as the path's bend
allows (Deuflhard, *Newton Methods for Nonlinear Problems*, section 3.3), so they do not jump to
the lower half of a P–V curve. Where the path folds back, the bend grows without bound.
"""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import controls
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    LOAD,
    Circuit,
    end_at,
    end_derivatives,
    own_derivatives,
    power_rows,
    sag_derivative,
    shunt_at,
    surplus_at,
)
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.kernels.block_lu import factor, solve_one
from kuramoto_plugin.core.kernels.blocks import block, block_array, get, put
from kuramoto_plugin.core.kernels.vectors import entry_kernel, kernel

SOLVED, FOLDED, LOST = range(3)
"""How the method ends. Only ``LOST`` says nothing of the equations."""

LANE = 0
"""The lane of a batch that holds an entry that is solved alone."""

_MAX_STEPS = 60
# Below this, two terms give a sine that is good enough for a step.
_SMALL_TURN = 0.01
_LEAST_PART = 1e-12
# No step turns a branch by more radians, or changes a magnitude by a greater part.
_LONGEST_MOVE = 0.7
# The bend is below 1/2 on the way to a solution. A part of a step times the bend is 1 at a fold.
_SAFE_REACH, _FURTHEST_REACH, _FOLDING_BEND = 0.55, 0.8, 20.0
# From here on it is a fold, however slowly the bend grows.
_ENDLESS_BEND = 1e4
# After a whole step with less than this bend and size, the factors serve for another.
_STRAIGHT, _SHORT = 0.2, 0.1


class Problem(NamedTuple):
    states: Indices
    """By bus, with one lane."""
    voltages: Complexes
    parts: Floats
    """The same memory, as one lane."""
    origin: Complexes
    """The voltages before the step."""
    mismatch: Floats
    """A block for each bus, of which the first column counts. So are the next two."""
    step: Floats
    next_step: Floats
    """By the same factors."""
    factors: Floats
    scratch: Floats

    @classmethod
    def allocate(cls, circuit: Circuit) -> "Problem":
        size, voltages = len(circuit.buses), circuit.voltages.copy()
        return cls(
            states=circuit.buses["state"].astype(np.int8).reshape(-1, 1),
            voltages=voltages,
            parts=voltages.view(np.float64).reshape(-1, 1),
            origin=np.empty(size, dtype=np.complex128),
            mismatch=block_array(size),
            step=block_array(size),
            next_step=block_array(size),
            factors=block_array(circuit.pattern.value_count),
            scratch=block_array(2 * size),
        )


@kernel
def newton(topology: Topology, circuit: Circuit, batch: Batch, problem: Problem) -> int:
    """From the problem's voltages, which end at the solution or near the fold."""
    if _evaluate(topology, circuit, batch, problem) < 1:
        return SOLVED
    part, bend, size = 0.0, np.inf, np.inf
    for _ in range(_MAX_STEPS):
        if part < 1 or bend > _STRAIGHT or size > _SHORT:
            factor_jacobian(topology, circuit, batch, problem)
            _solve_next(circuit, problem)
        _start_step(problem)
        size = _size(topology, batch, problem, np.float64(0))
        part, last = min(_LONGEST_MOVE / size, 1.0), bend
        while True:
            _move(problem, part)
            if _evaluate(topology, circuit, batch, problem) < 1:
                return SOLVED
            _solve_next(circuit, problem)
            bend = 2 * _size(topology, batch, problem, 1 - part) / (part * part * size)
            if part * bend < _FURTHEST_REACH:
                break
            part = _SAFE_REACH / bend
            if not part > _LEAST_PART:
                return LOST
        if bend > max(_FOLDING_BEND, 3 * last) or bend > max(_ENDLESS_BEND, last):
            return FOLDED
    return LOST


@kernel
def climb(topology: Topology, circuit: Circuit, batch: Batch, problem: Problem) -> None:
    """Make the longest move along Newton's step or against it, whichever raises the voltage.

    On the lower half of the P–V curve, that leads towards the nose.
    """
    _evaluate(topology, circuit, batch, problem)
    factor_jacobian(topology, circuit, batch, problem)
    _solve_next(circuit, problem)
    _start_step(problem)
    rise = 0.0
    for bus in range(len(problem.origin)):
        rise += problem.step[bus, 2] * abs(problem.step[bus, 2])
    part = _LONGEST_MOVE / _size(topology, batch, problem, np.float64(0))
    _move(problem, part if rise > 0 else -part)


@kernel
def _start_step(problem: Problem) -> None:
    for bus in range(len(problem.origin)):
        problem.origin[bus] = problem.voltages[bus]
        put(problem.step, bus, get(problem.next_step, bus))


@kernel
def _solve_next(circuit: Circuit, problem: Problem) -> None:
    for bus in range(len(problem.mismatch)):
        put(problem.next_step, bus, get(problem.mismatch, bus))
    solve_one(circuit.pattern, problem.factors, problem.next_step)


@kernel
def _size(topology: Topology, batch: Batch, problem: Problem, part: float) -> float:
    """The largest move of a magnitude or a branch's angle in the next step, less a part of this."""
    step, other = problem.next_step, problem.step
    size = total = 0.0
    for bus in range(len(step)):
        size = max(abs(step[bus, 2] - part * other[bus, 2]), size)
        total += step[bus, 2]
    for branch in range(len(topology.tails)):
        tail, head = topology.tails[branch], topology.heads[branch]
        turn = step[tail, 0] - step[head, 0] - part * (other[tail, 0] - other[head, 0])
        size = max(0.0 if batch.opened[branch] >> LANE & 1 else abs(turn), size)
    return size + 0.0 * total  # a maximum passes over NaN, and a sum does not


@kernel
def _move(problem: Problem, part: float) -> None:
    for bus in range(len(problem.origin)):
        turn, growth = part * problem.step[bus, 0], 1 + part * problem.step[bus, 2]
        if abs(turn) < _SMALL_TURN:
            sine = turn * (1 - turn * turn / 6)
            cosine = np.sqrt(1 - sine * sine)
        else:
            sine, cosine = np.sin(turn), np.cos(turn)
        problem.voltages[bus] = problem.origin[bus] * complex(growth * cosine, growth * sine)


@kernel
def _evaluate(topology: Topology, circuit: Circuit, batch: Batch, problem: Problem) -> float:
    """Fill in the mismatch. Returns the worst mismatch over that allowed."""
    known, worst, total = (topology, circuit, batch, problem.parts, problem.states), 0.0, 0.0
    for bus in range(len(problem.states)):
        state, lane = np.intp(problem.states[bus, LANE]), np.intp(LANE)
        if state == LOAD:  # as most are
            found = -surplus_at(topology, circuit, batch, problem.parts, bus, lane)
        else:
            found = controls.review(*known, bus, lane, state, np.inf)[0]
        put(problem.mismatch, bus, block(found.real, 0.0, found.imag, 0.0))
        worst = max(worst, max(abs(found.real), abs(found.imag)) * circuit.buses[bus].strictness)
        total += found.real + found.imag
    return worst + 0.0 * total


@entry_kernel
def factor_base(topology: Topology, circuit: Circuit, intact: Batch, problem: Problem) -> None:
    controls.reset_steppers(circuit)
    factor_jacobian(topology, circuit, intact, problem)


@kernel
def factor_jacobian(topology: Topology, circuit: Circuit, batch: Batch, problem: Problem) -> None:
    factor_network(topology, circuit, batch, problem, np.bool_(False))


@kernel
def factor_network(
    topology: Topology, circuit: Circuit, batch: Batch, problem: Problem, is_bare: bool
) -> None:
    """If it ``is_bare``, it has no shunts, and the problem's voltages drive no flow."""
    values, voltages = problem.factors, problem.voltages
    for slot in range(len(values)):
        put(values, slot, block(0.0, 0.0, 0.0, 0.0))
    for bus in range(len(voltages)):
        state, voltage, lane = np.intp(problem.states[bus, LANE]), voltages[bus], np.intp(LANE)
        rows = power_rows(circuit, bus, state)
        at_shunts = 0j if is_bare else voltage
        own = own_derivatives(circuit, bus, state, shunt_at(circuit, bus, lane), at_shunts)
        target, slope = sag_derivative(circuit, voltages, bus, state)
        slot = bus if target == bus else circuit.devices.controls[bus].slot
        put(values, slot, get(values, slot) + slope)
        for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
            if not batch.opened[topology.links[link]] >> LANE & 1:
                end, other = end_at(circuit, link, lane), voltages[topology.neighbours[link]]
                near_end = -end.mutual * other * voltage.conjugate() if is_bare else end.own
                near, far = end_derivatives(near_end, end.mutual, voltage, other)
                own += rows * near
                slot = circuit.ends[link].slot
                put(values, slot, get(values, slot) + rows * far)
        put(values, bus, get(values, bus) + own)
    factor(circuit.pattern, values, problem.scratch)
