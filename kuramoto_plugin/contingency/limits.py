"""Which limits the base case already breaks, and what then counts as a new violation.

All is in the numbering of the system, in radians and per unit. A stress is a value over its limit.
"""

from typing import NamedTuple

import numpy as np
from pypower.idx_brch import RATE_A, RATE_B, RATE_C
from pypower.idx_bus import VMAX, VMIN

from kuramoto_plugin.contingency.options import Options, Rating
from kuramoto_plugin.contingency.records import VIOLATION, Records
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.state import State, branch_angles, wrapped
from kuramoto_plugin.grid.system import System
from kuramoto_plugin.grid.violations import ON_THE_LIMIT

WORSENING = 1.1
"""A limit that the base case breaks counts again once its stress has grown by this factor."""

_RATING_COLUMNS = {"A": RATE_A, "B": RATE_B, "C": RATE_C}


class Readings(NamedTuple):
    """What limits apply to, without signs."""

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
        flows = currents if rated_by_current(system) else currents * np.abs([at_tail, at_head])
        angles = np.abs(wrapped(branch_angles(system, state.angles)))
        return cls(angles, flows.max(axis=0), state.magnitudes)


class Limits(NamedTuple):
    """Reciprocals of limits, zero where there is none. Past a new one, a violation is new."""

    ratings: Floats
    new_ratings: Floats
    new_angles: Floats
    centres: Floats
    """The middle of each bus's voltage limits."""
    new_rises: Floats
    """For a voltage's distance above there."""
    new_falls: Floats
    """For its distance below."""
    magnitudes: Floats
    """The voltages that a drop is measured from."""
    new_drop: float

    @classmethod
    def normal(cls, system: System, gamma: float) -> "Limits":
        """The limits of an intact grid: with these, every violation is new."""
        exact, slack = cls._exact(system, gamma, "A"), 1 + ON_THE_LIMIT
        widths = exact.new_rises / slack
        return exact._replace(new_ratings=exact.ratings / slack, new_rises=widths, new_falls=widths)

    @classmethod
    def _exact(cls, system: System, gamma: float, rating: Rating) -> "Limits":
        ratings = _reciprocals(branch_ratings(system, rating))
        lowest, highest = voltage_bounds(system)
        with np.errstate(invalid="ignore"):
            widths = _reciprocals((highest - lowest) / 2)
            centres = np.where(widths > 0, (highest + lowest) / 2, 1.0)
        angles = np.full(len(ratings), 1 / gamma)
        return cls(ratings, ratings, angles, centres, widths, widths, centres, 0.0)

    @classmethod
    def after(cls, base: Readings, system: System, options: Options) -> "Limits":
        """The limits that apply after an outage."""
        limits = cls._exact(system, options.gamma, options.rating)._eased(base)
        if options.voltage_drop is None or not len(base.magnitudes):
            return limits
        return limits._replace(magnitudes=base.magnitudes, new_drop=1 / options.voltage_drop)

    def take(self, buses: Indices, branches: Indices) -> "Limits":
        """In another numbering."""
        by_branch = {name: getattr(self, name)[branches] for name in self._fields[:3]}
        by_bus = {name: getattr(self, name)[buses] for name in self._fields[3:7]}
        return self._replace(**by_branch, **by_bus)

    def stresses(self, found: Readings) -> list[Floats]:
        """An array for each of ``records.LIMITS`` that applies. Above 1, a violation is new."""
        by_branch = [found.angles * self.new_angles, found.flows * self.new_ratings]
        if not len(found.magnitudes):
            return by_branch
        above = found.magnitudes - self.centres
        by_voltage = np.maximum(above * self.new_rises, -above * self.new_falls)
        return [*by_branch, by_voltage, (self.magnitudes - found.magnitudes) * self.new_drop]

    def listed(self, found: Readings, bus_rows: Indices, branch_rows: Indices) -> Records:
        """Every limit as a ``records.VIOLATION`` of entry 0, however small its stress."""
        stresses = self.stresses(found)
        kinds = len(stresses)
        listed = np.zeros(sum(map(len, stresses)), dtype=VIOLATION)
        listed["stress"] = np.concatenate(stresses)
        listed["kind"] = np.repeat(range(kinds), list(map(len, stresses)))
        listed["row"] = np.concatenate([branch_rows, branch_rows, bus_rows, bus_rows][:kinds])
        listed["value"] = np.concatenate([*found, found.magnitudes])
        return listed

    def _eased(self, base: Readings) -> "Limits":
        above = base.magnitudes - self.centres if len(base.magnitudes) else 0.0
        return self._replace(
            new_ratings=self.new_ratings / _allowances(base.flows * self.new_ratings),
            new_angles=self.new_angles / _allowances(base.angles * self.new_angles),
            new_rises=self.new_rises / _allowances(above * self.new_rises),
            new_falls=self.new_falls / _allowances(-above * self.new_falls),
        )


def rated_by_current(system: System) -> bool:
    """Are the ratings currents, given as MVA at 1 p.u.?"""
    return bool(system.case.get("rated_by_current"))


def branch_ratings(system: System, rating: Rating) -> Floats:
    """Zero where a branch has none. An emergency rating of zero falls back to RATE_A."""
    branch, rows = system.case["branch"], system.branches.rows
    chosen = branch[rows, _RATING_COLUMNS[rating]]
    return np.where(chosen > 0, chosen, branch[rows, RATE_A]) / system.case["baseMVA"]


def voltage_bounds(system: System) -> tuple[Floats, Floats]:
    bus = system.case["bus"]
    return bus[system.bus_rows, VMIN], bus[system.bus_rows, VMAX]


def _reciprocals(limits: Floats) -> Floats:
    """Zero where there is no limit."""
    return np.divide(1.0, limits, out=np.zeros(len(limits)), where=limits > 0)


def _allowances(stress: Floats) -> Floats:
    return np.where(
        stress > 1 + ON_THE_LIMIT, WORSENING * stress, np.maximum(stress + ON_THE_LIMIT, 1)
    )
