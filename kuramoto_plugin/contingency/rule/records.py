"""One result for each outage, as the kernels write it and as workers send it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.contingency.inputs.outages import Ragged
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.grid.criteria import VOLTAGE_RISE, Limits, Readings

VERDICTS = tuple(Verdict)
SYNCHRONIZED, EXCEEDS_GAMMA, NO_SYNC, ISLANDED, UNDECIDED = range(len(VERDICTS))

MOST_LISTED = 250
"""An entry's list keeps this many of its violations, so that memory does not grow with the grid."""

Records = NDArray[np.void]

_FIELDS = {
    "max_angle": (np.float64, np.nan),
    "max_loading": (np.float64, np.nan),
    "min_voltage": (np.float64, np.nan),
    "severity": (np.float64, np.nan),
    "lost_mw": (np.float64, 0.0),
    "lost_generation_mw": (np.float64, 0.0),
    "shortfall_mw": (np.float64, 0.0),
    "reference_excess_mw": (np.float64, np.nan),
    # What the units at the references produce, in AC. It is not stored.
    "reference_mw": (np.float64, 0.0),
    "violation_count": (np.int32, 0),
    "scenario_violation_count": (np.int32, 0),
    "critical_edge": (np.int32, -1),
    # The branch or bus whose limit sets the severity, and which of LIMITS that is.
    "limit_row": (np.int32, -1),
    "limit": (np.int8, -1),
    "verdict": (np.int8, UNDECIDED),
    "islanded": (np.bool_, False),
    "certified": (np.bool_, False),
    "converged": (np.bool_, False),
    "scenario_converged": (np.bool_, True),
}
_RECORD = np.dtype([(name, kind) for name, (kind, _) in _FIELDS.items()], align=True)

VIOLATION = np.dtype(
    [
        *((name, np.float64) for name in ("stress", "value", "limit", "base_value")),
        ("entry", np.int64),
        ("row", np.int32),
        ("kind", np.int8),
        ("intact", np.bool_),  # the entry's scenario breaks it before any outage
    ],
    align=True,
)
"""An engine leaves ``limit``, ``base_value``, ``intact`` and the change into MW to the baseline."""


class Outcomes(NamedTuple):
    """The records of some entries and their violations, whose ``entry`` is a place in ``rows``."""

    rows: Records
    violations: Records
    states: Floats | None = None
    """A row for each entry, with the columns of the baseline's ``Keeping``; None without any."""

    @classmethod
    def blank(cls, count: int) -> "Outcomes":
        return cls(blank_records(count), np.empty(0, dtype=VIOLATION))

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """A part without states has NaN for them, if any other part has some."""
        if len(parts) == 1:
            return parts[0]
        parts, states = [cls.blank(0), *parts], None
        if width := max(0 if part.states is None else part.states.shape[1] for part in parts):
            states = np.concatenate([part.states_or_nan(width) for part in parts])
        violations = np.concatenate([part.violations for part in parts], dtype=VIOLATION)
        offsets = np.cumsum([0, *(len(part.rows) for part in parts[:-1])])
        violations["entry"] += np.repeat(offsets, [len(part.violations) for part in parts])
        return cls(np.concatenate([part.rows for part in parts], dtype=_RECORD), violations, states)

    def states_or_nan(self, width: int) -> Floats:
        return np.full((len(self.rows), width), np.nan) if self.states is None else self.states

    def replaced(self, entries: Indices, others: "Outcomes") -> "Outcomes":
        """These outcomes with ``others`` in the place of ``entries``."""
        order, states = np.arange(len(self.rows)), self.states
        order[entries] = len(self.rows) + np.arange(len(entries))
        if states is None and others.states is not None:
            states = self.states_or_nan(others.states.shape[1])
        if states is not None:
            states[entries] = others.states_or_nan(states.shape[1])
        both = Outcomes.joined([one._replace(states=None) for one in (self, others)])
        return both.take(order)._replace(states=states)

    def take(self, entries: Indices) -> "Outcomes":
        """The violations must be in the order of their entries."""
        starts = np.searchsorted(self.violations["entry"], np.arange(len(self.rows) + 1))
        taken = Ragged(starts, np.arange(len(self.violations))).take(entries)
        violations = self.violations[taken.rows]
        violations["entry"] = taken.owners
        states = None if self.states is None else self.states[entries]
        return Outcomes(self.rows[entries], violations, states)


