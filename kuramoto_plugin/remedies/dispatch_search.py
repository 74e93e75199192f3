"""The search for a small change of dispatch, by sequential linear programming.

Each round studies one dispatch in AC. The values at or near their limits join the constraints of
earlier rounds, and a linear program proposes the next dispatch. The answer is always one of the
dispatches that were studied.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.cases import Case, static_units
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.remedies.constraints import Constraints, gradients_of
from kuramoto_plugin.remedies.program import Program
from kuramoto_plugin.remedies.steering import Steering
from kuramoto_plugin.remedies.survey import INTACT, Found, Survey, Surveyor, Tolerance
from kuramoto_plugin.remedies.variants import (
    solved_dispatch,
    with_outputs,
    with_references_of,
    with_single_slack,
)

NO_WORSE = Tolerance(at_branches=0.005, at_buses=0.02)
"""What a remedy may add to a broken limit. In a band of ±5%, that is 0.001 p.u."""

# Prices, in MW of change up and down, for 1 MVA of overload. The first holds while every overload
# can be cleared. Otherwise a price is between the other two, and the higher the less is left of
# its overload: a branch is worth clearing for so many times its rating.
_TO_CLEAR_ALL, _TO_CLEAR_ONE, _TO_RELIEVE = 5000.0, 300.0, 20.0
_WORTH_OF_A_BRANCH = 5.0
_REPRICINGS = 3
# A plan that leaves no more overloads than this may yet clear them all in the next round.
_NEARLY_CLEAR = 3

# With so few overloads left a search is run again, with exact gradients. Past so many buses that
# takes long, and is done only if the units move each overload by so much.
_WORTH_ANOTHER_SEARCH, _SMALL_GRID, _SOME_LEVERAGE = 10, 300, 0.01

_MOST_PLANS, _MOST_MENDINGS, _MOST_RETREATS = 5, 8, 4
# Between whole studies, each limit's worst outages are enough, if they are so much fewer.
_SUSPECTS_A_LIMIT, _FEW = 4, 3
# Plans whose costs differ by less than this part agree, or by the next if overloads stay.
_AGREEMENT, _ROUGH_AGREEMENT = 0.005, 0.05
# The program aims so much stress inside a limit, and a reference so far inside its range (p.u.).
_MARGIN, _REFERENCE_MARGIN = 1e-4, 2e-4
# A unit that can move by less than this part of its output is not worth a call.
_LEAST_ROOM = 1e-3
_ROUNDING = 1e-9


def no_worse(options: Options) -> Tolerance:
    """``NO_WORSE``, or the user's own ``worsening`` where that is stricter."""
    return Tolerance(*(min(share, options.worsening) for share in NO_WORSE))


class Plan(NamedTuple):
    """A dispatch with its overloads, in per unit."""

    changes: Floats
    """By running unit."""
    excesses: Floats
    """For each gauge, its largest overload."""

    @property
    def merit(self) -> tuple[int, float]:
        """The less the better: overloaded branches, then the change with the priced overloads."""
        cost = np.abs(self.changes).sum() + _TO_RELIEVE * self.excesses.sum()
        return int(np.count_nonzero(self.excesses)), float(cost)

    def beats(self, other: "Plan") -> bool:
        """Is it better by enough to be worth a round?"""
        count, cost = other.merit
        part = _ROUGH_AGREEMENT if count else _AGREEMENT
        return self.merit < (count, (1 - part) * cost)


@dataclass(frozen=True)
class Trial:
    """A dispatch that has been studied in AC."""

    survey: Survey
    plan: Plan
    is_harmless: bool
    """It keeps to the search's rules, after every outage."""


