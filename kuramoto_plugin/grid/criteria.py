"""The one judge of limits: what they are, and when a value breaks one.

Arrays follow the numbering of a system, in radians and per unit. A *stress* is a value over its
limit, so that above 1 the limit is broken. For a voltage, both are distances from 1 p.u.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from pypower.idx_brch import RATE_A, RATE_B, RATE_C
from pypower.idx_bus import VMAX, VMIN

from kuramoto_plugin.cases import emergency_voltage_limits, rated_by_current
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.grid.equations.state import State, branch_angles, wrapped
from kuramoto_plugin.grid.equations.system import System

Rating: TypeAlias = Literal["A", "B", "C"]

LIMITS = ("angle", "loading", "voltage", "voltage_drop")
ANGLE, LOADING, VOLTAGE, VOLTAGE_DROP = range(len(LIMITS))

WORSENING = 1.1
"""A limit that the base case breaks counts again once its stress has grown by this factor."""

ON_THE_LIMIT = 1e-6
"""A solved optimal power flow sits on its limits: within this part of one, or so many p.u."""

# A voltage limit nearer to 1 p.u. than this, or beyond it, is measured from this far inside.
_LEAST_DISTANCE = 0.01
_RATING_COLUMNS = {"A": RATE_A, "B": RATE_B, "C": RATE_C}


class Readings(NamedTuple):
    """The values that limits apply to, without signs."""

    angles: Floats
    flows: Floats
    """Active power in the lossless model; in AC the larger end's apparent power or current."""
    magnitudes: Floats
    """Empty in the lossless model."""

    @classmethod
    def of(cls, system: System, state: State) -> "Readings":
        branches = system.branches
        at_tail, at_head = state.voltages[branches.tails], state.voltages[branches.heads]
        ff, ft, tf, tt = branches.admittances()
        currents = np.abs([ff * at_tail + ft * at_head, tf * at_tail + tt * at_head])
        flows = currents * np.where(is_rated_by_current(system), 1.0, np.abs([at_tail, at_head]))
        angles = np.abs(wrapped(branch_angles(system, state.angles)))
        return cls(angles, flows.max(axis=0), state.magnitudes)


class Limits(NamedTuple):
    """Limits in the form that the kernels read: as reciprocals, and zero where there is none.

    Those called new are eased where the base case breaks them. Past one, a violation is new.
    """

    ratings: Floats
    new_ratings: Floats
    new_angles: Floats
    rise_origins: Floats
    """The voltage from which each bus's upper limit is measured."""
    new_rises: Floats
    fall_origins: Floats
    new_falls: Floats
    magnitudes: Floats
    """The voltages from which a drop is measured."""
    new_drop: float

    def take(self, buses: Indices, branches: Indices) -> "Limits":
        """The same limits in another numbering."""
        by_branch = {name: getattr(self, name)[branches] for name in self._fields[:3]}
        by_bus = {name: getattr(self, name)[buses] for name in self._fields[3:-1]}
        return self._replace(**by_branch, **by_bus)

    def stresses(self, found: Readings) -> list[Floats]:
        """An array for each of ``LIMITS`` that applies."""
        by_branch = [found.angles * self.new_angles, found.flows * self.new_ratings]
        if not len(found.magnitudes):
            return by_branch
        rises = (found.magnitudes - self.rise_origins) * self.new_rises
        falls = (self.fall_origins - found.magnitudes) * self.new_falls
        drops = (self.magnitudes - found.magnitudes) * self.new_drop
        return [*by_branch, np.maximum(rises, falls), drops]


