"""``kuramoto contingencies``."""

import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.entries import CsvWriter, JsonWriter, print_study, summarize_study
from kuramoto_plugin.cli.output import (
    ALL_WELL,
    FINDING,
    complain,
    configure_output,
    print_json,
    progress_bar,
    say,
)
from kuramoto_plugin.contingency.executors import dask_client
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.files.atomic import atomic_write
from kuramoto_plugin.host.loading import load_case
from kuramoto_plugin.host.presolve import ScreeningWarning
from kuramoto_plugin.host.studies import study


def contingencies(
    case: options.CaseArgument,
    outages: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="N-1 (the default), N-2, N-0, a CSV file or a MATPOWER change table.",
        ),
    ] = None,
    scenarios: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Profiles in CSV, or a MATPOWER change table."),
    ] = None,
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    ac: options.AcOption = False,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    top: Annotated[int, typer.Option(min=0, help="How many of the worst to show.")] = 10,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Write every result: to a .csv or .json file, or else to a directory of Parquet "
            "files, from which the same command resumes.",
        ),
    ] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="Threads for each chunk.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every result as CSV.")] = False,
    as_json: options.JsonOption = False,
) -> int:
    """Screen outages, and rank the worst."""
    limit = options.to_radians(gamma)
    if as_csv and (as_json or output):
        raise InputError("--csv prints every result, so it goes with neither --json nor --output")
    warnings.simplefilter("default", ScreeningWarning)  # they are about the base case
    loaded, suffix = load_case(case), output.suffix.lower() if output else ""
    is_text = suffix in (".csv", ".json")

    with ExitStack() as stack:
        writer: CsvWriter | JsonWriter | None = None
        if output and is_text:
            temporary = stack.enter_context(atomic_write(output))
            file = stack.enter_context(temporary.open("w", encoding="utf-8", newline=""))
            writer = CsvWriter(file) if suffix == ".csv" else JsonWriter(file)
        elif not output and (as_csv or as_json):
            configure_output(encoding="utf-8")  # data keeps its labels, whatever the locale
            writer = CsvWriter(sys.stdout) if as_csv else JsonWriter(sys.stdout)
        client = stack.enter_context(dask_client(scheduler)) if scheduler is not None else None
        if client and not client.nthreads():
            complain("warning", f"the scheduler at {scheduler} has no workers yet; waiting for one")

        with progress_bar() as bar:
            task = bar.add_task("Screening", total=None)
            found = study(
                loaded,
                outages,
                limit,
                ac,
                client,
                scenarios=scenarios,
                slack=slack.value,
                threads=threads,
                plugins=[writer] if writer else [],
                progress=lambda done, total: bar.update(task, completed=done, total=total),
                output=None if is_text else output,
                keep=top,
            )
        summary = summarize_study(found)
        if writer:
            writer.finish(summary)

    if output and as_json:
        print_json(summary)
    elif not (as_csv or as_json):
        print_study(found)
        if output:
            say(f"Wrote {output}.")
    well = found.verdicts[Verdict.SYNCHRONIZED] == found.count and not found.new_violations
    return ALL_WELL if well else FINDING
