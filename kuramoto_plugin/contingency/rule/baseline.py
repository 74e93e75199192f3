"""The intact grid that outages start from and are judged against."""

from functools import cached_property

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.outage_rule import OutageRule
from kuramoto_plugin.contingency.rule.records import BaseViolations, Outcomes, Records
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.checks import DEFAULT_ORDER
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.manifold import Iterate, series_start
from kuramoto_plugin.grid.criteria import (
    ANGLE,
    LOADING,
    VOLTAGE,
    Criteria,
    Limits,
    Readings,
)
from kuramoto_plugin.grid.equations.system import Slack
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.reuse import grid_of

# Rounding to these undoes the trip through per unit, so that a load of 7 MW is lost as 7 MW.
_MW_DIGITS = 9


class Baseline:
    """What an engine is built from. ``grid`` is solved under the options, with a single slack."""

    def __init__(self, grid: Grid, rule: OutageRule, options: Options) -> None:
        self.grid, self.rule, self.options = grid, rule, options

    @classmethod
    def of(cls, case: Case, slack: Slack, options: Options) -> "Baseline":
        rule = OutageRule.of(case, slack, options.pickup)
        grid = grid_of(rule.grid.case, "reference", True) if options.q_limits else rule.grid
        return cls(grid, rule, options)

    def checked(self) -> "Baseline":
        if self.options.ac and not self.grid.settled:
            within = " within its reactive limits" * self.rule.grid.settled
            raise SolveError(
                f"the base case has no AC solution{within} to start from; "
                "solve it to learn the cause"
            )
        return self

    @cached_property
    def manifold(self) -> Iterate:
        """Where the lossless screen starts."""
        grid = self.grid
        if grid.settled:
            return Iterate.at(grid.graph, grid.omega, grid.node_map.to_phases(grid.state.angles))
        return Iterate.at(
            grid.graph, grid.omega, series_start(grid.graph, grid.omega, DEFAULT_ORDER)
        )

    @cached_property
    def omega(self) -> Floats:
        """For each bus. A reference's own power matters only once it is a reference no more."""
        grid, system = self.grid, self.grid.system
        return np.where(system.references, system.scheduled_power, grid.omega[grid.node_map.nodes])

    @cached_property
    def readings(self) -> Readings:
        if self.options.ac:
            return Readings.of(self.grid.system, self.grid.state)
        return Readings(np.abs(self.manifold.angles), np.abs(self.manifold.flows), np.empty(0))

    @cached_property
    def criteria(self) -> Criteria:
        """The criteria that apply after an outage."""
        options = self.options
        return Criteria.of(self.grid.system, options.gamma, options.rating, options.voltage_drop)

    @cached_property
    def normal_criteria(self) -> Criteria:
        """The criteria that apply to the intact grid, also in a scenario."""
        return Criteria.of(self.grid.system, self.options.gamma)

    @cached_property
    def limits(self) -> Limits:
        return self.criteria.after(self.readings)

    @cached_property
    def normal_limits(self) -> Limits:
        return self.normal_criteria.intact()

    @cached_property
    def violations(self) -> BaseViolations:
        standing = self.standing_violations()
        kinds = ANGLE, LOADING, VOLTAGE
        return BaseViolations(
            *(standing["row"][standing["kind"] == k].astype(np.intp) for k in kinds)
        )

    @property
    def reference_excess_mw(self) -> float:
        """By how much the reference is above its PMAX before any outage."""
        excess = self.rule.reference_excess(self.rule.aftermath(Outage()))
        return float(excess * self.grid.case["baseMVA"])

    @property
    def schedules_an_excess(self) -> bool:
        """Does the case itself put the reference above its PMAX, whatever the imbalance?"""
        system, units = self.grid.system, self.grid.system.generators
        return bool(
            (units.output.real - self.rule.capacity)[system.references[units.buses]].sum() > 0
        )

    def excess_mw_after(self, rises: Floats) -> Floats:
        """The same for a single reference, once its output has risen by so many MW."""
        rule, system = self.rule, self.grid.system
        spare = (rule.capacity - rule.output)[system.references[system.generators.buses]].sum()
        return np.maximum(rises - spare * system.case["baseMVA"], 0.0)

    def standing_violations(self) -> Records:
        """The limits that are broken before any outage."""
        system = self.grid.system
        rows = system.bus_rows, system.branches.rows
        listed = records.listed(self.normal_limits, self.readings, *rows)
        return listed[listed["stress"] > 1]

    def finish(self, found: Outcomes, intact: bool = False) -> Outcomes:
        """Complete what an engine found, after outages or for the ``intact`` grid."""
        rows, violations = found.rows, records.worst_violations(found.violations)
        violations["intact"] = intact
        for name in ("lost_mw", "lost_generation_mw", "shortfall_mw"):
            rows[name] = rows[name].round(_MW_DIGITS)
        rows["verdict"][rows["islanded"]] = records.ISLANDED
        rows["certified"] |= rows["islanded"]
        system, base = self.grid.system, self.readings
        criteria = self.normal_criteria if intact else self.criteria
        if not (self.normal_limits if intact else self.limits).ratings.any():
            rows["max_loading"] = np.nan

        for kind in np.unique(violations["kind"]).tolist():
            chosen = violations["kind"] == kind
            known = system.bus_rows if kind >= VOLTAGE else system.branches.rows
            at = np.searchsorted(known, violations["row"][chosen])
            values, before = violations["value"][chosen], base[min(kind, VOLTAGE)][at]
            limits = criteria.broken_limit(kind, at, values, before)
            unit = system.case["baseMVA"] if kind == LOADING else 1.0
            for name, column in (("value", values), ("limit", limits), ("base_value", before)):
                violations[name][chosen] = column * unit
        return Outcomes(rows, violations)
