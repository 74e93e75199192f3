"""Which unit has which models, and an account of all that is missing or left out."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pypower.idx_gen import GEN_BUS, MBASE, PMAX

from kuramoto_plugin.cases import describe_generator, machine_ids, machine_impedances, static_units
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import counted, listing
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.grid.wording import megawatts

from ..ratings import rated_mw
from .base_case import BaseCase
from .dyr import Record, read_records
from .models import MODELS
from .models.model import Model, Role

TYPICAL_INERTIA, TYPICAL_DAMPING, TYPICAL_REACTANCE, TYPICAL_POWER_FACTOR = 4.0, 2.0, 0.3, 0.85
ESTIMATE = (
    "This is an estimate: with no .dyr file, every unit is a typical classical machine "
    f"(H = {TYPICAL_INERTIA:g} s, X′d = {TYPICAL_REACTANCE:g}, D = {TYPICAL_DAMPING:g}), "
    "with no exciter or governor."
)

# Models of loads and their relays, whose identifier is a load's and not a unit's.
_OF_A_LOAD = re.compile(
    r"USRLOD .*|(CIM[56W]|CLOD|CMLD|ACMT|IEEL|EXTL|LD..|LVS.|DLSH|UVUF)(BL|OW|ZN|AR|AL).*"
)
_BUS_PARAMETERS = ("BUS", "BUS2")
_STIFFEST = 1e-6
_LEAST_MVA = 1.0


class Fitted(NamedTuple):
    """A model with one unit's parameters."""

    model: Model
    values: Sequence[float]
    place: str
    """Where they come from, to begin an error with."""


