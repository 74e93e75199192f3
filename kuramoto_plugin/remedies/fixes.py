"""What to do after one outage: open a branch, or change the dispatch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kuramoto_plugin.cases import Case, describe_branch
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.arrays import Floats, sums
from kuramoto_plugin.core.results import Result, jsonable
from kuramoto_plugin.core.wording import counted
from kuramoto_plugin.grid.wording import megawatts
from kuramoto_plugin.remedies.breaches import (
    NO_SOLUTION,
    SHORTFALL,
    Breach,
    breaches_of,
    name_amount,
    name_limit,
    name_outage,
)
from kuramoto_plugin.remedies.dispatch_search import DispatchSearch, no_worse
from kuramoto_plugin.remedies.gauges import Gauges
from kuramoto_plugin.remedies.redispatch import changes_by_row, describe_changes
from kuramoto_plugin.remedies.survey import INTACT, NO_OUTAGES, Found, Progress, Survey, Surveyor
from kuramoto_plugin.remedies.variants import grid_after, with_single_slack

# A fix must take away this part of the violations' sum.
_LEAST_RELIEF = 0.02
# Stresses that agree to so many decimals tie, since the engines differ in the later ones.
_TIE_DECIMALS, _UNMOVED = 4, 1e-3


@dataclass(frozen=True, repr=False, eq=False)
class Fix(Result):
    """One action after an outage, solved in AC. It strands nothing and makes nothing worse."""

    kind: str
    """Either "switching" or "redispatch"."""
    cleared: bool
    """No branch is overloaded, and no limit that the outage broke is still broken."""
    branch: int | None
    """The row to open."""
    changes: Floats | None
    """MW by generator row."""
    remaining: tuple[Breach, ...] = field(repr=False)
    reason: str = field(repr=False)
    case: Case = field(repr=False)
    """After the outage and the fix."""

    def to_dict(self) -> dict[str, Any]:
        """The case is left out."""
        return jsonable({name: value for name, value in vars(self).items() if name != "case"})


@dataclass(frozen=True, repr=False, eq=False)
class Fixes(Result, Sequence[Fix]):
    """A sequence of the best fixes found, best first. ``reason`` says why it is empty, if it is."""

    outage: Outage
    fixes: tuple[Fix, ...]
    violations: tuple[Breach, ...] = field(repr=False)
    """What there is to fix, worst first."""
    reason: str = field(repr=False)

    def __len__(self) -> int:
        return len(self.fixes)

    def __getitem__(self, index: Any) -> Any:
        return self.fixes[index]


def find_fixes(
    baseline: Baseline, outage: Outage, keep: int, threads: int, progress: Progress | None = None
) -> Fixes:
    """The redispatch, if there is one, always has a place among two or more."""
    lead = f"After the outage of {name_outage(baseline.solution.case, outage)}"
    aftermath, base_mva = baseline.rule.aftermath(outage), baseline.solution.case["baseMVA"]
    if lost := aftermath.lost_load * base_mva:
        lead += f", which loses {megawatts(lost)} of load,"
    if not ((grid := grid_after(baseline, outage)) and grid.solution.found):
        failure = Breach(NO_SOLUTION, -1, "", outage, math.nan, math.nan)
        what = "no AC solution was found" if grid else "no bus is energized"
        return Fixes(outage, (), (failure,), f"{lead} {what}, so no fix can start from there.")
    if short := aftermath.shortfall * base_mva:
        failure = Breach(SHORTFALL, -1, "", outage, short, 0.0)
        what = f"the remaining units lack {megawatts(short)}, which no opening or redispatch gives"
        return Fixes(outage, (), (failure,), f"{lead} {what}. Start a unit, or shed load.")
    search = _FixSearch(baseline, Baseline.of(grid, with_single_slack(baseline.options)), outage)
    if not (violations := search.violations()):
        unrated = " No monitored branch has a rating." * (not search.has_ratings)
        reason = f"{lead} no branch is overloaded and no limit is newly broken.{unrated}"
        return Fixes(outage, (), (), reason)

    openings, moves = search.openings(keep, threads, progress), search.redispatches()
    ranked = [*openings[: max(keep - len(moves), 1)], *moves]
    fixes = tuple(fix for _, fix in sorted(ranked, key=lambda pair: pair[0]))[:keep]
    verdict = "No opening or redispatch was found that helps and does no harm."
    if fixes:
        clearing = sum(fix.cleared for fix in fixes)
        verdict = "No fix that was found clears everything, but these help."
        if clearing:
            verdict = f"{counted(clearing, 'fix clears', 'of these fixes clear')} everything."
    broken = f"{counted(len(violations), 'limit')} {'is' if len(violations) == 1 else 'are'} broken"
    return Fixes(outage, fixes, violations, f"{lead} {broken}. {verdict}")


class _FixSearch:
    """Its origin is the grid after the outage, under the limits that apply after one.

    The aims are every overload, and each other limit that the outage broke or made worse.
    """

    def __init__(self, before: Baseline, after: Baseline, outage: Outage) -> None:
        system, self._baseline, self._outage = before.solution.system, after, outage
        self._gauges = gauges = Gauges.of(before, intact=False)
        self._surveyor = Surveyor(after, NO_OUTAGES, no_worse(after.options), 1, gauges=gauges)
        values = self._surveyor.origin.intact
        stresses, was = (
            gauges.stresses(values),
            gauges.stresses(gauges.values(system, before.solution.state)),
        )
        is_new = (was <= 1) | (stresses > was * (1 + before.options.worsening))
        self._is_aim = (stresses > 1) & (is_new | gauges.is_flow)
        self._aims = self._left(self._surveyor.origin.found)
        self.has_ratings = gauges.has_ratings

    def violations(self) -> tuple[Breach, ...]:
        return self._breaches(self._surveyor.origin, self._aims)

    def openings(
        self, keep: int, threads: int, progress: Progress | None
    ) -> list[tuple[float, Fix]]:
        """Every branch is tried. The best leave the least stress, each given with that."""
        after, rows = self._baseline, self._baseline.solution.system.branches.rows
        every = OutageList.of_branches(rows[:, np.newaxis])
        # An opening that does not solve at once is no fix, and is not worth a further search.
        quick = Baseline(after.solution, after.rule, after.options, is_thorough=False)
        surveyor = Surveyor(
            quick, every, no_worse(after.options), threads, progress, self._gauges, self._is_aim
        )
        survey = surveyor.origin
        surveyor.finish()
        found = survey.found.take(survey.found.entries != INTACT)
        left, worst = self._left(found), np.zeros(len(rows))
        np.maximum.at(worst, left.entries, left.stresses)
        total = sums(left.entries, left.stresses - 1, len(rows))
        is_fix = survey.rows["converged"] & ~survey.rows["islanded"] & self._relieves(total)
        is_fix[found.entries[found.stresses > surveyor.eased(found)]] = False
        # Among those that clear everything, the one with the most margin is best.
        # Where the worst violation stays as it was, the others decide.
        at_first = self._aims.stresses[0]
        ranks = np.where(worst > at_first * (1 - _UNMOVED), at_first, worst.round(_TIE_DECIMALS))
        keys = np.nan_to_num(survey.rows["max_loading"]), total, ranks
        order = np.lexsort(keys)
        fixes = []
        for entry in order[is_fix[order]][:keep].tolist():
            row = int(rows[entry])
            case = after.rule.case_after(after.rule.aftermath(Outage([row])))
            action = f"Opening {describe_branch(case, row)}"
            fix = self._fix("switching", action, survey, left.take(left.entries == entry), case)
            fixes.append((float(ranks[entry]), replace(fix, branch=row)))
        return fixes

    def redispatches(self) -> list[tuple[float, Fix]]:
        """One or none, with the stress that it leaves."""
        case = self._baseline.solution.case
        search = DispatchSearch(case, self._surveyor, may_trade=False)
        best = search.run()
        left, changes = self._left(best.survey.found), changes_by_row(best)
        if not self._relieves((left.stresses - 1).sum()):
            return []
        action = f"The smallest redispatch found, which {describe_changes(changes)},"
        fix = self._fix("redispatch", action, best.survey, left, search.case_of(case, best))
        return [(float(left.stresses.max(initial=0.0)), replace(fix, changes=changes))]

    def _left(self, found: Found) -> Found:
        """The aims that are broken, worst first."""
        left = found.take(self._is_aim[found.gauges] & (found.stresses > 1))
        return left.take(np.argsort(-left.stresses, kind="stable"))

    def _relieves(self, total: Floats) -> Any:
        return total < (1 - _LEAST_RELIEF) * (self._aims.stresses - 1).sum()

    def _breaches(self, survey: Survey, found: Found) -> tuple[Breach, ...]:
        found = found._replace(entries=np.full(len(found.keys), INTACT))
        listed = breaches_of(self._surveyor, survey, found, [""] * len(found.keys))
        return tuple(replace(breach, outage=self._outage) for breach in listed)

    def _fix(self, kind: str, action: str, survey: Survey, left: Found, case: Case) -> Fix:
        remaining, effect = self._breaches(survey, left), "clears every violation"
        if remaining:
            worst = remaining[0]
            effect = (
                f"leaves {len(remaining):,} of {counted(len(self._aims.keys), 'violation')}; the "
                f"worst is the {name_limit(worst.kind, worst.name)}, "
                f"{name_amount(worst.kind, worst.value, worst.limit)}"
            )
        return Fix(kind, not remaining, None, None, remaining, f"{action} {effect}.", case)
