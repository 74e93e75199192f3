"""Bus voltages, and how far they are from solving the AC power flow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pypower.idx_bus import BUS_I, VM

from kuramoto_plugin.core.arrays import EPSILON, Complexes, Floats, phasors
from kuramoto_plugin.grid.equations.system import System

# A tenth of PYPOWER's default PF_TOL, so that its Newton finds nothing left to do.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class State:
    """The unknowns of the power flow."""

    angles: Floats
    """Radians, not wrapped."""
    magnitudes: Floats
    imbalance: Floats
    """For each island, the power that a distributed slack adds to the schedule."""

    @cached_property
    def voltages(self) -> Complexes:
        return self.magnitudes * phasors(self.angles)

    def moved(self, change: "State", length: float = 1.0) -> "State":
        return State(
            self.angles + length * change.angles,
            self.magnitudes + length * change.magnitudes,
            self.imbalance + length * change.imbalance,
        )


def at_set_points(system: System, state: State) -> State:
    """The state with each bus that holds its own voltage at its set point."""
    return replace(state, magnitudes=np.where(system.fixed, system.set_points, state.magnitudes))


def stored_state(system: System) -> State | None:
    """The stored voltages, unless they are unusable or only a flat start."""
    bus = system.case["bus"][system.bus_rows]
    magnitudes, angles = bus[:, VM], system.stored_angles
    is_real = ~np.isin(bus[:, BUS_I], np.ravel(system.case.get("star_bus", ())))
    turned, loaded = angles[is_real & ~system.references], magnitudes[is_real & ~system.regulated]
    is_flat = (
        not turned.any() or not np.ptp(angles[is_real]) or (len(loaded) and (loaded == 1).all())
    )
    if is_flat or not (magnitudes > 0).all():
        return None
    return State(angles, magnitudes, np.zeros(len(system.leaders)))


def wrapped(angles: Floats) -> Floats:
    """The same angles within ±180°."""
    return angles - whole_turns(angles)


def whole_turns(angles: Floats) -> Floats:
    return 2 * np.pi * np.round(angles / (2 * np.pi))


def branch_angles(system: System, angles: Floats) -> Floats:
    """The angle across each branch, net of its phase shift and not wrapped."""
    return angles[system.branches.tails] - angles[system.branches.heads] - system.branches.shifts


def surplus(system: System, state: State) -> Complexes:
    """What each bus injects beyond its schedule."""
    voltages = state.voltages
    power = voltages * (system.admittance @ voltages).conj() - system.injections
    return power + system.varying.at(np.abs(state.magnitudes)) if system.varying else power


def mismatch(system: System, state: State, extra: Complexes | float = 0.0) -> Complexes:
    """Scheduled and ``extra`` less actual injection, and zero for what a bus is free to choose.

    In place of the Q of a group's leader stands the relative rise that its target still needs.
    """
    excess = extra - surplus(system, state)
    if system.slack == "distributed":
        excess.real += system.shares * state.imbalance[system.islands]
    if not (system.groups and system.sharing):
        return scheduled_part(system, excess)
    leaders, targets = system.sharing[:2]
    excess = scheduled_part(system, excess - 1j * system.groups.offsets * system.regulated)
    excess.imag[leaders] = system.set_points[leaders] / state.magnitudes[targets] - 1
    return excess


def relative_mismatch(
    system: System, state: State, extra: Complexes | float = 0.0
) -> tuple[Complexes, float]:
    """The mismatch, and how many times the tolerance it is at the worst bus."""
    excess = mismatch(system, state, extra)
    worst = (np.abs(excess) / (TOLERANCE + rounding_floor(system))).max()
    return excess, float(worst / max(state.magnitudes.max(), 1.0) ** 2)


def scheduled_part(system: System, power: Complexes) -> Complexes:
    """``power``, changed in place so that whatever a bus or a group is free to choose is zero."""
    out_of_step = system.sharing.combined(power.imag) if system.sharing else None
    power.imag[system.regulated] = 0.0
    if system.sharing:
        power.imag[system.sharing.followers] = out_of_step
    if system.slack == "reference":
        power.real[system.references] = 0.0
    return power


def rounding_floor(system: System) -> Floats:
    """The mismatch that rounding alone can leave at each bus. Tiny impedances raise it."""
    return 16 * EPSILON * system.stiffness
