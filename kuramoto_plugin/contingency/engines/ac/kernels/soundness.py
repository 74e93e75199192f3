"""Whether a grid can run at a solution, by the tests of ``operating_point.is_sound``."""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    REFERENCE,
    REGULATING,
    Circuit,
    power_at,
)
from kuramoto_plugin.contingency.engines.ac.kernels.newton import (
    LANE,
    Problem,
    factor_jacobian,
    factor_network,
)
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Complexes
from kuramoto_plugin.core.kernels.block_lu import solve_one
from kuramoto_plugin.core.kernels.blocks import block, put
from kuramoto_plugin.core.kernels.vectors import kernel

# A depressed voltage that twice the load would raise by more than this is past a fold.
_LARGEST_RISE = 0.1


class Soundness(NamedTuple):
    depressed_voltage: float
    highest_voltage: float
    """No solution is sought above it."""
    wide_cosine: float
    """That of the angle from which a solution is checked."""
    unshifts: Complexes
    """exp(−i·shift) for each branch."""
    unloaded: Complexes
    """Voltages of 1 p.u., at the angles that the phase shifters alone would cause."""


@kernel
def is_sound(
    topology: Topology,
    circuit: Circuit,
    soundness: Soundness,
    batch: Batch,
    problem: Problem,
    is_suspect: bool,
) -> bool:
    """The problem must stand at a solution. This overwrites its factors.

    Ordinary voltages and angles pass at once, unless the entry ``is_suspect``.
    """
    voltages, step = problem.voltages, problem.step
    least = np.inf
    for bus in range(len(voltages)):
        if not batch.dead[bus] >> LANE & 1:
            least = min(least, _magnitude(voltages[bus]))
    is_ordinary = least > soundness.depressed_voltage and not is_suspect
    if is_ordinary and _is_narrow(topology, soundness, batch, voltages):
        return True
    if not least > circuit.dead_voltage:
        return False

    factor_jacobian(topology, circuit, batch, problem)
    for bus in range(len(voltages)):
        power = power_at(topology, circuit, batch, problem.parts, bus, np.intp(LANE))
        state = problem.states[bus, LANE]
        active, reactive = power.real * (state < REFERENCE), power.imag * (state < REGULATING)
        put(step, bus, block(active, 0.0, reactive, 0.0))
    solve_one(circuit.pattern, problem.factors, step)
    for bus in range(len(voltages)):
        magnitude = _magnitude(voltages[bus])
        if magnitude < soundness.depressed_voltage and step[bus, 2] * magnitude > _LARGEST_RISE:
            return False
    return not is_past_a_fold(topology, circuit, soundness, batch, problem)


@kernel
def is_past_a_fold(
    topology: Topology, circuit: Circuit, soundness: Soundness, batch: Batch, problem: Problem
) -> bool:
    """Does the factored Jacobian's determinant differ in sign from that of the bare network?"""
    voltages, was_negative = problem.voltages, _is_negative(problem)
    for bus in range(len(voltages)):
        problem.origin[bus], voltages[bus] = voltages[bus], soundness.unloaded[bus]
    factor_network(topology, circuit, batch, problem, np.bool_(True))
    for bus in range(len(voltages)):
        voltages[bus] = problem.origin[bus]
    return was_negative != _is_negative(problem)


@kernel
def _is_narrow(topology: Topology, soundness: Soundness, batch: Batch, voltages: Complexes) -> bool:
    for branch in range(len(topology.tails)):
        across = voltages[topology.tails[branch]] * voltages[topology.heads[branch]].conjugate()
        across *= soundness.unshifts[branch]
        is_wide = across.real <= soundness.wide_cosine * _magnitude(across)
        if is_wide and not batch.opened[branch] >> LANE & 1:
            return False
    return True


@kernel
def _is_negative(problem: Problem) -> bool:
    """The determinant of the factored Jacobian."""
    pivots, is_negative = problem.factors, False
    for bus in range(len(problem.states)):
        is_negative ^= pivots[bus, 0] * pivots[bus, 3] < pivots[bus, 1] * pivots[bus, 2]
    return is_negative


@kernel
def _magnitude(value: complex) -> float:
    return np.sqrt(value.real * value.real + value.imag * value.imag)
