"""Every outage of a list, with a fault at each of its buses, in lanes."""

import math
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.inputs.outages import OutageList, Pairs
from kuramoto_plugin.contingency.running.job import chunks

from ..validation.defaults import CLEARING, FAULT_IMPEDANCE
from .dynamic_grid import DynamicGrid
from .measures import Ending, Findings, Horizon, damping_ratios
from .network import Disturbance

LONGEST_FAULT, RESOLUTION = 1.0, 5e-4

# A thread takes outages enough to fill its lanes a few times, and on a large grid about twice.
_PIECE, _SMALL_PIECE, _MANY_MACHINES = 64, 16, 200
_PIECES_PER_THREAD = 2


class Entry(NamedTuple):
    """The worst run of an outage."""

    fault_bus: int
    clearing_time: float
    damping_ratio: float
    findings: Findings
    reason: str
    lost_mw: float
    lost_generation_mw: float


@dataclass(frozen=True)
class Study:
    """A job that ``solve_chunks`` can run here or on an executor."""

    grid: DynamicGrid
    outages: OutageList | Pairs
    clearing: float
    searches: bool
    horizon: Horizon

    def chunks(self, threads: int) -> list[range]:
        return chunks(len(self.outages), self._piece * threads * _PIECES_PER_THREAD)

    def solve(self, chunk: range, threads: int) -> list[Entry]:
        size = min(self._piece, max(math.ceil(len(chunk) / threads), _SMALL_PIECE // 2))
        pieces = [chunk[part.start : part.stop] for part in chunks(len(chunk), size)]
        if threads == 1:
            return [entry for piece in pieces for entry in self._entries(piece)]
        with ThreadPoolExecutor(threads) as pool:
            return [entry for entries in pool.map(self._entries, pieces) for entry in entries]

    @property
    def _piece(self) -> int:
        return _PIECE if self.grid.equations.count < _MANY_MACHINES else _SMALL_PIECE

    def _entries(self, piece: range) -> list[Entry]:
        grid, base, network = self.grid, self.grid.base, self.grid.network
        outages = list(self.outages.take(np.array(piece)))
        losses = base.losses(outages)
        runs, owners, rows = list[Disturbance](), list[int](), list[int]()
        for owner, (outage, loss) in enumerate(zip(outages, losses, strict=True)):
            after = network.after(loss)
            faulted = base.fault_rows(outage) if self.clearing or self.searches else []
            for row in faulted or [-1]:
                during = (
                    network.faulted(base.bus(row), FAULT_IMPEDANCE) if faulted else network.intact
                )
                runs.append(Disturbance(during, self.clearing if faulted else 0.0, after))
                owners.append(owner)
                rows.append(row)

        found, limits = run_all(grid, runs, self.horizon), np.full(len(runs), np.nan)
        if self.searches:
            with_fault = np.flatnonzero(np.greater_equal(rows, 0))
            first = self.clearing if 0 < self.clearing < LONGEST_FAULT else CLEARING
            searched = [replace(runs[run], clearing=first) for run in with_fault]
            limits[with_fault] = clearing_times(grid, searched, self.horizon)

        worst: dict[int, int] = {}
        for run in sorted(range(len(runs)), key=lambda run: _rank(found[run], limits[run])):
            worst.setdefault(owners[run], run)
        shortest = np.full(len(outages), np.inf)
        with np.errstate(invalid="ignore"):  # a search that failed leaves the least unknown
            np.minimum.at(shortest, owners, limits)
        chosen = [worst[owner] for owner in range(len(outages))]
        ratios = damping_ratios([found[run] for run in chosen], grid.equations.inertias)
        return [
            Entry(
                rows[run],
                limit,
                ratio,
                found[run]._replace(samples=None),
                grid.reason(found[run], loss, self.horizon),
                loss.load_mw,
                loss.generation_mw,
            )
            for run, limit, ratio, loss in zip(chosen, shortest, ratios, losses, strict=True)
        ]


def _rank(found: Findings, limit: float) -> tuple[float, ...]:
    """Among an outage's runs, the worst comes first. A loss is worse than a run that failed."""
    kind = {Ending.STABLE: 2, Ending.FAILED: 1}.get(found.ending, 0)
    return (
        kind,
        0.0 if math.isnan(limit) else limit,
        found.end_time * (not kind),
        -found.peak_spread,
    )


def run_all(
    grid: DynamicGrid, runs: Sequence[Disturbance], horizon: Horizon, brief: bool = False
) -> list[Findings]:
    """A batch costs as much as its largest change, so those of like size go together."""
    order = sorted(range(len(runs)), key=lambda run: len(runs[run].after.buses))
    found: dict[int, Findings] = {}
    for part in chunks(len(runs), grid.engine.lanes):
        batch = order[part.start : part.stop]
        found.update(
            zip(batch, grid.engine.run([runs[i] for i in batch], horizon, brief), strict=True)
        )
    return [found[run] for run in range(len(runs))]


def clearing_times(grid: DynamicGrid, runs: Sequence[Disturbance], horizon: Horizon) -> list[float]:
    """All searches advance together, each from its run's clearing. One that fails gives NaN."""
    searches = [_bisection(run.clearing) for run in runs]
    trials = {index: next(search) for index, search in enumerate(searches)}
    limits = [math.nan] * len(runs)
    while trials:
        tried, trials = trials, {}
        batch = [replace(runs[index], clearing=clearing) for index, clearing in tried.items()]
        for index, found in zip(tried, run_all(grid, batch, horizon, brief=True), strict=True):
            try:
                if found.ending is not Ending.FAILED:
                    trials[index] = searches[index].send(found.ending is Ending.STABLE)
            except StopIteration as end:
                limits[index] = end.value
    return limits


def _bisection(first: float) -> Generator[float, bool, float]:
    """Yields durations of a fault, is told if each is withstood, and returns the longest."""
    if not (yield 0.0):
        return 0.0
    low, high = (first, LONGEST_FAULT) if (yield first) else (0.0, first)
    if low and (yield LONGEST_FAULT):
        return math.inf
    while high - low > RESOLUTION:
        middle = (low + high) / 2
        low, high = (middle, high) if (yield middle) else (low, middle)
    return low
