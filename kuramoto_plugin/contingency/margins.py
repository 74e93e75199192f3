"""The outages that leave the least room to voltage collapse.

Following a curve costs as much as hundreds of batched power flows. An outage that solves at some
loading has at least that margin, so the list is solved at raised loadings, and only the few that
fail first are followed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pypower.idx_brch import RATE_A
from pypower.idx_bus import PD, QD, VMAX, VMIN
from pypower.idx_gen import PG, QG

from kuramoto_plugin.cases import Case, move_loads
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Pairs
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import OutageRule
from kuramoto_plugin.contingency.running.job import Job, chunks
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.results import Result, jsonable
from kuramoto_plugin.grid.loadability import limit_of
from kuramoto_plugin.grid.results import Cause
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import AcSolution, with_voltages

# A loading is chosen by its gap below the intact limit. The first gap is this part of the margin.
_FIRST_GAP = 0.3
_GAP_RATIO = 3.0
_LEAST_GAP = 1e-4
_MOST_NARROWINGS = 8
# Another loading costs about as much as following this many curves.
_SPARE_CURVES = 3
_VARYING_PARTS = [2, 3, 4, 5]  # of zip_load


@dataclass(frozen=True, repr=False, eq=False)
class OutageMargins(Result):
    """The outages with the smallest AC limits, smallest first."""

    index: Indices
    """The outage's place in the list."""
    outages: Sequence[Outage]
    factor: Floats
    """Below 1 if there is no solution, 0 in a blackout, NaN if the curve could not be followed."""
    cause: NDArray[np.object_]
    weakest_bus: Indices
    """The row of the bus whose voltage falls fastest at the limit, or −1."""
    lost_mw: Floats
    """The load that the outage cuts off, and that no longer counts."""
    base_factor: float
    """The limit of the intact grid."""

    def __len__(self) -> int:
        return len(self.index)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"outages": jsonable(list(self.outages))}


