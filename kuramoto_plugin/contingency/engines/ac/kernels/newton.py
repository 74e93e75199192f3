"""Newton's method on one lane's grid, refactoring on the base case's pattern at each step."""

import cmath
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    REGULATING,
    Circuit,
    end_derivatives,
    end_power,
    own_derivatives,
    power_rows,
    reactive_range,
    residual,
    surplus,
)
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.kernels.block_lu import factor, solve_one
from kuramoto_plugin.core.kernels.blocks import block, block_array, get, put
from kuramoto_plugin.core.kernels.vectors import entry_kernel, kernel

_MAX_STEPS = 15
_DIVERGED_MISMATCH = 1e12


class Problem(NamedTuple):
    states: Indices
    voltages: Complexes
    surpluses: Complexes
    step: Floats
    """A block for each bus, whose first column holds the mismatch and then the step."""
    factors: Floats
    scratch: Floats

    @classmethod
    def allocate(cls, circuit: Circuit) -> "Problem":
        size = len(circuit.buses)
        return cls(
            states=circuit.buses["state"].copy(),
            voltages=circuit.voltages.copy(),
            surpluses=np.empty(size, dtype=np.complex128),
            step=block_array(size),
            factors=block_array(circuit.pattern.value_count),
            scratch=block_array(2 * size),
        )


@kernel
def newton(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    lane: int,
    start: Complexes,
    problem: Problem,
) -> bool:
    """Take PYPOWER's steps, undamped, until the mismatch is small enough."""
    voltages, step = problem.voltages, problem.step
    for bus, voltage in enumerate(start):
        is_held = problem.states[bus] >= REGULATING
        voltages[bus] = voltage * (circuit.buses[bus].set_point / abs(voltage) if is_held else 1.0)
    for remaining in range(_MAX_STEPS, -1, -1):
        worst = linearize(topology, circuit, batch, lane, problem)
        if not (remaining and 1 <= worst < _DIVERGED_MISMATCH):
            break
        factor(circuit.pattern, problem.factors, problem.scratch)
        solve_one(circuit.pattern, problem.factors, step)
        for bus in range(len(voltages)):
            voltages[bus] *= cmath.rect(1 + step[bus, 2], step[bus, 0])
    solved = worst < 1
    for voltage in voltages:
        solved &= abs(voltage) > circuit.dead_voltage
    return solved


@entry_kernel
def linearize(
    topology: Topology, circuit: Circuit, batch: Batch, lane: int, problem: Problem
) -> float:
    """Fill in the mismatch and the Jacobian. Returns the worst mismatch over that allowed."""
    values, voltages = problem.factors, problem.voltages
    for slot in range(len(values)):
        put(values, slot, block(0.0, 0.0, 0.0, 0.0))
    worst = total = 0.0
    for bus, facts in enumerate(circuit.buses):
        state, voltage, shunt = problem.states[bus], voltages[bus], circuit.shunts[bus]
        rows, power = power_rows(state), end_power(shunt, 0j, voltage, 0j)
        own = own_derivatives(facts, state, shunt, voltage)
        for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
            if not batch.opened[topology.links[link]] >> lane & 1:
                end, other = circuit.ends[link], voltages[topology.neighbours[link]]
                near, far = end_derivatives(end.own, end.mutual, voltage, other)
                power += end_power(end.own, end.mutual, voltage, other)
                own += rows * near
                put(values, end.slot, get(values, end.slot) + rows * far)
        put(values, bus, get(values, bus) + own)

        extra = problem.surpluses[bus] = surplus(facts, batch, bus, lane, power)
        limits = reactive_range(topology.unit_starts, circuit.unit_ranges, batch.stopped, bus, lane)
        active, reactive = residual(facts, state, extra, voltage, limits)
        put(problem.step, bus, block(active, 0.0, reactive, 0.0))
        worst = max(worst, max(abs(active), abs(reactive)) * facts.strictness)
        total += active + reactive
    return worst if np.isfinite(total) else np.inf
