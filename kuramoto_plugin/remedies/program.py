"""The linear program behind one round of a redispatch."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.errors import SolveError

# The price of passing a guard, which is far above that of any overload.
_FORBIDDEN = 1e5
# Entries this small beside a row's largest only make the program dense.
_NEGLIGIBLE_PART = 1e-4
_SATISFIED, _BINDING = 1e-7, 1e-3


@dataclass(frozen=True)
class Program:
    """Least Σ|x| + Σ price × excess, with ``gradients @ x`` ≤ ``ceilings`` + the group's excess.

    A group is the rows of one limit. Beyond what it ``tolerates``, its excess is all but forbidden.
    """

    gradients: Floats
    ceilings: Floats
    groups: Indices
    tolerates: Floats
    balances: Floats
    """``balances @ x`` must equal ``balanced``."""
    balanced: Floats
    lowest: Floats
    highest: Floats

    def solve(self, prices: Floats, start: Floats) -> Floats:
        """The best x. Rows join only once they are broken, beside those that bind at ``start``."""
        chosen = self._needed
        chosen |= self.binding(start)
        while True:
            changes = self._solve_rows(np.flatnonzero(chosen), prices)
            over = self.gradients @ changes - self.ceilings
            paid_for = np.zeros(len(prices))
            np.maximum.at(paid_for, self.groups[chosen], over[chosen])
            if not (missing := over > paid_for[self.groups] + _SATISFIED).any():
                return changes
            chosen |= missing

    def excesses(self, changes: Floats) -> Floats:
        """By how much each group is above its ceilings."""
        worst = np.zeros(len(self.tolerates))
        np.maximum.at(worst, self.groups, self.gradients @ changes - self.ceilings)
        return worst

    def binding(self, changes: Floats) -> Mask:
        """The rows that are at their ceiling, or set their group's excess."""
        over = self.gradients @ changes - self.ceilings
        return over >= self.excesses(changes)[self.groups] - _BINDING

    def around(self, centre: Floats) -> "Program":
        """The same program for x − ``centre``."""
        return replace(
            self,
            ceilings=self.ceilings - self.gradients @ centre,
            balanced=self.balanced - self.balances @ centre,
            lowest=self.lowest - centre,
            highest=self.highest - centre,
        )

    @cached_property
    def _needed(self) -> Mask:
        """The rows that an earlier solve had to add, which the next is likely to need too."""
        return np.zeros(len(self.groups), dtype=bool)

    def _solve_rows(self, rows: Indices, prices: Floats) -> Floats:
        from scipy.optimize import Bounds, LinearConstraint, milp  # it is slow to import

        units, (groups, owners) = (
            len(self.lowest),
            np.unique(self.groups[rows], return_inverse=True),
        )
        dense = np.vstack([self.gradients[rows], self.balances])
        largest = np.abs(dense).max(axis=1, keepdims=True)
        effects = sparse.csc_matrix(np.where(np.abs(dense) > _NEGLIGIBLE_PART * largest, dense, 0))
        entries = -np.ones(len(rows)), (np.arange(len(rows)), owners)
        relief = sparse.csc_matrix(entries, (len(dense), len(groups)))
        # The unknowns: rises, falls, tolerated excesses and forbidden ones.
        none, ones = np.zeros(len(groups)), np.ones(len(groups))
        lowest = np.concatenate([self.lowest, -self.highest, none, none]).clip(0)
        highest = np.concatenate(
            [self.highest, -self.lowest, self.tolerates[groups], ones * np.inf]
        )
        found = milp(
            np.concatenate([np.ones(2 * units), prices[groups], _FORBIDDEN * ones]),
            bounds=Bounds(lowest, highest.clip(0)),
            constraints=LinearConstraint(
                sparse.hstack([effects, -effects, relief, relief], format="csc"),
                np.concatenate([np.full(len(rows), -np.inf), self.balanced]),
                np.concatenate([self.ceilings[rows], self.balanced]),
            ),
            options={"presolve": False},
        )
        if found.x is None:
            raise SolveError(f"the linear program of the redispatch failed: {found.message}")
        return found.x[:units] - found.x[units : 2 * units]
