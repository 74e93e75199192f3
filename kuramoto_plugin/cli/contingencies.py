"""``kuramoto contingencies``."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.comparison import Request, show_comparison
from kuramoto_plugin.cli.entries import is_all_well, print_study, summarize_study
from kuramoto_plugin.cli.entry_writers import (
    CsvWriter,
    JsonWriter,
    WorkbookWriter,
    Writer,
    open_text,
    rows_of_no_outage,
)
from kuramoto_plugin.cli.output import (
    ALL_WELL,
    FINDING,
    complain,
    configure_output,
    print_json,
    progress_bar,
    say,
)
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.results.summary import StudySummary
from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.contingency.running.executors import check_threads, dask_client
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.workbook_writing import check_sheet_rows, write_workbook
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.case_input import open_grid
from kuramoto_plugin.host.hookspecs import OutageConfirmation
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.presolve import ScreeningWarning
from kuramoto_plugin.host.studies import prepare_job, run_study
from kuramoto_plugin.host.time_domain import validate_outages
from kuramoto_plugin.report.outage_values import Names, Values, base_limits, entries

# Entries are written so many at a time, since their plain values are far larger than their arrays.
_WRITTEN_AT_ONCE = 1024


def contingencies(
    case: options.CaseArgument,
    outages: options.OutagesOption = None,
    scenarios: options.ScenariosOption = None,
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    ac: options.AcOption = False,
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
    top: options.TopOption = 10,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Write every result: to a .csv, .json or .xlsx file, or else to a directory of "
            "Parquet files, from which the same command resumes.",
        ),
    ] = None,
    violations: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write a row for every violation.")
    ] = None,
    states: Annotated[
        bool, typer.Option("--states", help="Store each entry's voltages and flows, in Parquet.")
    ] = False,
    against: Annotated[
        str | None,
        typer.Option(metavar="CASE", help="List what differs in AC from this earlier case."),
    ] = None,
    validate: Annotated[
        int, typer.Option(min=0, metavar="N", help="Follow the N worst in the time domain.")
    ] = 0,
    inertia_constant: options.InertiaOption = None,
    nominal_frequency: options.FrequencyOption = 60.0,
    threads: options.ThreadsOption = None,
    scheduler: options.SchedulerOption = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every result as CSV.")] = False,
    as_json: options.JsonOption = False,
) -> int:
    """Screen outages, by default N-1, and rank the worst."""
    limit = options.to_radians(gamma)
    chosen = Options(
        limit,
        ac or against is not None,
        Settings.of(slack.value, q_limits, controls),
        pickup.value,
        rating.value,
        voltage_drop,
        monitor,
        voltage_band,
        worsening,
        states,
        skip_unknown,
    )
    _check_outputs(output, violations, as_csv, as_json)
    if validate and (scenarios or as_csv):
        raise InputError("--validate goes with neither --scenarios nor --csv")
    if inertia_constant is not None and not validate:
        raise InputError("--inertia-constant is for --validate")
    if states and not (output and _is_study(output)):
        raise InputError("--states needs a directory of Parquet files as --output")
    warnings.simplefilter("default", ScreeningWarning)  # they are about the base case
    if against is not None:
        if (
            scenarios
            or validate
            or violations
            or (output and output.suffix.lower() not in (".csv", ".json"))
        ):
            raise InputError(
                "--against writes .csv or .json, and goes with none of --scenarios, --states, "
                "--validate and --violations"
            )
        request = Request(against, case, outages, chosen, threads, scheduler)
        return show_comparison(request, top, output, as_csv, as_json)
    grid, relay = open_grid(case, chosen.settings), hooks()
    job = prepare_job(grid, relay, outages, scenarios, chosen)
    follow = partial(_follow, relay, grid, chosen, inertia_constant, nominal_frequency)
    if validate:
        follow([])  # what it refuses, it refuses before the long run

    with ExitStack() as stack:
        intact = ContingencyTable._of(job, np.arange(0), Outcomes.blank(0))
        first = rows_of_no_outage(job.skipped, base_limits(intact) if planning else [])
        writers = _open_writers(stack, len(job), output, as_csv, as_json, first)
        directory = None if writers else output
        if violations:
            writers.append(CsvWriter(open_text(stack, violations), True, first))
        client = stack.enter_context(dask_client(scheduler)) if scheduler is not None else None
        if client and not client.nthreads():
            complain("warning", f"the scheduler at {scheduler} has no workers yet; waiting for one")
        with progress_bar("Screening") as progress:
            found = run_study(
                job,
                relay,
                client,
                check_threads(threads, in_process=client is None),
                progress,
                directory,
                max(top, validate),
                partial(_write, writers, Names.of(intact)) if writers else None,
            )
        summary = summarize_study(found, top)
        checks = follow(found.worst[:validate].outages) if validate else []
        if validate:
            pairs = zip(found.worst.index, checks, strict=False)
            summary["validations"] = [{"index": index} | check.to_dict() for index, check in pairs]
        for writer in writers:
            writer.finish(summary)

    if output and as_json:
        print_json(summary)
    elif not (as_csv or as_json):
        print_study(found, top, planning)
        _print_checks(found, checks)
        for path in filter(None, (output, violations)):
            say(f"Wrote {path}.")
    confirmed = all(check.confirmed and check.peak_angle <= limit for check in checks)
    return ALL_WELL if is_all_well(found, planning) and confirmed else FINDING


def _check_outputs(
    output: Path | None, violations: Path | None, as_csv: bool, as_json: bool
) -> None:
    if as_csv and (as_json or output):
        raise InputError("--csv prints every result, so it goes with neither --json nor --output")
    if not violations:
        return
    if violations.suffix.lower() != ".csv":
        raise InputError(f"--violations writes a .csv file, not {violations}")
    if output and Path(os.path.realpath(violations)).is_relative_to(os.path.realpath(output)):
        raise InputError("--violations needs a place of its own, apart from --output")


def _open_writers(
    stack: ExitStack,
    count: int,
    output: Path | None,
    as_csv: bool,
    as_json: bool,
    first: list[Values],
) -> list[Writer]:
    if output is None:
        if not (as_csv or as_json):
            return []
        configure_output(encoding="utf-8")  # data keeps its labels, whatever the locale
        return [CsvWriter(sys.stdout) if as_csv else JsonWriter(sys.stdout)]
    match output.suffix.lower():
        case ".csv":
            return [CsvWriter(open_text(stack, output))]
        case ".json":
            return [JsonWriter(open_text(stack, output))]
        case ".xlsx" if not _is_study(output):
            check_sheet_rows(output, count)
            return [WorkbookWriter(stack.enter_context(write_workbook(output)), first)]
    return []


def _is_study(output: Path) -> bool:
    suffix = output.suffix.lower()
    # Release 0.1 made a study of a workbook's name.
    return output.is_dir() if suffix == ".xlsx" else suffix not in (".csv", ".json")


def _write(writers: list[Writer], names: Names, table: ContingencyTable) -> None:
    for start in range(0, len(table), _WRITTEN_AT_ONCE):
        listed = entries(table[start : start + _WRITTEN_AT_ONCE], names)
        for writer in writers:
            writer.write(listed)


def _follow(
    relay: Any,
    grid: Grid,
    chosen: Options,
    inertia: float | None,
    frequency: float,
    outages: Sequence[Outage],
) -> Sequence[OutageConfirmation]:
    checks = validate_outages(relay, grid, chosen, inertia, frequency, outages)
    if checks is None:
        raise InputError("--validate needs the simulator, whose plugin is not loaded")
    return checks


def _print_checks(found: StudySummary, checks: Sequence[OutageConfirmation]) -> None:
    names = Names(found.worst._job.case)
    for outage, check in zip(found.worst.outages, checks, strict=False):
        say()
        outcome = "confirmed" if check.confirmed else "not confirmed"
        say(f"{names.outage(outage)}: {outcome} by the phase model", "bold")
        say(check.reason)
