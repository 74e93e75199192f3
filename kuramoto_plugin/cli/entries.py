"""Contingency results on the command line: as a summary, as CSV and as JSON."""

import csv
import json
from typing import Any, TextIO

from kuramoto_plugin.cli.output import plain, print_table, say
from kuramoto_plugin.cli.summary import Summary, bus_numbers
from kuramoto_plugin.contingency.summary import StudySummary
from kuramoto_plugin.contingency.table import ContingencyTable
from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.host.hookspecs import hookimpl
from kuramoto_plugin.report.outages import (
    LOSSLESS_NOTE,
    describe_base,
    describe_counts,
    entries,
    ranked_rows,
)

FORMAT_VERSION = 1

_CSV_COLUMNS = [
    *("scenario", "label", "branches", "generators", "verdict", "certified", "max_angle_deg"),
    *("critical_branch", "max_loading", "islanded", "lost_mw", "converged", "min_voltage"),
    *("new_violation", "severity", "limit", "limit_at", "format_version"),
]


class CsvWriter:
    """A plugin that writes each chunk as it comes."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.DictWriter(file, _CSV_COLUMNS, lineterminator="\n")
        self._started = False

    @hookimpl
    def kuramoto_contingency_results(self, table: ContingencyTable) -> None:
        self._start()
        for entry in entries(table):
            cells = {name: _cell(value) for name, value in entry.items()}
            self._writer.writerow(cells | {"format_version": FORMAT_VERSION})

    def finish(self, summary: Summary) -> None:
        self._start()

    def _start(self) -> None:
        if not self._started:
            self._writer.writeheader()
        self._started = True


class JsonWriter:
    """A plugin that writes one document: each chunk as it comes, and the summary last."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._started = file, False

    @hookimpl
    def kuramoto_contingency_results(self, table: ContingencyTable) -> None:
        listed = json.dumps(entries(table), allow_nan=False)[1:-1]
        self._file.write((", " if self._started else '{"outages": [') + listed)
        self._started = True

    def finish(self, summary: Summary) -> None:
        rest = json.dumps(jsonable(summary), allow_nan=False).removeprefix("{")
        self._file.write(("" if self._started else '{"outages": [') + f"], {rest}\n")


def summarize_study(found: StudySummary) -> Summary:
    worst, case = found.worst, found.worst._job.case
    counts = ("count", "verdicts", "certified", "new_violations", "unsolved", "resumed")
    return {
        "format_version": FORMAT_VERSION,
        **{name: getattr(found, name) for name in counts},
        "settled": worst.settled,
        "base_violations": {
            "angle": worst.base.angle + 1,
            "loading": worst.base.loading + 1,
            "voltage": bus_numbers(case, worst.base.voltage),
        },
        "worst": [
            entry | {"stranded_buses": bus_numbers(case, worst.stranded_buses(place))}
            for place, entry in enumerate(entries(worst))
        ],
        "note": None if worst._job.ac else LOSSLESS_NOTE,
    }


def print_study(found: StudySummary) -> None:
    say(describe_counts(found), "bold")
    if found.resumed:
        say(f"{found.resumed:,} of them were already in the output.")
    if base := describe_base(found.worst):
        say(base)
    if len(found.worst):
        say()
        print_table(*ranked_rows(found.worst))
    if found.worst.converged is None:
        say()
        say(LOSSLESS_NOTE, "dim")


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, str):
        # A spreadsheet would run such a cell as a formula.
        text = plain(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return value
