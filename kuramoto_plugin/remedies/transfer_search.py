"""The search for the first limit that a growing transfer meets.

A few studies of the whole list find a level at which something is broken. Studies of the outages
that broke it then close in on the limit, and a last one of the whole list confirms it.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.remedies.linearization import Linearization
from kuramoto_plugin.remedies.sensitivities import LEAST_LEVERAGE
from kuramoto_plugin.remedies.shift import Shift
from kuramoto_plugin.remedies.survey import INTACT, Found, Survey, Surveyor

COLLAPSE = -1
"""In place of a gauge: the power flow has no solution, or the units cannot cover the load."""

FEW = 5
"""So many limits are sought: the first and those that follow it."""

# The first limit is found to this part of itself, and a collapse beyond it to the next.
_TOLERANCE, _ROUGH_TOLERANCE = 5e-4, 0.02
# Below this part of the first level tried, a limit counts as zero.
_LEAST_PART = 1e-5
# Outages usually bind at about this part of the intact grid's limit.
_FIRST_REACH = 0.6
_OVERSHOOT, _LEAST_GROWTH, _LOOK_BEYOND = 1.05, 1.3, 1.5
_MOST_LEVELS, _MOST_BACKTRACKS = 200, 3
# So many gauges are followed, each under its worst outages, and so many outages that collapse.
_FOLLOWED, _OUTAGES_A_LIMIT, _FOLLOWED_COLLAPSES = 60, 2, 24
_SMALL_STEP = 1e-4


class Crossing(NamedTuple):
    mw: float
    entry: int
    gauge: int


class TransferSearch:
    def __init__(self, shift: Shift, options: Options, surveyor: Surveyor) -> None:
        self._shift, self._options, self._surveyor = shift, options, surveyor
        self.baselines: dict[float, Baseline] = {0.0: surveyor.origin.baseline}
        """For each level at which the intact grid solved."""
        self._pressures: defaultdict[tuple[int, int], dict[float, float]] = defaultdict(dict)
        """For an entry and a gauge that are followed: by level, the stress over what is allowed."""
        self._collapses: dict[int, float] = {}
        """For each entry, the lowest level at which it had no solution."""
        self._surveys, self._confirmed = {0.0: surveyor.origin}, {0.0}
        self.fed = np.empty(0, dtype=np.intp)
        """The gauges of the overloads that are there already, and that the transfer adds to."""
        self._solvable = np.flatnonzero(surveyor.origin.rows["converged"])
        """An outage that has no solution to begin with sets no limit."""
        self._least, self._levels = 0.0, 0

    def run(self) -> list[Crossing]:
        """The first few limits in their order, each once. None if the units run out before any.

        One at zero and the first beyond it are solved. The levels of the others are interpolated.
        """
        first = min(self._step(self._surveyor.origin, 1), self._shift.most_mw)
        self._least = _LEAST_PART * first
        blocked = self._blocked(first / 100)
        self._explore(first)
        if not (self._pressures or self._collapses):
            return blocked
        while True:
            limit = self._narrowed()
            if limit.mw in self._confirmed or self._passes(limit.mw, whole=True):
                break
        return [*blocked, limit, *self._following(limit)][:FEW]

    def has_reached(self, level: float) -> bool:
        """Was the whole list solved at this level, with every limit on the way noted?"""
        survey = self._surveys.get(level)
        return survey is not None and len(survey.entries) >= len(self._solvable)

    def falls_short(self, entry: int) -> bool:
        """Did an entry's ``COLLAPSE`` have a solution, and so lack only generation?"""
        survey = self._surveys.get(self._collapses[entry])
        return entry != INTACT and survey is not None and entry not in survey.unsolved

    def _blocked(self, level: float) -> list[Crossing]:
        """The worst overload that is there already and that the transfer feeds, if any."""
        origin = self._surveyor.origin
        found = origin.found.take(origin.normal.is_flow[origin.found.gauges])
        limits = np.where(found.entries == INTACT, 1.0, self._surveyor.eased(found))
        over = found.take(found.stresses > limits)
        entries = np.setdiff1d(over.entries, [INTACT])
        if not (len(over.keys) and (baseline := self._baseline_at(level))):
            return []
        moved = self._surveyor.survey(baseline, entries, np.unique(over.gauges)).found
        _, ours, theirs = np.intersect1d(over.keys, moved.keys, return_indices=True)
        factors = (
            (np.abs(moved.values[theirs]) - np.abs(over.values[ours]))
            * self._shift.case["baseMVA"]
            / level
        )
        fed = over.take(ours[factors >= LEAST_LEVERAGE])
        fed = fed.take(fed.worst(fed.stresses))
        self.fed = fed.gauges
        return [
            Crossing(0.0, *pair)
            for pair in zip(fed.entries[:1].tolist(), fed.gauges[:1].tolist(), strict=True)
        ]

    def _explore(self, level: float) -> None:
        """Raise the level until something breaks, and once more if that shows only few limits."""
        most, good = self._shift.most_mw, 0.0
        while self._passes(level, whole=True):
            if level == most:
                return
            good, step = level, self._step(self._surveys[level], 1)
            level = min(max(level + step, _LEAST_GROWTH * level), most)
        # Next to the intact grid's collapse, nearly every outage fails, and each of them slowly.
        for _ in range(_MOST_BACKTRACKS * self._has_outages):
            if level in self.baselines:
                break
            if self._passes(level := (good + level) / 2, whole=True):
                good, level = level, self._collapses[INTACT]
        shown = {gauge for _, gauge in self._pressures}
        if len(shown) < FEW and level < most and not self._collapses:
            beyond = max(_LOOK_BEYOND * level, self._step(self._surveyor.origin, FEW))
            self._passes(min(beyond, most), whole=True)

    def _narrowed(self) -> Crossing:
        """The highest level found at which all that is followed holds, and what then binds."""
        widths = [math.inf, math.inf]
        while True:
            high = min(self._failures())
            low = max(level for level in self._surveys if level < high and self._holds_at(level))
            crossing = min(self._crossings(low))
            close = max(_TOLERANCE * low, self._least)
            is_bracketed = low in self._pressures.get((crossing.entry, crossing.gauge), ())
            if high - low <= close or (is_bracketed and crossing.mw - low <= close):
                return crossing._replace(mw=low)
            level = crossing.mw - close / 2
            if crossing.gauge == COLLAPSE or not low < level < high or high - low > widths[-2] / 2:
                level = (low + high) / 2
            widths.append(high - low)
            self._passes(level, whole=False)

    def _following(self, limit: Crossing) -> list[Crossing]:
        """Each further limit where it is first met."""
        self._locate_collapse(limit)
        firsts = {limit.gauge: limit}
        for crossing in sorted(self._crossings(limit.mw)):
            if crossing.gauge == COLLAPSE:
                crossing = crossing._replace(mw=self._last_solved(crossing))
            firsts.setdefault(crossing.gauge, crossing._replace(mw=max(crossing.mw, limit.mw)))
        return sorted(list(firsts.values())[1:])

    def _locate_collapse(self, limit: Crossing) -> None:
        while self._collapses and limit.gauge != COLLAPSE:
            high, entry = min((level, entry) for entry, level in self._collapses.items())
            low = max(self._last_solved(Crossing(high, entry, COLLAPSE)), limit.mw)
            sooner = {one.gauge for one in self._crossings(limit.mw) if one.mw < low}
            if len(sooner) >= FEW or high - low <= max(_ROUGH_TOLERANCE * low, self._least):
                return
            self._passes((low + high) / 2, whole=False)

    def _last_solved(self, collapse: Crossing) -> float:
        return max(
            level
            for level in self._surveys
            if level < collapse.mw and self._covers(level, collapse.entry)
        )

    def _crossings(self, low: float) -> list[Crossing]:
        """Where, above ``low``, each pair seen broken is expected to break, or was unsolved."""
        found = [Crossing(level, entry, COLLAPSE) for entry, level in self._collapses.items()]
        for pair, pressures in self._pressures.items():
            if max(pressures.values()) > 1:
                found.append(Crossing(_interpolated(pressures, low), *pair))
        return found

    def _failures(self) -> list[float]:
        broken = (level for one in self._pressures.values() for level in one if one[level] > 1)
        return [*self._collapses.values(), *broken]

    def _holds_at(self, level: float) -> bool:
        """Was everything that is followed solved at this level, which is below any failure?"""
        return level in self._confirmed or bool(
            np.isin(self._entries(), self._surveys[level].entries).all()
        )

    def _covers(self, level: float, entry: int) -> bool:
        return entry == INTACT or entry in self._surveys[level].entries

    @property
    def _has_outages(self) -> bool:
        return len(self._surveyor.outages) > 0

    def _entries(self) -> Indices:
        entries = {entry for entry, _ in self._pressures} | set(self._collapses)
        return np.array(sorted(entries - {INTACT}), dtype=np.intp)

    def _passes(self, level: float, whole: bool) -> bool:
        """Study a level, with the whole list or with what is followed, and note what it shows."""
        self._levels += 1
        if self._levels > _MOST_LEVELS:
            raise SolveError(f"no transfer limit was found in {_MOST_LEVELS} steps")
        if not (baseline := self._baseline_at(level)):
            self._collapses[INTACT] = min(level, self._collapses.get(INTACT, math.inf))
            return False
        focus = np.array([gauge for _, gauge in self._pressures], dtype=np.intp)
        scope = (self._solvable, None) if whole else (self._entries(), focus)
        survey = self._surveys[level] = self._surveyor.survey(baseline, *scope)
        found = survey.found.take(~np.isin(survey.found.gauges, self.fed))
        pressures = found.stresses / self._surveyor.allowed(found)
        self._follow(level, found, pressures)
        is_covered = self._surveyor.origin.rows["shortfall_mw"][survey.entries] == 0
        lost = np.union1d(
            survey.unsolved, survey.entries[is_covered & (survey.rows["shortfall_mw"] > 0)]
        )
        for entry in lost[:_FOLLOWED_COLLAPSES].tolist():
            self._collapses[entry] = min(level, self._collapses.get(entry, math.inf))
        passes = not (len(lost) or (pressures > 1).any())
        if passes and whole:
            self._confirmed.add(level)
        return passes

    def _follow(self, level: float, found: Found, pressures: Floats) -> None:
        """Take on the worst of what is broken, and note the pressure of all that is followed."""
        worst = found.worst(pressures, _OUTAGES_A_LIMIT)
        worst = worst[pressures[worst] > 1][: _FOLLOWED * _OUTAGES_A_LIMIT]
        intact = np.flatnonzero((found.entries == INTACT) & (pressures > 1))
        joining = np.union1d(worst, intact[np.argsort(-pressures[intact])][:_FOLLOWED])
        known = np.array(list(self._pressures), dtype=np.intp).reshape(-1, 2)
        is_known = np.isin(found.keys, Found.keys_of(*known.T))
        for at in np.union1d(joining, np.flatnonzero(is_known)).tolist():
            pair = int(found.entries[at]), int(found.gauges[at])
            self._pressures[pair][level] = float(pressures[at])

    def _baseline_at(self, level: float) -> Baseline | None:
        if level not in self.baselines:
            near = self.baselines[max(known for known in self.baselines if known < level)]
            grid = Grid(self._shift.case_at(level, near.solution), self._options.settings)
            if grid.solution.found:
                self.baselines[level] = Baseline.of(grid, self._options)
        return self.baselines.get(level)

    def _step(self, survey: Survey, rank: int) -> float:
        """A step in MW towards the intact grid's limit of this rank, by the tangent."""
        linear, gauges = Linearization(survey.baseline.solution), survey.normal
        response = linear.jacobian.response(self._shift.injections.astype(np.complex128))
        nearby = gauges.values(linear.system, linear.state.moved(response, _SMALL_STEP))
        stresses = gauges.stresses(survey.intact)
        rates = (gauges.stresses(nearby) - stresses) / _SMALL_STEP
        rates[self.fed] = 0.0
        rising = np.flatnonzero(rates > 0)
        items = Found(np.full(len(rising), INTACT), rising, survey.intact[rising], stresses[rising])
        distances = np.sort((self._surveyor.allowed(items) - items.stresses) / rates[rising])
        # With no limit ahead, go on until some bus has turned by a radian.
        turn = 1 / np.abs(response.angles).max()
        distance = (
            max(distances[:rank].max(initial=0.0), _SMALL_STEP * turn) if len(rising) else turn
        )
        is_first = survey is self._surveyor.origin and self._has_outages
        return float(
            distance * self._shift.case["baseMVA"] * (_FIRST_REACH if is_first else _OVERSHOOT)
        )


def _interpolated(pressures: dict[float, float], floor: float) -> float:
    """Where a pressure first passes 1: by the parabola through the nearest levels, or the chord."""
    levels = sorted(pressures)
    above = next(place for place, level in enumerate(levels) if pressures[level] > 1)
    low, high = max([floor, *levels[:above]]), levels[above]
    nearest = sorted(levels, key=lambda level: max(low - level, level - high, 0))[:3]
    if len(nearest) == 1:
        return (low + high) / 2
    values = [pressures[level] - 1 for level in nearest]
    roots = np.polynomial.Polynomial.fit(nearest, values, len(nearest) - 1).roots()
    inside = roots.real[(roots.imag == 0) & (low <= roots.real) & (roots.real <= high)]
    return float(inside.min()) if len(inside) else (low + high) / 2
