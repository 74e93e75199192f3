"""The devices that control voltage, as a case keeps them. Every key is optional.

| key | a row for each | columns |
| --- | --- | --- |
| ``switched_shunt`` | shunt | ``SHUNT_COLUMNS`` |
| ``tap_changer`` | branch, as in ``row_data`` | ``TAP_CHANGERS`` |
| ``tap_position`` | position of a set of taps | the set, TAP, and a factor on the impedance there |
| ``zip_load`` | bus | the voltage at which its PD and QD hold, and the parts that vary |
| ``remote_regulation`` | plant's bus | the bus that it regulates, the set point there, its share |
| ``locked_bus`` | regulated bus | the voltage at which devices that hunted there were locked |

Buses go by their numbers, voltages are in per unit, and powers in MW and MVAr at 1 p.u. The bus and
branch tables include each device at its present position, so PYPOWER solves the case as it stands.

The accessors give the devices that are in service and can act, with rows in place of numbers, and
name the others. The functions that move devices replace the case's arrays and change none, so they
may be given a shallow copy.
"""

from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, T_BUS, TAP
from pypower.idx_bus import BS, BUS_TYPE, NONE, PD, QD

from kuramoto_plugin.cases.case import Case, bus_rows, describe_branch, describe_bus, find_buses
from kuramoto_plugin.cases.row_data import RowData, numeric_table
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask


class Mode(IntEnum):
    """What a shunt or a tap changer does. Only the first two kinds can act."""

    STEPS = 1
    CONTINUOUS = 2
    REACTIVE_POWER = 3
    PHASE_SHIFT = 4
    DC_LINE = 5
    DROP_COMPENSATION = 6
    OTHER = 7


MOST_BLOCKS = 10
SHUNT_COLUMNS = (
    *("bus", "mode", "regulated bus", "low", "high", "MVAr", "share", "any order"),
    *(f"{name} {block}" for block in range(1, MOST_BLOCKS + 1) for name in ("steps", "MVAr")),
)
TAP_CHANGERS = RowData(
    "tap_changer",
    "branch",
    dict.fromkeys(("mode", "regulated bus", "low", "high", "direction", "set of positions"), 0),
)
LOCKED_BUSES = RowData("locked_bus", "bus", {"voltage": 0})
_POSITION_COLUMNS = ("set", "TAP", "real factor", "imaginary factor")
_LOAD_COLUMNS = ("bus", "voltage", "current MW", "current MVAr", "impedance MW", "impedance MVAr")
_PLANT_COLUMNS = ("bus", "regulated bus", "set point", "share")
_PRESENT = SHUNT_COLUMNS.index("MVAr")
_MOST_LEVELS = 10_000
_UNMODELLED: dict[float, str] = {
    Mode.CONTINUOUS: "it moves its ratio without steps",
    Mode.REACTIVE_POWER: "it controls reactive power",
    Mode.PHASE_SHIFT: "it shifts the phase",
    Mode.DC_LINE: "it serves a DC line",
    Mode.DROP_COMPENSATION: "it compensates for a line's voltage drop",
}


class Frozen(NamedTuple):
    """A device that is in service and stays where it is."""

    device: str
    reason: str
    is_faulty: bool
    """Whether its data are wrong, or else only of a mode that has no model here."""

    def __str__(self) -> str:
        return f"{self.device} stays frozen: {self.reason}"


class SwitchedShunts(NamedTuple):
    """Each keeps the voltage of its ``regulated`` bus between ``low`` and ``high``."""

    rows: Indices
    """Of the case's ``switched_shunt``."""
    buses: Indices
    regulated: Indices
    low: Floats
    high: Floats
    is_continuous: Mask
    present: Floats
    """Its part of its bus's BS. It need not be one of its levels, nor between them."""
    shares: Floats
    levels: list[Floats]
    """The BS that its steps give, rising. A continuous one may take any from first to last."""
    frozen: list[Frozen]


class TapChangers(NamedTuple):
    """Each keeps the voltage of its ``regulated`` bus between ``low`` and ``high``."""

    branches: Indices
    regulated: Indices
    low: Floats
    high: Floats
    directions: Floats
    """+1 if a higher TAP raises that voltage, as on the branch's from side, and else −1."""
    ratios: list[Floats]
    """The TAP of each position, rising. The present one need not be among them."""
    factors: list[Complexes]
    """At each position, the series impedance over the present one. The charging goes inversely.

    It is 1 except with a correction table, or with a tap on the far side of the impedance. The
    magnetizing admittance in ``branch_shunt`` stays as it is.
    """
    frozen: list[Frozen]


class VaryingLoads(NamedTuple):
    """At V, a bus draws PD + j·QD + currents·(V − voltages) + admittances·(V² − voltages²)."""

    buses: Indices
    voltages: Floats
    currents: Complexes
    admittances: Complexes


