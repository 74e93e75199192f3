"""Read the results of ``kuramoto contingencies`` back as the outages that they are about."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.json_reading import read_json
from kuramoto_plugin.files.rows import Row, Table
from kuramoto_plugin.files.text import errors_at, quoted
from kuramoto_plugin.lists.finding import Finder
from kuramoto_plugin.lists.long_lists import Members, long_results
from kuramoto_plugin.lists.outage_entry import OutageEntry

_FORMAT_VERSION = 1
_LISTS = ("branches", "generators", "buses")
_FORMULA_GUARD = re.compile(r"^'(?=\s*[=+@-])")  # what the CSV writer puts before such a label


def is_results(table: Table) -> bool:
    return {"format version", "branches", "generators"} <= table.columns.keys()


def read_table_results(table: Table, case: Case) -> Sequence[OutageEntry]:
    finder = Finder(case)

    def item(row: Row) -> dict[str, Any]:
        _check_version(row.place, row.integer("format version"))
        label = _FORMULA_GUARD.sub("", row.text("label"))
        members = {column: listed_numbers(row, column) for column in _LISTS}
        return members | {"label": label, "scenario": row.text("scenario")}

    def members(row: Row) -> Members:
        return _members(row.place, item(row), finder)

    return long_results(table, case, members, str(_FORMAT_VERSION)) or list(
        _entries(((row.place, item(row)) for row in table), case)
    )


def read_json_results(path: Path, case: Case) -> list[OutageEntry]:
    """All the outages of a document, or the worst if it is only a summary."""
    document = read_json(path)
    # Without the version it may come from ``to_dict``, whose rows count from 0.
    fields = document if isinstance(document, dict) and "format_version" in document else {}
    key = "outages" if "outages" in fields else "worst"
    if not isinstance(items := fields.get(key), list):
        raise InputError(f"{path} does not hold the results of `kuramoto contingencies`")
    _check_version(str(path), fields["format_version"])
    placed = ((f"{path}, entry {number} of {key}", item) for number, item in enumerate(items, 1))
    return list(_entries(placed, case))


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


def _entries(items: Iterable[tuple[str, Any]], case: Case) -> Iterator[OutageEntry]:
    """Each outage stands once for each scenario, and is taken only from its first."""
    finder, seen = Finder(case), set()
    for place, item in items:
        branches, units, buses = map(tuple, _members(place, item, finder))
        label = str(item.get("label") or "")
        key = label, branches, units, buses
        if not item.get("scenario") or key not in seen:
            seen.add(key)
            yield OutageEntry(label, branches, units, place, buses, tolerates_open=True)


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
