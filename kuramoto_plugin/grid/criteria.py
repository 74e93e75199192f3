"""The one judge of limits: what they are, and when a value breaks one.

Arrays follow the numbering of a system, in radians and per unit. A *stress* is a value over its
limit, so that above 1 the limit is broken. For a voltage, both are distances from 1 p.u.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from pypower.idx_brch import RATE_A, RATE_B, RATE_C
from pypower.idx_bus import VMAX, VMIN

from kuramoto_plugin.cases import Case, emergency_voltage_limits, rated_by_current
from kuramoto_plugin.cases.inventory import star_buses
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.grid.equations.state import State, branch_angles, wrapped
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.lists.monitor import Interface, Monitor

Rating: TypeAlias = Literal["A", "B", "C"]

LIMITS = ("angle", "loading", "voltage", "voltage_drop", "voltage_rise", "interface")
ANGLE, LOADING, VOLTAGE, VOLTAGE_DROP, VOLTAGE_RISE, INTERFACE = range(len(LIMITS))

DEFAULT_WORSENING = 0.1
"""A limit that the base case breaks counts again once its stress has grown by this share."""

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
        voltages, currents = at_ends(system, state)
        flows = np.abs(currents) * np.where(is_rated_by_current(system), 1.0, np.abs(voltages))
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
    """The voltages from which a drop or a jump, which is a rise, is measured."""
    new_drops: Floats
    new_jumps: Floats

    def take(self, buses: Indices, branches: Indices) -> "Limits":
        """The same limits in another numbering."""
        by_branch = {name: getattr(self, name)[branches] for name in self._fields[:3]}
        by_bus = {name: getattr(self, name)[buses] for name in self._fields[3:]}
        return self._replace(**by_branch, **by_bus)

    def stresses(self, found: Readings) -> list[Floats]:
        """An array for each of ``LIMITS`` that applies, up to the drop, which takes in the rise."""
        by_branch = [found.angles * self.new_angles, found.flows * self.new_ratings]
        if not len(found.magnitudes):
            return by_branch
        rises = (found.magnitudes - self.rise_origins) * self.new_rises
        falls = (self.fall_origins - found.magnitudes) * self.new_falls
        drops = self.magnitudes - found.magnitudes
        deviations = np.maximum(drops * self.new_drops, -drops * self.new_jumps)
        return [*by_branch, np.maximum(rises, falls), deviations]


@dataclass(frozen=True)
class Criteria:
    """The limits of a grid as its owner states them. Each is judged on its own."""

    gamma: float
    ratings: Floats
    """Zero where a branch has none."""
    lowest: Floats
    """Minus infinity where a bus has no such limit."""
    highest: Floats
    drops: Floats
    """The most that a voltage may fall from the base case, or infinity."""
    rises: Floats
    watched: Mask
    """The branches whose angle is held to ``gamma``."""
    worsening: float = DEFAULT_WORSENING

    @classmethod
    def of(
        cls, system: System, gamma: float, rating: Rating = "A", drop: float | None = None
    ) -> "Criteria":
        return cls.by_row(system.case, gamma, rating, drop).of_system(system)

    @classmethod
    def by_row(
        cls,
        case: Case,
        gamma: float,
        rating: Rating = "A",
        drop: float | None = None,
        band: tuple[float, float] | None = None,
    ) -> "Criteria":
        """For every row of the case. An emergency ``rating`` brings the emergency voltage limits.

        A ``band`` takes the place of the voltage limits, but not inside a transformer.
        """
        bus, branch = case["bus"], case["branch"]
        chosen = branch[:, _RATING_COLUMNS[rating]]
        ratings = np.where(chosen > 0, chosen, branch[:, RATE_A]) / case["baseMVA"]
        own = np.asarray(
            bus[:, [VMIN, VMAX]].T if rating == "A" else emergency_voltage_limits(case)
        )
        lowest, highest = np.where(star_buses(case), own, np.c_[list(band)]) if band else own
        lowest = np.where((lowest > 0) & (lowest < np.inf), lowest, -np.inf)
        deviations = np.full(len(bus), drop or np.inf), np.full(len(bus), np.inf)
        highest, watched = np.where(highest > 0, highest, np.inf), np.ones(len(branch), dtype=bool)
        return cls(gamma, ratings, lowest, highest, *deviations, watched)

    def within(self, monitor: Monitor | None) -> "Criteria":
        """Of those by row: only the limits that are monitored, and with the monitor's own."""
        if monitor is None:
            return self
        return replace(
            self,
            ratings=np.where(monitor.branches, self.ratings, 0.0),
            lowest=np.where(np.isnan(monitor.lowest), self.lowest, monitor.lowest),
            highest=np.where(np.isnan(monitor.highest), self.highest, monitor.highest),
            drops=np.minimum(np.where(monitor.buses, self.drops, np.inf), monitor.drops),
            rises=monitor.rises,
            watched=monitor.branches,
        )

    def of_system(self, system: System) -> "Criteria":
        """Those by row, in the numbering of a system."""
        own = {name: getattr(self, name)[system.branches.rows] for name in ("ratings", "watched")}
        for name in ("lowest", "highest", "drops", "rises"):
            own[name] = getattr(self, name)[system.bus_rows]
        return replace(self, **own)

    def intact(self) -> Limits:
        """The limits of a grid with no base case before it, in which every violation is new."""
        exact = self._exact()
        return exact._replace(
            new_ratings=exact.ratings / (1 + ON_THE_LIMIT),
            new_rises=exact.new_rises / (1 + ON_THE_LIMIT * exact.new_rises),
            new_falls=exact.new_falls / (1 + ON_THE_LIMIT * exact.new_falls),
        )

    def after(self, base: Readings, set_points: Floats | None = None) -> Limits:
        """The limits after an outage, of a grid that had these readings before it.

        A bus that leaves a reactive limit goes back to its set point, which may be on its limit.
        """
        exact, eased = self._exact(), partial(_eased, worsening=self.worsening)
        limits = exact._replace(
            new_ratings=eased(exact.new_ratings, base.flows, ON_THE_LIMIT),
            new_angles=eased(exact.new_angles, base.angles, ON_THE_LIMIT),
        )
        if not len(base.magnitudes):
            return limits
        rises, falls = base.magnitudes - exact.rise_origins, exact.fall_origins - base.magnitudes
        if set_points is not None:
            for distances, limit, origins in (
                (rises, self.highest, exact.rise_origins),
                (falls, self.lowest, exact.fall_origins),
            ):
                is_on_it = np.abs(set_points - limit) < ON_THE_LIMIT
                np.maximum(distances, np.abs(limit - origins), out=distances, where=is_on_it)
        return limits._replace(
            new_rises=eased(exact.new_rises, rises, ON_THE_LIMIT * exact.new_rises),
            new_falls=eased(exact.new_falls, falls, ON_THE_LIMIT * exact.new_falls),
            magnitudes=base.magnitudes,
            new_drops=1 / self.drops,
            new_jumps=1 / self.rises,
        )

    def broken_limit(self, kind: int, places: Indices, values: Floats, before: Floats) -> Floats:
        """The limit that each value breaks. ``before`` is the value in the base case."""
        if kind == ANGLE:
            return np.full(len(places), self.gamma)
        if kind == LOADING:
            return self.ratings[places]
        if kind == VOLTAGE:
            return np.where(values < self.lowest[places], self.lowest[places], self.highest[places])
        return before + (self.rises[places] if kind == VOLTAGE_RISE else -self.drops[places])

    def stress(self, kind: int, places: Indices, values: Floats, before: Floats) -> Floats:
        """That of each value against its limit as it is stated, whatever the base case breaks."""
        if kind > VOLTAGE:
            return (values - before) / (self.broken_limit(kind, places, values, before) - before)
        none, no_values = places[:0], values[:0]
        if kind == VOLTAGE:
            found = (
                self.intact().take(places, none).stresses(Readings(no_values, no_values, values))
            )
            return found[kind] if len(places) else no_values
        return self.intact().take(none, places).stresses(Readings(values, values, no_values))[kind]

    def _exact(self) -> Limits:
        ratings = np.divide(1.0, self.ratings, np.zeros(len(self.ratings)), where=self.ratings > 0)
        rise_origins = np.minimum(self.highest - _LEAST_DISTANCE, 1.0)
        fall_origins = np.maximum(self.lowest + _LEAST_DISTANCE, 1.0)
        return Limits(
            ratings=ratings,
            new_ratings=ratings,
            new_angles=self.watched / self.gamma,
            rise_origins=rise_origins,
            new_rises=1 / (self.highest - rise_origins),
            fall_origins=fall_origins,
            new_falls=1 / (fall_origins - self.lowest),
            magnitudes=rise_origins,
            new_drops=np.zeros(len(rise_origins)),
            new_jumps=np.zeros(len(rise_origins)),
        )


