"""Say why a power flow failed, in the case's own numbers."""

import math
from dataclasses import replace

import numpy as np

from kuramoto_plugin.core.cuts import Cut, cut_around, overloaded_cut
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.screening import describe_cut
from kuramoto_plugin.grid.controls.loop import Outcome
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.controls.solving import controls_of, direct_solution
from kuramoto_plugin.grid.equations.state import rounding_floor
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.results import Cause, Diagnosis, no_rows
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.grid.weakness import Weakness, describe_failure, weakness
from kuramoto_plugin.grid.wording import describe_island, name_buses

# At the limit itself the Jacobian is singular, so the fraction named stays just short of it.
_SHORT_OF_THE_LIMIT = 1 - 1e-4
# A larger mismatch than this (per unit) is never put down to rounding.
_NEGLIGIBLE_FLOOR = 1e-10


def diagnose_data(
    solution: AcSolution, tolerance: float = 1e-8, needs_reactance: bool = False
) -> Diagnosis | None:
    """The causes that need no search: an island, or an impedance that the solver cannot take."""
    system, branches = solution.system, solution.system.branches
    if len(system.stranded_rows):
        return Diagnosis(Cause.ISLAND, describe_island(system), buses=system.stranded_rows)
    resistive = np.flatnonzero(branches.impedances.imag == 0)
    if needs_reactance and len(resistive):
        message = (
            f"The DC and fast-decoupled methods divide by the reactance, which is zero on "
            f"{solution.model.words.edges(resistive)}; use Newton's method."
        )
        return Diagnosis(Cause.ZERO_IMPEDANCE, message, branches=branches.rows[resistive])
    floor = largest(rounding_floor(system))
    if solution.found and floor > max(tolerance, _NEGLIGIBLE_FLOOR):
        edge = np.argmin(np.abs(branches.impedances), keepdims=True)
        message = (
            f"The impedance of {solution.model.words.edges(edge)} is nearly zero "
            f"({abs(branches.impedances[edge[0]]):.2g} p.u.), so rounding alone exceeds the "
            f"tolerance of {tolerance:g}; merge its buses or raise PF_TOL to "
            f"{10.0 ** math.ceil(math.log10(floor)):g}."
        )
        return Diagnosis(Cause.ZERO_IMPEDANCE, message, branches=branches.rows[edge])
    return None


def diagnose(solution: AcSolution) -> Diagnosis:
    """The cause for a grid whose data are sound."""
    if solution.found:
        message = (
            "The case has a solution, but PYPOWER's method did not reach it; "
            "check PF_ALG, PF_TOL and the iteration limit."
        )
        return Diagnosis(Cause.SOLVER_OPTIONS, message)
    fraction = solution.curve.last.factor * _SHORT_OF_THE_LIMIT if solution.curve else None
    if solution.frozen.found and not solution.settings.controls:
        found = _reactive_limits(solution)
    else:
        cut = None if solution.with_frozen_taps else _overload(solution)
        found = cut or weakness(solution, solution.curve)
    message = describe_failure(solution, fraction, found)
    if solution.system.slack == "reference" and _solves_with_a_distributed_slack(solution):
        surplus = solution.system.scheduled_power.sum()
        message += (
            f" Scheduled generation is {solution.model.words.flow(abs(surplus))} "
            f"{'above' if surplus > 0 else 'below'} the load; "
            "with a distributed slack it solves in full."
        )
    if solution.frozen.found and solution.settings.controls:
        message += " With every control frozen and no reactive limits, it solves in full."
    buses = no_rows() if found.cause is Cause.TRANSFER_LIMIT else found.buses
    return Diagnosis(found.cause, message, buses, found.branches, fraction)


def _solves_with_a_distributed_slack(solution: AcSolution) -> bool:
    system = System.of(solution.case, "distributed")
    controls = controls_of(system, solution.settings)
    return direct_solution(controls.prepared(system), controls) is not None


def _reactive_limits(solution: AcSolution) -> Weakness:
    """The weakness of a grid that solves only without limits, with the buses held at the end."""
    found = weakness(solution, solution.curve)
    rows = found.buses
    if curve := solution.curve:
        rows = solution.system.bus_rows[
            np.union1d(np.flatnonzero(curve.last.positions[ReactiveLimits.name]), curve.switching)
        ]
    sentence = f"{found.sentence} Without reactive limits it solves in full."
    if solution.outcome is not Outcome.NO_SOLUTION:
        sentence += " At full load its buses switch to and fro, and do not come to rest."
    return Weakness(Cause.REACTIVE_LIMITS, found.place, sentence, rows, no_rows())


def _overload(solution: AcSolution) -> Weakness | None:
    """A cut that is overloaded both with the model's estimate of the losses and without it."""
    graph, root = solution.model.graph, solution.node_map.root
    scheduled = solution.node_map.lossless_schedule()
    around_slack = cut_around(graph, solution.model.omega, np.arange(graph.size) == root)
    for modelled in (around_slack, overloaded_cut(graph, solution.model.omega)):
        if modelled is None or not abs(modelled.injection) > modelled.capacity:
            continue
        cut = replace(modelled, injection=float(scheduled[modelled.nodes].sum()))
        if cut.injection * np.sign(modelled.injection) <= cut.capacity:
            continue
        if _is_due_to_slack(solution, cut):
            return _slack_overload(solution, cut, scheduled[root])
        if modelled is not around_slack:
            buses = solution.node_map.bus_rows_of(cut.nodes)
            branches = solution.system.branches.rows[cut.edges]
            place, sentence = (
                solution.model.words.edges(cut.edges),
                describe_cut(cut, solution.model.words),
            )
            return Weakness(Cause.OVERLOADED_CUT, place, sentence, buses, branches)
    return None


def _is_due_to_slack(solution: AcSolution, cut: Cut) -> bool:
    """Would the cut carry its power if the references kept to their own schedule?"""
    has_slack = solution.system.slack == "reference" and solution.node_map.root in cut.nodes
    return has_slack and abs(cut.injection + solution.system.scheduled_power.sum()) <= cut.capacity


def _slack_overload(solution: AcSolution, cut: Cut, needed: float) -> Weakness:
    system, words = solution.system, solution.model.words
    rows = system.bus_rows[system.references]
    demand = (
        f"To balance the schedule, the slack at {name_buses(solution.case, rows)} must "
        f"{'supply' if needed > 0 else 'absorb'} {words.flow(abs(needed))} before losses"
    )
    if len(cut.nodes) == 1:
        fault = f"but {words.edges(cut.edges)} can carry at most {words.flow(cut.capacity)}."
    else:
        fault = f"so {describe_cut(cut, words)}"
    branches = system.branches.rows[cut.edges]
    return Weakness(
        Cause.SLACK_IMBALANCE, words.edges(cut.edges), f"{demand}, {fault}", rows, branches
    )
