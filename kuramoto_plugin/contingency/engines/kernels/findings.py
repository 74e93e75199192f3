"""An entry's extremes and new violations.

A sweep compares whole lanes with the bars to beat, and brings here the few values that pass them.
"""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.kernels.batch import Topology
from kuramoto_plugin.contingency.rule.records import VIOLATION
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.lanes import LANES, in_lane, lane_array, store
from kuramoto_plugin.core.kernels.vectors import Table, kernel
from kuramoto_plugin.grid.criteria import ANGLE, LOADING

STRESS_BAR, ANGLE_BAR, LOADING_BAR = range(3)

_BUFFERED = 2**16
_TILE = 128


class Kept(NamedTuple):
    """The states of the items, and what their columns hold, as in ``rule.states.Keeping``."""

    states: Floats
    """All threads share it. It has no rows if nothing is kept."""
    buses: Indices
    """The topology's, or −1 for one that is not energized."""
    branches: Indices
    members: Indices
    """For each energized member of an interface: its branch, its end and its column."""
    as_rated: bool
    base_mva: float


class Findings(NamedTuple):
    rows: Table
    """For each item. All threads share it."""
    violations: Table
    filled: Indices
    """Its one element is how many violations there are."""
    items: Indices
    """For each lane."""
    bars: Floats
    kept: Kept
    tile: Floats

    @classmethod
    def allocate(cls, topology: Topology, rows: Table, kept: Kept) -> "Findings":
        # Room for every limit of a further batch. What is never written takes no memory.
        room = _BUFFERED + 2 * LANES * (len(topology.tails) + len(topology.islands))
        filled, items = np.zeros(1, dtype=np.intp), np.zeros(LANES, dtype=np.intp)
        return cls(
            rows,
            np.empty(room, dtype=VIOLATION),
            filled,
            items,
            lane_array(3),
            kept,
            lane_array(_TILE),
        )


@kernel
def is_full(findings: Findings) -> bool:
    return findings.filled[0] > _BUFFERED


@kernel
def start_findings(findings: Findings, chosen: Indices, lanes: int) -> None:
    """Begin the findings of these ``lanes``. Nothing passes the bars of the others."""
    findings.bars[:] = np.inf
    for lane, item in enumerate(chosen):
        if lanes >> lane & 1:
            row, findings.items[lane] = findings.rows[item], item
            row.severity = row.max_angle = row.max_loading = 0.0
            findings.bars[:, lane] = 0.0


@kernel
def note(findings: Findings, lane: int, kind: int, place: int, value: float, stress: float) -> None:
    row = findings.rows[findings.items[lane]]
    if stress > row.severity:
        row.severity, row.limit, row.limit_row = stress, kind, place
        findings.bars[STRESS_BAR, lane] = min(stress, 1.0)
    if stress > 1:
        found = findings.violations[findings.filled[0]]
        found.entry, found.kind, found.row = findings.items[lane], kind, place
        found.value, found.stress = value, stress
        findings.filled[0] += 1
        row.violation_count += 1


@kernel
def note_angle(
    findings: Findings, lane: int, branch: int, angle: float, new_angle: float, gamma: float
) -> None:
    row = findings.rows[findings.items[lane]]
    if angle > row.max_angle:
        row.max_angle, row.critical_edge = angle, branch
    note(findings, lane, np.intp(ANGLE), branch, angle, angle * new_angle)
    findings.bars[ANGLE_BAR, lane] = min(row.max_angle, gamma * findings.bars[STRESS_BAR, lane])


@kernel
def note_flow(
    findings: Findings, lane: int, branch: int, flow: float, rating: float, new_rating: float
) -> None:
    row = findings.rows[findings.items[lane]]
    findings.bars[LOADING_BAR, lane] = row.max_loading = max(row.max_loading, flow * rating)
    note(findings, lane, np.intp(LOADING), branch, flow, flow * new_rating)


@kernel
def keep(findings: Findings, lanes: int, column: int, values: Any) -> None:
    """Write the next column of the voltages and flows of these lanes, from the first to the last.

    Each lane's row lies far from the others, so columns are gathered and go out a tile at a time.
    """
    kept, tile, place = findings.kept, findings.tile, column % _TILE
    store(tile, place, values)
    if place + 1 == _TILE or column + 1 == 2 * len(kept.buses) + len(kept.branches):
        for lane in range(LANES):
            if lanes >> lane & 1:
                row = kept.states[findings.items[lane], column - place :]
                for at in range(np.uint32(place + 1)):
                    row[at] = tile[at, lane]


@kernel
def keep_more(findings: Findings, lanes: int, column: int, values: Any) -> None:
    """Add to one column of the states of these lanes."""
    for lane in range(LANES):
        if lanes >> lane & 1:
            findings.kept.states[findings.items[lane], column] += in_lane(values, lane)
