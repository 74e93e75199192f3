"""Find a case's equipment as lists name it: by bus numbers or names, circuits and machines."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BASE_KV, BUS_I
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases import Case, bus_names, circuits, machine_ids, three_winding_rows
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.numerals import readings
from kuramoto_plugin.files.rows import Row, one_spelling
from kuramoto_plugin.files.text import errors_at, quoted

_KILOVOLTS = re.compile(r"([0-9]+\.?[0-9]*)(?: ?kv)?")
_LONGEST_KILOVOLTS = 12
_LISTED = 10


class Finder:
    """Gives 0-based rows, or raises an InputError to which the caller adds the place."""

    def __init__(self, case: Case) -> None:
        self.case = case

    def bus_in(self, row: Row, column: str) -> int:
        """The bus of a cell. What looks like a number is one, and anything else is a name."""
        text = row.required(column)
        number = row.integer(column) if readings(text) else None
        with errors_at(row.place):
            return self.bus_named(text) if number is None else self.bus_numbered(number)

    def equipment_in(self, row: Row, noun: str) -> int:
        """Likewise for the column "branch" or "generator"."""
        with errors_at(row.place):
            if (
                not readings(text := row.text(noun))
                and (found := self.named(noun, text)) is not None
            ):
                return found
        number = row.integer(noun)
        with errors_at(row.place):
            return self.numbered(noun, number)

    def numbered(self, noun: str, number: int) -> int:
        """A branch or a generator by its 1-based row."""
        count = len(self.case["branch" if noun == "branch" else "gen"])
        if not 1 <= number <= count:
            raise InputError(f"there is no {noun} {number}; the numbers run from 1 to {count}")
        return number - 1

    def bus_numbered(self, number: int) -> int:
        if number not in self._bus_of_number:
            raise InputError(f"the case has no bus {number}")
        return self._bus_of_number[number][0]

    def bus_named(self, name: str) -> int:
        """The base voltage may follow a name that several buses share, as in ``MILL 230``."""
        key = _key(name)
        rows = self._buses_of_name.get(key) or self._buses_at_level(key)
        if not rows:
            has_names = any(self._buses_of_name)
            raise InputError(
                f"the case has no bus {quoted(name)}" + ", and no names" * (not has_names)
            )
        if len(rows) > 1:
            fix = "give the number, or the base voltage after the name"
            raise InputError(f"buses {self.list_buses(rows)} are all named {quoted(name)}; {fix}")
        return rows[0]

    def branches_between(self, buses: Sequence[int]) -> list[list[int]]:
        """The rows of each circuit between two buses, or of each transformer between three."""
        numbers = tuple(sorted(self.case["bus"][list(buses), BUS_I].tolist()))
        if len(buses) == 2:
            return [[row] for row in self._branches_of_ends.get(numbers, ())]
        return [self._windings[index] for index in self._transformers_of_ends.get(numbers, ())]

    def branch(self, buses: Sequence[int], circuit: str, may_count: bool = False) -> list[int]:
        """The rows of one circuit. With ``may_count``, "2" is the second where none is numbered."""
        parallel, ends = self.branches_between(buses), f"buses {self.list_buses(buses)}"
        if not parallel:
            kind = "branch" if len(buses) == 2 else "three-winding transformer"
            raise InputError(f"no {kind} joins {ends}")
        names = [self.circuits[rows[0]] for rows in parallel]
        if not circuit and len(parallel) > 1:
            numbers = ", ".join(str(rows[0] + 1) for rows in parallel[:_LISTED])
            fix = f"add a column circuit, with one of {_listed(names)}"
            raise InputError(f"{ends} are joined by branches {numbers}; {fix}")
        counts = [str(count) for count in range(1, len(names) + 1)]
        if may_count and circuit in counts and not any(name.isdigit() for name in names):
            names = counts
        return parallel[_choose("circuit", circuit, names, f"between {ends}") if circuit else 0]

    def units_at(self, bus: int) -> list[int]:
        return self._units_of_bus.get(self.case["bus"][bus, BUS_I], [])

    def unit(self, bus: int, machine: str) -> int:
        units, place = self.units_at(bus), f"at bus {self.list_buses([bus])}"
        if not units:
            raise InputError(f"there is no generator {place}")
        return units[_choose("machine", machine, [self.machines[row] for row in units], place)]

    def named(self, noun: str, name: str) -> int | None:
        """The one branch or generator of the whole case that has this circuit or identifier."""
        rows = self._rows_of_name[noun].get(_key(name), [])
        if len(rows) > 1:
            raise InputError(f"{noun} {quoted(name)} fits {len(rows)} of them; give its buses too")
        return rows[0] if rows else None

    @cached_property
    def circuits(self) -> list[str]:
        return circuits(self.case)

    @cached_property
    def machines(self) -> list[str]:
        return machine_ids(self.case)

    def _buses_at_level(self, key: str) -> list[int]:
        """PSS/E pads a name to 12 characters, so the voltage may follow without a space."""
        levels, found = self.case["bus"][:, BASE_KV], set[int]()
        for start in range(max(1, len(key) - _LONGEST_KILOVOLTS), len(key)):
            if match := _KILOVOLTS.fullmatch(key, start):
                rows = self._buses_of_name.get(key[:start].rstrip(), ())
                found.update(row for row in rows if abs(levels[row] - float(match[1])) < 0.051)
        return sorted(found)

    def list_buses(self, rows: Sequence[int]) -> str:
        *others, last = (f"{self.case['bus'][row, BUS_I]:.16g}" for row in rows[:_LISTED])
        return f"{', '.join(others)} and {last}" if others else last

    @cached_property
    def _bus_of_number(self) -> dict[Hashable, list[int]]:
        return _rows_by(self.case["bus"][:, BUS_I].tolist())

    @cached_property
    def _buses_of_name(self) -> dict[Hashable, list[int]]:
        found = _rows_by(map(_key, bus_names(self.case)))
        found.pop("", None)
        return found

    @cached_property
    def _branches_of_ends(self) -> dict[Hashable, list[int]]:
        ends = self.case["branch"][:, [F_BUS, T_BUS]].tolist()
        return _rows_by(tuple(sorted(pair)) for pair in ends)

    @cached_property
    def _windings(self) -> list[list[int]]:
        return three_winding_rows(self.case).tolist()

    @cached_property
    def _transformers_of_ends(self) -> dict[Hashable, list[int]]:
        starts = self.case["branch"][:, F_BUS]
        return _rows_by(tuple(sorted(starts[rows].tolist())) for rows in self._windings)

    @cached_property
    def _units_of_bus(self) -> dict[Hashable, list[int]]:
        return _rows_by(self.case["gen"][:, GEN_BUS].tolist())

    @cached_property
    def _rows_of_name(self) -> dict[str, dict[Hashable, list[int]]]:
        names = {"branch": self.circuits, "generator": self.machines}
        return {noun: _rows_by(map(_key, texts)) for noun, texts in names.items()}


def _key(name: str) -> str:
    return one_spelling(name).casefold()


def _rows_by(keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return dict(rows)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:_LISTED]))


def _choose(noun: str, wanted: str, names: Sequence[str], place: str) -> int:
    """A spreadsheet turns the identifier 01 into 1, and 1 into 1.0."""
    found = [index for index, name in enumerate(names) if _key(name) == _key(wanted)]
    if not found and len(number := set(readings(wanted).values())) == 1:
        found = [index for index, name in enumerate(names) if {*readings(name).values()} == number]
    if len(found) != 1:
        amount = "more than one" if found else "no"
        fault = f"there is {amount} {noun} {quoted(wanted)} {place}"
        raise InputError(f"{fault}; the case has {_listed(names)}")
    return found[0]
