"""Find a case's equipment as lists name it: by bus numbers or names, circuits and machines."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BASE_KV
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases import (
    FURTHER_CIRCUIT,
    BusDirectory,
    Case,
    SourceBuses,
    bus_rows,
    circuits,
    machine_ids,
    name_key,
    source_buses,
    source_ends,
    source_gen_buses,
    three_winding_rows,
)
from kuramoto_plugin.cases.case import one_line
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError, UnknownName
from kuramoto_plugin.files.numerals import readings
from kuramoto_plugin.files.rows import Row
from kuramoto_plugin.files.text import errors_at, quoted

_LISTED = 10


class Bus(NamedTuple):
    """A bus as the case's source has it. Those that closed switches join share a row."""

    row: int
    number: float
    load: complex
    """Its own part of the row's PD + j·QD."""


class Finder:
    """Gives 0-based rows, or raises an InputError to which the caller adds the place.

    The number of a row in which buses are merged also finds the equipment of its other buses,
    where it has none of its own that fits.
    """

    def __init__(self, case: Case) -> None:
        self.case = case

    def bus_in(self, row: Row, column: str) -> Bus:
        """The bus of a cell. What looks like a number is one, and anything else is a name."""
        text = row.required(column)
        number = row.integer(column) if readings(text) else None
        with errors_at(row.place):
            return self.bus_named(text) if number is None else self.bus_numbered(number)

    def equipment_in(self, row: Row, noun: str) -> list[int]:
        """Likewise for the column "branch" or "generator". Only a transformer has several rows."""
        with errors_at(row.place):
            if not readings(text := row.text(noun)) and (found := self.named(noun, text)):
                return found
            if text[:1] not in "#" and not readings(text) and self._has_names(noun):
                raise UnknownName(f"the case has no {noun} {quoted(text)}")
        number = row.integer(noun)
        with errors_at(row.place):
            return [self.numbered(noun, number)]

    def numbered(self, noun: str, number: int) -> int:
        """A branch or a generator by its 1-based row."""
        count = len(self.case["branch" if noun == "branch" else "gen"])
        if not 1 <= number <= count:
            raise UnknownName(f"there is no {noun} {number}; the numbers run from 1 to {count}")
        return number - 1

    def bus_numbered(self, number: int) -> Bus:
        if number not in self._bus_of_number:
            raise UnknownName(f"the case has no bus {number}")
        return self._buses[self._bus_of_number[number][0]]

    def bus_named(self, name: str) -> Bus:
        """The base voltage may follow a name that several buses share, as in ``MILL 230``."""
        found = [self._buses[index] for index in self._directory.find(name)]
        if not found:
            lacks_names = not self._directory.has_names
            raise UnknownName(
                f"the case has no bus {quoted(name)}" + ", and no names" * lacks_names
            )
        if len(found) > 1:
            fix = "give the number, or the base voltage after the name"
            raise InputError(f"buses {list_buses(found)} are all named {quoted(name)}; {fix}")
        return found[0]

    def branches_between(self, buses: Sequence[Bus], exactly: bool = False) -> list[list[int]]:
        """The rows of each circuit between two buses, or of each transformer between three."""
        numbers = tuple(sorted(bus.number for bus in buses))
        own = self._circuits_of_own_ends.get(numbers, [])
        return own if exactly and own else self._circuits_of_ends.get(numbers, own)

    def branch(self, buses: Sequence[Bus], circuit: str, may_count: bool = False) -> list[int]:
        """The rows of one circuit. With ``may_count``, "2" is the second where none is numbered."""
        parallel, ends = self.branches_between(buses, exactly=True), f"buses {list_buses(buses)}"
        if circuit and all(name_key(self.circuits[r[0]]) != name_key(circuit) for r in parallel):
            parallel = self.branches_between(buses)
        if not parallel:
            kind = "branch" if len(buses) == 2 else "three-winding transformer"
            raise UnknownName(f"no {kind} joins {ends}")
        names = [self.circuits[rows[0]] for rows in parallel]
        if not circuit and not all(
            name.startswith(names[0] + FURTHER_CIRCUIT) for name in names[1:]
        ):
            numbers = ", ".join(str(rows[0] + 1) for rows in parallel[:_LISTED])
            fix = f"add a column circuit, with one of {_listed(names)}"
            raise InputError(f"{ends} are joined by branches {numbers}; {fix}")
        counts = [str(count) for count in range(1, len(names) + 1)]
        if may_count and circuit in counts and not any(name.isdigit() for name in names):
            names = counts
        return parallel[choose("circuit", circuit, names, f"between {ends}") if circuit else 0]

    def in_service(self, rows: list[int]) -> list[int]:
        """The closed ones of a transformer's windings, or all if it has none."""
        return [row for row in rows if self.case["branch"][row, BR_STATUS] > 0] or rows

    def units_at(self, bus: Bus) -> list[int]:
        return self._units_of_bus.get(bus.number) or self._units_of_own_bus.get(bus.number, [])

    def unit(self, bus: Bus, machine: str) -> int:
        units, place = self.units_at(bus), f"at bus {list_buses([bus])}"
        if not units:
            raise UnknownName(f"there is no generator {place}")
        return units[choose("machine", machine, [self.machines[row] for row in units], place)]

    def named(self, noun: str, name: str) -> list[int]:
        """The rows of the one branch or generator that has this circuit or identifier, if any has.

        A three-winding transformer has three, and also goes by the name of its star bus.
        """
        key = name_key(name)
        rows = self._rows_of_name[noun].get(key, [])
        if noun == "branch" and not rows:
            rows = self._windings_of_star_name.get(key, [])
        if len(rows) > 1 and not (noun == "branch" and rows == self._windings.get(rows[0])):
            raise InputError(f"{noun} {quoted(name)} fits {len(rows)} of them; give its buses too")
        return rows

    def _has_names(self, noun: str) -> bool:
        return any(not readings(str(name)) for name in self._rows_of_name[noun])

    @cached_property
    def unit_names(self) -> list[str]:
        """MATPOWER's ``gen_name``, whose further columns tell the type and the fuel."""
        given = self.case.get("gen_name")
        if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(self.machines):
            return []
        return [one_line(next(iter(np.ravel(np.array(row, dtype=object))), "")) for row in given]

    @cached_property
    def circuits(self) -> list[str]:
        return circuits(self.case)

    @cached_property
    def machines(self) -> list[str]:
        return machine_ids(self.case)

    @cached_property
    def _source(self) -> SourceBuses:
        return source_buses(self.case)

    @cached_property
    def _buses(self) -> list[Bus]:
        numbers, rows, _, loads = self._source
        return list(map(Bus, rows.tolist(), numbers.tolist(), loads.tolist()))

    @cached_property
    def _bus_of_number(self) -> dict[Hashable, list[int]]:
        return _rows_by(self._source.numbers.tolist())

    @cached_property
    def _directory(self) -> BusDirectory:
        return BusDirectory(self._source.names, self.case["bus"][self._source.rows, BASE_KV])

    @cached_property
    def _windings(self) -> dict[int, list[int]]:
        """Those of each three-winding transformer, by the first."""
        return {rows[0]: rows for rows in three_winding_rows(self.case).tolist()}

    @cached_property
    def _windings_of_star_name(self) -> dict[str, list[int]]:
        stars = bus_rows(self.case, self.case["branch"][list(self._windings), T_BUS])
        found = defaultdict[str, list[int]](list)
        for star, rows in zip(stars, self._windings.values(), strict=True):
            found[name_key(self._source.names[star])] += rows
        return {name: rows for name, rows in found.items() if name}

    @cached_property
    def _circuits_of_ends(self) -> dict[Hashable, list[list[int]]]:
        return self._circuits_by(self.case["branch"][:, [F_BUS, T_BUS]])

    @cached_property
    def _circuits_of_own_ends(self) -> dict[Hashable, list[list[int]]]:
        has_merged = len(self._source.rows) > len(self.case["bus"])
        return self._circuits_by(source_ends(self.case)) if has_merged else {}

    def _circuits_by(self, ends: Floats) -> dict[Hashable, list[list[int]]]:
        found = defaultdict[Hashable, list[list[int]]](list)
        for row, pair in enumerate(np.sort(ends, axis=1).tolist()):
            found[tuple(pair)].append([row])
        for rows in self._windings.values():
            found[tuple(sorted(ends[rows, 0].tolist()))].append(rows)
        return dict(found)

    @cached_property
    def _units_of_bus(self) -> dict[Hashable, list[int]]:
        return _rows_by(self.case["gen"][:, GEN_BUS].tolist())

    @cached_property
    def _units_of_own_bus(self) -> dict[Hashable, list[int]]:
        return _rows_by(source_gen_buses(self.case).tolist())

    @cached_property
    def _rows_of_name(self) -> dict[str, dict[Hashable, list[int]]]:
        names = {"branch": self.circuits, "generator": self.machines}
        found = {noun: _rows_by(map(name_key, texts)) for noun, texts in names.items()}
        found["generator"] |= _rows_by(map(name_key, self.unit_names))
        return found


def list_buses(buses: Sequence[Bus]) -> str:
    *others, last = (f"{bus.number:.16g}" for bus in buses[:_LISTED])
    return f"{', '.join(others)} and {last}" if others else last


def _rows_by(keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return dict(rows)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:_LISTED]))


def choose(noun: str, wanted: str, names: Sequence[str], place: str) -> int:
    """The place of an identifier. A spreadsheet turns the identifier 01 into 1, and 1 into 1.0."""
    found = [index for index, name in enumerate(names) if name_key(name) == name_key(wanted)]
    if not found and len(number := set(readings(wanted).values())) == 1:
        found = [index for index, name in enumerate(names) if {*readings(name).values()} == number]
    if len(found) != 1:
        amount = "more than one" if found else "no"
        fault = f"there is {amount} {noun} {quoted(wanted)} {place}"
        raise (InputError if found else UnknownName)(f"{fault}; the case has {_listed(names)}")
    return found[0]
