"""``kuramoto solve``."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer
from pypower.ppoption import ppoption

from kuramoto_plugin.cases import check_writable_case_path, write_case
from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, complain, print_json, say
from kuramoto_plugin.cli.solution import Solution
from kuramoto_plugin.cli.summary import Summary
from kuramoto_plugin.contingency.inputs.listing import find_outage
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host import time_domain
from kuramoto_plugin.host.case_input import describe_inactive
from kuramoto_plugin.host.presolve import Checks, PreSolve
from kuramoto_plugin.host.runpf import checked_solve, open_for_pypower
from kuramoto_plugin.host.runpf_output import print_results
from kuramoto_plugin.host.studies import solve_outage
from kuramoto_plugin.remedies.sensitivities import Levers, levers_of
from kuramoto_plugin.report.outage_values import entries
from kuramoto_plugin.report.outages import describe_outage
from kuramoto_plugin.report.remedies import describe_levers, lever_values


def solve(
    case: options.CaseArgument,
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    enforce_q_limits: Annotated[
        bool, typer.Option("--enforce-q-limits", help="MATPOWER's rule, which releases no bus.")
    ] = False,
    tolerance: Annotated[float, typer.Option(help="The mismatch allowed, in per unit.")] = 1e-8,
    validate: Annotated[
        bool, typer.Option("--validate", help="Confirm the verdict in the time domain.")
    ] = False,
    full: Annotated[bool, typer.Option("--full", help="Print PYPOWER's tables too.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the solved case (.m or .mat).")
    ] = None,
    as_json: options.JsonOption = False,
    q_limits: options.QLimitsOption = False,
    controls: options.ControlsOption = None,
    outage: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL_OR_BRANCH",
            help="One outage: a label in --outages, 35, 16-17, 'generator 3' or 'bus 16'.",
        ),
    ] = None,
    outages: options.OutagesOption = None,
    pickup: options.PickupOption = options.PickupChoice.REFERENCE,
    rating: options.RatingOption = options.RatingChoice.A,
    voltage_drop: options.VoltageDropOption = None,
    monitor: options.MonitorOption = None,
    voltage_band: options.VoltageBandOption = None,
    worsening: options.WorseningOption = DEFAULT_WORSENING,
    skip_unknown: options.SkipUnknownOption = False,
    planning: options.PlanningOption = False,
) -> int:
    """Screen the case, warm-start PYPOWER and print the solution."""
    limit = options.to_radians(gamma)
    if not 0 < tolerance < math.inf:
        raise InputError(f"--tolerance must be positive, not {tolerance:g}")
    if enforce_q_limits and (q_limits or outage is not None):
        other = "--q-limits" if q_limits else "--outage, which takes --q-limits"
        raise InputError(f"--enforce-q-limits does not go with {other}")
    if enforce_q_limits and controls:
        raise InputError("--enforce-q-limits does not go with --controls, which takes --q-limits")
    if outage is None:
        _refuse_outage_options(
            outages=outages is not None,
            pickup=pickup != "reference",
            rating=rating != "A",
            voltage_drop=voltage_drop is not None,
            monitor=monitor is not None,
            voltage_band=voltage_band is not None,
            worsening=worsening != DEFAULT_WORSENING,
            skip_unknown=skip_unknown,
        )
    if output:
        check_writable_case_path(output)
    ppopt = ppoption(VERBOSE=0, PF_TOL=tolerance, ENFORCE_Q_LIMS=enforce_q_limits)
    grid = open_for_pypower(case, Settings.of(slack.value, q_limits, controls), ppopt)

    more: Summary = {}
    well, new = True, set()
    if outage is not None:
        judged = Options(
            limit,
            True,
            grid.settings,
            pickup.value,
            rating.value,
            voltage_drop,
            monitor,
            voltage_band,
            worsening,
            skip_unknown=skip_unknown,
        )
        chosen = find_outage(grid.case, outage, outages, skip_unknown)
        after, table = solve_outage(grid, chosen, judged)
        more["outage"] = entries(table)[0]
        new = set(zip(table.violations.kind.tolist(), table.violations.row.tolist(), strict=True))
        well = not (
            table.new_violation[0] or table.islanded[0] or table.lost_mw[0] or table.skipped
        )
        well &= not (planning and len(table._job.baseline.standing_violations()))
        levers = _levers(after, table)
        more["levers"] = lever_values(levers)
        lines = *describe_outage(table), *describe_levers(grid.case, levers), ""
        for line in () if as_json else lines:
            say(line)
        if after is None:
            return _show_blackout(more, as_json)
        grid = after
        for note in describe_inactive(grid.solution) if grid.solution.hunting else ():
            complain("warning", f"after the outage, {note}")

    check = PreSolve(grid, Checks(limit))
    check.allows()
    results = checked_solve(check, ppopt)
    if output and results["success"]:
        write_case(results, output)
    solution = Solution.of(grid, results, rating.value, new)
    well &= results["success"] and not any(finding.failed for finding in results["findings"])
    if planning and outage is None and results["success"]:
        well &= not len(
            Baseline.of(grid, Options(limit, True, grid.settings)).standing_violations()
        )

    if validate and (q_limits or enforce_q_limits) and not results["success"]:
        more["validation"] = None  # a run would confirm the grid without its limits
    elif validate:
        more["validation"] = time_domain.validate(check.hooks, grid, limit)
        if more["validation"] is None:
            raise InputError("--validate needs the simulator, whose plugin is not loaded")
        well &= more["validation"].confirmed
    if as_json:
        print_json(solution.summary | more)
    else:
        if full and results["success"]:
            print_results(sys.stdout, results, ppopt)
        solution.print(output)
        if confirmation := more.get("validation"):
            say()
            say(
                f"Time domain: {'confirmed' if confirmation.confirmed else 'not confirmed'}", "bold"
            )
            say(confirmation.reason)
        elif validate:
            say("Time domain: not run, for want of a solution within reactive limits.", "bold")
    return ALL_WELL if well else FINDING


def _levers(after: Grid | None, table: ContingencyTable) -> list[Levers]:
    """For the overloads that the outage causes."""
    overloaded = table.violations.row[table.violations.kind == "loading"]
    return levers_of(after.solution, overloaded) if after and len(overloaded) else []


def _refuse_outage_options(**given: bool) -> None:
    if name := next(filter(given.get, given), None):
        raise InputError(f"--{name.replace('_', '-')} needs --outage")


def _show_blackout(summary: Summary, as_json: bool) -> int:
    if as_json:
        print_json(summary | {"converged": False, "solution": None})
    else:
        say("No bus is left energized, so there is nothing to solve.", "bold red")
    return FINDING
