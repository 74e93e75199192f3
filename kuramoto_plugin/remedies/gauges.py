"""All the limits of a grid in one numbering, so that a search can treat them alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Records
from kuramoto_plugin.contingency.rule.states import Keeping
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.grid.criteria import (
    ANGLE,
    INTERFACE,
    LOADING,
    VOLTAGE,
    VOLTAGE_DROP,
    VOLTAGE_RISE,
    Limits,
    Readings,
)
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System

# The blocks of the numbering. A voltage has an upper and a lower limit, and an interface two ways.
_KINDS = (ANGLE, LOADING, VOLTAGE, VOLTAGE, VOLTAGE_DROP, VOLTAGE_RISE, INTERFACE, INTERFACE)
_LOWER, _INTERFACES = 3, 6


@dataclass(frozen=True)
class Gauges:
    """A gauge for each limit that a row of the case can have, as ``Criteria`` judges it.

    Its stress is (value − origin) × slope, in per unit and radians. The slope is 0 where there is
    no limit. Since they go by row, the same gauges serve the grid after any outage.
    """

    starts: Indices
    """Where each block begins, and the last ends."""
    origins: Floats
    slopes: Floats
    bounds: Floats
    """The limit as the user states it."""
    keeping: Keeping

    @classmethod
    def of(cls, baseline: Baseline, intact: bool) -> "Gauges":
        """Those of the intact grid or those after an outage, with no limit eased."""
        criteria, system = baseline.criteria_by_row(intact), baseline.solution.system
        limits, is_live = criteria.intact(), system.index >= 0
        before = np.where(is_live, baseline.solution.state.magnitudes[system.index], 1.0)
        ratings = (baseline.normal_interfaces if intact else baseline.interfaces).ratings
        zeros, across = np.zeros(len(criteria.ratings)), np.zeros(len(ratings))
        blocks = (
            (zeros, limits.new_angles, zeros + criteria.gamma),
            (zeros, limits.new_ratings, criteria.ratings),
            (limits.rise_origins, limits.new_rises, criteria.highest),
            (limits.fall_origins, -limits.new_falls, criteria.lowest),
            (before, -1 / criteria.drops * is_live, before - criteria.drops),
            (before, 1 / criteria.rises * is_live, before + criteria.rises),
            (across, 1 / ratings, ratings),
            (across, -1 / ratings, -ratings),
        )
        starts = np.cumsum([0, *(len(block[0]) for block in blocks)])
        origins, slopes, bounds = map(np.concatenate, zip(*blocks, strict=True))
        return cls(starts, origins, slopes, bounds, baseline.keeping)

    def __len__(self) -> int:
        return len(self.slopes)

    @cached_property
    def kinds(self) -> Indices:
        return np.repeat(_KINDS, np.diff(self.starts))

    @cached_property
    def rows(self) -> Indices:
        """The branch, the bus or the interface."""
        return np.arange(len(self)) - np.repeat(self.starts[:-1], np.diff(self.starts))

    @cached_property
    def is_flow(self) -> Mask:
        """Those whose violation is an overload."""
        return np.isin(self.kinds, (LOADING, INTERFACE))

    @property
    def has_ratings(self) -> bool:
        return bool(self.slopes[self.is_flow].any())

    def values(self, system: System, state: State) -> Floats:
        """What every gauge reads. One whose branch or bus is not in the system has no stress."""
        found, values = Readings.of(system, state), self.origins.copy()
        blocks = found.angles, found.flows, *[found.magnitudes] * 4
        for places, block in zip(self._places(system), blocks, strict=True):
            values[places] = block
        if (states := self.keeping.of_solution(system, state)) is not None:
            values[self.starts[_INTERFACES] :] = np.tile(self.keeping.interfaces(states)[0], 2)
        return values

    def stresses(self, values: Floats, chosen: Indices | slice = slice(None)) -> Floats:
        return (values - self.origins[chosen]) * self.slopes[chosen]

    def of_violations(
        self, violations: Records, base_mva: float
    ) -> tuple[Indices, Indices, Floats]:
        """The entry, the gauge and the value of a study's violations, but for the interfaces."""
        violations = violations[violations["kind"] != INTERFACE]
        kinds, rows, values = violations["kind"], violations["row"], violations["value"]
        chosen = self.starts[np.searchsorted(_KINDS, kinds)] + rows
        at = np.flatnonzero(kinds == VOLTAGE)
        upper, lower = chosen[at], self.starts[_LOWER] + rows[at]
        is_low = self.stresses(values[at], lower) > self.stresses(values[at], upper)
        chosen[at[is_low]] = lower[is_low]
        return violations["entry"], chosen, np.where(kinds == LOADING, values / base_mva, values)

    def of_interfaces(self, states: Floats, thresholds: Floats) -> tuple[Indices, Indices, Floats]:
        """The same for the interfaces in a study's states that are past their thresholds."""
        own = slice(self.starts[_INTERFACES], None)
        values = np.tile(self.keeping.interfaces(states), 2)
        entries, chosen = np.nonzero(self.stresses(values, own) > thresholds[own])
        return entries, own.start + chosen, values[entries, chosen]

    def limits(self, system: System, thresholds: Floats) -> Limits:
        """The limits under which an engine lists each gauge whose stress is past its threshold."""
        places = self._places(system)
        angles, ratings, rises, falls, drops, jumps = (
            self.slopes[at] / thresholds[at] for at in places
        )
        return Limits(
            # The kernels pass over a branch that is within its plain rating.
            ratings=np.maximum(ratings, self.slopes[places[LOADING]]),
            new_ratings=ratings,
            new_angles=angles,
            rise_origins=self.origins[places[VOLTAGE]],
            new_rises=rises,
            fall_origins=self.origins[places[_LOWER]],
            new_falls=-falls,
            magnitudes=self.origins[places[-1]],
            new_drops=-drops,
            new_jumps=jumps,
        )

    def _places(self, system: System) -> list[Indices]:
        """For each block before the interfaces, the gauges of the system's branches or buses."""
        rows = [system.branches.rows] * 2 + [system.bus_rows] * 4
        return [start + block for start, block in zip(self.starts[:_INTERFACES], rows, strict=True)]