@dataclass
class Fleet:
    """The running units, numbered as in the base case. Impedances are on each unit's base."""

    base: BaseCase
    models: list[dict[Role, Fitted]]
    base_mva: Floats
    source_impedances: Complexes
    step_up_impedances: Complexes
    step_up_ratios: Floats
    approximated: Mask
    is_estimate: bool = False
    warnings: list[str] = field(default_factory=list)
    """Each tells of something that could change an answer."""
    remarks: list[str] = field(default_factory=list)

    @classmethod
    def typical(cls, base: BaseCase) -> "Fleet":
        """Converters and dispatchable loads get no machine."""
        gen, count = base.case["gen"][base.unit_rows], len(base.unit_rows)
        output = base.outputs * base.case["baseMVA"]
        is_load = (gen[:, PMAX] <= 0) & (output.real < 0) & ~base.is_producing
        fitted = Fitted(MODELS["GENCLS"], (TYPICAL_INERTIA, TYPICAL_DAMPING), "a typical machine")
        held = is_load | static_units(base.case)[base.unit_rows]
        mva = np.maximum(rated_mw(gen), np.abs(output)) / TYPICAL_POWER_FACTOR
        return cls(
            base,
            [{} if is_held else {Role.MACHINE: fitted} for is_held in held],
            np.maximum(mva, _LEAST_MVA),
            np.full(count, 1j * TYPICAL_REACTANCE),
            np.zeros(count, dtype=np.complex128),
            np.ones(count),
            approximated=np.ones(count, dtype=bool),
            is_estimate=True,
            remarks=[ESTIMATE],
        )

    @classmethod
    def read(cls, base: BaseCase, path: Path) -> "Fleet":
        rows, impedances = base.unit_rows, machine_impedances(base.case)
        fleet = cls(
            base,
            [{} for _ in rows],
            base.case["gen"][rows, MBASE],
            impedances.source[rows],
            impedances.step_up[rows],
            impedances.step_up_ratio[rows],
            approximated=np.zeros(len(rows), dtype=bool),
        )
        fleet._fit(path, fleet._by_unit(read_records(path)))
        if not len(fleet.machines):
            reasons = " ".join(fleet.warnings)
            raise InputError(f"{path} has no machine model for any running unit. {reasons}")
        fleet._choose_impedances()
        return fleet

    @property
    def machines(self) -> Indices:
        """The units that have a machine model. The others are negative loads."""
        return np.flatnonzero([Role.MACHINE in models for models in self.models])

    @property
    def approximated_mw(self) -> float:
        return self._mw(np.flatnonzero(self.approximated))

    def named(self, units: Sequence[int] | Indices) -> str:
        """As in "2 units with 150 MW (generator 1 (bus 4) and generator 2 (bus 7))"."""
        rows = self.base.unit_rows[units]
        names = listing(("", ""), rows, lambda row: describe_generator(self.base.case, row))
        return f"{counted(len(rows), 'unit')} with {megawatts(self._mw(units))}:{names}"

    def _mw(self, units: Sequence[int] | Indices) -> float:
        return float(np.abs(self.base.outputs.real[units]).sum() * self.base.case["baseMVA"])

    def _by_unit(self, records: list[Record]) -> dict[int, list[Record]]:
        case = self.base.case
        keys = zip(case["gen"][:, GEN_BUS].tolist(), map(str.upper, machine_ids(case)), strict=True)
        rows = defaultdict[tuple[float | None, str], list[int]](list)
        for row, key in enumerate(keys):
            rows[key].append(row)
        units = {row: unit for unit, row in enumerate(self.base.unit_rows.tolist())}
        found, idle, strays = defaultdict[int, list[Record]](list), [], []
        for record in records:
            matches = rows.get((record.bus, record.identifier), [])
            if not matches or _OF_A_LOAD.fullmatch(record.model):
                strays.append(record)
            elif running := [units[row] for row in matches if row in units]:
                found[running[0]].append(record)
            else:
                idle.append(record)
        self._warn_of_records("for no unit of the case, and left out", strays)
        self._warn_of_records("for units that do not run, and left out", idle)
        return found

    def _fit(self, path: Path, records: dict[int, list[Record]]) -> None:
        left_out, replaced = defaultdict[str, list[int]](list), []
        for unit, models in enumerate(self.models):
            sources: dict[Role, Record] = {}
            for record in records.get(unit, ()):
                if record.model not in MODELS:
                    left_out[f"{record.model} is not modelled, and is left out of"].append(unit)
                    continue
                model, values = fitted = _fitted(path, record)
                if choice := model.unmodelled_choice(values):
                    text = f"{model.name} with {choice} is not modelled, and is left out of"
                    left_out[text].append(unit)
                    continue
                replaced += [sources[model.role]] if model.role in sources else []
                models[model.role], sources[model.role] = (
                    Fitted(*fitted, record.place(path)),
                    record,
                )
            for role in _idle_roles(models):
                name = models.pop(role).model.name
                left_out[f"{name} has nothing to act on, and is left out of"].append(unit)
            if Role.MACHINE not in models:
                cause = "no machine model" if unit in records else "no record"
                left_out[f"With {cause}, a negative load stands for"].append(unit)
        self._warn_of_records("overridden by a later one for the same unit", replaced)
        caveats = (one.model.caveat for models in self.models for one in models.values())
        self.warnings += filter(None, dict.fromkeys(caveats))
        for text, units in left_out.items():
            self._approximate(text, units)

    def _choose_impedances(self) -> None:
        """A classical machine has the case's reactance, and any other its own X″d."""
        unknown, overruled = [], []
        for unit in self.machines:
            model, values, place = self.models[unit][Role.MACHINE]
            given, stated = (
                dict(zip(model.names, values, strict=True)),
                self.source_impedances[unit],
            )
            if not 0 < self.base_mva[unit] < np.inf:
                raise InputError(f"{place}: the case's MBASE is {self.base_mva[unit]:g}")
            reactance = given.get("XD2", stated.imag)
            if reactance < 0 or stated.real < 0:
                raise InputError(f"{place}: the case's source impedance is {stated:g}")
            if not reactance and given["H"]:
                unknown.append(unit)
                reactance = TYPICAL_REACTANCE
            elif stated.imag and not np.isclose(stated.imag, reactance, rtol=0.01):
                overruled.append(unit)
            self.source_impedances[unit] = complex(stated.real, max(reactance, _STIFFEST))
        text = f"The case has no source impedance for GENCLS, so X′d is {TYPICAL_REACTANCE:g} in"
        self._approximate(text, unknown)
        if overruled:
            text = "X″d is the record's, and differs from the case's source reactance, in"
            self.remarks.append(f"{text} {self.named(overruled)}.")

    def _approximate(self, text: str, units: list[int]) -> None:
        if units:
            self.approximated[units] = True
            self.warnings.append(f"{text} {self.named(sorted(set(units)))}.")

    def _warn_of_records(self, what: str, records: list[Record]) -> None:
        if records:
            counts = Counter(record.model for record in records).most_common()
            kinds = listing(("", ""), counts, lambda pair: f"{pair[1]:,} {pair[0]}").strip()
            lines = listing(("line", "lines"), records, _line_and_bus)
            verb = "is" if len(records) == 1 else "are"
            self.warnings.append(
                f"{counted(len(records), 'record')} {verb} {what}: {kinds}, on {lines}."
            )


def _fitted(path: Path, record: Record) -> tuple[Model, list[float]]:
    model = MODELS[record.model]
    with errors_at(record.place(path)):
        pairs = zip(model.names, record.values(), strict=True)
    # A remote bus that is the unit's own is not remote.
    return model, [0.0 if n in _BUS_PARAMETERS and v == record.bus else v for n, v in pairs]


def _idle_roles(models: dict[Role, Fitted]) -> list[Role]:
    if Role.MACHINE not in models:
        return list(models)
    if Role.EXCITER in models and "XD" in models[Role.MACHINE].model.names:
        return []
    return [role for role in models if role not in (Role.MACHINE, Role.GOVERNOR)]


def _line_and_bus(record: Record) -> str:
    return f"{record.line}" + f" (bus {record.bus})" * (record.bus is not None)
