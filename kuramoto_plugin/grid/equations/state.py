"""Bus voltages, and how far they are from solving the AC power flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kuramoto_plugin.core.arrays import EPSILON, Complexes, Floats, phasors
from kuramoto_plugin.grid.equations.system import System

# A tenth of PYPOWER's default PF_TOL, so that its Newton finds nothing left to do.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class State:
    angles: Floats
    """Radians, not wrapped."""
    magnitudes: Floats
    imbalance: Floats
    """For each island, the power that a distributed slack adds to the schedule."""

    @cached_property
    def voltages(self) -> Complexes:
        return self.magnitudes * phasors(self.angles)


def wrapped(angles: Floats) -> Floats:
    """The same angles within ±180°."""
    return angles - whole_turns(angles)


def whole_turns(angles: Floats) -> Floats:
    return 2 * np.pi * np.round(angles / (2 * np.pi))


def branch_angles(system: System, angles: Floats) -> Floats:
    """The angle across each branch, net of its phase shift and not wrapped."""
    return angles[system.branches.tails] - angles[system.branches.heads] - system.branches.shifts


def mismatch(
    system: System, voltages: Complexes, imbalance: Floats, extra: Complexes | float = 0.0
) -> Complexes:
    """Scheduled and ``extra`` less actual injection, and zero for what a bus is free to choose."""
    excess = system.injections + extra - voltages * (system.admittance @ voltages).conj()
    if system.slack == "distributed":
        excess.real += system.shares * imbalance[system.islands]
    return scheduled_part(system, excess)


def relative_mismatch(
    system: System, state: State, extra: Complexes | float = 0.0
) -> tuple[Complexes, float]:
    """The mismatch, and how many times the tolerance it is at the worst bus."""
    excess = mismatch(system, state.voltages, state.imbalance, extra)
    worst = (np.abs(excess) / (TOLERANCE + rounding_floor(system))).max()
    return excess, float(worst / max(state.magnitudes.max(), 1.0) ** 2)


def scheduled_part(system: System, power: Complexes) -> Complexes:
    """``power``, with whatever a bus is free to choose set to zero in place."""
    power.imag[system.regulated] = 0.0
    if system.slack == "reference":
        power.real[system.references] = 0.0
    return power


def rounding_floor(system: System) -> Floats:
    """The mismatch that rounding alone can leave at each bus. Tiny impedances raise it."""
    return 16 * EPSILON * system.stiffness
