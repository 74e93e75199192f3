"""The intact grid that outages start from and are judged against."""

from functools import cached_property

import numpy as np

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
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import AcSolution

# Rounding to these undoes the trip through per unit, so that a load of 7 MW is lost as 7 MW.
_MW_DIGITS = 9


class Baseline:
    """What an engine is built from: the intact grid's solution, the outage rule and the options.

    The solution has a single slack. A distributed one is written into its dispatch. Unless
    it ``is_thorough``, an outage that fails from the base solution gets no further search.
    """

    def __init__(
        self, solution: AcSolution, rule: OutageRule, options: Options, is_thorough: bool = True
    ) -> None:
        self.solution, self.rule, self.options = solution, rule, options
        self.is_thorough = is_thorough

    @classmethod
    def of(cls, grid: Grid, options: Options) -> "Baseline":
        grid = grid.under(options.settings)
        solution, rule = grid.solution, OutageRule.of(grid, options.pickup)
        return cls(solution if grid.settings.slack == "reference" else rule.solution, rule, options)

    def checked(self) -> "Baseline":
        if self.options.ac and not self.solution.found:
            settings = self.options.settings
            within = " with its controls" if settings.controls else " within its reactive limits"
            within *= self.solution.frozen.found
            raise SolveError(
                f"the base case has no AC solution{within} to start from; "
                "solve it to learn the cause"
            )
        return self

    @cached_property
    def manifold(self) -> Iterate:
        """The manifold of the intact grid, from which the lossless screen starts."""
        model = self.solution.model
        graph, omega, phases = model.graph, model.omega, model.phases
        start = series_start(graph, omega, DEFAULT_ORDER) if phases is None else phases
        return Iterate.at(graph, omega, start)

    @cached_property
    def omega(self) -> Floats:
        """The model's ω for each bus. A reference's own counts once it is a reference no more."""
        solution, system = self.solution, self.solution.system
        return np.where(
            system.references, system.scheduled_power, solution.model.omega[solution.node_map.nodes]
        )

    @cached_property
    def readings(self) -> Readings:
        if self.options.ac:
            return Readings.of(self.solution.system, self.solution.state)
        return Readings(np.abs(self.manifold.angles), np.abs(self.manifold.flows), np.empty(0))

    @cached_property
    def criteria(self) -> Criteria:
        """The criteria that apply after an outage."""
        options = self.options
        return Criteria.of(
            self.solution.system, options.gamma, options.rating, options.voltage_drop
        )

    @cached_property
    def normal_criteria(self) -> Criteria:
        """The criteria that apply to the intact grid, also in a scenario."""
        return Criteria.of(self.solution.system, self.options.gamma)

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
        return float(excess * self.solution.case["baseMVA"])

    @property
    def schedules_an_excess(self) -> bool:
        """Does the case itself put the reference above its PMAX, whatever the imbalance?"""
        system, units = self.solution.system, self.solution.system.generators
        return bool(
            (units.output.real - self.rule.capacity)[system.references[units.buses]].sum() > 0
        )

    @property
    def reference_mw(self) -> float:
        """What the units at the references produce before any outage."""
        system = self.solution.system
        output = self.rule.output[system.references[system.generators.buses]].sum()
        return float(output * system.case["baseMVA"])

    def standing_violations(self) -> Records:
        """The limits that are broken before any outage."""
        system = self.solution.system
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
        system, base = self.solution.system, self.readings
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
