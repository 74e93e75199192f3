"""Every entry of a study, written as it comes: as CSV, as JSON or as a workbook."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any, Protocol, TextIO

from kuramoto_plugin.cli.output import plain
from kuramoto_plugin.cli.summary import Summary
from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.files.atomic import atomic_write
from kuramoto_plugin.files.workbook_writing import Workbook
from kuramoto_plugin.report.outage_values import PLACE, Values

FORMAT_VERSION = 1

# Programs may count columns, so new ones go last.
_OUTAGE_COLUMNS = [
    *("scenario", "label", "branches", "generators", "verdict", "certified", "max_angle_deg"),
    *("critical_branch", "max_loading", "islanded", "lost_mw", "converged", "min_voltage"),
    *("new_violation", "severity", "limit", "limit_at", "format_version", "buses", "equipment"),
    *("limit_name", "lost_generation_mw", "shortfall_mw", "reference_excess_mw"),
    *("violation_count", "scenario_converged", "scenario_violation_count", "blackout"),
    *("changes", "limit_area", "limit_zone", "limit_kv"),
]
_LIMIT_COLUMNS = ["kind", "at", "name", "value", "limit", "base_value", "unit", "severity"]
_VIOLATION_COLUMNS = [
    *("scenario", "label", "branches", "generators", "buses", "equipment", *_LIMIT_COLUMNS),
    *("violation_count", "format_version", *PLACE, "changes"),
]
_GROUP_COLUMNS = [*_LIMIT_COLUMNS, "count", "worst_scenario", "worst_outage", *PLACE]


class Writer(Protocol):
    def write(self, entries: list[Values]) -> None: ...

    def finish(self, summary: Summary) -> None: ...


class CsvWriter:
    """A row for each entry, or after the ``first`` rows for each of their ``violations``."""

    def __init__(
        self, file: TextIO, violations: bool = False, first: Sequence[Values] = ()
    ) -> None:
        self._first = first
        self._writer = csv.writer(file, lineterminator="\n")
        self._columns = _VIOLATION_COLUMNS if violations else _OUTAGE_COLUMNS
        self._rows: Callable[[list[Values]], Iterator[Values]] = (
            _violation_rows if violations else iter
        )
        self._started = False

    def write(self, entries: list[Values]) -> None:
        if not self._started:
            self._writer.writerow(self._columns)
        first, self._started = () if self._started else self._first, True
        for row in chain(first, self._rows(entries)):
            self._writer.writerow(map(inert, cells(row, self._columns)))

    def finish(self, summary: Summary) -> None:
        self.write([])


class JsonWriter:
    """One document, with the summary last."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._started = file, False

    def write(self, entries: list[Values]) -> None:
        listed = json.dumps(entries, allow_nan=False)[1:-1]
        self._file.write((", " if self._started else '{"outages": [') + listed)
        self._started = True

    def finish(self, summary: Summary) -> None:
        rest = json.dumps(jsonable(summary), allow_nan=False).removeprefix("{")
        self._file.write(("" if self._started else '{"outages": [') + f"], {rest}\n")


class WorkbookWriter:
    """Sheets of the entries, their violations, the broken limits and the summary's sentences."""

    def __init__(self, book: Workbook, first: Sequence[Values] = ()) -> None:
        """``first`` are rows for the sheet of violations."""
        self._book = book
        self._outages = book.add_sheet("outages", _OUTAGE_COLUMNS)
        self._violations = book.add_sheet("violations", _VIOLATION_COLUMNS)
        for row in first:
            self._violations.append(cells(row, _VIOLATION_COLUMNS))

    def write(self, entries: list[Values]) -> None:
        for entry in entries:
            self._outages.append(cells(entry, _OUTAGE_COLUMNS))
        for row in _violation_rows(entries):
            self._violations.append(cells(row, _VIOLATION_COLUMNS))

    def finish(self, summary: Summary) -> None:
        limits = self._book.add_sheet("limits", _GROUP_COLUMNS)
        for group in summary["scenario_limits"] + summary["broken_limits"]:
            limits.append(cells(group, _GROUP_COLUMNS))
        sentences = self._book.add_sheet("summary", ["summary"])
        for sentence in summary["findings"]:
            sentences.append([sentence])


def open_text(stack: ExitStack, path: Path) -> TextIO:
    """A file that appears whole when the stack closes, or not at all."""
    temporary = stack.enter_context(atomic_write(path))
    return stack.enter_context(temporary.open("w", encoding="utf-8", newline=""))


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Values]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(inert, cells(row, columns)) for row in rows)


def rows_of_no_outage(skipped: Sequence[str], base: Sequence[Values]) -> list[Values]:
    """The rows of violations for skipped entries, and for limits that the base case breaks."""
    standing = [{"equipment": "none", "violation_count": len(base)} | one for one in base]
    return [{"kind": "skipped", "name": entry} for entry in skipped] + standing


def _violation_rows(entries: list[Values]) -> Iterator[Values]:
    """A row for each violation, and for each entry that fails without breaking a limit."""
    for entry in entries:
        outage = {name: entry.get(name) for name in (*_VIOLATION_COLUMNS[:6], "changes")}
        intact = {"scenario": outage["scenario"], "equipment": "none"}
        for violation in entry.get("scenario_violations", ()):
            yield intact | violation | {"violation_count": entry["scenario_violation_count"]}
        if entry["blackout"]:
            yield outage | {"kind": "blackout", "value": entry["lost_mw"], "unit": "MW"}
        elif entry["severity"] is None:
            solves = entry.get("scenario_converged", True)
            yield outage | {"kind": "no_solution" if solves else "no_scenario_solution"}
        if entry["shortfall_mw"]:
            yield outage | {"kind": "shortfall", "value": entry["shortfall_mw"], "unit": "MW"}
        for violation in entry["violations"]:
            yield outage | violation | {"violation_count": entry["violation_count"]}


def cells(row: Values, columns: Sequence[str]) -> Iterator[Any]:
    for column in columns:
        value = FORMAT_VERSION if column == "format_version" else row.get(column)
        if column == "changes":
            value = json.dumps(value) if value else None
        yield " ".join(map(str, value)) if isinstance(value, list) else value


def inert(cell: Any) -> Any:
    """A spreadsheet would run some texts in a CSV file as formulas."""
    if not isinstance(cell, str):
        return cell
    text = plain(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