@dataclass(frozen=True)
class Criteria:
    """The limits of a grid as its owner states them. Each is judged on its own."""

    gamma: float
    ratings: Floats
    """Zero where a branch has none."""
    lowest: Floats
    """Minus infinity where a bus has no such limit."""
    highest: Floats
    drop: float | None

    @classmethod
    def of(
        cls, system: System, gamma: float, rating: Rating = "A", drop: float | None = None
    ) -> "Criteria":
        """An emergency ``rating`` brings the emergency voltage limits with it."""
        case, rows = system.case, system.branches.rows
        chosen = case["branch"][rows, _RATING_COLUMNS[rating]]
        ratings = np.where(chosen > 0, chosen, case["branch"][rows, RATE_A]) / case["baseMVA"]
        band = case["bus"][:, [VMIN, VMAX]].T if rating == "A" else emergency_voltage_limits(case)
        lowest, highest = np.asarray(band)[:, system.bus_rows]
        lowest = np.where((lowest > 0) & (lowest < np.inf), lowest, -np.inf)
        return cls(gamma, ratings, lowest, np.where(highest > 0, highest, np.inf), drop)

    def intact(self) -> Limits:
        """The limits of a grid with no base case before it, in which every violation is new."""
        exact = self._exact()
        return exact._replace(
            new_ratings=exact.ratings / (1 + ON_THE_LIMIT),
            new_rises=exact.new_rises / (1 + ON_THE_LIMIT * exact.new_rises),
            new_falls=exact.new_falls / (1 + ON_THE_LIMIT * exact.new_falls),
        )

    def after(self, base: Readings) -> Limits:
        """The limits after an outage, of a grid that had these readings before it."""
        exact = self._exact()
        limits = exact._replace(
            new_ratings=_eased(exact.new_ratings, base.flows, ON_THE_LIMIT),
            new_angles=_eased(exact.new_angles, base.angles, ON_THE_LIMIT),
        )
        if not len(base.magnitudes):
            return limits
        rises, falls = base.magnitudes - exact.rise_origins, exact.fall_origins - base.magnitudes
        return limits._replace(
            new_rises=_eased(exact.new_rises, rises, ON_THE_LIMIT * exact.new_rises),
            new_falls=_eased(exact.new_falls, falls, ON_THE_LIMIT * exact.new_falls),
            magnitudes=base.magnitudes,
            new_drop=1 / self.drop if self.drop else 0.0,
        )

    def broken_limit(self, kind: int, places: Indices, values: Floats, before: Floats) -> Floats:
        """The limit that each value breaks. ``before`` is the value in the base case."""
        if kind == ANGLE:
            return np.full(len(places), self.gamma)
        if kind == LOADING:
            return self.ratings[places]
        if kind == VOLTAGE:
            return np.where(values < self.lowest[places], self.lowest[places], self.highest[places])
        return before - (self.drop or 0.0)

    def _exact(self) -> Limits:
        ratings = np.divide(1.0, self.ratings, np.zeros(len(self.ratings)), where=self.ratings > 0)
        rise_origins = np.minimum(self.highest - _LEAST_DISTANCE, 1.0)
        fall_origins = np.maximum(self.lowest + _LEAST_DISTANCE, 1.0)
        return Limits(
            ratings=ratings,
            new_ratings=ratings,
            new_angles=np.full(len(ratings), 1 / self.gamma),
            rise_origins=rise_origins,
            new_rises=1 / (self.highest - rise_origins),
            fall_origins=fall_origins,
            new_falls=1 / (fall_origins - self.lowest),
            magnitudes=rise_origins,
            new_drop=0.0,
        )


def is_rated_by_current(system: System) -> Mask:
    """The branches whose ratings are currents, given as MVA at 1 p.u."""
    return rated_by_current(system.case)[system.branches.rows]


def falls_back(system: System, rating: Rating) -> Mask:
    """The branches that lack this rating, and are judged by their RATE_A instead."""
    branch, rows = system.case["branch"], system.branches.rows
    return (branch[rows, RATE_A] > 0) & ~(branch[rows, _RATING_COLUMNS[rating]] > 0)


def _eased(reciprocals: Floats, base: Floats, rounding: Floats | float) -> Floats:
    """Move each limit past the base case's value, if that is beyond it or on it."""
    stress = base * reciprocals
    is_broken = stress > 1 + rounding
    return reciprocals / np.where(is_broken, WORSENING * stress, np.maximum(stress + rounding, 1))