class RemotePlants(NamedTuple):
    """The units at each of ``buses`` hold another bus's voltage. Their VG is only their own."""

    buses: Indices
    regulated: Indices
    set_points: Floats
    shares: Floats
    """In percent, among the plants that regulate one bus."""
    frozen: list[Frozen]


def switched_shunts(case: Mapping[str, Any]) -> SwitchedShunts:
    table = numeric_table(case, "switched_shunt", SHUNT_COLUMNS)
    buses, regulated = _live_buses(case, table[:, 0]), find_buses(case, table[:, 2])
    usable, levels, frozen = [], [], []
    for row in np.flatnonzero(buses >= 0).tolist():
        _, mode, number, low, high, present, _, any_order, *blocks = table[row].tolist()
        own = _levels(tuple(blocks), bool(any_order) and mode == Mode.STEPS)
        is_modelled = mode in (Mode.STEPS, Mode.CONTINUOUS)
        if not is_modelled:
            reason = _unmodelled(mode)
        elif not np.isfinite([present, *blocks]).all():
            reason = "its steps are no numbers"
        elif len(own) < 2:
            reason = "its step is zero" if len(own) else f"it has over {_MOST_LEVELS:,} positions"
        else:
            reason = _target_fault(case, number, regulated[row], low, high)
        if reason:
            device = f"the switched shunt at {describe_bus(case, buses[row])}"
            frozen.append(Frozen(device, reason, is_modelled))
        else:
            usable.append(row)
            levels.append(own)
    rows = np.array(usable, dtype=np.intp)
    _, modes, _, lows, highs, outputs, shares = table[rows, :7].T
    settings = lows, highs, modes == Mode.CONTINUOUS, outputs, _shares(shares)
    return SwitchedShunts(rows, buses[rows], regulated[rows], *settings, levels, frozen)


def move_shunts(case: Case, shunts: SwitchedShunts, outputs: Floats) -> None:
    """Give each of them a new part of its bus's BS."""
    if len(shunts.rows):
        table, bus = numeric_table(case, "switched_shunt", SHUNT_COLUMNS), case["bus"].copy()
        np.add.at(bus[:, BS], shunts.buses, outputs - table[shunts.rows, _PRESENT])
        table[shunts.rows, _PRESENT] = outputs
        case |= {"switched_shunt": table, "bus": bus}


def tap_changers(case: Mapping[str, Any]) -> TapChangers:
    table, branch, positions = TAP_CHANGERS.read(case), case["branch"], _position_sets(case)
    rows = np.flatnonzero((table[:, 0] != 0) & (branch[:, BR_STATUS] > 0))
    rows = rows[(_live_buses(case, branch[rows][:, [F_BUS, T_BUS]]) >= 0).all(axis=1)]
    usable, ratios, factors, frozen = [], [], [], []
    for row, target in zip(rows.tolist(), find_buses(case, table[rows, 1]).tolist(), strict=True):
        mode, number, low, high, direction, own = table[row].tolist()
        taps, sizes = positions.get(own, (np.empty(0), np.empty(0, dtype=np.complex128)))
        if mode != Mode.STEPS:
            reason = _unmodelled(mode)
        else:
            reason = _range_fault(taps, sizes) or _target_fault(case, number, target, low, high)
        if not reason and abs(direction) != 1:
            reason = "it is not known on which side its regulated bus is"
        if reason:
            device = f"the tap changer of {describe_branch(case, row)}"
            frozen.append(Frozen(device, reason, mode == Mode.STEPS))
        else:
            usable.append(row)
            ratios.append(taps)
            factors.append(sizes / np.interp(branch[row, TAP] or 1.0, taps, sizes))
    rows = np.array(usable, dtype=np.intp)
    _, numbers, lows, highs, directions, _ = table[rows].T
    regulated = bus_rows(case, numbers)
    return TapChangers(rows, regulated, lows, highs, directions, ratios, factors, frozen)


def move_taps(case: Case, taps: TapChangers, ratios: Floats) -> None:
    """Give each of their branches a new TAP, and the impedance that goes with it."""
    branch = case["branch"] = case["branch"].copy()
    for index, (row, ratio) in enumerate(zip(taps.branches, ratios, strict=True)):
        both = np.array([branch[row, TAP] or 1.0, ratio])
        old, new = np.interp(both, taps.ratios[index], taps.factors[index])
        branch[row, TAP] = ratio
        if old != new:
            impedance = complex(*branch[row, [BR_R, BR_X]]) * new / old
            branch[row, [BR_R, BR_X]] = impedance.real, impedance.imag
            branch[row, BR_B] *= abs(old / new)


def varying_loads(case: Mapping[str, Any]) -> VaryingLoads:
    table = numeric_table(case, "zip_load", _LOAD_COLUMNS, finite=True)
    buses = _live_buses(case, table[:, 0])
    _, voltages, ip, iq, yp, yq = table[buses >= 0].T
    return VaryingLoads(buses[buses >= 0], voltages, ip + 1j * iq, yp + 1j * yq)


