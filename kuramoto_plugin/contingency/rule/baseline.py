"""The intact grid that outages start from and are judged against."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kuramoto_plugin.cases import describe_branch, describe_bus
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.effects import carried_over
from kuramoto_plugin.contingency.rule.outage_rule import OutageRule
from kuramoto_plugin.contingency.rule.records import BaseViolations, Outcomes, Records
from kuramoto_plugin.contingency.rule.states import Keeping
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.checks import DEFAULT_ORDER
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.manifold import Iterate, series_start
from kuramoto_plugin.grid.criteria import (
    ANGLE,
    INTERFACE,
    LOADING,
    VOLTAGE,
    Criteria,
    InterfaceLimits,
    Limits,
    Rating,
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
        self,
        solution: AcSolution,
        rule: OutageRule,
        options: Options,
        is_thorough: bool = True,
        keeping: Keeping | None = None,
    ) -> None:
        self.solution, self.rule, self.options = solution, rule, options
        self.is_thorough, self.keeping = is_thorough, keeping or Keeping.of(solution.case, options)

    @classmethod
    def of(cls, grid: Grid, options: Options) -> "Baseline":
        grid, options = grid.under(options.settings), options.for_case(grid.case)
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
        return self.criteria_by_row(intact=False).of_system(self.solution.system)

    @cached_property
    def normal_criteria(self) -> Criteria:
        """The criteria that apply to the intact grid, also in a scenario."""
        return self.criteria_by_row(intact=True).of_system(self.solution.system)

    def criteria_by_row(self, intact: bool) -> Criteria:
        options = self.options
        after = () if intact else (options.rating, options.voltage_drop, options.voltage_band)
        own = Criteria.by_row(self.solution.case, options.gamma, *after).within(options.watched)
        return replace(own, worsening=options.worsening)

    @cached_property
    def states(self) -> Floats | None:
        """What is kept of the intact grid, as of one entry."""
        system = self.solution.system
        if self.options.ac:
            return self.keeping.of_solution(system, self.solution.state)
        powers = np.array([self.manifold.flows, -self.manifold.flows])
        return self.keeping.of_powers(system.branches.rows, powers, len(system.case["branch"]))

    @cached_property
    def interfaces(self) -> InterfaceLimits:
        """Their limits after an outage."""
        own = self._interfaces_at(self.options.rating)
        return replace(own, worsening=self.options.worsening)

    @cached_property
    def normal_interfaces(self) -> InterfaceLimits:
        return self._interfaces_at("A")

    def _interfaces_at(self, rating: Rating) -> InterfaceLimits:
        listed = self.options.watched.interfaces if self.options.watched else ()
        states = self.states if listed else None
        flows = np.empty(0) if states is None else self.keeping.interfaces(states)[0]
        return InterfaceLimits.of(listed, self.solution.case["baseMVA"], rating, flows)

    @cached_property
    def limits(self) -> Limits:
        return self.criteria.after(self.readings, self._set_points)

    @property
    def _set_points(self) -> Floats:
        """Those of the buses that are held at a reactive limit, and NaN elsewhere."""
        return np.where(self.solution.held != 0, self.solution.system.set_points, np.nan)

    @cached_property
    def normal_limits(self) -> Limits:
        return self.normal_criteria.intact()

    @cached_property
    def violations(self) -> BaseViolations:
        standing = self.standing_violations()
        kinds = ANGLE, LOADING, VOLTAGE, INTERFACE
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
        limits = self.normal_interfaces
        across = _broken_interfaces(
            limits.base[np.newaxis], limits.stresses(limits.base)[np.newaxis]
        )
        return np.concatenate([listed[listed["stress"] > 1], across], dtype=records.VIOLATION)

    def finish(self, found: Outcomes, intact: bool = False) -> Outcomes:
        """Complete what an engine found, after outages or for the ``intact`` grid."""
        interfaces = self.normal_interfaces if intact else self.interfaces
        rows, violations, states = found
        if states is None and len(rows):
            states = self.keeping.blank(len(rows))
        if states is not None:
            states[np.isnan(rows["max_angle"])] = np.nan
        if states is not None and len(interfaces.ratings):
            across = _judge_interfaces(rows, self.keeping.interfaces(states), interfaces)
            violations = np.concatenate([violations, across], dtype=records.VIOLATION)
        for name in ("lost_mw", "lost_generation_mw", "shortfall_mw"):
            rows[name] = rows[name].round(_MW_DIGITS)
        rows["verdict"][rows["islanded"]] = records.ISLANDED
        rows["certified"] |= rows["islanded"]
        if not (self.normal_limits if intact else self.limits).ratings.any():
            rows["max_loading"] = np.nan
        return Outcomes(rows, self.valued(records.worst_violations(violations), intact), states)

    def valued(self, violations: Records, intact: bool) -> Records:
        """Give an engine's violations their limits, their base values and their units, in place."""
        system, base, violations["intact"] = self.solution.system, self.readings, intact
        criteria = self.normal_criteria if intact else self.criteria
        interfaces = self.normal_interfaces if intact else self.interfaces
        for kind in np.unique(violations["kind"]).tolist():
            chosen = violations["kind"] == kind
            at, values = violations["row"][chosen], violations["value"][chosen]
            if kind == INTERFACE:
                before, limits = np.abs(interfaces.base[at]), interfaces.ratings[at]
            else:
                at = np.searchsorted(
                    system.bus_rows if kind >= VOLTAGE else system.branches.rows, at
                )
                before = base[min(kind, VOLTAGE)][at]
                limits = criteria.broken_limit(kind, at, values, before)
            unit = system.case["baseMVA"] if kind in (LOADING, INTERFACE) else 1.0
            for name, column in (("value", values), ("limit", limits), ("base_value", before)):
                violations[name][chosen] = column * unit
        return violations

    def name_place(self, kind: int, row: int) -> str:
        """The branch, bus or interface at which a limit of a kind in ``LIMITS`` stands."""
        if kind == INTERFACE and (monitor := self.options.watched):
            return f"interface {monitor.interfaces[row].name}"
        return (describe_branch if kind <= LOADING else describe_bus)(self.solution.case, row)

    def restoring(self, outage: Outage) -> "Baseline":
        """The baseline that has whatever the outage puts into service, which may be this one."""
        return self if (rule := self.rule.restoring(outage)) is self.rule else _Restored(self, rule)


