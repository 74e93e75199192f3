"""Outages from a table with a row for each branch, generator or bus."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kuramoto_plugin.cases import Case, describe_branch, describe_bus, describe_generator
from kuramoto_plugin.core.errors import UnknownName
from kuramoto_plugin.files.headings import Columns, heading_key, synonyms
from kuramoto_plugin.files.numerals import readings
from kuramoto_plugin.files.rows import Row, Table
from kuramoto_plugin.files.table import read_table
from kuramoto_plugin.files.text import errors_at, quoted
from kuramoto_plugin.lists.finding import Bus, Finder, list_buses
from kuramoto_plugin.lists.long_lists import Members, long_list
from kuramoto_plugin.lists.outage_entry import OutageEntry
from kuramoto_plugin.lists.outage_results import is_results, listed_numbers, read_table_results
from kuramoto_plugin.lists.stale import Stale

_HEADINGS = {
    "label": "name, outage, contingency",
    "branch": "branch number, branch no, branch id, line",
    "generator": "generator number, generator no, generator id, gen",
    "from": "from bus, f bus, from bus number, from number",
    "to": "to bus, t bus, to bus number, to number",
    "third": "third bus, last bus, last bus number, tertiary bus",
    "bus": "bus number, bus no",
    "from name": "from bus name",
    "to name": "to bus name",
    "third name": "third bus name, last bus name",
    "circuit": "ckt, circuit id",
    "machine": "machine id, unit, unit id, gen id",
    **{name: name for name in ("bus name", "branches", "generators", "buses")},
    **{
        name: name for name in ("scenario", "format version", "changes")
    },  # of the product's own results
}
_ENOUGH_ALONE = {"branch", "branches", "generator", "generators", "machine", "bus", "buses"}


def _names_equipment(columns: set[str]) -> bool:
    places = {column.removesuffix(" name") for column in columns}
    return {"from", "to"} <= places or not _ENOUGH_ALONE.isdisjoint(places)


_COLUMNS = Columns(
    synonyms(**_HEADINGS), _names_equipment, "branch, generator, bus, or from and to"
)


@dataclass
class _Outage:
    label: str
    place: str
    branches: list[int] = field(default_factory=list)
    generators: list[int] = field(default_factory=list)
    buses: list[int] = field(default_factory=list)
    is_stale: bool = False


def read_outage_table(path: Path, case: Case, stale: Stale) -> Sequence[OutageEntry]:
    """Rows with one label, in any letter case, fail together."""
    table = read_table(path, _COLUMNS)
    if is_results(table):
        return read_table_results(table, case, stale)
    reader = _RowReader(table, case)
    entries = long_list(table, case, reader.members) or reader.entries(stale)
    table.header.unknown.extend(sorted(reader.unread))
    table.warn_of_unread()
    return entries


class _RowReader:
    def __init__(self, table: Table, case: Case) -> None:
        self._table, self._finder = table, Finder(case)
        self._has_id = "id" in map(heading_key, table.header.unknown)
        self.unread = table.columns.keys() & {"scenario", "format version", "changes"}

    def entries(self, stale: Stale) -> list[OutageEntry]:
        outages: dict[str | int, _Outage] = {}
        for row in self._table:
            label = row.label()
            outage = outages.setdefault(label.casefold() or row.line, _Outage(label, row.place))
            try:
                branches, generators, buses = self.members(row)
            except UnknownName as error:
                if not outage.is_stale:
                    stale.add(error, outage.label)
                outage.is_stale = True
                continue
            outage.branches += branches
            outage.generators += generators
            outage.buses += buses
        return [
            OutageEntry(o.label, tuple(o.branches), tuple(o.generators), o.place, tuple(o.buses))
            for o in outages.values()
            if not o.is_stale
        ]

    def members(self, row: Row) -> Members:
        finder = self._finder
        branches, generators = _branches(row, finder), _generators(row, finder)
        buses = [_bus_numbered(row, finder, number) for number in listed_numbers(row, "buses")]
        if _has_bus(row, "bus") and not generators:
            if branches:
                self.unread.add("bus")
            elif self._has_id:
                raise row.error("is this a whole bus? Rename the column id to machine or label")
            else:
                buses.append(_bus(row, "bus", finder))
        if not (branches or generators or buses):
            raise row.error("it names no branch, no generator and no bus")
        return branches, generators, [bus.row for bus in buses]


def _has_bus(row: Row, column: str) -> bool:
    return bool(row.text(column) or row.text(f"{column} name"))


def _bus(row: Row, column: str, finder: Finder) -> Bus:
    """A column of names serves where there is no number."""
    if row.text(column) or not (name := row.text(f"{column} name")):
        return finder.bus_in(row, column)
    with errors_at(row.place):
        return finder.bus_named(name)


def _bus_numbered(row: Row, finder: Finder, number: int) -> Bus:
    with errors_at(row.place):
        return finder.bus_numbered(number)


def _rows(row: Row, finder: Finder, noun: str, plural: str) -> list[int]:
    """The equipment that a row gives without buses."""
    numbers = listed_numbers(row, plural)
    with errors_at(row.place):
        rows = [finder.numbered(noun, number) for number in numbers]
    named = finder.equipment_in(row, noun) if row.text(noun) else []
    return rows + (finder.in_service(named) if len(named) > 1 else named)


def _branches(row: Row, finder: Finder) -> list[int]:
    given = _rows(row, finder, "branch", "branches")
    has_ends = _has_bus(row, "from") or _has_bus(row, "to")
    if not has_ends or (given and not row.text("from") and not row.text("to")):
        return given
    columns = ["from", "to"] + ["third"] * (_has_bus(row, "third") and row.text("third") != "0")
    buses = [_bus(row, column, finder) for column in columns]
    if not given:
        with errors_at(row.place):
            return finder.in_service(finder.branch(buses, row.text("circuit"), may_count=True))
    joining = [branch for rows in finder.branches_between(buses) for branch in rows]
    if strays := [branch for branch in given if branch not in joining]:
        ends = list_buses(buses)
        fault = f"{describe_branch(finder.case, strays[0])} does not join buses {ends}"
        raise UnknownName(f"{row.place}: {fault}")
    return given


def _generators(row: Row, finder: Finder) -> list[int]:
    """A number under ``generator`` is a row, and anything under ``machine`` an identifier."""
    text, case = row.text("generator"), finder.case
    machine = "" if readings(text) or row.text("generators") else text or row.text("machine")
    if machine and _has_bus(row, "bus"):
        bus = _bus(row, "bus", finder)
        with errors_at(row.place):
            return [finder.unit(bus, machine)]
    if machine and not text and not (row.text("branch") or _has_bus(row, "from")):
        with errors_at(row.place):
            if not (units := finder.named("generator", machine)):
                raise UnknownName(f"the case has no machine {quoted(machine)}")
        return units
    given = _rows(row, finder, "generator", "generators")
    if given and readings(row.text("bus")):
        bus = finder.bus_in(row, "bus")
        if strays := [unit for unit in given if unit not in finder.units_at(bus)]:
            fault = f"{describe_generator(case, strays[0])} is not at {describe_bus(case, bus.row)}"
            raise row.error(f"{fault}; a unit's identifier goes in a column machine")
    return given
