"""Broken limits, in columns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.records import Records
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.grid.criteria import LIMITS, VOLTAGE

KINDS = np.array([*LIMITS, ""], dtype=object)
"""The name for each code of a limit; −1 gives ""."""


@dataclass(frozen=True, repr=False, eq=False)
class Violations(Result):
    """An item for each limit that an entry breaks, in radians, MW or MVA, and per unit."""

    entry: Indices
    """The position in the table."""
    kind: NDArray[np.object_]
    """One of "angle", "loading", "voltage" and "voltage_drop"."""
    row: Indices
    """The branch, or for the last two kinds the bus."""
    value: Floats
    limit: Floats
    """For a drop, the lowest voltage that it allows."""
    base_value: Floats
    """The value before the outage."""
    severity: Floats

    @classmethod
    def _of(cls, found: Records, **more: Any) -> Self:
        return cls(
            entry=found["entry"].astype(np.intp),
            kind=KINDS[found["kind"]],
            row=found["row"].astype(np.intp),
            severity=found["stress"].copy(),
            **{name: found[name].copy() for name in ("value", "limit", "base_value")},
            **more,
        )

    def __len__(self) -> int:
        return len(self.entry)


@dataclass(frozen=True, repr=False, eq=False)
class BrokenLimits(Violations):
    """The worst violation of each limit, worst first. ``entry`` is its place in the whole list."""

    count: Indices
    """How many entries break this limit."""


class LimitTally:
    """Groups violations by their limit, so its size is bounded by the grid's."""

    def __init__(self) -> None:
        self._worst = np.empty(0, dtype=records.VIOLATION)
        self._counts = np.empty(0, dtype=np.intp)

    def add(self, violations: Records) -> None:
        """Ties go to the earlier violation."""
        found = np.concatenate([self._worst, violations], dtype=records.VIOLATION)
        counts = np.concatenate([self._counts, np.ones(len(violations), dtype=np.intp)])
        too_high = (found["kind"] == VOLTAGE) & (found["value"] > found["limit"])
        keys = (found["row"].astype(np.intp) * len(LIMITS) + found["kind"]) * 2 + too_high
        order = np.argsort(-found["stress"], kind="stable")
        _, firsts, groups = np.unique(keys[order], return_index=True, return_inverse=True)
        self._worst = found[order[np.sort(firsts)]]
        self._counts = np.bincount(groups, counts[order]).astype(np.intp)[np.argsort(firsts)]

    def result(self) -> BrokenLimits:
        return BrokenLimits._of(self._worst, count=self._counts)
