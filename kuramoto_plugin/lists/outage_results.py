"""Read the results of ``kuramoto contingencies`` back as the outages that they are about."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.json_reading import read_json
from kuramoto_plugin.files.rows import Row, Table
from kuramoto_plugin.files.text import errors_at, quoted
from kuramoto_plugin.lists.changes import Change, noun_of
from kuramoto_plugin.lists.finding import Finder
from kuramoto_plugin.lists.long_lists import Members, long_results
from kuramoto_plugin.lists.outage_entry import OutageEntry
from kuramoto_plugin.lists.stale import Stale

_FORMAT_VERSION = 1
_LISTS = ("branches", "generators", "buses")
_FORMULA_GUARD = re.compile(r"^'(?=\s*[=+@-])")  # what the CSV writer puts before such a label


def is_results(table: Table) -> bool:
    return {"format version", "branches", "generators"} <= table.columns.keys()


def read_table_results(table: Table, case: Case, stale: Stale) -> Sequence[OutageEntry]:
    finder = Finder(case)

    def item(row: Row) -> dict[str, Any]:
        _check_version(row.place, row.integer("format version"))
        label = _FORMULA_GUARD.sub("", row.text("label"))
        members = {column: listed_numbers(row, column) for column in _LISTS}
        try:
            changes = json.loads(row.text("changes") or "[]")
        except (ValueError, RecursionError):
            raise row.error(
                "changes is not the JSON that `kuramoto contingencies` writes"
            ) from None
        return members | {"label": label, "scenario": row.text("scenario"), "changes": changes}

    def members(row: Row) -> Members:
        return _members(row.place, item(row), finder)

    return long_results(table, case, members, str(_FORMAT_VERSION)) or list(
        _entries(((row.place, item(row)) for row in table), case, stale)
    )


def read_json_results(path: Path, case: Case, stale: Stale) -> list[OutageEntry]:
    """All the outages of a document, or the worst if it is only a summary."""
    document = read_json(path)
    # Without the version it may come from ``to_dict``, whose rows count from 0.
    fields = document if isinstance(document, dict) and "format_version" in document else {}
    key = "outages" if "outages" in fields else "worst"
    if not isinstance(items := fields.get(key), list):
        raise InputError(f"{path} does not hold the results of `kuramoto contingencies`")
    _check_version(str(path), fields["format_version"])
    placed = ((f"{path}, entry {number} of {key}", item) for number, item in enumerate(items, 1))
    return list(_entries(placed, case, stale))


def listed_numbers(row: Row, column: str) -> list[int]:
    """The whole numbers of a cell such as ``1 103``."""
    words = row.text(column).split()
    if len(words) == 1:
        return [row.integer(column)]
    if not all(re.fullmatch("[1-9][0-9]{0,15}|0", word) for word in words):
        raise row.error(f"{column} {quoted(row.text(column))} is not a list of whole numbers")
    return [int(word) for word in words]


def _check_version(place: str, version: Any) -> None:
    if version != _FORMAT_VERSION:
        raise InputError(f"{place}: its format_version is {version!r:.20}, not {_FORMAT_VERSION}")


def _entries(items: Iterable[tuple[str, Any]], case: Case, stale: Stale) -> Iterator[OutageEntry]:
    """Each outage stands once for each scenario, and is taken only from its first."""
    finder, seen = Finder(case), set()
    for place, item in items:
        fields = item if isinstance(item, Mapping) else {}
        label = str(fields.get("label") or "")
        key = ascii([label, *map(fields.get, (*_LISTS, "changes"))])
        if fields.get("scenario") and key in seen:
            continue
        seen.add(key)
        with stale.noting(label):
            branches, units, buses = map(tuple, _members(place, item, finder))
            with errors_at(place):
                changes = _changes(fields.get("changes", []), finder)
            yield OutageEntry(label, branches, units, place, buses, True, changes)


def _changes(listed: Any, finder: Finder) -> tuple[Change, ...]:
    def row_of(noun: str, number: Any) -> int:
        if type(number) is not int:
            raise InputError(f"a change needs the number of its {noun}")
        return finder.bus_numbered(number).row if noun == "bus" else finder.numbered(noun, number)

    if not (isinstance(listed, list) and all(isinstance(one, dict) for one in listed)):
        raise InputError("changes is not a list of changes")
    return tuple(
        Change(
            one.get("kind"),
            row_of(noun_of(str(one.get("kind"))), one.get("at")),
            **{name: one[name] for name in ("mw", "mvar", "scale") if name in one},
            to=None if one.get("to") is None else row_of("bus", one["to"]),
        )
        for one in listed
    )


def _members(place: str, item: Any, finder: Finder) -> Members:
    with errors_at(place):
        if not isinstance(item, Mapping) or "branches" not in item:
            raise InputError("it is not an outage")
        return (
            [finder.numbered("branch", number) for number in _numbers(item, "branches")],
            [finder.numbered("generator", number) for number in _numbers(item, "generators")],
            [finder.bus_numbered(number).row for number in _numbers(item, "buses")],
        )


def _numbers(item: Mapping[str, Any], key: str) -> list[int]:
    numbers = item.get(key, [])
    if not isinstance(numbers, list) or any(type(number) is not int for number in numbers):
        raise InputError(f"{key} is not a list of whole numbers")
    return numbers