class MarginSearch:
    def __init__(
        self, baseline: Baseline, outages: OutageList | Pairs, target: Grid | None, threads: int
    ) -> None:
        self._baseline, self._outages, self._threads = baseline, outages, threads
        self._rule, settings = baseline.rule, baseline.options.settings
        following = tuple(name for name in settings.controls if name != "taps")
        self._options = replace(baseline.options, settings=replace(settings, controls=following))
        """Tap changers stay where the base case has them, as they do along a curve."""
        self._target = OutageRule.of(target, self._rule.pickup) if target else None
        self._intact = self._limit_of(baseline.solution, target.case if target else None)[0]
        self._solves_at = np.full(len(outages), -np.inf)
        self._fails_at = np.full(len(outages), np.inf)
        self._followed: dict[int, tuple[float, Cause | None, int, float]] = {}

    def worst(self, keep: int) -> OutageMargins:
        levels: list[float] = []
        narrowings = 0
        if keep:
            changing = self._outages.changing() if isinstance(self._outages, OutageList) else []
            # A raised loading would leave a change in MW as it is, where its curve scales it.
            self._follow(np.array([place for place, _ in changing], dtype=np.intp))
            self._try(1.0, self._suspects(len(self._outages) + 1))
        while keep and len(suspects := self._suspects(keep)):
            level, threshold = None, self._threshold(keep)
            if len(suspects) > keep + _SPARE_CURVES and narrowings < _MOST_NARROWINGS:
                level = self._next_level(levels, threshold)
                narrowings += threshold < math.inf
            if level is None:
                self._follow(suspects)
            else:
                levels.append(level)
                self._try(level, suspects)
        index = np.array(sorted(self._followed), dtype=np.intp)
        index = index[np.argsort(self._fails_at[index], kind="stable")[:keep]]
        found = np.array([self._followed[entry] for entry in index], dtype=object).reshape(-1, 4)
        factor, cause, bus, lost = found.T
        return OutageMargins(
            index=index,
            outages=self._outages.take(index),
            factor=factor.astype(np.float64),
            cause=cause,
            weakest_bus=bus.astype(np.intp),
            lost_mw=lost.astype(np.float64),
            base_factor=self._intact,
        )

    def _threshold(self, keep: int) -> float:
        """A factor that ``keep`` outages are known to end at, or seem to end below."""
        enough = keep <= len(self._fails_at)
        return float(np.partition(self._fails_at, keep - 1)[keep - 1]) if enough else math.inf

    def _suspects(self, keep: int) -> Indices:
        """The outages that have not been followed, and may still be among the worst."""
        doubtful = self._solves_at < self._threshold(keep)
        doubtful[list(self._followed)] = False
        return np.flatnonzero(doubtful)

    def _next_level(self, levels: list[float], threshold: float) -> float | None:
        """Nearer the intact limit until enough fail, and then back until few enough do."""
        intact = self._intact
        if not 0 < intact < math.inf:
            return None
        below = [intact - level for level in levels if level < threshold]
        if not levels:
            gap = _FIRST_GAP * max(intact - 1, 0.05 * intact)
        elif threshold >= intact:
            gap = min(below) / _GAP_RATIO
        elif threshold not in levels:  # it is a followed curve's, and the rest must clear it
            return threshold
        else:
            near = intact - threshold
            gap = math.sqrt(near * min(below)) if below else near * _GAP_RATIO
        return intact - gap if _LEAST_GAP < gap < intact else None

    def _try(self, level: float, entries: Indices) -> None:
        """Note which of the entries solve at a level, unless the intact grid itself does not."""
        entries = entries[(self._solves_at[entries] < level) & (level < self._fails_at[entries])]
        if not len(entries) or not (baseline := self._raised(level, self._target)).solution.found:
            return
        job = Job(baseline, baseline.solution.case, self._outages.take(entries), None)
        parts = chunks(len(job), job.chunk_size(shared=False))
        solved = np.concatenate(
            [job.solve(part, self._threads).rows["converged"] for part in parts]
        )
        self._solves_at[entries[solved]], self._fails_at[entries[~solved]] = level, level

    def _raised(self, level: float, aim: OutageRule | None) -> Baseline:
        """The intact grid at a factor, without the limits whose violations would only cost time."""
        solution = self._baseline.solution
        case = with_voltages(solution.case, solution.voltages())
        goal, moving = (
            dict(aim.solution.case) if aim else None,
            {"bus": [PD, QD], "gen": [PG, QG] if aim else [PG]},
        )
        if "loads" in self._options.settings.controls and "zip_load" in case and level != 1:
            moving["zip_load"] = _VARYING_PARTS
            for one in filter(None, (case, goal)):  # at one voltage, the tables can be mixed
                move_loads(one, np.ones(len(case["bus"])))
        case |= {name: case[name].copy() for name in (*moving, "branch")}
        for table, columns in moving.items():
            start = case[table][:, columns]
            step = goal[table][:, columns] - start if goal else start
            case[table][:, columns] = start + (level - 1) * step
        case["branch"][:, RATE_A] = case["bus"][:, VMIN] = case["bus"][:, VMAX] = 0
        settings = self._options.settings
        solve = solution.restated if level == 1 else AcSolution.of
        raised, options = solve(case, settings), replace(self._options, gamma=math.pi / 2)
        return Baseline(raised, self._rule.moved(raised, level, aim), options, level == 1)

    def _follow(self, entries: Indices) -> None:
        for entry, outage in zip(entries.tolist(), self._outages.take(entries), strict=True):
            self._followed[entry] = found = self._limit(outage)
            self._fails_at[entry] = -math.inf if math.isnan(found[0]) else found[0]

    def _limit(self, outage: Outage) -> tuple[float, Cause | None, int, float]:
        after = self._rule.aftermath(outage)
        lost = round(after.lost_load * self._rule.solution.case["baseMVA"], 9)
        if after.dead.all():
            return 0.0, Cause.ISLAND, -1, lost
        aim = self._target.case_after(self._target.aftermath(outage)) if self._target else None
        solution = AcSolution.of(self._rule.case_after(after), self._options.settings)
        return *self._limit_of(solution, aim), lost

    @staticmethod
    def _limit_of(solution: AcSolution, aim: Case | None) -> tuple[float, Cause | None, int]:
        """The factor, its cause and the weakest bus."""
        try:
            limit = limit_of(solution, aim)
        except SolveError:
            return math.nan, None, -1
        return limit.factor, limit.cause, next(iter(limit.weakest_buses), -1)
