"""Scenarios from a change table, with the meaning that MATPOWER's ``apply_changes`` gives them.

The changes of a scenario act one after another, so they are kept as they are and replayed.
"""

from pathlib import Path
from typing import Any

import numpy as np
from pypower.idx_bus import BUS_AREA, BUS_TYPE, NONE, PD, PQ, QD, ZONE
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QG

from kuramoto_plugin.cases.case import Case, bus_rows
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.lists.change_table import TableChange, read_change_table
from kuramoto_plugin.lists.commitment import Commitment, describe_idle, regulating_plants

# PMIN and PMAX decide which generators are dispatchable loads.
_LOAD_COLUMNS = {"PD": PD, "QD": QD}
_GEN_COLUMNS = {"PG": PG, "QG": QG, "GEN_STATUS": GEN_STATUS, "PMIN": PMIN, "PMAX": PMAX}
_COLUMNS = _LOAD_COLUMNS | _GEN_COLUMNS
_WITHOUT_EFFECT = {"VMAX", "VMIN", "QMAX", "QMIN", "APF", "PC1", "PC2"}
_WITHOUT_EFFECT |= {"QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX"}
_WITHOUT_EFFECT |= {"RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q"}


def read_scenario_changes(path: Path, case: Case) -> tuple[list[str], "ChangeReplay"]:
    """The labels and their changes. Each is replayed once, so none can fail later."""
    table = read_change_table(path, case)
    ignored: dict[str, None] = {}
    scenarios = []
    for changes in table.values():
        scenarios.append(effective := list[TableChange]())
        for change in changes:
            if change.table.endswith("GENCOST") or change.column in _WITHOUT_EFFECT:
                ignored["gencost" if change.table.endswith("GENCOST") else change.column] = None
            elif change.column.startswith("CT_LOAD") or change.column in _COLUMNS:
                effective.append(change)
            else:
                fault = f"{change} changes the grid, and a scenario may change only injections"
                raise InputError(f"{change.place(path)}: {fault}")
    replay = ChangeReplay(case, scenarios, _areas(case, scenarios, path), path)
    for index, label in enumerate(table):
        if not np.isfinite(replay(index)).all():
            raise InputError(f"{path}: the injections of scenario {label} are not finite")
    if ignored:
        warn_about(str(path), f"changes of {', '.join(ignored)} are ignored: they move no power")
    return list(table), replay


def _areas(case: Case, scenarios: list[list[TableChange]], path: Path) -> Floats:
    """Each bus's area. TableChange tables cannot name zones, so some call their zones areas."""
    areas, zones = case["bus"][:, BUS_AREA], case["bus"][:, ZONE]
    named = {change.row for changes in scenarios for change in changes if "AREA" in change.table}
    if len(named) > 1 and (areas == areas[0]).all() and named <= set(zones.tolist()):
        warn_about(str(path), "the case has only one area, so these areas are taken for its zones")
        return zones
    return areas


