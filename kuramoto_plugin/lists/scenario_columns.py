"""What the headings of a table of scenarios mean."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases import bus_names, bus_rows
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.headings import Columns, heading_key, synonyms
from kuramoto_plugin.files.rows import Row, Table
from kuramoto_plugin.files.text import errors_at, quoted
from kuramoto_plugin.lists.finding import Finder

SCALE, AREA, STATUS = "load scale", "area load", "status"
_EXPECTED = "columns such as 'load 30', 'gen 2', 'gen 2 status', 'area 1 load' or 'load scale'"

_INDEX = "index"
_LABEL = re.compile(
    r"(scenario|name|label|season|year|month|day|date|datetime|time|timestamp|snapshot|period"
    r"|(?:hour|interval)(?:ending|beginning|end|start)?|he|minute)"
    r"(?:utc|gmt|local|cet|cest|[ecmp][sdp]t)?"
)
_OTHER = synonyms(
    note="notes, remark, remarks, comment, comments, description",
    bus="bus number, bus no, bus name, load bus",
    generator="gen, generator number, generator no",
)
_FACTORS = {"": 1.0, "m": 1.0, "k": 1e-3, "g": 1e3}
_QUANTITY = re.compile(
    r"(?:(?P<kind>load(?:bus)?|gen(?:erator)?) (?P<number>[0-9]{1,16})(?: |$)|load|demand)?"
    r"(?P<part>pd?|qd?)?(?P<unit>[kmg]w|[kmg]var|percent|pu)?"
)
_STATUS = re.compile(r"(?:gen(?:erator)? (?P<number>[0-9]{1,16}) )?(?:status|commitment)")
_AREA = re.compile(
    r"(?:area (?P<number>[0-9]{1,16}) (?:load|demand)|(?:load|demand)area (?P<after>[0-9]{1,16}))"
    r" ?(?P<unit>[kmg]w|percent)?"
)
_BEFORE_NAME, _AFTER_NAME = ("", "gen", "generator", "unit"), ("", "mw", "status", "commitment")
_SCALES = re.compile(r"load(?:scale|factor)(?:pu|(?P<percent>percent))?")


@dataclass(frozen=True)
class Quantity:
    """A column of numbers. In a long table it has no ``number``, since each row gives that."""

    column: str
    kind: str  # "gen", "load", "q", SCALE, AREA or STATUS
    number: int | None
    unit: str

    @property
    def is_relative(self) -> bool:
        return self.unit == "percent"

    @property
    def factor(self) -> float:
        """What turns a cell into MW, MVAr, or a multiple of the base case."""
        return 0.01 if self.is_relative else _FACTORS[self.unit[:1]]

    @property
    def whole(self) -> float | None:
        """The number for a cell that shows 100%, if it may hold a percentage."""
        return 100 if self.is_relative else 1 if self.kind == SCALE else None


def _quantity(key: str) -> Quantity | None:
    if match := _SCALES.fullmatch(key):
        unit = match["percent"] or ""
        return Quantity(f"{SCALE} {unit}".strip(), SCALE, None, unit)
    if match := _STATUS.fullmatch(key):
        number = int(match["number"]) if match["number"] else None
        return Quantity(f"gen {number} " * (number is not None) + STATUS, STATUS, number, "")
    if match := _AREA.fullmatch(key):
        number, unit = int(match["number"] or match["after"]), match["unit"] or ""
        column = f"area {number} load {unit}".removesuffix(" mw").strip()
        return Quantity(column, AREA, number, unit)
    if not key or not (match := _QUANTITY.fullmatch(key)):
        return None
    part, unit = (match["part"] or "")[:1], match["unit"] or ""
    is_reactive = part == "q" or unit.endswith("var")
    kind = "gen" if key.startswith("gen") else "load"
    if is_reactive and (kind == "gen" or part == "p" or unit.endswith("w")):
        return None
    number = int(match["number"]) if match["number"] else None
    words = [kind, str(number)] * (number is not None) or ["load"]
    words += ["q"] * is_reactive + [unit] * (unit not in ("", "mw", "mvar"))
    return Quantity(" ".join(words), "q" if is_reactive else kind, number, unit)


def _column(key: str) -> str | None:
    if quantity := _quantity(key):
        return quantity.column
    return key if _LABEL.fullmatch(key) else _OTHER(key) if key else _INDEX


def _is_complete(columns: set[str]) -> bool:
    found = [quantity for quantity in map(_quantity_of, columns) if quantity]
    is_wide = any(quantity.number is not None or quantity.kind == SCALE for quantity in found)
    return is_wide or (bool(found) and not columns.isdisjoint({"bus", "generator"}))


def _quantity_of(column: str) -> Quantity | None:
    return _quantity(heading_key(column))


class _UnitHeadings:
    """Turns a heading with a unit's name into that with its number, such as ``gen 2 status``."""

    def __init__(self, finder: Finder) -> None:
        self._finder = finder

    def column(self, key: str) -> str | None:
        if (known := _column(key)) is not None:
            return known
        for before, after in product(_BEFORE_NAME, _AFTER_NAME):
            name = key.removeprefix(before).removesuffix(after).strip()
            if key.startswith(before) and key.endswith(after) and len(self._rows[name]) == 1:
                [row] = self._rows[name]
                return f"gen {row + 1}" + f" {STATUS}" * (after in ("status", "commitment"))
        return None

    @cached_property
    def _rows(self) -> defaultdict[str, set[int]]:
        """A unit goes by its name or identifier, or by its bus and then its identifier."""
        finder, found = self._finder, defaultdict[str, set[int]](set)
        numbers, names = finder.case["gen"][:, GEN_BUS], bus_names(finder.case)
        buses = zip(numbers.tolist(), bus_rows(finder.case, numbers).tolist(), strict=True)
        for row, ((number, bus), machine) in enumerate(zip(buses, finder.machines, strict=True)):
            own = [machine, f"{number:.16g} {machine}", *finder.unit_names[row : row + 1]]
            for key in map(heading_key, own + [f"{names[bus]} {machine}"] * bool(names[bus])):
                if key and not key.isdecimal():
                    found[key].add(row)
        return found


