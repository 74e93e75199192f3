"""Outages from a PSS/E contingency description file, ``.con``."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE
from pypower.idx_gen import GEN_BUS, GEN_STATUS

from kuramoto_plugin.cases import Case, bus_rows, three_winding_rows
from kuramoto_plugin.core.arrays import Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.lists.finding import Bus, Finder
from kuramoto_plugin.lists.outage_entry import OutageEntry
from kuramoto_plugin.lists.psse_statements import (
    Statement,
    is_quoted,
    read_statements,
    rest_as_written,
    unquoted,
)
from kuramoto_plugin.lists.psse_subsystems import SELECTOR, selected_buses, subsystem_buses

_OPEN = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BRANCH = re.compile(
    rf"{_OPEN} (?:(?:BRANCH|LINE) FROM|(?P<winding>THREEWINDING AT)) BUS (?P<start>\S+) "
    r"TO (?:BUS )?(?P<end>\S+)(?: TO BUS (?P<third>\S+))?(?: (?:CKT|CIRCUITS?) (?P<circuit>\S+))?"
)
_UNIT = re.compile(rf"{_OPEN} (?:UNIT|MACHINE) (?P<machine>\S+) FROM BUS (?P<bus>\S+)")
_BUS = re.compile(rf"{_OPEN} BUS (?P<bus>\S+)")
_SINGLE = re.compile(
    r"SINGLE (?P<kind>(?:BRANCH|LINE|UNIT|MACHINE) IN|TIE FROM) "
    rf"(?:(?:SUB)?SYSTEM (?P<subsystem>\S+)|(?P<selector>{SELECTOR}))"
)


def read_con(path: Path, case: Case) -> list[OutageEntry]:
    """A contingency that lacks one of its events is another one, so nothing is skipped."""
    reader = _Reader(path, case)
    entries: list[OutageEntry] = []
    for statement in reader.statements:
        if statement.text.split()[0] == "CONTINGENCY":
            entries.append(reader.contingency(statement))
        elif match := _SINGLE.fullmatch(statement.text):
            entries += reader.singles(statement, match)
            if len(entries) > limits.LISTED_OUTAGES:
                raise statement.error(f"it makes more than {limits.LISTED_OUTAGES:,} outages")
        elif statement.text != "END":  # files that were joined have one in the middle
            raise statement.unsupported("CONTINGENCY or SINGLE BRANCH, UNIT or TIE may stand here")
    if not entries:
        raise InputError(f"{path} holds no contingency")
    return entries


class _Reader:
    def __init__(self, path: Path, case: Case) -> None:
        self._path, self._case, self._finder = path, case, Finder(case)
        self._has_names = False
        self.statements = self._without_switches()

    def _without_switches(self) -> Iterator[Statement]:
        for statement in read_statements(self._path):
            if statement.text in ("BUSNAMES", "BUSNUMBERS"):
                self._has_names = statement.text == "BUSNAMES"
            else:
                yield statement

    def contingency(self, opening: Statement) -> OutageEntry:
        branches, units, buses = list[int](), list[int](), list[int]()
        for statement in self.statements:
            if statement.text == "END":
                members = (tuple(dict.fromkeys(rows)) for rows in (branches, units, buses))
                return _entry(rest_as_written(opening), opening, *members)
            if statement.text.split()[0] == "CONTINGENCY":
                break
            text = statement.text
            if not (
                match := _BRANCH.fullmatch(text) or _UNIT.fullmatch(text) or _BUS.fullmatch(text)
            ):
                raise statement.unsupported("a contingency may open branches, units and buses")
            with errors_at(statement.place):
                if match.re is _BRANCH:
                    branches += self._branch(match)
                elif match.re is _UNIT:
                    bus = self._bus(match["bus"])
                    units.append(self._finder.unit(bus, unquoted(match["machine"])))
                else:
                    buses.append(self._bus(match["bus"]).row)
        raise opening.error("this contingency has no END")

    def _bus(self, word: str) -> Bus:
        name = unquoted(word)
        if re.fullmatch("[0-9]{1,16}", name) and not (self._has_names and is_quoted(word)):
            return self._finder.bus_numbered(int(name))
        return self._finder.bus_named(name)

    def _branch(self, match: re.Match[str]) -> list[int]:
        buses = [self._bus(word) for word in match.group("start", "end", "third") if word]
        circuit = unquoted(match["circuit"] or "")
        if not circuit and len(self._finder.branches_between(buses, exactly=True)) > 1:
            circuit = "1"
        rows = self._finder.branch(buses, circuit)
        if match["winding"] and match["third"]:
            number = self._case["bus"][buses[0].row, BUS_I]
            return [row for row in rows if self._case["branch"][row, F_BUS] == number]
        return rows

    def singles(self, statement: Statement, match: re.Match[str]) -> list[OutageEntry]:
        """An outage for each branch or unit in service in a part of the grid."""
        case = self._case
        if match["selector"]:
            inside = selected_buses(case, [match["selector"]], statement)
        else:
            inside = subsystem_buses(case, unquoted(match["subsystem"]), self._path, statement)
        inside &= case["bus"][:, BUS_TYPE] != NONE
        if not inside.any():
            raise statement.error("the case has no bus in that part of the grid")
        if match["kind"] in ("UNIT IN", "MACHINE IN"):
            return list(self._single_units(statement, inside))
        return list(self._single_branches(statement, inside, match["kind"] == "TIE FROM"))

    def _single_units(self, statement: Statement, inside: Mask) -> Iterator[OutageEntry]:
        gen = self._case["gen"]
        chosen = inside[bus_rows(self._case, gen[:, GEN_BUS])] & (gen[:, GEN_STATUS] > 0)
        for row in np.flatnonzero(chosen).tolist():
            label = f"UNIT {gen[row, GEN_BUS]:.16g}({self._finder.machines[row]})"
            yield _entry(label, statement, (), (row,))

    def _single_branches(
        self, statement: Statement, inside: Mask, wants_ties: bool
    ) -> Iterator[OutageEntry]:
        """A three-winding transformer fails whole, and its star bus belongs to no part."""
        branch = self._case["branch"]
        is_inside = dict(zip(self._case["bus"][:, BUS_I].tolist(), inside.tolist(), strict=True))
        ends, closed = branch[:, [F_BUS, T_BUS]].tolist(), (branch[:, BR_STATUS] > 0).tolist()
        windings = {row: rows for rows in three_winding_rows(self._case).tolist() for row in rows}
        for row in range(len(branch)):
            rows = windings.get(row, [row])
            buses = [ends[winding][0] for winding in rows] if row in windings else ends[row]
            count = sum(is_inside[bus] for bus in buses)
            live = tuple(member for member in rows if closed[member])
            if row == rows[0] and live and count and (count < len(buses)) == wants_ties:
                name = "-".join(f"{bus:.16g}" for bus in buses)
                yield _entry(f"SINGLE {name}({self._finder.circuits[row]})", statement, live)


def _entry(
    label: str,
    statement: Statement,
    branches: tuple[int, ...],
    units: tuple[int, ...] = (),
    buses: tuple[int, ...] = (),
) -> OutageEntry:
    """One list serves the cases of many seasons, in each of which something is off."""
    return OutageEntry(label, branches, units, statement.place, buses, tolerates_open=True)
