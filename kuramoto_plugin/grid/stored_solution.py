"""Compare the solution that a file stores with that of the case read from it.

The stored one is a checksum for the reader. Where the stored voltages do not balance a bus's power,
the equipment at that bus was misread, left out or edited since the solve.
"""

from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from pypower.idx_brch import PF

from kuramoto_plugin.cases import Case, describe_bus
from kuramoto_plugin.core.arrays import Floats, Indices, sums
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.equations.state import State, stored_state, surplus, wrapped
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.wording import name_buses

MAGNITUDE_TOLERANCE, ANGLE_TOLERANCE = 0.002, np.radians(0.1)

# Stored voltages are off by this much (per unit) from rounding and from the solver's tolerance.
_ROUNDING, _SOLVER_TOLERANCE = 5e-5, 2e-3
# Other tools merge the ends of branches up to this impedance, so they store no flow on them.
_TIE = 3e-4
_STALE_SHARE = 0.5


class Agreement(StrEnum):
    FLAT = "flat"
    REPRODUCED = "reproduced"
    WITH_LIMITS = "reproduced with reactive limits"
    DIFFERENT = "different"
    STALE = "stale"


@dataclass(frozen=True)
class Comparison:
    agreement: Agreement
    message: str = ""


def compare_with_stored(grid: Grid) -> Comparison:
    """Is the stored solution that of the case, to the tolerances above, and if not, why?

    A user who asks for reactive limits already is not told to.
    """
    case, q_limits = grid.case, grid.settings.q_limits
    if not (found := _system_and_state(case)):
        return Comparison(Agreement.FLAT)
    system, stored = found
    excess, outcome = _deviation(grid.under(Settings(q_limits=q_limits)), stored)
    if excess <= 1:
        return Comparison(Agreement.REPRODUCED)
    rows, worst = _imbalances(system, stored)
    if len(rows) > max(2, _STALE_SHARE * system.size):
        return Comparison(
            Agreement.STALE,
            f"its stored voltages balance the power at only {system.size - len(rows):,} of "
            f"{system.size:,} buses, so they are stale and cannot confirm that it was read rightly",
        )
    if _deviation(grid.under(Settings(q_limits=not q_limits)), stored)[0] > 1:
        return Comparison(
            Agreement.DIFFERENT,
            f"its stored solution is not reproduced, with or without --q-limits: {outcome}. "
            + (_unbalanced(case, rows, worst) if len(rows) else _off_set_point(system, stored)),
        )
    if q_limits:
        return Comparison(Agreement.REPRODUCED)
    advice = (
        "its stored solution has units at their reactive limits, and --q-limits (q_limits=True) "
        f"reproduces it; without that, {outcome}"
    )
    return Comparison(Agreement.WITH_LIMITS, advice)


def check_stored_results(case: Case) -> str:
    """A warning if the case holds a solve's flows and yet is unbalanced. It takes no solve."""
    if not (case["branch"][:, PF : PF + 1].any() and (found := _system_and_state(case))):
        return ""
    rows, worst = _imbalances(*found)
    return (
        f"its results are not of this case. {_unbalanced(case, rows, worst)}" if len(rows) else ""
    )


def _system_and_state(case: Case) -> tuple[System, State] | None:
    with suppress(InputError):  # with no reference, there is nothing to solve
        if stored := stored_state(system := System.of(case)):
            return system, stored
    return None


def _imbalances(system: System, stored: State) -> tuple[Indices, complex]:
    """The bus rows that the stored voltages do not balance, worst first, and the worst's MVA."""
    branches = system.branches
    drops = np.abs(stored.voltages[branches.tails] - stored.voltages[branches.heads])
    is_tie = (np.abs(branches.impedances) <= _TIE) & (drops <= MAGNITUDE_TOLERANCE)
    nodes = components(system.size, branches.tails[is_tie], branches.heads[is_tie])
    excess = -surplus(system, stored)
    active = sums(nodes, excess.real) * (np.bincount(nodes, system.references) == 0)
    reactive = sums(nodes, excess.imag) * (np.bincount(nodes, system.regulated) == 0)
    stiffness: Floats = ~is_tie / np.abs(branches.impedances)
    ends = nodes[np.concatenate([branches.tails, branches.heads])]
    allowed = _SOLVER_TOLERANCE + _ROUNDING * sums(ends, np.tile(stiffness, 2), len(active))
    beyond = np.hypot(active, reactive) - allowed
    order = np.argsort(-beyond, kind="stable")
    rows = system.bus_rows[np.unique(nodes, return_index=True)[1][order[beyond[order] > 0]]]
    return rows, complex(active[order[0]], reactive[order[0]]) * system.case["baseMVA"]


def _deviation(grid: Grid, stored: State) -> tuple[float, str]:
    """How far the solution is from the stored one, as a multiple of the tolerances and in words."""
    with suppress(InputError, SolveError):
        if (solved := grid.solution).found:
            rises = np.abs(solved.state.magnitudes - stored.magnitudes)
            turns = np.abs(wrapped(solved.state.angles - stored.angles))
            excess = np.maximum(rises / MAGNITUDE_TOLERANCE, turns / ANGLE_TOLERANCE)
            worst = describe_bus(grid.case, solved.system.bus_rows[excess.argmax()])
            size = f"{rises.max():.4f} p.u. and {np.degrees(turns.max()):.2f}°"
            return excess.max(), f"ours differs by up to {size}, most at {worst}"
    return np.inf, "we find none"


def _unbalanced(case: Case, rows: Indices, worst: complex) -> str:
    return (
        f"The stored voltages do not balance {name_buses(case, rows)}, "
        f"{'the first ' * (len(rows) > 1)}by {worst.real:z.1f} MW and {worst.imag:z.1f} MVAr"
    )


def _off_set_point(system: System, stored: State) -> str:
    """Name the bus that is furthest off its set point, although its units have Q to spare."""
    gaps = (system.set_points - stored.magnitudes) * system.regulated
    with suppress(InputError):
        limits = ReactiveLimits.of(system)
        gaps *= np.where(gaps > 0, limits.high, -limits.low) > _SOLVER_TOLERANCE
    if abs(gaps[bus := np.abs(gaps).argmax()]) < MAGNITUDE_TOLERANCE / 2:
        return "The stored voltages balance every bus, so they may be a second solution"
    return (
        f"It has {describe_bus(system.case, system.bus_rows[bus])} at "
        f"{stored.magnitudes[bus]:.4f} p.u., where the set point is {system.set_points[bus]:.4f}"
    )
