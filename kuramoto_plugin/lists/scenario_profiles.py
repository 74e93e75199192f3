"""Scenarios from a table of load and generation, with a column or a row for each of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pypower.idx_bus import BUS_AREA, BUS_TYPE, NONE
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG

from kuramoto_plugin.cases import Case, bus_rows, describe_generator, source_buses
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.rows import Row, Table
from kuramoto_plugin.files.table import read_table
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.lists.commitment import Commitment, describe_idle, regulating_plants
from kuramoto_plugin.lists.finding import Bus, Finder
from kuramoto_plugin.lists.scenario_columns import (
    AREA,
    SCALE,
    STATUS,
    Quantity,
    columns_of,
    is_long,
    labels_of,
    quantities,
)

_ORDER = ("gen", "load", "q", SCALE, AREA, STATUS)
_ROUNDING_MW = 1e-6


class _Item(NamedTuple):
    """What a column of values sets."""

    kind: str
    row: int  # of the generator or the bus, or the number of an area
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
    """For each scenario, the factor on the unlisted load: of no listed area, and then of each."""
    groups: Indices  # for each bus, its column of those
    units: Indices  # the listed generators, which come first
    commitment: Commitment
    caveat: str

    def __call__(self, index: int) -> Complexes:
        size, changes, fall = len(self.unlisted_load), self.changes[index], 1 - self.scales[index]
        fall = fall[self.groups] if len(fall) > 1 else fall[0]
        power = np.empty(size, dtype=np.complex128)
        power.real = np.bincount(self.rows, changes, size) + fall * self.unlisted_load.real
        power.imag = np.bincount(self.rows, changes * self.mvar_per_mw, size)
        power.imag += fall * self.unlisted_load.imag
        np.add.at(power.imag, self.reactive_rows, self.reactive_changes[index])
        if self.commitment.moves_mvar:
            power.imag += self.commitment.reactive_change(index)
        return power

    def outputs(self, index: int) -> Floats:
        return sums(self.units, self.changes[index, : len(self.units)], len(self.commitment.base))


def read_profiles(path: Path, case: Case) -> tuple[list[str], Profiles]:
    """The labels and their profiles. Without a label a scenario has its 1-based number."""
    finder = Finder(case)
    table = read_table(path, columns_of(finder))
    columns = sorted(quantities(table), key=lambda quantity: _ORDER.index(quantity.kind))
    read = _read_long if is_long(table) else _read_wide
    labels, rows, items, values = read(table, columns, finder)
    table.warn_of_unread()
    labels = [label or str(number) for number, label in enumerate(labels, 1)]
    shares = {q.number for q in columns if q.kind == AREA and q.is_relative}
    items, values, commitment = _committed(case, items, values, rows)
    caveat = _idle_units(case, items, values, commitment, rows)
    return labels, _profiles(case, items, values, commitment, caveat, shares, rows)


def _read_wide(
    table: Table, columns: list[Quantity], finder: Finder
) -> tuple[list[str], list[Row], list[_Item], Floats]:
    """For each scenario its label and a row of the table; what the values set, and those."""
    with errors_at(table.header_place):
        items = [_item_of(quantity, finder) for quantity in columns]
    rows, values = table.split({quantity.column: quantity.whole for quantity in columns})
    for index, (quantity, item) in enumerate(zip(columns, items, strict=True)):
        if (factor := _factor(finder.case, quantity, item)) != 1:
            values[:, index] *= factor
    return labels_of(rows), rows, items, values


def _item_of(quantity: Quantity, finder: Finder) -> _Item:
    if quantity.number is None:
        return _Item(quantity.kind, 0)
    if quantity.kind in ("gen", STATUS):
        return _Item(quantity.kind, finder.numbered("generator", quantity.number))
    if quantity.kind == AREA:
        if quantity.number not in finder.case["bus"][:, BUS_AREA]:
            raise InputError(f"the case has no area {quantity.number}")
        return _Item(AREA, quantity.number)
    bus = finder.bus_numbered(quantity.number)
    return _Item(quantity.kind, bus.row, bus)


def _read_long(
    table: Table, columns: list[Quantity], finder: Finder
) -> tuple[list[str], list[Row], list[_Item], Floats]:
    """Rows with one label form a scenario. What it does not list stays as in the base case.

    An output that it does not list is left NaN, since that depends on the unit's status.
    """
    rows, case = list(table), finder.case
    scenarios, firsts = dict[str, dict[_Item, float]](), dict[str, Row]()
    for row, label in zip(rows, labels_of(rows), strict=True):
        scenario = scenarios.setdefault(label, {})
        firsts.setdefault(label, row)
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
        np.copyto(column, base, where=np.isnan(column) & (item.kind != "gen"))
    return list(scenarios), list(firsts.values()), items, values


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
        if quantity.kind == STATUS and not is_unit:
            raise row.error("only a generator has a status")
        kind = "gen" if is_unit and quantity.kind != STATUS else quantity.kind
        item = _Item(kind, place, bus)
        value = row.number(quantity.column, quantity.whole) * _factor(case, quantity, item)
        if value and _is_stopped(case, item) and STATUS not in row.table.columns:
            raise _stopped_error(case, item, row)
        found.append((item, value))
    return found


def _base(case: Case, item: _Item) -> float:
    if item.kind == "gen":
        return 0.0 if _is_stopped(case, item) else case["gen"][item.row, PG]
    if item.kind == STATUS:
        return float(case["gen"][item.row, GEN_STATUS] > 0)
    if item.bus is None:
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
    return row.error(
        f"{unit} is out of service in the case, so its output must be 0; "
        f"{_status_column(row, item.row)} can start it"
    )


def _status_column(row: Row, unit: int) -> str:
    return f"a column '{STATUS}'" if is_long(row.table) else f"a column 'gen {unit + 1} {STATUS}'"


def _committed(
    case: Case, items: list[_Item], values: Floats, rows: list[Row]
) -> tuple[list[_Item], Floats, Commitment]:
    """Take the statuses out, and give every unit that has one an output: its PG while it runs."""
    count = sum(item.kind != STATUS for item in items)
    switched, statuses = [item.row for item in items[count:]], values[:, count:]
    for scenario, column in np.argwhere((statuses != 0) & (statuses != 1))[:1].tolist():
        unit, value = describe_generator(case, switched[column]), statuses[scenario, column]
        raise rows[scenario].error(f"the status of {unit} must be 0 or 1, not {value:g}")
    commitment = Commitment(case, np.array(switched, dtype=np.intp), statuses > 0)
    items, values = items[:count], values[:, :count]
    if added := sorted({*switched} - {item.row for item in items if item.kind == "gen"}):
        items = [*(_Item("gen", row) for row in added), *items]
        values = np.hstack([np.full((len(values), len(added)), np.nan), values])
    own = dict(zip(switched, commitment.statuses.T, strict=True))
    for outputs, item in zip(values.T, items, strict=True):
        if item.kind == "gen":
            runs = own.get(item.row, commitment.base[item.row])
            np.copyto(
                outputs, np.where(runs, case["gen"][item.row, PG], 0), where=np.isnan(outputs)
            )
            for scenario in np.flatnonzero((outputs != 0) & ~runs)[:1].tolist():
                if item.row not in own:
                    raise _stopped_error(case, item, rows[scenario])
                unit = describe_generator(case, item.row)
                raise rows[scenario].error(f"{unit} has status 0, so its output must be 0")
    return items, values, commitment


def _idle_units(
    case: Case, items: list[_Item], values: Floats, commitment: Commitment, rows: list[Row]
) -> str:
    """The warning of units that have no status, and stand at 0 MW in some scenario."""
    suspects = regulating_plants(case)
    suspects[commitment.units] = False
    idle = {
        item.row: int((outputs == 0).argmax())
        for outputs, item in zip(values.T, items, strict=True)
        if item.kind == "gen" and suspects[item.row] and not outputs.all()
    }
    if not idle:
        return ""
    unit = min(idle, key=idle.__getitem__)
    row = rows[idle[unit]]
    return f"{row.place}: {describe_idle(case, unit, len(idle), _status_column(row, unit))}"


def _profiles(
    case: Case,
    items: Sequence[_Item],
    values: Floats,
    commitment: Commitment,
    caveat: str,
    shares: set[int | None],
    table_rows: list[Row],
) -> Profiles:
    """``items`` are in ``_ORDER``, and ``values`` is used up. ``shares`` are areas given in %."""
    bus = case["bus"]
    units, loads, reactive, scale, areas = (
        np.array([item.row for item in items if item.kind == kind], dtype=np.intp)
        for kind in _ORDER[:-1]
    )
    scales = values[:, len(items) - len(scale) - len(areas) :].copy()
    if not len(scale):
        scales = np.hstack([np.ones((len(values), 1)), scales])
    rows = np.concatenate([bus_rows(case, case["gen"][units, GEN_BUS]), loads, reactive])
    connected = bus[:, BUS_TYPE] != NONE
    changes = values[:, : len(rows)]
    for column, area in enumerate(areas.tolist(), 1):
        if area not in shares:  # the buses with a column of their own count towards its total
            inside = np.flatnonzero((bus[loads, BUS_AREA] == area) & connected[loads])
            scales[:, column] -= values[:, len(units) + inside].sum(axis=1)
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
    groups = np.zeros(len(bus), dtype=np.intp)
    for column, area in enumerate(areas.tolist(), 1):
        groups[bus[:, BUS_AREA] == area] = column
        if area not in shares:
            unlisted = load.real[groups == column].sum()
            scales[:, column] = _area_scales(area, scales[:, column], unlisted, table_rows)
    unlisted_part = load, scales, groups
    return Profiles(
        *active, reactive, changes[:, count:], *unlisted_part, units, commitment, caveat
    )


def _area_scales(area: int, wanted: Floats, present: float, rows: list[Row]) -> Floats:
    """The factors that make an area's loads without a column draw the ``wanted`` MW."""
    is_unreachable = wanted * present < -_ROUNDING_MW if present else abs(wanted) > _ROUNDING_MW
    for scenario in np.flatnonzero(is_unreachable)[:1].tolist():
        raise rows[scenario].error(
            f"this leaves {wanted[scenario]:,.6g} MW for the loads of area {area} that have no "
            f"column, which draw {present:,.6g} MW in the case"
        )
    return wanted / present if present else np.ones(len(wanted))
