"""What a planner's lists name, and a case's tables only add up. Every key is optional.

| key | holds |
| --- | --- |
| ``device``, ``device_id`` | ``DEVICE_COLUMNS`` and a text, for each load, shunt and converter |
| ``bus_owner`` | the number of a bus's owner; see ``row_data`` |
| ``open_branch_shunt`` | what ``branch_shunt`` would hold for an open branch, if it closed |
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BS, BUS_I, GS
from pypower.idx_gen import GEN_STATUS, PMAX, PMIN

from kuramoto_plugin.cases.case import Case, bus_rows, find_buses, one_line, texts_of
from kuramoto_plugin.cases.controls import SHUNT_COLUMNS
from kuramoto_plugin.cases.equipment import branch_shunts
from kuramoto_plugin.cases.row_data import RowData, numeric_table
from kuramoto_plugin.cases.units import static_units
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.errors import InputError

DEVICE_COLUMNS = ("kind", "bus", "in service", "MW", "MVAr", "unit")
_STATUS = DEVICE_COLUMNS.index("in service")
OWNERS = RowData("bus_owner", "bus", {"owner": 0})
OPEN_BRANCH_SHUNTS = RowData(
    "open_branch_shunt", "branch", dict.fromkeys(("from GS", "from BS", "to GS", "to BS"), 0)
)


class Kind(IntEnum):
    LOAD = 1
    SHUNT = 2
    LOCKED_SHUNT = 3
    """A switched shunt that has no control, and so no row in ``switched_shunt``."""
    TWO_TERMINAL_DC = 4
    VSC_DC = 5
    MULTI_TERMINAL_DC = 6
    FACTS = 7


class Device(NamedTuple):
    """A load, a shunt, or one terminal of a DC link or of a FACTS device."""

    kind: int
    bus: float
    identifier: str
    in_service: bool
    power: complex
    """Its part of its bus's PD + j·QD, or for a shunt of GS + j·BS, while it is in service."""
    unit: int = 0
    """Which of its bus's static units stands in for its voltage control, from 1; or 0."""


def devices(case: Mapping[str, Any]) -> list[Device]:
    rows = numeric_table(case, "device", DEVICE_COLUMNS, finite=True).tolist()
    names = texts_of(case, "device_id", "device") if rows else ()
    if names is None:
        raise InputError("device_id must hold a text for each row of device")
    return [
        Device(int(kind), bus, one_line(name), is_on > 0, complex(mw, mvar), int(unit))
        for (kind, bus, is_on, mw, mvar, unit), name in zip(rows, names, strict=True)
    ]


def keep_devices(case: Case, listed: Sequence[Device]) -> None:
    if listed:
        rows = [(d.kind, d.bus, d.in_service, d.power.real, d.power.imag, d.unit) for d in listed]
        case["device"] = np.nan_to_num(np.array(rows, dtype=np.float64))
        case["device_id"] = [device.identifier for device in listed]


def note_statuses(case: Case, switched: Sequence[Device]) -> None:
    """Record whether each is in service, in a shallow copy whose bus table says so already."""
    table = case["device"] = numeric_table(case, "device", DEVICE_COLUMNS)
    names = texts_of(case, "device_id", "device") or ()
    for device in switched:
        for row in np.flatnonzero((table[:, :2] == device[:2]).all(axis=1)).tolist():
            if one_line(names[row]) == device.identifier:
                table[row, _STATUS] = device.in_service


def link_powers(case: Mapping[str, Any]) -> Complexes:
    """The part of each bus row's PD + j·QD that is no load, but DC links' and FACTS devices'."""
    kinds, numbers, is_on, mw, mvar, _ = numeric_table(case, "device", DEVICE_COLUMNS, True).T
    rows, powers = find_buses(case, numbers), np.zeros(len(case["bus"]), dtype=np.complex128)
    counts = (kinds >= Kind.TWO_TERMINAL_DC) & (is_on > 0) & (rows >= 0)
    np.add.at(powers, rows[counts], (mw + 1j * mvar)[counts])
    return powers


def switched_shunts_by_bus(case: Mapping[str, Any]) -> tuple[Indices, Floats]:
    """For each row of ``switched_shunt``: its bus row or −1, and its part of that bus's BS."""
    table = numeric_table(case, "switched_shunt", SHUNT_COLUMNS)
    return find_buses(case, table[:, 0]), np.nan_to_num(table[:, SHUNT_COLUMNS.index("MVAr")])


def fixed_shunts(case: Mapping[str, Any]) -> Complexes:
    """Each bus's GS + j·BS, without the shunts of its branches and those that have a control."""
    shunts = case["bus"][:, GS] + 1j * case["bus"][:, BS]
    buses, outputs = switched_shunts_by_bus(case)
    np.subtract.at(shunts, buses[buses >= 0], 1j * outputs[buses >= 0])
    np.subtract.at(shunts, bus_rows(case, case["branch"][:, [F_BUS, T_BUS]]), branch_shunts(case))
    return shunts


def star_buses(case: Mapping[str, Any]) -> Mask:
    """The bus rows that are inside a three-winding transformer."""
    return np.isin(case["bus"][:, BUS_I], np.ravel(case.get("star_bus", ())))


def real_units(case: Mapping[str, Any]) -> Mask:
    """The generators that run, but for those that stand in for converters, FACTS and equivalents.

    A stand-in is static, and unlike a static generator it has no range of output.
    """
    gen = case["gen"]
    return (gen[:, GEN_STATUS] > 0) & ~(static_units(case) & (gen[:, PMIN] == gen[:, PMAX]))