class _Restored(Baseline):
    """A grid in the instant that equipment goes into service: that carries nothing yet."""

    def __init__(self, before: Baseline, rule: OutageRule) -> None:
        same = rule.solution if before.solution is before.rule.solution else None
        solution = same or carried_over(before.solution, rule.solution.case)
        super().__init__(solution, rule, before.options, before.is_thorough, before.keeping)
        old, new = before.solution.system, solution.system
        self._before = before
        self._buses = np.isin(new.bus_rows, old.bus_rows)
        self._branches = np.isin(new.branches.rows, old.branches.rows)

    @cached_property
    def omega(self) -> Floats:
        old, omega = self._before.solution.system, self.solution.system.scheduled_power
        omega[self._buses] += self._before.omega - old.scheduled_power
        return omega

    @cached_property
    def readings(self) -> Readings:
        masks = self._branches, self._branches, self._buses[: len(self._buses) * self.options.ac]
        widened = [np.zeros(len(mask)) for mask in masks]
        for values, mask, old in zip(widened, masks, self._before.readings, strict=True):
            values[mask] = old
        return Readings(*widened)

    @cached_property
    def states(self) -> Floats | None:
        return self._before.states

    @cached_property
    def limits(self) -> Limits:
        """A bus that was dead broke no limit, and has no voltage to deviate from."""
        criteria, base, is_old = self.criteria, self.readings, self._buses
        if self.options.ac:
            allowed = np.clip(1.0, criteria.lowest, criteria.highest)
            base = base._replace(magnitudes=np.where(is_old, base.magnitudes, allowed))
        limits = criteria.after(base, self._set_points)
        return limits._replace(
            new_drops=limits.new_drops * is_old, new_jumps=limits.new_jumps * is_old
        )


def _judge_interfaces(rows: Records, flows: Floats, limits: InterfaceLimits) -> Records:
    """Count the interfaces in each entry's record, and list those that it breaks."""
    stresses = np.nan_to_num(limits.stresses(flows))
    is_worst = stresses.max(axis=1) > rows["severity"]
    rows["severity"][is_worst], rows["limit"][is_worst] = stresses.max(axis=1)[is_worst], INTERFACE
    rows["limit_row"][is_worst] = stresses.argmax(axis=1)[is_worst]
    rows["violation_count"] += (stresses > 1).sum(axis=1, dtype=np.int32)
    return _broken_interfaces(flows, stresses)


def _broken_interfaces(flows: Floats, stresses: Floats) -> Records:
    at = np.nonzero(stresses > 1)
    found = np.zeros(len(at[0]), dtype=records.VIOLATION)
    (found["entry"], found["row"]), found["kind"] = at, INTERFACE
    found["value"], found["stress"] = np.abs(flows[at]), stresses[at]
    return found
