"""Newton's method on one outage, refactoring on the base case's pattern at each step.

Unknown 2i is the angle of bus i, and 2i + 1 the logarithm of its magnitude.
"""

import cmath
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.kernels.islands import Aftermath, Topology
from kuramoto_plugin.contingency.kernels.lanes import Unsigned, kernel
from kuramoto_plugin.contingency.kernels.sparse_lu import Pattern, factor, solve_one
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask

_MAX_STEPS = 15
_DIVERGED_MISMATCH = 1e12


class Circuit(NamedTuple):
    """The AC equations at the base solution, on the topology's buses."""

    starts: Unsigned
    """The admittance matrix, by rows."""
    columns: Unsigned
    admittance: Complexes
    stamps: Complexes
    """For each branch: Y_ff, Y_ft, Y_tf and Y_tt."""
    stamp_entries: Indices
    """Where those lie in the admittance matrix."""
    unshifts: Complexes
    """exp(−i·shift) for each branch."""
    injections: Complexes
    voltages: Complexes
    free: Mask
    """For each unknown, whether it is solved for."""
    strictness: Floats
    """For each bus, the reciprocal of the mismatch allowed."""
    pattern: Pattern
    slots: Unsigned
    """For each admittance entry, where its 2×2 block of the Jacobian lies in the factors."""


class Problem(NamedTuple):
    """A copy of what an outage changes, and room for the Jacobian."""

    admittance: Complexes
    injections: Complexes
    voltages: Complexes
    free: Mask
    mismatch: Floats
    factors: Floats
    scratch: Floats

    @classmethod
    def allocate(cls, circuit: Circuit) -> "Problem":
        count = len(circuit.free)
        return cls(
            admittance=circuit.admittance.copy(),
            injections=circuit.injections.copy(),
            voltages=circuit.voltages.copy(),
            free=circuit.free.copy(),
            mismatch=np.empty(count),
            factors=np.empty(circuit.pattern.value_count),
            scratch=np.empty((count, 2)),
        )


@kernel
def pose(
    topology: Topology,
    circuit: Circuit,
    after: Aftermath,
    branches: Indices,
    generators: Indices,
    problem: Problem,
) -> None:
    """Set up the outage that ``after`` describes, starting from the base solution."""
    for entry in range(len(circuit.admittance)):
        problem.admittance[entry] = circuit.admittance[entry]
    for branch in branches:
        for k in range(4):
            problem.admittance[circuit.stamp_entries[branch, k]] -= circuit.stamps[branch, k]
    for bus in range(len(circuit.voltages)):
        problem.injections[bus], problem.voltages[bus] = (
            circuit.injections[bus],
            circuit.voltages[bus],
        )
        for unknown in (2 * bus, 2 * bus + 1):
            released = after.running[bus] == 0
            problem.free[unknown] = (circuit.free[unknown] or released) and not after.dead[bus]
    for generator in generators:
        problem.injections[topology.generator_buses[generator]] -= topology.generator_output[
            generator
        ]
    for bus in after.successors[: after.counts[1]]:
        problem.free[2 * bus] = problem.free[2 * bus + 1] = False


@kernel
def linearize(circuit: Circuit, problem: Problem) -> float:
    """Fill in the mismatch and the Jacobian. Returns the worst mismatch over that allowed."""
    values, voltages = problem.factors, problem.voltages
    values[:] = 0.0
    worst = total = 0.0
    for bus in range(len(voltages)):
        p, q = 2 * bus, 2 * bus + 1
        active, reactive = np.float64(problem.free[p]), np.float64(problem.free[q])
        power, diagonal = 0j, np.intp(0)
        for entry in range(circuit.starts[bus], circuit.starts[bus + 1]):
            other = circuit.columns[entry]
            term = voltages[bus] * (problem.admittance[entry] * voltages[other]).conjugate()
            power += term
            if other == bus:
                diagonal = np.intp(entry)
            _add_block(values, circuit.slots[entry], -1j * term, term, active, reactive)
        _add_block(values, circuit.slots[diagonal], 1j * power, power, active, reactive)
        values[p] += 1 - active
        values[q] += 1 - reactive
        excess = problem.injections[bus] - power
        problem.mismatch[p], problem.mismatch[q] = active * excess.real, reactive * excess.imag
        size = max(abs(problem.mismatch[p]), abs(problem.mismatch[q]))
        worst, total = max(worst, size * circuit.strictness[bus]), total + excess.real + excess.imag
    return worst if np.isfinite(total) else np.inf


@kernel
def _add_block(
    values: Floats,
    slots: Unsigned,
    by_angle: complex,
    by_magnitude: complex,
    active: float,
    reactive: float,
) -> None:
    values[slots[0]] += active * by_angle.real
    values[slots[1]] += active * by_magnitude.real
    values[slots[2]] += reactive * by_angle.imag
    values[slots[3]] += reactive * by_magnitude.imag


@kernel
def newton(circuit: Circuit, problem: Problem) -> bool:
    """Take PYPOWER's steps, undamped, until the mismatch is small enough."""
    step = problem.mismatch
    for _ in range(_MAX_STEPS):
        worst = linearize(circuit, problem)
        if not 1 <= worst < _DIVERGED_MISMATCH:
            return worst < 1
        factor(circuit.pattern, problem.factors, problem.scratch)
        solve_one(circuit.pattern, problem.factors, step)
        for bus in range(len(problem.voltages)):
            problem.voltages[bus] *= cmath.rect(1 + step[2 * bus + 1], step[2 * bus])
    return False