def move_loads(case: Case, magnitudes: Floats) -> None:
    """Make PD and QD what the loads draw at these voltages, of which each bus row has one."""
    loads = varying_loads(case)
    if len(loads.buses):
        old, new, bus = loads.voltages, magnitudes[loads.buses], case["bus"].copy()
        extra = (new - old) * (loads.currents + loads.admittances * (new + old))
        np.add.at(bus[:, PD], loads.buses, extra.real)
        np.add.at(bus[:, QD], loads.buses, extra.imag)
        table = numeric_table(case, "zip_load", _LOAD_COLUMNS)
        table[_live_buses(case, table[:, 0]) >= 0, 1] = new
        case |= {"zip_load": table, "bus": bus}


def scale_varying_loads(case: Case, factors: Floats) -> None:
    """Multiply the parts that vary by their bus row's ``factors``: one for MW, and one for MVAr."""
    table = numeric_table(case, "zip_load", _LOAD_COLUMNS)
    table[:, 2:] *= np.tile(factors[find_buses(case, table[:, 0])], 2)
    case["zip_load"] = table


def remote_plants(case: Mapping[str, Any]) -> RemotePlants:
    """Whether a plant has a unit that runs and regulates is for the caller to see."""
    table = numeric_table(case, "remote_regulation", _PLANT_COLUMNS)
    buses, regulated = _live_buses(case, table[:, 0]), find_buses(case, table[:, 1])
    is_usable, frozen = buses >= 0, []
    for row in np.flatnonzero(is_usable).tolist():
        _, number, set_point, _ = table[row].tolist()
        if reason := _target_fault(case, number, regulated[row], set_point, set_point):
            device = f"the remote control of the plant at {describe_bus(case, buses[row])}"
            frozen.append(Frozen(device, reason, True))
            is_usable[row] = False
    _, _, set_points, shares = table[is_usable].T
    return RemotePlants(buses[is_usable], regulated[is_usable], set_points, _shares(shares), frozen)


def _live_buses(case: Mapping[str, Any], numbers: Floats) -> Indices:
    """The rows of these bus numbers, or −1 for a bus that is isolated or has been deleted."""
    rows = find_buses(case, numbers)
    return np.where(case["bus"][rows, BUS_TYPE] == NONE, -1, rows)


def _shares(percentages: Floats) -> Floats:
    return np.where((percentages >= 0) & (percentages < np.inf), percentages, 100.0)


def _unmodelled(mode: float) -> str:
    return _UNMODELLED.get(mode, "its kind of control has no model here")


def _target_fault(case: Mapping[str, Any], number: float, row: int, low: float, high: float) -> str:
    """What is wrong with a device's regulated bus or with its band, or nothing."""
    if row < 0:
        has_number = np.isfinite(number) and number
        return f"its regulated bus{f' {number:.16g}' if has_number else ''} is missing"
    if case["bus"][row, BUS_TYPE] == NONE:
        return f"its regulated {describe_bus(case, row)} is cut off"
    if low > high:
        return f"its band is upside down, from {low:g} to {high:g} p.u."
    return "" if 0 < high < np.inf and low >= 0 else "it has no voltage to hold"


def _range_fault(ratios: Floats, factors: Complexes) -> str:
    if not (np.isfinite([ratios, factors]).all() and factors.all() and (ratios > 0).all()):
        return "its ratios are no positive numbers"
    if len(ratios) < 2 or not (steps := np.diff(ratios)).all():
        return "its step is zero"
    return "its range of ratios is upside down" if (steps < 0).any() else ""


@lru_cache(maxsize=4096)  # each outage that is solved on its own reads them again
def _levels(blocks: tuple[float, ...], any_order: bool) -> Floats:
    """Reactors and capacitors each switch on in the order of their blocks, unless ``any_order``.

    There are no levels at all if there would be too many.
    """
    levels = np.zeros(1)
    for steps, size in zip(blocks[::2], blocks[1::2], strict=True):
        if not (steps >= 1 and 0 < abs(size) < np.inf):
            continue
        if steps * (len(levels) if any_order else 1) > _MOST_LEVELS:
            return np.empty(0)
        starts = levels if any_order else levels[[-1 if size > 0 else 0]]
        added = np.add.outer(starts, size * np.arange(1, int(steps) + 1))
        levels = np.union1d(levels, added.round(9))
    levels.flags.writeable = False
    return levels


def _position_sets(case: Mapping[str, Any]) -> dict[float, tuple[Floats, Complexes]]:
    table = numeric_table(case, "tap_position", _POSITION_COLUMNS)
    table = table[np.argsort(table[:, 0], kind="stable")]
    numbers, starts = np.unique(table[:, 0], return_index=True)
    sets = zip(numbers.tolist(), np.split(table, starts)[1:], strict=True)
    return {number: (own[:, 1], own[:, 2] + 1j * own[:, 3]) for number, own in sets}