@dataclass(frozen=True)
class InterfaceLimits:
    """The limits on the active flows of a monitor's interfaces, which hold in both directions."""

    ratings: Floats
    """Infinite where there is none."""
    base: Floats
    """The flows in the base case, with their signs."""
    worsening: float | None
    """None for a grid with no base case before it, in which every violation is new."""

    @classmethod
    def of(
        cls, interfaces: Sequence[Interface], base_mva: float, rating: Rating, base: Floats
    ) -> "InterfaceLimits":
        ratings = [
            one.ratings["ABC".index(rating)] or one.ratings[0] or np.inf for one in interfaces
        ]
        return cls(np.array(ratings) / base_mva, base, None)

    def stresses(self, flows: Floats) -> Floats:
        """The last axis of ``flows`` is by interface."""
        exact = 1 / self.ratings
        if self.worsening is None:
            return np.abs(flows) * exact / (1 + ON_THE_LIMIT)
        forward, back = (
            _eased(exact, way * self.base, ON_THE_LIMIT, self.worsening) for way in (1, -1)
        )
        return np.maximum(flows * forward, -flows * back)


def at_ends(system: System, state: State) -> tuple[Complexes, Complexes]:
    """The voltages, and the currents that enter the branches: a row for tails, one for heads."""
    branches = system.branches
    at_tail, at_head = voltages = state.voltages[np.array([branches.tails, branches.heads])]
    ff, ft, tf, tt = branches.admittances()
    return voltages, np.array([ff * at_tail + ft * at_head, tf * at_tail + tt * at_head])


def is_rated_by_current(system: System) -> Mask:
    """The branches whose ratings are currents, given as MVA at 1 p.u."""
    return rated_by_current(system.case)[system.branches.rows]


def falls_back(system: System, rating: Rating) -> Mask:
    """The branches that lack this rating, and are judged by their RATE_A instead."""
    branch, rows = system.case["branch"], system.branches.rows
    return (branch[rows, RATE_A] > 0) & ~(branch[rows, _RATING_COLUMNS[rating]] > 0)


def _eased(reciprocals: Floats, base: Floats, rounding: Floats | float, worsening: float) -> Floats:
    """Move each limit past the base case's value, if that is beyond it or on it."""
    stress = base * reciprocals
    unchanged = np.maximum(stress + rounding, 1)
    worse = np.maximum((1 + worsening) * stress, unchanged)
    return reciprocals / np.where(stress > 1 + rounding, worse, unchanged)
