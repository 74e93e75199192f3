"""``kuramoto contingencies --against``."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from kuramoto_plugin.cli.entry_writers import FORMAT_VERSION, open_text, write_csv
from kuramoto_plugin.cli.output import (
    ALL_WELL,
    FINDING,
    configure_output,
    print_json,
    print_table,
    progress_bar,
    say,
)
from kuramoto_plugin.contingency.comparison import CHANGES
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.running.executors import check_threads, dask_client
from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.host.case_input import open_grid
from kuramoto_plugin.host.comparing import compare_grids
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.report.comparison import comparison_tables, describe_comparison, differences
from kuramoto_plugin.report.outage_values import PLACE
from kuramoto_plugin.report.outages import list_skipped

_COLUMNS = [
    *("change", "label", "branches", "generators", "buses", "changes", "equipment", "kind", "at"),
    *("name", "before", "after", "limit", "unit", *PLACE, "format_version"),
]


class Request(NamedTuple):
    before: str
    after: str
    outages: str | None
    options: Options
    threads: int | None
    scheduler: str | None


def show_comparison(
    request: Request, top: int, output: Path | None, as_csv: bool, as_json: bool
) -> int:
    """The status is a finding if anything is new or worse, or was skipped."""
    options, address = request.options, request.scheduler
    before, after = (open_grid(case, options.settings) for case in (request.before, request.after))
    with ExitStack() as stack:
        file = open_text(stack, output) if output else None
        client = None if address is None else stack.enter_context(dask_client(address))
        with progress_bar("Comparing") as progress:
            found = compare_grids(
                before,
                after,
                request.outages,
                options,
                hooks(),
                client,
                check_threads(request.threads, in_process=client is None),
                progress,
            )
        listed, headline = differences(found, after.case), describe_comparison(found)
        summary = {"format_version": FORMAT_VERSION, "count": len(found.outages)}
        summary |= {change: int((found.change == change).sum()) for change in CHANGES}
        document = summary | {
            "skipped": found.skipped,
            "findings": [headline],
            "differences": listed,
        }
        rows = [{"kind": "skipped", "name": entry} for entry in found.skipped] + listed
        if file and output and output.suffix.lower() == ".csv":
            write_csv(file, _COLUMNS, rows)
        elif file:
            file.write(json.dumps(jsonable(document), allow_nan=False) + "\n")

    if as_json:
        print_json(document)
    elif as_csv:
        configure_output(encoding="utf-8")  # data keeps its labels, whatever the locale
        write_csv(sys.stdout, _COLUMNS, rows)
    else:
        say(headline, "bold")
        if found.skipped:
            say(list_skipped(found.skipped))
        if not options.settings.q_limits:
            say("Reactive limits are not enforced; --q-limits does that.")
        for caption, table in comparison_tables(listed, top):
            say()
            say(caption, "bold")
            print_table(*table)
        if output:
            say(f"Wrote {output}.")
    return FINDING if found.skipped or summary["new"] or summary["worse"] else ALL_WELL
