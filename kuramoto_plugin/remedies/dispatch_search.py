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
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.criteria import LOADING
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.remedies.constraints import Constraints, gradients_of
from kuramoto_plugin.remedies.program import Program
from kuramoto_plugin.remedies.steering import Steering
from kuramoto_plugin.remedies.survey import Found, Survey, Surveyor, Tolerance
from kuramoto_plugin.remedies.variants import (
    solved_dispatch,
    with_outputs,
    with_references_of,
    with_single_slack,
    worsening_of,
)

NO_WORSE = Tolerance(at_branches=0.005, at_buses=0.02)
"""What a remedy may add to a broken limit. In a band of ±5%, that is 0.001 p.u."""

# Prices, in MW of change up and down, for 1 MVA of overload. The first holds while every overload
# can be cleared. Otherwise a price is between the other two, and the higher the less is left of
# its overload: a branch is worth clearing for so many times its rating.
_TO_CLEAR_ALL, _TO_CLEAR_ONE, _TO_RELIEVE = 5000.0, 300.0, 20.0
_WORTH_OF_A_BRANCH = 5.0
_REPRICINGS = 3

_MOST_PLANS, _MOST_MENDINGS, _MOST_RETREATS = 5, 8, 4
# Plans whose costs differ by less than this part agree.
_AGREEMENT = 0.005
# The program aims so much stress inside a limit, and a reference so far inside its range (p.u.).
_MARGIN, _REFERENCE_MARGIN = 1e-4, 2e-4
_ROUNDING = 1e-9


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
        return self.merit < (count, (1 - _AGREEMENT) * cost)


