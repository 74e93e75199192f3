"""Buses that closed switches have merged into one row, which lists and scenarios can still name.

| key | holds |
| --- | --- |
| ``merged_bus`` | for each bus of such a group: its number, its row's number, and its PD and QD |
| ``merged_bus_name`` | a text for each of those |
| ``merged_branch_ends``, ``merged_gen_bus`` | where equipment really stands; see ``row_data`` |
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BUS_I, PD, QD
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases.case import Case, find_buses, one_line, texts_of
from kuramoto_plugin.cases.equipment import bus_names
from kuramoto_plugin.cases.inventory import link_powers
from kuramoto_plugin.cases.row_data import RowData, numeric_table
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums

_COLUMNS = ("bus", "merged into", "PD", "QD")
_ENDS = RowData("merged_branch_ends", "branch", {"own from bus": np.nan, "own to bus": np.nan})
_GEN_BUS = RowData("merged_gen_bus", "gen", {"own bus": np.nan})
_CANCELLED = 1e-9


class SourceBuses(NamedTuple):
    """The buses of a case's source: one for each row, and then those that were merged into one."""

    numbers: Floats
    rows: Indices
    names: list[str]
    loads: Complexes
    """Each one's own part of its row's PD + j·QD, without what DC links and FACTS devices draw."""


def source_buses(case: Mapping[str, Any]) -> SourceBuses:
    """If a row's load has been changed, the loads of its buses have changed in proportion."""
    bus, table = case["bus"], numeric_table(case, "merged_bus", _COLUMNS, finite=True)
    texts = texts_of(case, "merged_bus_name", "merged_bus") if len(table) else None
    hosts = find_buses(case, table[:, 1])
    guests = np.flatnonzero((hosts >= 0) & (find_buses(case, table[:, 0]) < 0))
    rows, parts, loads = hosts[guests], [], bus[:, PD] + 1j * bus[:, QD] - link_powers(case)
    loads[np.abs(loads) < _CANCELLED] = 0  # rounding has no power factor
    for present, stored in (loads.real, table[:, 2]), (loads.imag, table[:, 3]):
        totals = sums(hosts[hosts >= 0], stored[hosts >= 0], len(bus))[rows]
        growth = np.divide(
            present[rows], totals, out=np.ones(len(rows)), where=np.abs(totals) > _CANCELLED
        )
        own = stored[guests] * growth
        parts.append(np.concatenate([present - sums(rows, own, len(bus)), own]))
    return SourceBuses(
        np.concatenate([bus[:, BUS_I], table[guests, 0]]),
        np.concatenate([np.arange(len(bus)), rows]),
        bus_names(case) + ["" if texts is None else one_line(texts[at]) for at in guests.tolist()],
        parts[0] + 1j * parts[1],
    )


def source_ends(case: Mapping[str, Any]) -> Floats:
    """The numbers of each branch's two buses in the case's source."""
    own = _ENDS.read(case)
    return np.where(np.isnan(own), case["branch"][:, [F_BUS, T_BUS]], own)


def source_gen_buses(case: Mapping[str, Any]) -> Floats:
    """Each generator's bus as the file numbers it, before switches merged any."""
    own = _GEN_BUS.read(case)[:, 0]
    return np.where(np.isnan(own), case["gen"][:, GEN_BUS], own)


def keep_merged(
    case: Case, buses: Floats, names: Sequence[str], ends: ArrayLike, gen_buses: ArrayLike
) -> None:
    """``buses`` has the columns of ``merged_bus``, for any buses. NaN in the rest means no news."""
    is_merged = np.isin(buses[:, 1], buses[buses[:, 0] != buses[:, 1], 1])
    if is_merged.any():
        case["merged_bus"], guests = buses[is_merged], buses[buses[:, 0] != buses[:, 1], 0]
        case["merged_bus_name"] = [names[row] for row in np.flatnonzero(is_merged).tolist()]
        for data, numbers in (_ENDS, np.asarray(ends)), (_GEN_BUS, np.asarray(gen_buses)):
            data.write(case, np.where(np.isin(numbers, guests), numbers, np.nan))