def columns_of(finder: Finder) -> Columns:
    return Columns(_UnitHeadings(finder).column, _is_complete, f"{_EXPECTED}, or with bus and MW")


def is_long(table: Table) -> bool:
    return "bus" in table.columns or "generator" in table.columns


def quantities(table: Table) -> list[Quantity]:
    """The columns of numbers. A misspelt profile must not go unnoticed, so no other may stand."""
    found = [quantity for quantity in map(_quantity_of, table.columns) if quantity]
    with errors_at(table.header_place):
        if table.header.unknown:
            heading = quoted(table.header.unknown[0])
            raise InputError(f"{heading} is not one of the {_EXPECTED}, nor the name of one unit")
        seen: dict[tuple[str, int | None], Quantity] = {}
        for quantity in found:
            _check(quantity, is_long(table))
            if (other := seen.setdefault((quantity.kind, quantity.number), quantity)) != quantity:
                raise InputError(f"{other.column} and {quantity.column} are the same quantity")
    return found


def _check(quantity: Quantity, in_long_table: bool) -> None:
    if quantity.unit == "pu":
        fault = "may count in baseMVA or in its own value; give it in MW, MVAr or %"
    elif quantity.kind == "gen" and quantity.is_relative:
        fault = "may be a share of PG or of PMAX; give it in MW"
    elif (quantity.number is None and quantity.kind != SCALE) != in_long_table:
        lacks = f"needs its {'generator' if quantity.kind == STATUS else 'bus'}"
        fault = "does not go with a column bus or generator" if in_long_table else lacks
    else:
        return
    raise InputError(f"{quantity.column} {fault}")


def labels_of(rows: Sequence[Row]) -> list[str]:
    """Each row's columns of names and times, joined. An index that only counts rows gives way."""
    table = rows[0].table
    columns = [column for column in table.columns if column == _INDEX or _LABEL.fullmatch(column)]
    if _INDEX in columns and (len(columns) > 1 or is_long(table)):
        index = [row.text(_INDEX) for row in rows]
        if all(map(str.isdigit, index)) and len(set(index)) == len(index):
            columns.remove(_INDEX)
    return [" ".join(filter(None, map(row.label, columns))) for row in rows]
