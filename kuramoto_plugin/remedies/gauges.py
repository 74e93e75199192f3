"""All the limits of a grid in one numbering, so that a search can treat them alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kuramoto_plugin.contingency.rule.records import Records
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.criteria import (
    ANGLE,
    LOADING,
    VOLTAGE,
    VOLTAGE_DROP,
    Criteria,
    Limits,
    Readings,
)
from kuramoto_plugin.grid.equations.system import System

# The blocks of the numbering: angles, loadings, upper voltages, lower voltages and drops.
_KINDS = (ANGLE, LOADING, VOLTAGE, VOLTAGE, VOLTAGE_DROP)
_BLOCK_OF_KIND = np.array([0, 1, 2, 4])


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

    @classmethod
    def of(cls, system: System, criteria: Criteria, before: Readings | None = None) -> "Gauges":
        """No limit is eased. A drop is measured from the readings ``before``, if there are any."""
        limits, none = criteria.intact(), np.zeros(len(criteria.ratings))
        fall_from = before.magnitudes if before else np.ones(system.size)
        drop = criteria.after(before).new_drops if before else 0.0
        gamma, floor = none + criteria.gamma, fall_from - np.nan_to_num(criteria.drops, posinf=0.0)
        columns = (
            (none, none, limits.rise_origins, limits.fall_origins, fall_from),
            (limits.new_angles, limits.new_ratings, limits.new_rises, -limits.new_falls, -drop),
            (gamma, criteria.ratings, criteria.highest, criteria.lowest, floor),
        )
        sizes = [len(system.case[table]) for table in ("branch", "branch", "bus", "bus", "bus")]
        starts = np.cumsum([0, *sizes])
        return cls(starts, *(_joined(starts, system, blocks) for blocks in columns))

    def __len__(self) -> int:
        return len(self.slopes)

    @cached_property
    def kinds(self) -> Indices:
        return np.repeat(_KINDS, np.diff(self.starts))

    @cached_property
    def rows(self) -> Indices:
        return np.arange(len(self)) - np.repeat(self.starts[:-1], np.diff(self.starts))

    def values(self, system: System, found: Readings) -> Floats:
        """What every gauge reads. One whose branch or bus is not in the system has no stress."""
        blocks = found.angles, found.flows, *[found.magnitudes] * 3
        return _joined(self.starts, system, blocks, self.origins)

    def stresses(self, values: Floats, chosen: Indices | slice = slice(None)) -> Floats:
        return (values - self.origins[chosen]) * self.slopes[chosen]

    def of_violations(self, violations: Records, base_mva: float) -> tuple[Indices, Floats]:
        """The gauge and the value of each of a study's violations."""
        kinds, rows, values = violations["kind"], violations["row"], violations["value"].copy()
        chosen = self.starts[_BLOCK_OF_KIND[kinds]] + rows
        at = np.flatnonzero(kinds == VOLTAGE)
        upper, lower = chosen[at], self.starts[3] + rows[at]
        is_low = self.stresses(values[at], lower) > self.stresses(values[at], upper)
        chosen[at[is_low]] = lower[is_low]
        values[kinds == LOADING] /= base_mva
        return chosen, values

    def limits(self, system: System, thresholds: Floats) -> Limits:
        """The limits under which an engine lists each gauge whose stress is past its threshold."""
        places = _places(self.starts, system)
        angles, ratings, rises, falls, drops = ((self.slopes / thresholds)[at] for at in places)
        return Limits(
            # The kernels pass over a branch that is within its plain rating.
            ratings=np.maximum(ratings, self.slopes[places[1]]),
            new_ratings=ratings,
            new_angles=angles,
            rise_origins=self.origins[places[2]],
            new_rises=rises,
            fall_origins=self.origins[places[3]],
            new_falls=-falls,
            magnitudes=self.origins[places[4]],
            new_drops=-drops,
            new_jumps=np.zeros(len(drops)),
        )


def _places(starts: Indices, system: System) -> list[Indices]:
    rows = [system.branches.rows] * 2 + [system.bus_rows] * 3
    return [start + block for start, block in zip(starts[:-1], rows, strict=True)]


def _joined(
    starts: Indices, system: System, blocks: tuple[Floats | float, ...], rest: Floats | float = 0.0
) -> Floats:
    joined = np.zeros(starts[-1]) + rest
    for places, block in zip(_places(starts, system), blocks, strict=True):
        joined[places] = block
    return joined
