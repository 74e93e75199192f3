"""Reactive limits in three states.

A voltage-controlled bus holds its set point with Q inside its units' summed limits, or is held at
the upper limit with its voltage below the set point, or at the lower limit with its voltage above.
A reference is never limited.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from pypower.idx_bus import BUS_I, BUS_TYPE, PQ, PV
from pypower.idx_gen import QG, QMAX, QMIN

from kuramoto_plugin.cases import Case, describe_generator
from kuramoto_plugin.core.arrays import Floats, Indices, Mask, sums
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.controls.loop import Control, Position, Review
from kuramoto_plugin.grid.equations.state import State, rounding_floor, surplus
from kuramoto_plugin.grid.equations.system import System

Held: TypeAlias = Position
"""For each bus, +1 at its upper limit, −1 at its lower limit and 0 otherwise."""

# A limit or a set point may be passed by this much (per unit), which is rounding and not a breach.
ALLOWANCE = 1e-8


@dataclass(frozen=True)
class ReactiveLimits(Control):
    """What the units of each bus may add to its scheduled injection, in per unit.

    The limits are infinite at references and at buses that control no voltage.
    """

    name = "reactive limits"
    low: Floats
    high: Floats
    allowance: float = ALLOWANCE

    def __post_init__(self) -> None:
        object.__setattr__(self, "initial", np.zeros(len(self.low), dtype=np.int8))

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
        """The buses that have a limit."""
        return np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high))

    def extra(self, held: Held) -> Floats:
        """What each held bus adds to its schedule."""
        return np.where(held > 0, self.high, np.where(held < 0, self.low, 0.0))

    def applied(self, system: System, position: Held) -> System:
        """The same grid with the held buses as load buses, their units at the limit."""
        injections = system.injections + 1j * self.extra(position)
        return system.changed(injections=injections, regulated=system.regulated & (position == 0))

    def review(self, system: System, state: State, position: Held) -> Review:
        held, extra = position, surplus(system, state).imag
        allowed = self.allowance + rounding_floor(system)
        beyond = extra - np.clip(extra, self.low - allowed, self.high + allowed)
        watched = system.groups.targets if system.groups else slice(None)
        rise = state.magnitudes[watched] - system.set_points
        is_back, pull = held * rise > self.allowance, np.abs(rise) * system.stiffness
        if system.groups:
            # While others hold its target, a bus is released once its share is back in its range.
            inside = held * (self.extra(held) - system.groups.due(system.regulated, extra))
            is_back = np.where(np.isnan(inside), is_back, inside > self.allowance)
            pull = np.where(np.isnan(inside), pull, inside)
        # A bus without a range has nothing to control with: it is at both limits at once.
        without_range = np.where(self.low == self.high, -held, 0)
        wanted = np.where(held == 0, np.sign(beyond), np.where(is_back, without_range, held))
        breach = np.where(held == 0, np.abs(beyond), pull)
        return Review(wanted.astype(np.int8), np.where((wanted == 0) != (held == 0), breach, 0.0))


def with_held_buses(case: Case, system: System, held: Held) -> Case:
    """A shallow copy in which held buses are load buses, for solvers that know no limits.

    ``held_bus`` lists them, so that they regulate again when it is solved within limits.
    """
    if not held.any():
        return case
    units, bus, gen = system.generators, case["bus"].copy(), case["gen"].copy()
    bus[system.bus_rows[held != 0], BUS_TYPE] = PQ
    for side, column in ((1, QMAX), (-1, QMIN)):
        rows = units.rows[held[units.buses] == side]
        gen[rows, QG] = gen[rows, column]
    return noting_held_buses({**case, "bus": bus, "gen": gen}, case)


def noting_held_buses(solved: Case, given: Case) -> Case:
    """``solved``, with the buses that have become load buses since ``given`` in ``held_bus``."""
    is_held = (solved["bus"][:, BUS_TYPE] == PQ) & (given["bus"][:, BUS_TYPE] != PQ)
    numbers = np.union1d(solved["bus"][is_held, BUS_I], np.ravel(given.get("held_bus", ())))
    return solved | {"held_bus": numbers.reshape(-1, 1)} if len(numbers) else solved


def released(case: Case) -> Case:
    """A shallow copy in which the buses that an earlier solve held are PV buses again."""
    if "held_bus" not in case:
        return case
    bus = case["bus"].copy()
    bus[was_held(case), BUS_TYPE] = PV
    return {key: value for key, value in case.items() if key != "held_bus"} | {"bus": bus}


def was_held(case: Case) -> Mask:
    """The bus rows that are load buses only because an earlier solve held them at a limit."""
    numbers = np.asarray(case.get("held_bus", ()))
    if numbers.size and numbers.dtype.kind not in "iuf":
        raise InputError("held_bus must list the numbers of buses")
    return np.isin(case["bus"][:, BUS_I], numbers) & (case["bus"][:, BUS_TYPE] == PQ)