class DispatchSearch:
    """One search from the surveyor's origin, which is the solution of ``case``.

    No branch is newly overloaded, no other limit is newly broken or worse, and no solution is lost.
    An overload that stays does not grow, unless the search ``may_trade``: then it may, to clear
    others, but not until it counts as worse, nor past the worst that there was.
    """

    def __init__(self, case: Case, surveyor: Surveyor, may_trade: bool) -> None:
        self._surveyor, origin = surveyor, surveyor.origin
        solution, rule = origin.baseline.solution, solved_dispatch(origin.baseline)
        self._case = with_references_of(case, solution)
        self._options, units = (
            with_single_slack(origin.baseline.options),
            solution.system.generators,
        )
        self._outputs, self._is_slack = rule.output, np.zeros(len(units.rows), dtype=bool)
        able = np.flatnonzero(solution.system.references[units.buses] & rule.producing)
        self._is_slack[able[np.unique(units.buses[able], return_index=True)[1]]] = True
        is_free = ~static_units(case)[units.rows] | self._is_slack
        most = np.abs(rule.output).sum() + np.abs(rule.loads).sum()
        rooms = np.minimum([rule.footroom, rule.headroom], most) * is_free
        rooms[rooms < _LEAST_ROOM * np.abs(rule.output)] = 0.0
        self._lowest, self._highest = -rooms[0], rooms[1]
        # A reference takes the losses that the program did not foresee, so it needs some room.
        halves = (self._highest - self._lowest) / 2
        self._insets = self._is_slack * np.minimum(_REFERENCE_MARGIN, halves)

        self._is_flow, self._caps = origin.normal.is_flow, np.zeros(len(origin.normal))
        over = self._overloads(origin)
        np.maximum.at(self._caps, over.gauges, over.stresses)
        if may_trade:
            growth = (1 + self._options.worsening) / (1 + NO_WORSE.at_branches)
            self._caps = np.clip(growth * self._caps, self._caps, self._caps.max())
        self._constraints, self._radius = Constraints(surveyor, len(rule.output)), np.inf
        self._is_exact = False
        self._suspects = self._suspected(origin, np.empty(0, dtype=np.intp))
        self.start = self._judged(origin, np.zeros(len(rule.output)))
        self._current = self._checked = self._best = self.start
        """The latest trial, the latest with every outage, and the best of those."""

    @property
    def can_move(self) -> bool:
        return bool(self._lowest.any() and self._highest.any())

    def run(self) -> Trial:
        """The best harmless dispatch that was found, which may be the start."""
        if self.start.plan.excesses.any() and self.can_move:
            with suppress(SolveError):  # a singular Jacobian or program ends the search, no more
                self._search()
                # Estimates can make the last overloads look hopeless when they are not.
                if self._may_yet_clear():
                    self._is_exact = True
                    self._search()
            self._retreat()
        return self._best

    def case_of(self, case: Case, trial: Trial) -> Case:
        solution = trial.survey.baseline.solution
        return with_outputs(case, solution, self._outputs + trial.plan.changes)

    def leverage(self, trial: Trial, found: Found) -> tuple[Floats, Floats]:
        """The most that 1 MW between two units takes off each value: at all, and with room left."""
        gradients = gradients_of(found, self._surveyor, Steering(trial.survey.baseline))
        gradients *= np.sign(trial.survey.by_entry("slopes", found))[:, np.newaxis]
        changes, has_range = trial.plan.changes, self._lowest < self._highest

        def spread(falling: Mask, rising: Mask) -> Floats:
            highest = gradients.max(axis=1, where=falling, initial=-np.inf)
            return highest - gradients.min(axis=1, where=rising, initial=np.inf)

        can_fall = changes > self._lowest + 2 * _REFERENCE_MARGIN
        can_rise = changes < self._highest - 2 * _REFERENCE_MARGIN
        return spread(has_range, has_range), spread(can_fall, can_rise)

    def _search(self) -> None:
        """Plan afresh until two plans agree, and then only mend what the last one missed."""
        plan = self._best.plan
        for round_ in range(_MOST_PLANS):
            program, gauges = self._program(_MARGIN)
            earlier, plan = plan, self._planned(program, gauges, plan if round_ else None)
            is_worth_it = plan.beats(self._best.plan) if round_ else plan.merit < earlier.merit
            if self._current is self._best and not is_worth_it:
                return
            if round_ and not (plan.beats(earlier) or earlier.beats(plan)):
                break
            self._try(program, plan.changes, whole=not round_ or self._radius < np.inf)
        for mending in range(_MOST_MENDINGS):
            program, gauges = self._program(min(_MARGIN * 2**mending, NO_WORSE.at_branches / 2))
            mended = self._mended(program, gauges, plan)
            if self._current.is_harmless and not mended.beats(self._best.plan):
                return
            self._try(program, mended.changes)

    def _may_yet_clear(self) -> bool:
        """Are few overloads left, and is a closer look at them worth its time?"""
        best = self._best
        if not 0 < best.plan.merit[0] <= _WORTH_ANOTHER_SEARCH:
            return False
        if best.survey.baseline.solution.system.size <= _SMALL_GRID:
            return True
        over = self._overloads(best.survey)
        at_all, _ = self.leverage(best, over.take(over.worst(over.stresses)))
        return bool((at_all > _SOME_LEVERAGE).all())

    def _retreat(self) -> None:
        """If the search found nothing harmless, a part of its last change may be."""
        for _ in range(_MOST_RETREATS):
            if self._best is not self.start or self._current.is_harmless:
                return
            self._try(None, self._current.plan.changes / 2)

    def _planned(self, program: Program, gauges: Indices, earlier: Plan | None) -> Plan:
        """Try to clear everything, unless an ``earlier`` plan could not, and else reprice.

        Repricing favours the overloads that are nearly cleared, and so clears more of them.
        """
        ratings = np.where(self._is_flow, np.abs(self.start.survey.emergency.bounds), 1.0)[gauges]
        plan, prices = earlier, np.zeros(len(gauges))
        if plan is None or plan.merit[0] <= _NEARLY_CLEAR:
            changes = program.solve(np.full(len(gauges), _TO_CLEAR_ALL), self._current.plan.changes)
            if not (plan := self._expected(program, gauges, changes)).excesses.any():
                return plan
        for _ in range(_REPRICINGS):
            last, left = prices, np.maximum(plan.excesses[gauges], _ROUNDING)
            prices = (_WORTH_OF_A_BRANCH * ratings / left).clip(_TO_RELIEVE, _TO_CLEAR_ONE)
            if np.allclose(prices, last, rtol=0.2):
                break
            plan = self._expected(program, gauges, program.solve(prices, plan.changes))
        return plan

    def _mended(self, program: Program, gauges: Indices, plan: Plan) -> Plan:
        """The dispatch nearest to the current one that clears what the plan does."""
        centre, prices = self._current.plan.changes, _TO_CLEAR_ALL * (plan.excesses[gauges] == 0)
        step = program.around(centre).solve(prices, np.zeros(len(centre)))
        return self._expected(program, gauges, centre + step)

    def _expected(self, program: Program, gauges: Indices, changes: Floats) -> Plan:
        """What is left within the margin is no overload."""
        excesses = np.zeros(len(self._is_flow))
        excesses[gauges] = program.excesses(changes)
        is_over = self._is_flow & (
            excesses * np.abs(self.start.survey.emergency.slopes) > _MARGIN / 2
        )
        return Plan(changes, excesses * is_over)

    def _program(self, margin: float) -> tuple[Program, Indices]:
        """The program around the current dispatch, and the gauge of each of its groups."""
        survey, changes = self._current.survey, self._current.plan.changes
        steering, constraints = Steering(survey.baseline, self._is_exact), self._constraints
        constraints.update(survey, changes, steering)
        found, allowed = constraints.found, constraints.allowed(survey, constraints.found)
        slopes, is_flow = survey.by_entry("slopes", found), self._is_flow[found.gauges]
        # The margin alone must not ask for a change, where the grid was good enough as it was.
        before = self._surveyor.original(found)
        aims = np.maximum(allowed - margin, before * (before <= allowed) * ~constraints.was_broken)
        # Flows go in per unit, which is what the prices are for, and the others in stress.
        scales = np.where(is_flow, 1 / np.abs(slopes), 1.0)
        gradients = constraints.gradients * (slopes * scales)[:, np.newaxis]
        gauges, groups = np.unique(found.gauges, return_inverse=True)
        caps = self._caps[found.gauges] * (1 + NO_WORSE.at_branches / 2 - margin)
        tolerates = np.full(len(gauges), np.inf)
        np.minimum.at(tolerates, groups, scales * (caps - aims).clip(0))

        lowest = np.minimum(self._lowest + self._insets, np.where(self._lowest < 0, 0.0, np.inf))
        highest = np.maximum(
            self._highest - self._insets, np.where(self._highest > 0, 0.0, -np.inf)
        )
        centre, balances = changes.clip(lowest, highest), steering.balances()
        radii = np.where(self._is_slack, np.inf, self._radius)
        program = Program(
            gradients=gradients,
            ceilings=(aims - found.stresses) * scales + gradients @ changes,
            groups=groups,
            tolerates=tolerates,
            balances=balances,
            balanced=balances @ changes,
            lowest=np.maximum(lowest, centre - radii),
            highest=np.minimum(highest, centre + radii),
        )
        return program, gauges

    def _try(self, program: Program | None, changes: Floats, whole: bool = True) -> None:
        """Study a dispatch and move there. If it loses a solution, go back, and take shorter steps.

        A study that need not be ``whole`` may leave out the outages that came near no limit so far.
        """
        if program:
            self._constraints.binding = program.binding(changes)
        current, changes = self._current, changes * (np.abs(changes) > _ROUNDING)
        case = with_outputs(self._case, current.survey.baseline.solution, self._outputs + changes)
        grid = Grid(case, self._options.settings)
        if grid.solution.found:
            is_few = _FEW * len(self._suspects) < len(self._surveyor.outages)
            entries = self._suspects if is_few and not whole else None
            survey = self._surveyor.survey(Baseline.of(grid, self._options), entries)
            if not len(self._surveyor.newly_unsolved(survey)):
                solved = solved_dispatch(survey.baseline).output - self._outputs
                trial = self._judged(survey, np.where(self._is_slack, solved, changes))
                if trial.is_harmless and trial.plan.merit < self._best.plan.merit:
                    self._best = trial
                self._current = trial
                if entries is None:
                    self._checked, self._suspects = trial, self._suspected(survey, self._suspects)
                return
        self._current = self._checked
        self._radius = np.abs(changes - self._checked.plan.changes).max() / 2

    @staticmethod
    def _suspected(survey: Survey, known: Indices) -> Indices:
        found = survey.found
        worst = found.entries[found.worst(found.stresses, _SUSPECTS_A_LIMIT)]
        return np.union1d(known, worst[worst != INTACT])

    def _overloads(self, survey: Survey) -> Found:
        return survey.found.take(self._is_flow[survey.found.gauges] & (survey.found.stresses > 1))

    def _judged(self, survey: Survey, changes: Floats) -> Trial:
        over, others = (
            self._overloads(survey),
            survey.found.take(~self._is_flow[survey.found.gauges]),
        )
        excesses = np.zeros(len(self._is_flow))
        np.maximum.at(excesses, over.gauges, np.abs(over.values - survey.by_entry("bounds", over)))
        # An outage that had no solution is no worse for having one, whatever that breaks.
        over = over.take(~np.isin(over.entries, self._surveyor.origin.unsolved))
        # A reference without a range could never be met to the last digit.
        leeway = self._is_slack * (_REFERENCE_MARGIN - self._insets) + _ROUNDING
        is_harmless = (
            len(survey.entries) == len(self._surveyor.outages)
            and (others.stresses <= self._surveyor.allowed(others)).all()
            and (over.stresses <= self._caps[over.gauges] * (1 + NO_WORSE.at_branches)).all()
            and ((self._lowest - leeway <= changes) & (changes <= self._highest + leeway)).all()
        )
        return Trial(survey, Plan(changes, excesses), bool(is_harmless))
