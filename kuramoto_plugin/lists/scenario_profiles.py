"""Scenarios from a CSV file of load and generation profiles, one scenario a row."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pypower.idx_bus import BUS_TYPE, NONE, PD, QD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG

from kuramoto_plugin.cases.case import Case, bus_rows, describe_generator, find_buses
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.table import Table, read_table, synonyms
from kuramoto_plugin.files.text import quoted

_SCALE = "load scale"
_PROFILE = re.compile(r"(?:(load)(?:bus)?|gen(?:erator)?) ([0-9]{1,16})(?: mw)?")
_REACTIVE = re.compile(r"load(?:bus)? ([0-9]{1,16}) (?:q|mvar|qmvar)")
_EXPECTED = "columns such as 'load 30', 'gen 2' or 'load scale'"
# The empty heading is that of an index column.
_text_column = synonyms(
    label="scenario, hour, time, timestamp, date, datetime, name,",
    note="notes, remark, remarks, comment, comments, description",
)


@dataclass(frozen=True, eq=False)
class Profiles:
    """Gives the change in net injection of a scenario, by its index."""

    rows: Indices  # the bus of each listed load or generator
    changes: Floats  # for each scenario, what each of them adds to that bus
    unlisted_load: Floats
    scales: Floats

    def __call__(self, index: int) -> Floats:
        listed = np.bincount(self.rows, self.changes[index], len(self.unlisted_load))
        return listed + (1 - self.scales[index]) * self.unlisted_load


@dataclass(frozen=True, eq=False)
class ComplexProfiles:
    active: Profiles
    reactive: Profiles

    def __call__(self, index: int) -> Complexes:
        change = self.active(index).astype(np.complex128)
        change.imag = self.reactive(index)
        return change


def read_profiles(path: Path, case: Case) -> tuple[list[str], ComplexProfiles]:
    """The labels and their profiles. Without a label a scenario has its 1-based number."""
    table = read_table(path, _column_name, lambda names: bool(names - {"label", "note"}), _EXPECTED)
    if table.unknown_headings:
        heading = quoted(table.unknown_headings[0])
        raise InputError(f"{table.header_place}: {heading} is not one of the {_EXPECTED}")
    loads = [name for name in table.columns if name.startswith("load") and name != _SCALE]
    generators = [name for name in table.columns if name.startswith("gen")]
    reactive = [name for name in table.columns if name.startswith("q ")]
    load_rows, units = _load_rows(table, loads, case), _generator_rows(table, generators, case)
    bus, gen = case["bus"], case["gen"]
    stopped = np.flatnonzero(gen[units, GEN_STATUS] <= 0)

    labels, scales, values, mvar = [], [], [], []
    for number, row in enumerate(table, 1):
        labels.append(row.label() or str(number))
        scales.append(row.number(_SCALE) if _SCALE in table.columns else 1.0)
        values.append(np.array([row.number(name) for name in generators + loads]))
        mvar.append([row.number(name) for name in reactive])
        if (running := stopped[values[-1][stopped] != 0]).size:
            unit = describe_generator(case, units[running[0]])
            raise row.error(f"{unit} is out of service in the case, so its output must be 0")

    connected = bus[:, BUS_TYPE] != NONE
    load = np.where(connected, bus[:, PD], 0)
    output = np.where(gen[units, GEN_STATUS] > 0, gen[units, PG], 0)
    rows = np.concatenate([bus_rows(case, gen[units, GEN_BUS]), load_rows])
    changes = np.array(values)
    changes -= np.concatenate([output, load[load_rows]])
    changes[:, len(units) :] *= -1
    changes[:, ~connected[rows]] = 0
    q_rows, q_load = _load_rows(table, reactive, case), np.where(connected, bus[:, QD], 0)
    ratio = np.divide(q_load, load, out=np.zeros_like(load), where=load != 0)
    ratio[q_rows] = 0
    given = (q_load[q_rows] - np.array(mvar)) * connected[q_rows]
    q_changes = np.hstack([changes[:, len(units) :] * ratio[load_rows], given])
    q_rows = np.concatenate([load_rows, q_rows])
    load[load_rows] = q_load[q_rows] = 0
    return labels, ComplexProfiles(
        Profiles(rows, changes, load, np.array(scales)),
        Profiles(q_rows, q_changes, q_load, np.array(scales)),
    )


def _column_name(key: str) -> str | None:
    if match := _PROFILE.fullmatch(key):
        return f"{match[1] or 'gen'} {int(match[2])}"
    if match := _REACTIVE.fullmatch(key):
        return f"q {int(match[1])}"
    return _SCALE if key in ("loadscale", "loadfactor") else _text_column(key)


def _load_rows(table: Table, names: list[str], case: Case) -> Indices:
    numbers = [int(name.split()[1]) for name in names]
    rows = find_buses(case, numbers)
    if (rows < 0).any():
        raise InputError(f"{table.header_place}: the case has no bus {numbers[rows.argmin()]}")
    return rows


def _generator_rows(table: Table, names: list[str], case: Case) -> Indices:
    numbers = [int(name.split()[1]) for name in names]
    for number in numbers:
        if not 1 <= number <= len(case["gen"]):
            fault = f"there is no generator {number}; the numbers run from 1 to {len(case['gen'])}"
            raise InputError(f"{table.header_place}: {fault}")
    return np.array(numbers, dtype=np.intp) - 1