@dataclass(frozen=True, repr=False, eq=False)
class BaseViolations(Result):
    """The rows of the branches and buses that are past a limit before any outage."""

    angle: Indices
    loading: Indices
    voltage: Indices
    interface: Indices
    """Places in the table's ``interfaces``."""


def blank_records(count: int) -> Records:
    """Undecided, and with no numbers."""
    return np.full(count, np.array(tuple(blank for _, blank in _FIELDS.values()), dtype=_RECORD))


def listed(limits: Limits, found: Readings, bus_rows: Indices, branch_rows: Indices) -> Records:
    """Every limit as a ``VIOLATION`` of entry 0, however small its stress."""
    stresses = limits.stresses(found)
    kinds = len(stresses)
    every = np.zeros(sum(map(len, stresses)), dtype=VIOLATION)
    every["stress"] = np.concatenate(stresses)
    every["kind"] = np.repeat(range(kinds), list(map(len, stresses)))
    every["row"] = np.concatenate([branch_rows, branch_rows, bus_rows, bus_rows][:kinds])
    every["value"] = np.concatenate([*found, found.magnitudes])
    if len(found.magnitudes):
        every["kind"][-len(bus_rows) :][found.magnitudes > limits.magnitudes] = VOLTAGE_RISE
    return every


def worst_violations(violations: Records) -> Records:
    """The violations by entry and then worst first, and at most ``MOST_LISTED`` of one entry."""
    keys = violations["row"], violations["kind"], -violations["stress"], violations["entry"]
    order = np.lexsort(keys)
    entries = violations["entry"][order]
    ranks = np.arange(len(order)) - np.searchsorted(entries, entries)
    return violations[order[ranks < MOST_LISTED]]


def judge(solved: Records, screened: Records, gamma: float) -> None:
    """An AC verdict goes by the AC angle, and is proven only where the screen proved the same."""
    widest = solved["max_angle"]
    solved["verdict"] = np.select(
        [widest <= gamma, widest < np.pi / 2, solved["converged"]],
        [SYNCHRONIZED, EXCEEDS_GAMMA, NO_SYNC],
        np.where(screened["verdict"] == NO_SYNC, NO_SYNC, UNDECIDED),
    )
    solved["certified"] = screened["certified"] & (screened["verdict"] == solved["verdict"])


def count_verdicts(rows: Records) -> dict[Verdict, int]:
    counts = np.bincount(rows["verdict"], minlength=len(VERDICTS))
    return dict(zip(VERDICTS, counts.tolist(), strict=True))


def is_new_violation(rows: Records) -> Mask:
    return ~(rows["severity"] <= 1) | (rows["shortfall_mw"] > 0)


def ranking(rows: Records, places: Indices) -> Indices:
    """Worst first, and in the given order where they tie. ``places`` are in the list of outages.

    A scenario without a solution ranks once, or its entries would crowd out all others.
    """
    is_repeat = ~rows["scenario_converged"] & (places > 0)
    severity = np.nan_to_num(rows["severity"], nan=np.inf)
    is_new = is_new_violation(rows)
    is_island = rows["islanded"] & ~is_new
    load = rows["lost_mw"] * is_island
    standing = rows["scenario_violation_count"] * ~is_new
    shortfall, is_solved = rows["shortfall_mw"], np.isfinite(severity)
    keys = is_repeat, ~is_new, is_solved, -shortfall, ~is_island, -load, -standing, -severity
    return np.lexsort(keys[::-1])
