"""Say why a power flow failed, in the case's own numbers."""

import math
from dataclasses import replace

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.cuts import Cut, cut_around, overloaded_cut
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.screening import describe_cut
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.loadability import Limit, loadability
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.results import Cause, Diagnosis
from kuramoto_plugin.grid.state import branch_angles, mismatch, rounding_floor, wrapped
from kuramoto_plugin.grid.wording import describe_island, name_buses

_WEAKEST = 5
# At a fold, voltages give way if they move at least this fast beside the fastest angle.
_VOLTAGE_TO_ANGLE = 0.25
# A larger mismatch than this (per unit) is never put down to rounding.
_NEGLIGIBLE_FLOOR = 1e-10


def diagnose_data(
    grid: Grid, tolerance: float = 1e-8, needs_reactance: bool = False
) -> Diagnosis | None:
    """The causes that need no search: an island, or an impedance that the solver cannot take."""
    system, branches = grid.system, grid.system.branches
    if len(system.stranded_rows):
        return Diagnosis(Cause.ISLAND, describe_island(system), buses=system.stranded_rows)
    resistive = np.flatnonzero(branches.impedances.imag == 0)
    if needs_reactance and len(resistive):
        message = (
            f"The DC and fast-decoupled methods divide by the reactance, which is zero on "
            f"{grid.words.edges(resistive)}; use Newton's method."
        )
        return Diagnosis(Cause.ZERO_IMPEDANCE, message, branches=branches.rows[resistive])
    floor = largest(rounding_floor(system))
    if grid.settled and floor > max(tolerance, _NEGLIGIBLE_FLOOR):
        edge = np.argmin(np.abs(branches.impedances), keepdims=True)
        message = (
            f"The impedance of {grid.words.edges(edge)} is nearly zero "
            f"({abs(branches.impedances[edge[0]]):.2g} p.u.), so rounding alone exceeds the "
            f"tolerance of {tolerance:g}; merge its buses or raise PF_TOL to "
            f"{10.0 ** math.ceil(math.log10(floor)):g}."
        )
        return Diagnosis(Cause.ZERO_IMPEDANCE, message, branches=branches.rows[edge])
    return None


def diagnose_loading(grid: Grid, limit: Limit | None) -> Diagnosis:
    """The cause for a grid that has no operating point, given how far its load can be scaled."""
    found = _overload(grid) or _fold(grid, limit)
    message = found.message
    if limit is not None:
        message += f" It solves with load and generation at {_percent(limit.fraction)} of these."
    if grid.system.slack == "reference" and Grid(grid.case, "distributed").settled:
        surplus = grid.system.scheduled_power.sum()
        message += (
            f" Scheduled generation is {grid.words.flow(abs(surplus))} "
            f"{'above' if surplus > 0 else 'below'} the load; "
            "with a distributed slack it solves in full."
        )
    return replace(found, message=message, load_fraction=limit.fraction if limit else None)


def diagnose(grid: Grid) -> Diagnosis:
    """The cause for a grid whose data are sound."""
    limit = None if grid.settled else loadability(grid.system)
    if grid.settled or (limit and limit.fraction == 1):
        message = (
            "The case has a solution, but PYPOWER's method did not reach it; "
            "check PF_ALG, PF_TOL and the iteration limit."
        )
        return Diagnosis(Cause.SOLVER_OPTIONS, message)
    return diagnose_loading(grid, limit)


def _overload(grid: Grid) -> Diagnosis | None:
    """A cut that is overloaded both with the model's estimate of the losses and without it."""
    graph, root = grid.graph, grid.coupling.root
    scheduled = grid.coupling.lossless_schedule()
    around_slack = cut_around(graph, grid.omega, np.arange(graph.size) == root)
    for modelled in (around_slack, overloaded_cut(graph, grid.omega)):
        if modelled is None or not abs(modelled.injection) > modelled.capacity:
            continue
        cut = replace(modelled, injection=float(scheduled[modelled.nodes].sum()))
        if cut.injection * np.sign(modelled.injection) <= cut.capacity:
            continue
        if _is_due_to_slack(grid, cut):
            return _slack_overload(grid, cut, scheduled[root])
        if modelled is not around_slack:
            buses = grid.coupling.bus_rows_of(cut.nodes)
            branches = grid.system.branches.rows[cut.edges]
            return Diagnosis(Cause.OVERLOADED_CUT, describe_cut(cut, grid.words), buses, branches)
    return None


def _is_due_to_slack(grid: Grid, cut: Cut) -> bool:
    """Would the cut carry its power if the references kept to their own schedule?"""
    has_slack = grid.system.slack == "reference" and grid.coupling.root in cut.nodes
    return has_slack and abs(cut.injection + grid.system.scheduled_power.sum()) <= cut.capacity


def _slack_overload(grid: Grid, cut: Cut, needed: float) -> Diagnosis:
    system, words = grid.system, grid.words
    rows = system.bus_rows[system.references]
    demand = (
        f"To balance the schedule, the slack at {name_buses(grid.case, rows)} must "
        f"{'supply' if needed > 0 else 'absorb'} {words.flow(abs(needed))} before losses"
    )
    if len(cut.nodes) == 1:
        fault = f"but {words.edges(cut.edges)} can carry at most {words.flow(cut.capacity)}."
    else:
        fault = f"so {describe_cut(cut, words)}"
    branches = system.branches.rows[cut.edges]
    return Diagnosis(Cause.SLACK_IMBALANCE, f"{demand}, {fault}", rows, branches)


def _fold(grid: Grid, limit: Limit | None) -> Diagnosis:
    system = grid.system
    if limit is None:
        idle = mismatch(system.scaled(0.0), grid.state.voltages, 0 * grid.state.imbalance)
        rows = system.bus_rows[_fastest(np.abs(idle))]
        message = (
            "No solution was found even without load; check the set points, impedances, taps, "
            f"phase shifts and shunts, first around {name_buses(grid.case, rows)}."
        )
        return Diagnosis(Cause.UNKNOWN, message, buses=rows)
    sags = np.abs(limit.tangent.magnitudes) / limit.state.magnitudes
    swings = np.abs(grid.graph.differences(limit.tangent.angles[grid.coupling.buses]))
    if largest(sags) >= _VOLTAGE_TO_ANGLE * largest(swings):
        buses = _fastest(sags)
        rows = system.bus_rows[buses]
        message = (
            f"Voltage collapse: the grid is weakest at {name_buses(grid.case, rows)}, "
            f"down to {limit.state.magnitudes[buses].min():.2f} p.u. at the limit."
        )
        return Diagnosis(Cause.VOLTAGE_COLLAPSE, message, buses=rows)
    edges = _fastest(swings)
    widest = largest(wrapped(branch_angles(system, limit.state.angles))[edges])
    message = (
        f"The transfer across {grid.words.edges(edges)} reaches its limit, "
        f"at an angle of {degrees(widest)}."
    )
    return Diagnosis(Cause.TRANSFER_LIMIT, message, branches=system.branches.rows[edges])


def _fastest(rates: Floats) -> Indices:
    """The few largest, if they are at least half as large as the first."""
    top = np.argsort(-rates, kind="stable")[:_WEAKEST]
    return top[rates[top] >= rates[top[0]] / 2]


def _percent(fraction: float) -> str:
    """Rounded down, so that the loading named does solve."""
    digits = 1 if fraction >= 0.01 else 3
    return f"{math.floor(fraction * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"