class ChangeReplay:
    """Gives the change in net injection of a scenario, by its index."""

    def __init__(
        self, case: Case, scenarios: list[list[TableChange]], areas: Floats, path: Path
    ) -> None:
        bus, gen = case["bus"], case["gen"]
        self._scenarios, self._path = scenarios, path
        self._connected = bus[:, BUS_TYPE] != NONE
        self._gen_rows = bus_rows(case, gen[:, GEN_BUS])
        self._holds_q = bus[self._gen_rows, BUS_TYPE] == PQ
        self._load = {name: bus[:, column].copy() for name, column in _LOAD_COLUMNS.items()}
        self._gen = {name: gen[:, column].copy() for name, column in _GEN_COLUMNS.items()}
        self._base = self._net_injection(self._load, self._gen)
        self._area_buses = {
            area: np.flatnonzero(areas == area) for area in np.unique(areas).tolist()
        }

    def __call__(self, index: int) -> Complexes:
        with np.errstate(all="ignore"):
            return self._net_injection(*self._replay(index)) - self._base

    def outputs(self, index: int) -> Floats:
        before, after = (
            np.where(gen["GEN_STATUS"] > 0, gen["PG"], 0)
            for gen in (self._gen, self._replay(index)[1])
        )
        return np.where(self._connected[self._gen_rows], after - before, 0)

    def commitment(self, case: Case) -> tuple[Commitment, str]:
        """Who runs in each scenario, and the warning of units that are left running at 0 MW."""
        base, suspects = (
            self._gen["GEN_STATUS"] > 0,
            regulating_plants(case) & (self._gen["PG"] != 0),
        )
        switched, idle, place = dict[int, Indices](), np.zeros(len(base), dtype=bool), ""
        for index, changes in enumerate(self._scenarios):
            if any(change.table.endswith("GEN") for change in changes):
                gen = self._replay(index)[1]
                switched[index] = np.flatnonzero((gen["GEN_STATUS"] > 0) != base)
                found = suspects & (gen["GEN_STATUS"] > 0) & (gen["PG"] == 0)
                if found.any() and all(change.column != "GEN_STATUS" for change in changes):
                    if not place:
                        place, first = changes[0].place(self._path), int(found.argmax())
                    idle |= found
        units = np.unique(np.concatenate([np.empty(0, dtype=np.intp), *switched.values()]))
        statuses = np.tile(base[units], (len(self._scenarios), 1))
        for index, rows in switched.items():
            statuses[index, np.searchsorted(units, rows)] = ~base[rows]
        caveat = place and f"{place}: {describe_idle(case, first, int(idle.sum()), 'GEN_STATUS')}"
        return Commitment(case, units, statuses), caveat

    def _replay(self, index: int) -> tuple[dict[str, Floats], dict[str, Floats]]:
        load = {name: values.copy() for name, values in self._load.items()}
        gen = {name: values.copy() for name, values in self._gen.items()}
        with np.errstate(all="ignore"):
            for change in self._scenarios[index]:
                if change.table.endswith("LOAD"):
                    self._scale_load(change, load, gen)
                elif change.table.endswith("BUS"):
                    _apply(change, load[change.column], self._buses(change))
                elif change.table == "CT_TGEN":
                    _apply(change, gen[change.column], change.row - 1 if change.row else ...)
                else:
                    _apply(change, gen[change.column], np.isin(self._gen_rows, self._buses(change)))
        return load, gen

    def _net_injection(self, load: dict[str, Floats], gen: dict[str, Floats]) -> Complexes:
        running, size = gen["GEN_STATUS"] > 0, len(self._connected)
        active = np.where(running, gen["PG"], 0)
        reactive = np.where(running & self._holds_q, gen["QG"], 0)
        net = np.empty(size, dtype=np.complex128)
        net.real = np.bincount(self._gen_rows, active, size) - load["PD"]
        net.imag = np.bincount(self._gen_rows, reactive, size) - load["QD"]
        return np.where(self._connected, net, 0)

    def _buses(self, change: TableChange) -> Indices:
        if "AREA" not in change.table:
            return np.array([change.row - 1]) if change.row else np.arange(len(self._connected))
        if change.row not in self._area_buses:
            raise InputError(f"{change.place(self._path)}: the case has no area {change.row}")
        return self._area_buses[change.row]

    def _scale_load(
        self, change: TableChange, loads: dict[str, Floats], gen: dict[str, Floats]
    ) -> None:
        """MATPOWER's ``scale_load``: one factor on the fixed or dispatchable loads of a zone."""
        buses, load = self._buses(change), loads["PD"]
        units = np.flatnonzero((gen["PMIN"] < 0) & (gen["PMAX"] == 0) & (gen["GEN_STATUS"] > 0))
        if units.size:
            units = units[np.isin(self._gen_rows[units], buses)]
        scales_fixed, scales_units = "_DIS_" not in change.column, "_FIX_" not in change.column
        factor = total = change.value
        if change.kind == "CT_ADD":  # to what is served now, not to the nominal load
            served = units[self._connected[self._gen_rows[units]]]
            total += load[buses[self._connected[buses]]].sum() - gen["PG"][served].sum()
        if change.kind != "CT_REL":
            fixed, nominal = load[buses].sum(), -gen["PMIN"][units].sum()
            scaled = scales_fixed * fixed + scales_units * nominal
            wanted = total - (not scales_fixed) * fixed - (not scales_units) * nominal
            if wanted and not scaled:
                raise InputError(f"{change.place(self._path)}: {change} has no load to scale")
            factor = wanted / scaled if scaled else 1.0
        reactive_factor = factor if change.column.endswith("_PQ") else 1.0
        if scales_fixed:
            load[buses] *= factor
            loads["QD"][buses] *= reactive_factor
        if scales_units and units.size:
            gen["PG"][units] *= factor
            gen["PMIN"][units] *= factor
            gen["QG"][units] *= reactive_factor


def _apply(change: TableChange, values: Floats, where: Any) -> None:
    if change.kind == "CT_REP":
        values[where] = change.value
    elif change.kind == "CT_REL":
        values[where] *= change.value
    else:
        values[where] += change.value
