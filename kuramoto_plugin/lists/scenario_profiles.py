"""Scenarios from a table of load and generation, with a column or a row for each of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pypower.idx_bus import BUS_TYPE, NONE
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG

from kuramoto_plugin.cases import Case, bus_rows, describe_generator, source_buses
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.rows import Row, Table
from kuramoto_plugin.files.table import read_table
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.lists.finding import Bus, Finder
from kuramoto_plugin.lists.scenario_columns import (
    COLUMNS,
    SCALE,
    Quantity,
    is_long,
    labels_of,
    quantities,
)

_ORDER = ("gen", "load", "q", SCALE)


class _Item(NamedTuple):
    """What a column of values sets."""

    kind: str
    row: int  # of the generator or the bus
    bus: Bus | None = None  # which need not be alone in its row


@dataclass(frozen=True, eq=False)
class Profiles:
    """Gives the change in net injection of a scenario, by its index."""

    rows: Indices  # the bus of each listed load or generator
    changes: Floats  # for each scenario, the MW that each of them adds to that bus
    mvar_per_mw: Floats
    reactive_rows: Indices
    reactive_changes: Floats
    unlisted_load: Complexes
    scales: Floats
    units: Indices  # the listed generators, which come first
    generator_count: int

    def __call__(self, index: int) -> Complexes:
        size, changes, fall = len(self.unlisted_load), self.changes[index], 1 - self.scales[index]
        power = np.empty(size, dtype=np.complex128)
        power.real = np.bincount(self.rows, changes, size) + fall * self.unlisted_load.real
        power.imag = np.bincount(self.rows, changes * self.mvar_per_mw, size)
        power.imag += fall * self.unlisted_load.imag
        np.add.at(power.imag, self.reactive_rows, self.reactive_changes[index])
        return power

    def outputs(self, index: int) -> Floats:
        return sums(self.units, self.changes[index, : len(self.units)], self.generator_count)


def read_profiles(path: Path, case: Case) -> tuple[list[str], Profiles]:
    """The labels and their profiles. Without a label a scenario has its 1-based number."""
    table = read_table(path, COLUMNS)
    columns = sorted(quantities(table), key=lambda quantity: _ORDER.index(quantity.kind))
    labels, items, values = (_read_long if is_long(table) else _read_wide)(table, columns, case)
    table.warn_of_unread()
    labels = [label or str(number) for number, label in enumerate(labels, 1)]
    return labels, _profiles(case, items, values)


def _read_wide(
    table: Table, columns: list[Quantity], case: Case
) -> tuple[list[str], list[_Item], Floats]:
    finder = Finder(case)
    with errors_at(table.header_place):
        items = [_item_of(quantity, finder) for quantity in columns]
    rows, values = table.split({quantity.column: quantity.whole for quantity in columns})
    for index, (quantity, item) in enumerate(zip(columns, items, strict=True)):
        if (factor := _factor(case, quantity, item)) != 1:
            values[:, index] *= factor
        if _is_stopped(case, item) and values[:, index].any():
            raise _stopped_error(case, item, rows[(values[:, index] != 0).argmax()])
    return labels_of(rows), items, values


def _item_of(quantity: Quantity, finder: Finder) -> _Item:
    if quantity.number is None:
        return _Item(quantity.kind, 0)
    if quantity.kind == "gen":
        return _Item("gen", finder.numbered("generator", quantity.number))
    bus = finder.bus_numbered(quantity.number)
    return _Item(quantity.kind, bus.row, bus)


def _read_long(
    table: Table, columns: list[Quantity], case: Case
) -> tuple[list[str], list[_Item], Floats]:
    """Rows with one label form a scenario. What it does not list stays as in the base case."""
    rows, finder = list(table), Finder(case)
    scenarios: dict[str, dict[_Item, float]] = {}
    for row, label in zip(rows, labels_of(rows), strict=True):
        scenario = scenarios.setdefault(label, {})
        for item, value in _long_row(row, columns, finder):
            if item in scenario:
                raise row.error("an earlier row has the same time and place; tell them apart")
            scenario[item] = value
    listed = dict.fromkeys(item for scenario in scenarios.values() for item in scenario)
    items = sorted(listed, key=lambda item: _ORDER.index(item.kind))
    with errors_at(table.header_place):
        limits.Budget(len(rows)).allocate(len(scenarios) * len(items))
    places = {item: index for index, item in enumerate(items)}
    values = np.full((len(scenarios), len(items)), np.nan)
    for filled, scenario in zip(values, scenarios.values(), strict=True):
        filled[[places[item] for item in scenario]] = list(scenario.values())
    for column, item in zip(values.T, items, strict=True):  # the loads come before their MVAr
        base, load = _base(case, item), item._replace(kind="load")
        if item.kind == "q" and load in places and _base(case, load):
            base = base * values[:, places[load]] / _base(case, load)
        np.copyto(column, base, where=np.isnan(column))
    return list(scenarios), items, values


def _long_row(row: Row, columns: list[Quantity], finder: Finder) -> list[tuple[_Item, float]]:
    case, is_unit = finder.case, bool(row.text("generator")) or "bus" not in row.table.columns
    bus = None if is_unit else finder.bus_in(row, "bus")
    place = finder.equipment_in(row, "generator")[0] if bus is None else bus.row
    if is_unit and row.text("bus") and place not in finder.units_at(finder.bus_in(row, "bus")):
        raise row.error(f"{describe_generator(case, place)} is not at bus {row.text('bus')}")
    found = []
    for quantity in [column for column in columns if row.text(column.column)] or columns[:1]:
        if is_unit and (quantity.kind == "q" or quantity.is_relative):
            raise row.error("a generator's output is given in MW only")
        item = _Item("gen", place) if is_unit else _Item(quantity.kind, place, bus)
        value = row.number(quantity.column, quantity.whole) * _factor(case, quantity, item)
        if value and _is_stopped(case, item):
            raise _stopped_error(case, item, row)
        found.append((item, value))
    return found


def _base(case: Case, item: _Item) -> float:
    if item.kind == "gen":
        return 0.0 if _is_stopped(case, item) else case["gen"][item.row, PG]
    if item.kind == SCALE or item.bus is None:
        return 1.0
    if case["bus"][item.row, BUS_TYPE] == NONE:
        return 0.0
    return item.bus.load.imag if item.kind == "q" else item.bus.load.real


def _factor(case: Case, quantity: Quantity, item: _Item) -> float:
    return quantity.factor * (_base(case, item) if quantity.is_relative else 1)


def _is_stopped(case: Case, item: _Item) -> bool:
    return item.kind == "gen" and case["gen"][item.row, GEN_STATUS] <= 0


def _stopped_error(case: Case, item: _Item, row: Row) -> InputError:
    unit = describe_generator(case, item.row)
    return row.error(f"{unit} is out of service in the case, so its output must be 0")


def _profiles(case: Case, items: Sequence[_Item], values: Floats) -> Profiles:
    """``items`` are in ``_ORDER``, and ``values`` is used up."""
    bus = case["bus"]
    units, loads, reactive, scale = (
        np.array([item.row for item in items if item.kind == kind], dtype=np.intp)
        for kind in _ORDER
    )
    scales = values[:, -1].copy() if len(scale) else np.ones(len(values))
    rows = np.concatenate([bus_rows(case, case["gen"][units, GEN_BUS]), loads, reactive])
    connected = bus[:, BUS_TYPE] != NONE
    changes = values[:, : len(rows)]
    changes -= [_base(case, item) for item in items[: len(rows)]]
    changes[:, len(units) :] *= -1
    changes[:, ~connected[rows]] = 0

    count, source = len(units) + len(loads), source_buses(case)
    places = {number: place for place, number in enumerate(source.numbers.tolist())}
    listed = [places[item.bus.number] for item in items[: len(rows)] if item.bus]
    with_mw, with_mvar = listed[: len(loads)], listed[len(loads) :]
    own = np.where(connected[source.rows], source.loads, 0)
    own.imag[with_mvar] = 0
    ratios = np.divide(own.imag, own.real, out=np.zeros(len(own)), where=own.real != 0)
    own[with_mw] = 0
    load = sums(source.rows, own.real, len(bus)) + 1j * sums(source.rows, own.imag, len(bus))
    mvar_per_mw = np.concatenate([np.zeros(len(units)), ratios[with_mw]])
    active = rows[:count], changes[:, :count], mvar_per_mw
    return Profiles(*active, reactive, changes[:, count:], load, scales, units, len(case["gen"]))
