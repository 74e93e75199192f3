"""The change of dispatch that clears the overloads, intact and after every outage of a list."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.outages import OutageList, Pairs
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.results import Result, jsonable
from kuramoto_plugin.core.wording import counted
from kuramoto_plugin.grid.wording import megawatts
from kuramoto_plugin.remedies.breaches import (
    Breach,
    breaches_of,
    failures_of,
    worst_broken,
)
from kuramoto_plugin.remedies.dispatch_search import NO_WORSE, DispatchSearch, Trial, no_worse
from kuramoto_plugin.remedies.sensitivities import LEAST_LEVERAGE
from kuramoto_plugin.remedies.survey import Found, Progress, Surveyor

_NOT_AN_OVERLOAD = "It was there before, and is no overload."
_WAS_UNSOLVED = "The outage had no solution before."
_NO_LEVERAGE = "No unit can relieve it."
_NO_ROOM = "The units that would relieve it are at their limits."
_CONFLICT = "Relief would harm another limit, or take too many MW."


@dataclass(frozen=True, repr=False, eq=False)
class Redispatch(Result):
    """The smallest change of dispatch that was found. The search is local."""

    cleared: bool
    """No monitored branch is overloaded, intact or after any outage that has a solution."""
    raised_mw: float
    changes: Floats
    """MW by generator row, from the solved base case. A reference's holds the change in losses."""
    remaining: tuple[Breach, ...] = field(repr=False)
    """From an AC study of ``case``: overloads first, and the worst of them first."""
    reason: str = field(repr=False)
    case: Case = field(repr=False)
    skipped: tuple[str, ...] = field(default=(), repr=False)
    """The entries of the lists that ``skip_unknown`` left out."""

    def to_dict(self) -> dict[str, Any]:
        """The case is left out."""
        return jsonable({name: value for name, value in vars(self).items() if name != "case"})


def find_redispatch(
    case: Case,
    baseline: Baseline,
    outages: OutageList | Pairs,
    threads: int,
    progress: Progress | None = None,
) -> Redispatch:
    """``baseline`` is the checked one of ``case``."""
    surveyor = Surveyor(baseline, outages, no_worse(baseline.options), threads, progress)
    search = DispatchSearch(case, surveyor, may_trade=True)
    best = search.run()
    surveyor.finish()
    changes = changes_by_row(best)
    remaining = (
        *remaining_of(search, surveyor, best),
        *failures_of(surveyor, best.survey, _NOT_AN_OVERLOAD),
    )
    return Redispatch(
        cleared=not best.plan.excesses.any(),
        raised_mw=float(changes.clip(0).sum()),
        changes=changes,
        remaining=remaining,
        reason=_reason(search, best, changes, len(outages), len(remaining)),
        case=case if best is search.start else search.case_of(case, best),
    )


def changes_by_row(trial: Trial) -> Floats:
    system = trial.survey.baseline.solution.system
    changes = np.zeros(len(system.case["gen"]))
    changes[system.generators.rows] = trial.plan.changes * system.case["baseMVA"]
    return changes


def describe_changes(changes: Floats) -> str:
    """As in "raises 120 MW at 2 units and lowers 118 MW at 1 unit"."""
    parts = (("raises", changes[changes > 0]), ("lowers", -changes[changes < 0]))
    return " and ".join(
        f"{verb} {megawatts(moves.sum())} at {counted(len(moves), 'unit')}"
        for verb, moves in parts
        if len(moves)
    )


def remaining_of(search: DispatchSearch, surveyor: Surveyor, trial: Trial) -> list[Breach]:
    broken = worst_broken(trial.survey)
    is_flow = trial.survey.normal.is_flow[broken.gauges]
    over, others = broken.take(is_flow), broken.take(~is_flow)
    whys = [*_whys(search, trial, over), *[_NOT_AN_OVERLOAD] * len(others.keys)]
    left = Found.joined([over, others])
    whys = np.where(np.isin(left.entries, surveyor.origin.unsolved), _WAS_UNSOLVED, whys).tolist()
    return breaches_of(surveyor, trial.survey, left, whys)


def _whys(search: DispatchSearch, trial: Trial, over: Found) -> list[str]:
    if not len(over.keys):
        return []
    at_all, with_room = search.leverage(trial, over)
    is_weak = (at_all < LEAST_LEVERAGE) & np.isfinite(at_all)
    whys = np.select([is_weak, with_room < LEAST_LEVERAGE], [_NO_LEVERAGE, _NO_ROOM], _CONFLICT)
    start = worst_broken(search.start.survey)
    worst_before = dict(zip(start.gauges.tolist(), start.stresses.tolist(), strict=True))
    befores = [worst_before.get(gauge, np.inf) for gauge in over.gauges.tolist()]
    return [
        f"{why} It grew from {before:.1%}." if stress > before * (1 + NO_WORSE.at_branches) else why
        for why, stress, before in zip(whys.tolist(), over.stresses, befores, strict=True)
    ]


def _reason(search: DispatchSearch, best: Trial, changes: Floats, outages: int, left: int) -> str:
    survey, (before, after) = best.survey, (t.plan.merit[0] for t in (search.start, best))
    scope = "intact" + f" or after any of {counted(outages, 'outage')}" * bool(outages)
    if unsolved := len(survey.unsolved):
        scope += f" but for {unsolved:,} with no solution"
    others = f" It leaves {counted(left - after, 'violation')} of other kinds." * (left > after)
    if not survey.has_ratings:
        return f"No monitored branch has a rating, so there is no overload to clear.{others}"
    if not before:
        return f"No branch is overloaded, {scope}, so the dispatch stays.{others}"
    overloaded = f"{counted(before, 'branch', 'branches')} {'is' if before == 1 else 'are'}"
    if best is search.start:
        cause = "no redispatch was found that helps and does no harm"
        if not search.can_move:
            cause = "the units have no headroom, or no room to fall, between PMIN and PMAX"
        return f"{overloaded} overloaded, {scope}, and {cause}.{others}"
    if not after:
        return (
            f"The smallest redispatch found {describe_changes(changes)}. In AC it clears "
            f"{counted(before, 'overloaded branch', 'overloaded branches')}, and leaves none, "
            f"{scope}.{others}"
        )
    return (
        f"No redispatch was found that clears every overload. The best found "
        f"{describe_changes(changes)}. {overloaded} overloaded before it and {after:,} after, "
        f"{scope}.{others}"
    )
