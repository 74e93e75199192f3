"""``kuramoto stability``."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.entry_writers import JsonWriter, cells, open_text, write_csv
from kuramoto_plugin.cli.figures import check_path
from kuramoto_plugin.cli.output import (
    ALL_WELL,
    FINDING,
    configure_output,
    print_json,
    print_table,
    progress_bar,
    say,
)
from kuramoto_plugin.contingency.running.executors import dask_client
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.workbook_writing import write_workbook

from ..validation.defaults import CLEARING, T_END
from . import machine_options

if TYPE_CHECKING:
    from ..transients.results import StabilityTable

FORMAT_VERSION = 1

# Programs may count columns, so new ones go last.
_COLUMNS = [
    *("label", "branches", "generators", "buses", "equipment", "fault_bus", "stable", "failed"),
    *("clearing_time_s", "withstands_one_second", "peak_spread_deg", "damping_ratio", "nadir_hz"),
    *("end_time_s", "slipping", "lost_mw", "lost_generation_mw", "reason", "approximated_mw"),
    *("estimate", "index", "format_version", "changes"),
]


def stability(
    case: options.CaseArgument,
    dyr: machine_options.DyrOption = None,
    outages: options.OutagesOption = None,
    skip_unknown: options.SkipUnknownOption = False,
    clearing: machine_options.ClearingOption = CLEARING,
    clearing_times: Annotated[
        bool, typer.Option("--clearing-times", help="Find the longest fault that each withstands.")
    ] = False,
    t_end: machine_options.EndOption = T_END,
    max_spread: machine_options.SpreadOption = None,
    q_limits: options.QLimitsOption = False,
    controls: options.ControlsOption = None,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    nominal_frequency: machine_options.FrequencyOption = None,
    top: options.TopOption = 10,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write all (.csv, .json or .xlsx)."),
    ] = None,
    threads: options.ThreadsOption = None,
    scheduler: options.SchedulerOption = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every result as CSV.")] = False,
    as_json: options.JsonOption = False,
) -> int:
    """Do the machines stay in synchronism after each fault and outage?"""
    from .. import faulting  # every command loads this module
    from .stability_values import findings

    if as_csv and (as_json or output):
        raise InputError("--csv prints every result, so it goes with neither --json nor --output")
    if output:
        check_path(output, (".csv", ".json", ".xlsx"))
    with ExitStack() as stack:
        client = stack.enter_context(dask_client(scheduler)) if scheduler is not None else None
        progress = stack.enter_context(progress_bar("Simulating"))
        table = faulting.stability(
            case,
            dyr,
            outages,
            clearing=clearing,
            clearing_times=clearing_times,
            t_end=t_end,
            max_spread=machine_options.spread_in_radians(max_spread),
            slack=slack.value,
            q_limits=q_limits,
            controls=controls,
            nominal_frequency=nominal_frequency,
            skip_unknown=skip_unknown,
            executor=client,
            threads=threads,
            progress=progress,
        )
    summary = {
        "format_version": FORMAT_VERSION,
        "count": len(table),
        "unstable": table._lost_count,
        "failed": int(table.failed.sum()),
        "skipped": list(table._skipped),
        "worst": table.worst(top).index.tolist(),
        "clearing_s": clearing,
        "t_end_s": t_end,
        "max_spread_deg": max_spread,
        "approximated_mw": table.approximated_mw,
        "estimate": table.estimate,
        "findings": findings(table, clearing),
        "notes": list(table.notes),
    }
    if output:
        _write_file(table, summary, output)
    if output and as_json:
        print_json(summary)
    elif as_csv or as_json:
        configure_output(encoding="utf-8")  # data keeps its labels, whatever the locale
        (_write_csv if as_csv else _write_json)(table, summary, sys.stdout)
    else:
        _print(table, summary, top)
        if output:
            say(f"Wrote {output}.")
    return ALL_WELL if table.stable.all() and not table._skipped else FINDING


def _print(table: "StabilityTable", summary: dict[str, Any], top: int) -> None:
    from .stability_values import collapsing, texts

    verdict, *others = summary["findings"]
    is_well = table.stable.all() and not (table._skipped or len(collapsing(table)))
    say(verdict, "bold green" if is_well else "bold red")
    for sentence in others:
        say(sentence)
    if len(worst := table.worst(top)):
        say()
        print_table(*texts(worst))
    if table._remarks:
        say()
        say(" ".join(table._remarks), "dim")


def _write_file(table: "StabilityTable", summary: dict[str, Any], path: Path) -> None:
    from .stability_values import entries

    if path.suffix.lower() != ".xlsx":
        write = _write_csv if path.suffix.lower() == ".csv" else _write_json
        with ExitStack() as stack:
            write(table, summary, open_text(stack, path))
        return
    with write_workbook(path) as book:
        sheet = book.add_sheet("outages", _COLUMNS)
        for entry in entries(table):
            sheet.append(cells(entry, _COLUMNS))
        sheet = book.add_sheet("summary", ["summary"])
        for sentence in summary["findings"] + summary["notes"]:
            sheet.append([sentence])


def _write_csv(table: "StabilityTable", _: dict[str, Any], file: TextIO) -> None:
    from .stability_values import entries

    write_csv(file, _COLUMNS, entries(table))


def _write_json(table: "StabilityTable", summary: dict[str, Any], file: TextIO) -> None:
    from .stability_values import entries

    writer = JsonWriter(file)
    for entry in entries(table):
        writer.write([entry])
    writer.finish(summary)