@dataclass(frozen=True)
class Trial:
    """A dispatch that has been studied in AC."""

    survey: Survey
    plan: Plan
    is_harmless: bool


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
        self._outputs, self._at_references = rule.output, solution.system.references[units.buses]
        is_free = ~static_units(case)[units.rows] | self._at_references
        most = np.abs(rule.output).sum() + np.abs(rule.loads).sum()
        self._lowest = -np.minimum(rule.footroom, most) * is_free
        self._highest = np.minimum(rule.headroom, most) * is_free
        # A reference takes the losses that the program did not foresee, so it needs some room.
        halves = (self._highest - self._lowest) / 2
        self._insets = self._at_references * np.minimum(_REFERENCE_MARGIN, halves)

        self._is_flow, self._caps = origin.normal.kinds == LOADING, np.zeros(len(origin.normal))
        over = self._overloads(origin)
        np.maximum.at(self._caps, over.gauges, over.stresses)
        if may_trade:
            growth = worsening_of(self._options) / (1 + NO_WORSE.at_branches)
            self._caps = np.clip(growth * self._caps, self._caps, self._caps.max())
        self._constraints, self._radius = Constraints(surveyor, len(rule.output)), np.inf
        self.start = self._current = self._best = self._judged(origin, np.zeros(len(rule.output)))

    @property
    def can_move(self) -> bool:
        return bool(self._lowest.any() and self._highest.any())

    def run(self) -> Trial:
        """The best harmless dispatch that was found, which may be the start."""
        if self.start.plan.excesses.any() and self.can_move:
            with suppress(SolveError):  # a singular Jacobian or program ends the search, no more
                self._search()
            self._retreat()
        return self._best

    def case_of(self, case: Case, trial: Trial) -> Case:
        solution = trial.survey.baseline.solution
        return with_outputs(case, solution, self._outputs + trial.plan.changes)

    def leverage(self, trial: Trial, found: Found) -> tuple[Floats, Floats]:
        """The most that 1 MW between two units takes off each value: at all, and with room left."""
        gradients = gradients_of(found, self._surveyor, Steering(trial.survey.baseline))
        changes, has_range = trial.plan.changes, self._lowest < self._highest

        def spread(falling: Mask, rising: Mask) -> Floats:
            highest = gradients.max(axis=1, where=falling, initial=-np.inf)
            return highest - gradients.min(axis=1, where=rising, initial=np.inf)

        can_fall = changes > self._lowest + 2 * _REFERENCE_MARGIN
        can_rise = changes < self._highest - 2 * _REFERENCE_MARGIN
        return spread(has_range, has_range), spread(can_fall, can_rise)

    def _search(self) -> None:
        """Plan afresh until two plans agree, and then only mend what the last one missed."""
        plan = self.start.plan
        for _ in range(_MOST_PLANS):
            program, gauges = self._program(_MARGIN)
            earlier, plan = plan, self._planned(program, gauges)
            if self._current is self._best and not plan.beats(self._best.plan):
                return
            if not (plan.beats(earlier) or earlier.beats(plan)):
                break
            self._try(program, plan.changes)
        for mending in range(_MOST_MENDINGS):
            program, gauges = self._program(min(_MARGIN * 2**mending, NO_WORSE.at_branches / 2))
            mended = self._mended(program, gauges, plan)
            if self._current.is_harmless and self._best.plan.merit[0] <= mended.merit[0]:
                return
            self._try(program, mended.changes)

    def _retreat(self) -> None:
        """If the search found nothing harmless, a part of its last change may be."""
        for _ in range(_MOST_RETREATS):
            if self._best is not self.start or self._current.is_harmless:
                return
            self._try(None, self._current.plan.changes / 2)

    def _planned(self, program: Program, gauges: Indices) -> Plan:
        """Repricing favours the overloads that are nearly cleared, and so clears more."""
        ratings = np.where(self._is_flow, self.start.survey.emergency.bounds, 1.0)[gauges]
        changes = program.solve(np.full(len(gauges), _TO_CLEAR_ALL), self._current.plan.changes)
        plan, prices = self._expected(program, gauges, changes), np.empty(0)
        for _ in range(_REPRICINGS):
            left, last = plan.excesses[gauges], prices
            prices = _WORTH_OF_A_BRANCH * ratings / np.maximum(left, _ROUNDING)
            prices = prices.clip(_TO_RELIEVE, _TO_CLEAR_ONE)
            if not left.any() or (len(last) and np.allclose(prices, last, rtol=0.05)):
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
        is_over = self._is_flow & (excesses * self.start.survey.emergency.slopes > _MARGIN / 2)
        return Plan(changes, excesses * is_over)

    def _program(self, margin: float) -> tuple[Program, Indices]:
        """The program around the current dispatch, and the gauge of each of its groups."""
        survey, changes = self._current.survey, self._current.plan.changes
        steering, constraints = Steering(survey.baseline), self._constraints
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
        radii = np.where(self._at_references, np.inf, self._radius)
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

    def _try(self, program: Program | None, changes: Floats) -> None:
        """Study a dispatch and move there. If it loses a solution, stay, and take shorter steps."""
        if program:
            self._constraints.binding = program.binding(changes)
        current, changes = self._current, changes * (np.abs(changes) > _ROUNDING)
        case = with_outputs(self._case, current.survey.baseline.solution, self._outputs + changes)
        grid = Grid(case, self._options.settings)
        if grid.solution.found:
            survey = self._surveyor.survey(Baseline.of(grid, self._options))
            if not len(self._surveyor.newly_unsolved(survey)):
                solved = solved_dispatch(survey.baseline).output - self._outputs
                trial = self._judged(survey, np.where(self._at_references, solved, changes))
                if trial.is_harmless and trial.plan.merit < self._best.plan.merit:
                    self._best = trial
                self._current = trial
                return
        self._radius = np.abs(changes - current.plan.changes).max() / 2

    def _overloads(self, survey: Survey) -> Found:
        return survey.found.take(self._is_flow[survey.found.gauges] & (survey.found.stresses > 1))

    def _judged(self, survey: Survey, changes: Floats) -> Trial:
        over, others = (
            self._overloads(survey),
            survey.found.take(~self._is_flow[survey.found.gauges]),
        )
        excesses = np.zeros(len(self._is_flow))
        np.maximum.at(excesses, over.gauges, over.values - survey.by_entry("bounds", over))
        # A reference without a range could never be met to the last digit.
        leeway = self._at_references * (_REFERENCE_MARGIN - self._insets) + _ROUNDING
        is_harmless = (
            (others.stresses <= self._surveyor.allowed(others)).all()
            and (over.stresses <= self._caps[over.gauges] * (1 + NO_WORSE.at_branches)).all()
            and ((self._lowest - leeway <= changes) & (changes <= self._highest + leeway)).all()
        )
        return Trial(survey, Plan(changes, excesses), bool(is_harmless))
