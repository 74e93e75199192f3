"""Reactive limits in three states.

A voltage-controlled bus holds its set point with Q inside its units' summed limits, or is held at
the upper limit with its voltage below the set point, or at the lower limit with its voltage above.
A reference is never limited.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from pypower.idx_bus import BUS_TYPE, PQ
from pypower.idx_gen import QG, QMAX, QMIN

from kuramoto_plugin.cases import Case, describe_generator
from kuramoto_plugin.core.arrays import Floats, Indices, sums
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.equations.state import State, rounding_floor
from kuramoto_plugin.grid.equations.system import System

Held: TypeAlias = NDArray[np.int8]
"""For each bus, +1 at its upper limit, −1 at its lower limit and 0 otherwise."""
Solution = TypeVar("Solution")

# A limit or a set point may be passed by this much (per unit), which is rounding and not a breach.
ALLOWANCE = 1e-8
_MAX_ROUNDS = 100


@dataclass(frozen=True)
class ReactiveLimits:
    """What the units of each bus may add to its scheduled injection, in per unit.

    The limits are infinite at references and at buses that control no voltage.
    """

    low: Floats
    high: Floats

    @classmethod
    def of(cls, system: System) -> "ReactiveLimits":
        units, limited = system.generators, system.regulated & ~system.references
        counted = limited[units.buses]
        rows, buses = units.rows[counted], units.buses[counted]
        low, high = system.case["gen"][np.ix_(rows, [QMIN, QMAX])].T
        if len(wrong := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))):
            raise InputError(
                f"{describe_generator(system.case, rows[wrong[0]])} has no reactive range: "
                f"QMIN is {low[wrong[0]]:g} and QMAX is {high[wrong[0]]:g}"
            )
        base, scheduled = system.case["baseMVA"], units.output.imag[counted]
        return cls(
            np.where(limited, sums(buses, low / base - scheduled, system.size), -np.inf),
            np.where(limited, sums(buses, high / base - scheduled, system.size), np.inf),
        )

    @property
    def buses(self) -> Indices:
        """Those that have a limit."""
        return np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high))

    def holding(self, system: System, held: Held) -> System:
        """The same grid with the held buses as load buses, their units at the limit."""
        extra = np.where(held > 0, self.high, np.where(held < 0, self.low, 0.0))
        return system.changed(system.injections + 1j * extra, system.regulated & (held == 0))

    def review(self, system: System, state: State, held: Held) -> tuple[Held, Floats]:
        """The state that each bus should be in, and by how much it breaks its present one."""
        voltages = state.voltages
        extra = (voltages * (system.admittance @ voltages).conj() - system.injections).imag
        allowed = ALLOWANCE + rounding_floor(system)
        beyond = extra - np.clip(extra, self.low - allowed, self.high + allowed)
        rise = state.magnitudes - system.set_points
        released = held * rise > ALLOWANCE
        # A bus without a range has nothing to control with: it is at both limits at once.
        without_range = np.where(self.low == self.high, -held, 0)
        wanted = np.where(held == 0, np.sign(beyond), np.where(released, without_range, held))
        breach = np.where(held == 0, np.abs(beyond), np.abs(rise) * system.stiffness)
        return wanted.astype(np.int8), np.where((wanted == 0) != (held == 0), breach, 0.0)


def settle(
    solution: Solution,
    held: Held,
    review: Callable[[Solution, Held], tuple[Held, Floats]],
    solve: Callable[[Solution, Held], Solution | None],
    retreats: int,
) -> tuple[Solution, Held] | None:
    """From a solution with ``held``, switch buses and ``solve`` until ``review`` finds no breach.

    All that break their state switch together. If that was tried before, only the worse half does,
    so the search cannot cycle. It retreats in the same way from a few choices that do not solve.
    """
    tried = {held.tobytes()}
    for _ in range(_MAX_ROUNDS):
        wanted, breach = review(solution, held)
        if not len(switching := np.flatnonzero(breach)):
            return solution, wanted
        switching = switching[np.argsort(-breach[switching], kind="stable")]
        while True:
            trial = held.copy()
            trial[switching] = wanted[switching]
            if trial.tobytes() not in tried:
                tried.add(trial.tobytes())
                if (found := solve(solution, trial)) is not None:
                    break
                retreats -= 1
            switching = switching[: len(switching) // 2]
            if not len(switching) or retreats < 0:
                return None
        solution, held = found, trial
    return None


def none_held(system: System) -> Held:
    return np.zeros(system.size, dtype=np.int8)


def at_set_points(system: System, state: State) -> State:
    return replace(
        state, magnitudes=np.where(system.regulated, system.set_points, state.magnitudes)
    )


def with_held_buses(case: Case, system: System, held: Held) -> Case:
    """A shallow copy in which held buses are load buses, for solvers that know no limits."""
    if not held.any():
        return case
    units, bus, gen = system.generators, case["bus"].copy(), case["gen"].copy()
    bus[system.bus_rows[held != 0], BUS_TYPE] = PQ
    for side, column in ((1, QMAX), (-1, QMIN)):
        rows = units.rows[held[units.buses] == side]
        gen[rows, QG] = gen[rows, column]
    return {**case, "bus": bus, "gen": gen}
