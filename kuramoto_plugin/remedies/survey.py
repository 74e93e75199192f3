"""AC studies of a grid's variants, each held against what the grid itself breaks.

A search needs more than a table of violations: the values that are close to a limit, and limits
that do not move with each variant's own base case. So it hands the engines thresholds of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Pairs
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import MOST_LISTED, Outcomes, Records, blank_records
from kuramoto_plugin.contingency.running.job import Job, chunks
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.grid.criteria import ANGLE, Limits
from kuramoto_plugin.remedies.gauges import Gauges
from kuramoto_plugin.remedies.variants import solution_after

Progress: TypeAlias = Callable[[int, int], object]

INTACT = -1
"""The entry of the grid with no outage."""

NO_OUTAGES = OutageList.of(())

# The stress from which a value is listed as close to its limit, and for a gauge in focus.
_NEAR, _IN_FOCUS = 0.9, 1e-3
# An overload of the intact grid is listed again under the outages that raise it by this factor.
_RAISED = 1.002
# A stress that grows by less than this part may do so by the engines' error alone.
_NOISE = 1e-4
_USUAL_STUDIES = 5


class Tolerance(NamedTuple):
    """By what part its stress must grow before a broken limit counts as worse."""

    at_branches: float
    at_buses: float


class Found(NamedTuple):
    """Values of gauges after some outages, in columns."""

    entries: Indices
    gauges: Indices
    values: Floats
    stresses: Floats

    @classmethod
    def joined(cls, parts: Sequence["Found"]) -> "Found":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Indices | Mask) -> "Found":
        return Found(self.entries[chosen], self.gauges[chosen], *(c[chosen] for c in self[2:]))

    @property
    def keys(self) -> Indices:
        return self.keys_of(self.entries, self.gauges)

    @staticmethod
    def keys_of(entries: Indices, gauges: Indices) -> Indices:
        """One number for each pair of an entry and a gauge."""
        return (entries - INTACT) << 24 | gauges

    def worst(self, scores: Floats, each: int = 1) -> Indices:
        """The places of the ``each`` highest scores of every gauge, highest first."""
        order = np.lexsort((self.entries, -scores, self.gauges))
        ranks = np.arange(len(order)) - np.searchsorted(self.gauges[order], self.gauges[order])
        kept = order[ranks < each]
        return kept[np.argsort(-scores[kept], kind="stable")]


@dataclass(frozen=True)
class Survey:
    """One variant, intact and after some outages."""

    baseline: Baseline
    normal: Gauges
    emergency: Gauges
    """Those that apply after an outage."""
    intact: Floats
    """The value of every gauge with no outage."""
    thresholds: Floats
    """After an outage, a value that is not in ``found`` has no more stress than this."""
    entries: Indices
    rows: Records
    """For each of ``entries``, as the engines record it."""
    found: Found

    @property
    def unsolved(self) -> Indices:
        return self.entries[~self.rows["converged"]]

    @property
    def has_ratings(self) -> bool:
        return self.normal.has_ratings or self.emergency.has_ratings

    def by_entry(self, name: str, found: Found) -> Floats:
        """A column of the gauges that apply to each item: its ``bounds``, say."""
        normal, emergency = (getattr(g, name)[found.gauges] for g in (self.normal, self.emergency))
        return np.where(found.entries == INTACT, normal, emergency)


class Surveyor:
    """Studies the variants of one grid, over one list of outages. ``origin`` is the grid's own.

    With ``gauges``, those apply to every variant, intact or not, in place of its criteria. With
    ``aims``, only those gauges are listed whenever they are broken, and the rest only if worse.
    """

    def __init__(
        self,
        baseline: Baseline,
        outages: OutageList | Pairs,
        tolerance: Tolerance,
        threads: int,
        progress: Progress | None = None,
        gauges: Gauges | None = None,
        aims: Mask | None = None,
    ) -> None:
        self.outages, self._threads, self._progress, self._done = outages, threads, progress, 0
        self._baseline, self._gauges, self._aims = baseline, gauges, aims
        normal, emergency = self._gauges_of(baseline)
        shares = np.where(normal.is_flow | (normal.kinds == ANGLE), *tolerance)
        self._growth = 1 + np.maximum(shares, _NOISE)
        values = normal.values(baseline.solution.system, baseline.solution.state)
        stresses = np.array([emergency.stresses(values), normal.stresses(values)])
        self._eased = np.where(stresses > 1, stresses * self._growth, 1.0)

    @cached_property
    def origin(self) -> Survey:
        return self._surveyed(self._baseline, None, None, is_origin=True)

    def survey(
        self, baseline: Baseline, entries: Indices | None = None, focus: Indices | None = None
    ) -> Survey:
        """A solved variant, after all outages or some. Gauges in ``focus`` are always listed."""
        return self._surveyed(baseline, entries, focus, is_origin=False)

    def eased(self, found: Found) -> Floats:
        """The stress up to which no item is a violation, or none worse than in the intact grid."""
        return self._eased[(found.entries == INTACT).astype(np.intp), found.gauges]

    def original(self, found: Found) -> Floats:
        """The stress that each item has in the origin, or 0 if it was not listed there."""
        keys, stresses = self._origin_by_key
        at = np.searchsorted(keys, found.keys)
        return np.where(keys[at] == found.keys, stresses[at], 0.0)

    def allowed(self, found: Found) -> Floats:
        """The stress past which each item is new, or worse than in the origin.

        Nothing is worse than no solution, so an outage that had none there is allowed anything.
        """
        before = self.original(found)
        worse = np.maximum(self.eased(found), (before > 1) * before * self._growth[found.gauges])
        return np.where(np.isin(found.entries, self.origin.unsolved), np.inf, worse)

    def newly_unsolved(self, survey: Survey) -> Indices:
        return np.setdiff1d(survey.unsolved, self.origin.unsolved)

    def outage(self, entry: int) -> Outage | None:
        return None if entry == INTACT else self.outages.take(np.array([entry]))[0]

    def finish(self) -> None:
        """Tell ``progress`` that no further study will come."""
        if self._progress and self._done:
            self._progress(self._done, self._done)

    @cached_property
    def _origin_by_key(self) -> tuple[Indices, Floats]:
        found = self.origin.found
        order = np.argsort(found.keys)
        beyond_all = np.iinfo(np.intp).max
        return np.append(found.keys[order], beyond_all), np.append(found.stresses[order], 0.0)

    def _gauges_of(self, baseline: Baseline) -> tuple[Gauges, Gauges]:
        if self._gauges:
            return self._gauges, self._gauges
        return Gauges.of(baseline, intact=True), Gauges.of(baseline, intact=False)

    def _surveyed(
        self, baseline: Baseline, entries: Indices | None, focus: Indices | None, is_origin: bool
    ) -> Survey:
        system, (normal, emergency) = baseline.solution.system, self._gauges_of(baseline)
        intact = normal.values(system, baseline.solution.state)
        thresholds = self._thresholds(normal, emergency, intact)
        near = np.full(len(normal), _NEAR)
        if focus is not None:
            thresholds[focus], near[focus] = _IN_FOCUS, -np.inf
        parts = [_past(near, normal, intact, INTACT)]

        entries = np.arange(len(self.outages)) if entries is None else entries
        rows, limits = blank_records(len(entries)), emergency.limits(system, thresholds)
        # The long search for a solution is not repeated where it failed in the origin.
        is_hopeless = np.isin(entries, () if is_origin else self.origin.unsolved)
        for chosen, is_thorough in ((~is_hopeless, baseline.is_thorough), (is_hopeless, False)):
            listing = _Listing(baseline, limits, is_thorough)
            for places, solved in self._solved(listing, entries, np.flatnonzero(chosen)):
                rows[places] = solved.rows
                listed = [emergency.of_violations(solved.violations, system.case["baseMVA"])]
                if solved.states is not None:
                    listed.append(emergency.of_interfaces(solved.states, thresholds))
                for at, gauges, values in listed:
                    stresses = emergency.stresses(values, gauges)
                    parts.append(Found(entries[places[at]], gauges, values, stresses))
        found = Found.joined(parts)
        survey = Survey(baseline, normal, emergency, intact, thresholds, entries, rows, found)
        return self._completed(survey, is_origin)

    def _completed(self, survey: Survey, is_origin: bool) -> Survey:
        """Read in full the entries whose lists the engines cut short, or made by other limits."""
        found, gauges = survey.found, survey.emergency
        entries = survey.entries[survey.rows["violation_count"] > MOST_LISTED]
        if len(entries) and not is_origin:  # what is known to be worse needs no closer look
            entries = np.setdiff1d(entries, found.entries[found.stresses > self.allowed(found)])
        restoring = np.intersect1d(self._restoring, survey.entries[survey.rows["converged"]])
        for entry in np.union1d(entries, restoring).tolist():
            if solution := solution_after(survey.baseline, self.outage(entry) or Outage()):
                values = gauges.values(solution.system, solution.state)
                every = _past(survey.thresholds, gauges, values, entry)
                found = Found.joined([found.take(found.entries != entry), every])
        return replace(survey, found=found)

    @cached_property
    def _restoring(self) -> Indices:
        """The entries that put equipment into service, and so have a baseline of their own."""
        outages, rule = self.outages, self._baseline.rule
        changing = outages.changing() if isinstance(outages, OutageList) else []
        chosen = [at for at, own in changing if rule.restoring(Outage(changes=own)) is not rule]
        return np.array(chosen, dtype=np.intp)

    def _solved(
        self, baseline: Baseline, entries: Indices, places: Indices
    ) -> Iterator[tuple[Indices, Outcomes]]:
        """Chunk by chunk, the outcomes of the entries at some ``places``."""
        is_whole = len(places) == len(self.outages)
        outages = self.outages if is_whole else self.outages.take(entries[places])
        job, last = Job(baseline, baseline.solution.case, outages, None), self._done + len(places)
        for chunk in chunks(len(job), job.chunk_size(shared=False)):
            yield places[chunk.start : chunk.stop], job.solve(chunk, self._threads)
            self._done += len(chunk)
            if self._progress:
                self._progress(self._done, max(last + 1, _USUAL_STUDIES * len(self.outages)))

    def _thresholds(self, normal: Gauges, emergency: Gauges, intact: Floats) -> Floats:
        """A limit that the intact grid is near or past would otherwise come with every outage."""
        eased, stresses = self._eased[0], emergency.stresses(intact)
        if self._aims is not None:
            return np.where(self._aims, 1.0, eased)
        ceiling = np.where(stresses > 1, eased, 1.0)
        thresholds = np.clip((stresses + ceiling) / 2, _NEAR, ceiling)
        is_over = normal.is_flow & (stresses > 1) & (normal.stresses(intact) > 1)
        raised = np.minimum(stresses * _RAISED, np.where(stresses > eased, np.inf, eased))
        return np.where(is_over, raised, thresholds)


class _Listing(Baseline):
    """A baseline whose engines list what passes other limits than its own."""

    def __init__(self, baseline: Baseline, limits: Limits, is_thorough: bool) -> None:
        vars(self).update(vars(baseline), limits=limits, is_thorough=is_thorough)


def _past(thresholds: Floats, gauges: Gauges, values: Floats, entry: int) -> Found:
    stresses = gauges.stresses(values)
    chosen = np.flatnonzero(stresses > thresholds)
    return Found(np.full(len(chosen), entry), chosen, values[chosen], stresses[chosen])
