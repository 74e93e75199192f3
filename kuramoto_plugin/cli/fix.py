"""``kuramoto fix``."""

from pathlib import Path
from typing import Annotated

import typer

from kuramoto_plugin.cases import Case, check_writable_case_path, write_case
from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, complain, print_json, say
from kuramoto_plugin.cli.searches import breaks_a_limit, print_first, searching
from kuramoto_plugin.contingency.inputs.listing import find_outage
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.case_input import open_grid
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.remedies import search_fixes, search_redispatch
from kuramoto_plugin.remedies.fixes import Fix, Fixes
from kuramoto_plugin.remedies.redispatch import Redispatch
from kuramoto_plugin.report.outage_values import Names, Values, identify
from kuramoto_plugin.report.remedies import breach_rows, breach_values, change_rows, change_values


def fix(
    case: options.CaseArgument,
    outage: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL_OR_BRANCH",
            help="Fix what this one outage breaks, after it: a label in --outages, 35, 16-17, "
            "'generator 3' or 'bus 16'.",
        ),
    ] = None,
    outages: options.OutagesOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the case with the best fix (.m or .mat)."),
    ] = None,
    keep: Annotated[int, typer.Option(min=1, help="How many fixes of --outage to list.")] = 5,
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    q_limits: options.QLimitsOption = False,
    controls: options.ControlsOption = None,
    rating: options.RatingOption = options.RatingChoice.A,
    voltage_drop: options.VoltageDropOption = None,
    monitor: options.MonitorOption = None,
    voltage_band: options.VoltageBandOption = None,
    worsening: options.WorseningOption = DEFAULT_WORSENING,
    skip_unknown: options.SkipUnknownOption = False,
    planning: options.PlanningOption = False,
    pickup: options.PickupOption = options.PickupChoice.REFERENCE,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    top: options.TopOption = 20,
    threads: options.ThreadsOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Find a redispatch that clears the overloads, or the fixes for one outage."""
    settings = Settings.of(slack.value, q_limits, controls)
    widest = options.to_radians(gamma)
    scope = voltage_drop, monitor, voltage_band, worsening
    chosen = Options(
        widest, True, settings, pickup.value, rating.value, *scope, skip_unknown=skip_unknown
    )
    if output:
        check_writable_case_path(output)
    grid = open_grid(case, settings)
    if outage is None:
        with searching() as progress:
            plan = search_redispatch(grid, chosen, outages, hooks(), threads, progress)
        if output:
            write_case(plan.case, output)
        _show_plan(plan, top, as_json)
        is_well = not (plan.remaining or plan.skipped)
    else:
        named = find_outage(grid.case, outage, outages, skip_unknown)
        with searching() as progress:
            fixes = search_fixes(grid, chosen, named, keep, threads, progress)
        if output and fixes:
            write_case(fixes[0].case, output)
        elif output:
            complain("warning", f"{output} is not written, since there is no fix")
            output = None
        _show_fixes(grid.case, fixes, top, as_json)
        is_well = fixes[0].cleared if fixes else not fixes.violations
        is_well &= not (planning and breaks_a_limit(grid, chosen))
    if output and not as_json:
        say(f"Wrote {output}.")
    return ALL_WELL if is_well else FINDING


def _show_plan(plan: Redispatch, top: int, as_json: bool) -> None:
    if as_json:
        print_json({"raised_mw": plan.raised_mw, "skipped": plan.skipped} | _values(plan))
        return
    say(plan.reason, "bold" if plan.cleared else "bold red")
    print_first("Units that move", change_rows(plan.case, plan.changes), top)
    print_first("Violations that are left", breach_rows(plan.case, plan.remaining), top)


def _show_fixes(case: Case, fixes: Fixes, top: int, as_json: bool) -> None:
    if as_json:
        listed = [
            {"kind": one.kind, "branch": None if one.branch is None else one.branch + 1}
            | _values(one)
            for one in fixes
        ]
        outage, violations = (
            identify(fixes.outage, Names(case)),
            breach_values(case, fixes.violations),
        )
        print_json(
            {"outage": outage, "reason": fixes.reason, "violations": violations, "fixes": listed}
        )
        return
    say(fixes.reason, "bold")
    print_first("Violations", breach_rows(case, fixes.violations, with_outages=False), top)
    for rank, one in enumerate(fixes, 1):
        if rank == 1:
            say()
        say(f"{rank}. {one.reason}")
    for one in fixes:
        if one.changes is not None:
            print_first("Units that the redispatch moves", change_rows(one.case, one.changes), top)


def _values(found: Redispatch | Fix) -> Values:
    return {
        "cleared": found.cleared,
        "reason": found.reason,
        "changes": [] if found.changes is None else change_values(found.case, found.changes),
        "remaining": breach_values(found.case, found.remaining),
    }
