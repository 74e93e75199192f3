"""Get a sound solution out of PYPOWER, or the reason why there is none."""

from collections.abc import Iterator

import numpy as np
from pypower.idx_bus import BUS_TYPE, PQ, VA, VM
from pypower.ppoption import ppoption

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.grid.controls.reactive_limits import noting_held_buses
from kuramoto_plugin.grid.diagnosis import diagnose, diagnose_data
from kuramoto_plugin.grid.equations.state import TOLERANCE, State, rounding_floor
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.pypower import power_flow
from kuramoto_plugin.grid.pypower.power_flow import Options
from kuramoto_plugin.grid.results import Cause, Diagnosis
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solution import stored_voltages, with_voltages
from kuramoto_plugin.grid.solvers.operating_point import is_operable
from kuramoto_plugin.grid.wording import name_buses

# Voltages this close to the operating point (per unit) are that same solution.
_SAME_VOLTAGE = 1e-4


def solve_or_diagnose(grid: Grid, started: Case, options: Options) -> tuple[Case, Diagnosis | None]:
    """Try ``started``, the grid's own start and the stored voltages."""
    iterations, at_limits = 0, None
    for attempt in _attempts(grid, started, options):
        results = power_flow.solve(attempt, options, grid.solution.system)
        iterations += results["iterations"]
        if results["success"] and _is_sound(grid, results, options):
            return noting_held_buses(results, started) | {"iterations": iterations}, None
        at_limits = at_limits or _reactive_limits(started, results)

    diagnosis = diagnose_data(grid.solution, options["PF_TOL"], power_flow.needs_reactance(options))
    diagnosis = diagnosis or grid.diagnosis or at_limits or diagnose(grid.solution)
    return power_flow.unsolved(grid.case, iterations), diagnosis


def solved_case(grid: Grid) -> Case | None:
    """PYPOWER's results at the grid's own operating point, if it has one."""
    if grid.diagnosis:
        return None
    tolerance = 10 * (TOLERANCE + largest(rounding_floor(grid.solution.system)))
    started = with_voltages(grid.solution.dispatched(), grid.solution.voltages())
    results = power_flow.solve(started, ppoption(VERBOSE=0, PF_TOL=tolerance), grid.solution.system)
    return results if results["success"] else None


def _attempts(grid: Grid, started: Case, options: Options) -> Iterator[Case]:
    if options["PF_DC"]:
        yield with_voltages(grid.solution.dispatched(lossless=True), stored_voltages(grid.case))
        return
    if not grid.solution.found and grid.settings != Settings():
        return  # PYPOWER would solve another problem: it neither shares losses nor releases a bus
    yield started
    for voltages in (grid.solution.voltages(), stored_voltages(grid.case)):
        other = with_voltages(started, voltages)
        if not np.array_equal(other["bus"][:, [VM, VA]], started["bus"][:, [VM, VA]]):
            yield other


def _is_sound(grid: Grid, results: Case, options: Options) -> bool:
    if options["PF_DC"]:
        return not len(grid.solution.system.stranded_rows)
    if (
        grid.solution.found
        and np.abs(stored_voltages(results) - grid.solution.voltages()).max() < _SAME_VOLTAGE
    ):
        return True
    system = System.of(results)
    magnitudes = results["bus"][system.bus_rows, VM]
    return is_operable(
        system, State(system.stored_angles, magnitudes, np.zeros(len(system.leaders)))
    )


def _reactive_limits(started: Case, results: Case) -> Diagnosis | None:
    rows = np.flatnonzero((results["bus"][:, BUS_TYPE] == PQ) & (started["bus"][:, BUS_TYPE] != PQ))
    if not len(rows):
        return None
    message = (
        "The case solves without reactive limits, but no solution was found with the generators "
        f"at {name_buses(started, rows)} held at theirs."
    )
    return Diagnosis(Cause.REACTIVE_LIMITS, message, buses=rows)
