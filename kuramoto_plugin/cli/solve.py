"""``kuramoto solve``."""

import math
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from pypower.idx_brch import PF, PT
from pypower.idx_bus import BUS_TYPE, NONE, PD, VM
from pypower.idx_gen import PG
from pypower.ppoption import ppoption

from kuramoto_plugin.cases import Case, check_writable_case_path, write_case
from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, print_json, say
from kuramoto_plugin.cli.summary import (
    Summary,
    bus_numbers,
    print_limits,
    print_summary,
    summarize_grid,
)
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.ac_limits import AcLimits
from kuramoto_plugin.grid.violations import Violation, describe_violations, violations_of
from kuramoto_plugin.host.loading import load_case
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.presolve import PreSolve
from kuramoto_plugin.host.runpf import checked_solve
from kuramoto_plugin.host.runpf_output import print_results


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
) -> int:
    """Screen the case, warm-start PYPOWER and print the solution."""
    limit = options.to_radians(gamma)
    if not 0 < tolerance < math.inf:
        raise InputError(f"--tolerance must be positive, not {tolerance:g}")
    if q_limits and enforce_q_limits:
        raise InputError("--q-limits and --enforce-q-limits are two rules; give one")
    if output:
        check_writable_case_path(output)
    loaded, check = load_case(case), PreSolve(limit, slack.value, q_limits=q_limits)
    check.allows(loaded)
    ppopt = ppoption(VERBOSE=0, PF_TOL=tolerance, ENFORCE_Q_LIMS=enforce_q_limits)
    results, grid = checked_solve(loaded, check, ppopt), check.builtin.grid(loaded)
    if output and results["success"]:
        write_case(results, output)

    limits = AcLimits.of(grid)
    violations = violations_of(results) if results["success"] else []
    summary = summarize_grid(grid, results["screening"], limits) | {
        "converged": results["success"],
        "iterations": results["iterations"],
        "solution": _solution(results) if results["success"] else None,
        "violations": [_violation(results, found) for found in violations],
        "findings": results["findings"][:-1],  # the last is the screening itself
    }
    well = results["success"] and not any(finding.failed for finding in results["findings"])
    if validate:
        confirmation = hooks().kuramoto_validate(case=loaded, gamma=limit, slack=slack.value)
        summary["validation"], well = confirmation, well and confirmation.confirmed

    if as_json:
        print_json(summary)
    else:
        if full and results["success"]:
            print_results(sys.stdout, results, ppopt)
        _print(summary, limits, describe_violations(results, violations), output)
    return ALL_WELL if well else FINDING


def _solution(results: Case) -> Summary:
    rows = np.flatnonzero(results["bus"][:, BUS_TYPE] != NONE)
    voltages = results["bus"][rows, VM]
    lowest, highest = bus_numbers(results, rows[[voltages.argmin(), voltages.argmax()]])
    return {
        "generation_mw": results["gen"][:, PG].sum(),
        "load_mw": results["bus"][rows, PD].sum(),
        "losses_mw": results["branch"][:, [PF, PT]].sum(),
        "min_voltage": voltages.min(),
        "min_voltage_bus": lowest,
        "max_voltage": voltages.max(),
        "max_voltage_bus": highest,
    }


def _violation(case: Case, found: Violation) -> Summary:
    at = bus_numbers(case, np.array([found.row]))[0] if found.kind == "voltage" else found.row + 1
    return {"kind": found.kind, "at": at, "value": found.value, "limit": found.limit}


def _print(summary: Summary, limits: AcLimits, violations: list[str], output: Path | None) -> None:
    if solution := summary["solution"]:
        say(f"Converged; Newton iterations after the warm start: {summary['iterations']}", "bold")
        say(
            "Generation {generation_mw:,.2f} MW, load {load_mw:,.2f} MW, "
            "losses {losses_mw:,.2f} MW.".format_map(solution)
        )
        say(
            "Voltages from {min_voltage:.4f} p.u. at bus {min_voltage_bus} "
            "to {max_voltage:.4f} p.u. at bus {max_voltage_bus}.".format_map(solution)
        )
        for line in violations:
            say(line)
        if output:
            say(f"Wrote {output}.")
        say()
        print_summary(summary, limits)
    else:
        say("The power flow did not converge", "bold red")
        say(summary["reason"])
        print_limits(summary, limits)
    for finding in summary["findings"]:
        say(finding.message, "red" if finding.failed else "")
    if confirmation := summary.get("validation"):
        say()
        say(f"Time domain: {'confirmed' if confirmation.confirmed else 'not confirmed'}", "bold")
        say(confirmation.reason)
