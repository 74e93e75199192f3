"""PSS/E's transformers, in any of its units for ratio, impedance and magnetizing admittance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from pypower.idx_bus import BASE_KV

from kuramoto_plugin.cases.controls import Mode
from kuramoto_plugin.cases.formats.drafting.devices import MOST_POSITIONS, Tap
from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.drafting.record import Record
from kuramoto_plugin.cases.formats.drafting.windings import (
    Winding,
    add_transformer,
    star_impedances,
)
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError

Corrections: TypeAlias = Mapping[int, Sequence[tuple[float, complex]]]
"""For each table, the factor on a winding's impedance at some of its ratios or angles."""

_OPEN_AT_STATUS = {1: 4, 2: 2, 3: 3}
_MODES: dict[float, Mode] = {
    1: Mode.STEPS,
    2: Mode.REACTIVE_POWER,
    3: Mode.PHASE_SHIFT,
    4: Mode.DC_LINE,
    5: Mode.PHASE_SHIFT,
}
# A correction table that reaches beyond these is one of angles.
_LOWEST_RATIO, _HIGHEST_RATIO = 0.5, 1.5
_WATTS_PER_MW = 1e6


def read_transformer(draft: Draft, record: Record, tables: Corrections) -> None:
    buses = [abs(record.whole("ibus")), abs(record.whole("jbus")), abs(record.whole("kbus", 0))]
    numbers = (1, 2, 3) if buses[2] else (1, 2)
    status = record.code("stat", 1, 0, 4 if buses[2] else 1)
    if draft.is_stray(bool(status), *buses[: len(numbers)]):
        return
    windings = [
        Winding(
            bus,
            closed=status not in (0, _OPEN_AT_STATUS[n]),
            ratio=_ratio(draft, record, n, bus),
            shift=record.number(f"ang{n}", 0.0) if buses[2] or n == 1 else 0.0,
            ratings=draft.ratings(record, f"wdg{n}rate"),
            tap=_tap(draft, record, n, buses, tables) if buses[2] or n == 1 else None,
        )
        for n, bus in zip(numbers, buses, strict=False)
    ]
    pairs = ("1_2", "2_3", "3_1") if buses[2] else ("1_2",)
    impedances = [_impedance(draft, record, pair) for pair in pairs]
    factors = [
        complex(_correction(record, n, tables, winding.ratio))
        for n, winding in enumerate(windings[: len(pairs)], 1)
    ]
    for n, winding in enumerate(windings[: len(pairs)], 1):
        if winding.closed and (table := record.whole(f"tab{n}", 0)) and table not in tables:
            draft.leave_out("impedance corrections whose table is missing")
    corrects_pairs = not buses[2] or record.whole("zcod", 0)
    if corrects_pairs:
        impedances = [z * factor for z, factor in zip(impedances, factors, strict=True)]
    if buses[2]:
        impedances = star_impedances(*impedances)
    if not corrects_pairs:
        impedances = [z * factor for z, factor in zip(impedances, factors, strict=True)]
    magnetizing = _magnetizing(draft, record, buses[0])
    name, circuit = record.text("name"), record.text("ckt", "1")
    add_transformer(draft, name, circuit, windings, impedances, magnetizing)


def _nominal(draft: Draft, record: Record, n: int, bus: int) -> float:
    """A winding's nominal voltage, in per unit of its bus's."""
    nominal, base = record.number(f"nomv{n}", 0.0), draft.bus(bus)[BASE_KV]
    return nominal / base if nominal > 0 and base > 0 else 1.0


def _ratio(draft: Draft, record: Record, n: int, bus: int) -> float:
    default = draft.kv(bus) if record.code("cw", 1, 1, 3) == 2 else 1.0
    return _per_unit(draft, record, n, bus, record.positive(f"windv{n}", default))


def _per_unit(draft: Draft, record: Record, n: int, bus: int, ratio: float) -> float:
    """A ratio or one of its limits, from the record's units to those of its bus."""
    match record.code("cw", 1, 1, 3):
        case 1:
            return ratio
        case 2:
            return ratio / draft.kv(bus)
        case _:
            return ratio * _nominal(draft, record, n, bus)


def _tap(draft: Draft, record: Record, n: int, buses: list[int], tables: Corrections) -> Tap | None:
    """A negative code is a control that is switched off."""
    if (code := record.setting(f"cod{n}", 0)) <= 0:
        return None
    if (mode := _MODES.get(code, Mode.OTHER)) != Mode.STEPS:
        return Tap(mode)
    if record.setting(f"cr{n}", 0.0) or record.setting(f"cx{n}", 0.0):
        return Tap(Mode.DROP_COMPENSATION)
    count = record.setting(f"ntp{n}", 33)
    moves_other_windings = buses[2] and record.whole("zcod", 0) and record.whole(f"tab{n}", 0)
    if moves_other_windings or count > MOST_POSITIONS:
        return Tap(Mode.OTHER)
    bus, regulated = buses[n - 1], record.setting(f"cont{n}", 0)
    # The sign tells on which side a bus is that is none of the transformer's own.
    is_near = abs(regulated) == bus or (regulated < 0 and abs(regulated) not in buses)
    limits = record.setting(f"rmi{n}", 0.9), record.setting(f"rma{n}", 1.1)
    lowest, highest = (_per_unit(draft, record, n, bus, limit) for limit in limits)
    with np.errstate(all="ignore"):
        ratios = np.linspace(lowest, highest, int(count) if count > 0 else 0)
    band = record.setting(f"vmi{n}", 0.9), record.setting(f"vma{n}", 1.1)
    factors = _correction(record, n, tables, ratios)
    return Tap(mode, abs(regulated), band, 1 if is_near else -1, ratios, factors)


def _impedance(draft: Draft, record: Record, pair: str) -> complex:
    """On the system's MVA base and the windings' own voltages."""
    impedance = complex(record.number(f"r{pair}", 0.0), record.number(f"x{pair}"))
    if (units := record.code("cz", 1, 1, 3)) == 1:
        return impedance
    rating = record.positive(f"sbase{pair}", draft.base_mva)
    if units == 3:
        impedance = _from_test(impedance, rating, f"the load loss R{pair} exceeds the impedance")
    return impedance * draft.base_mva / rating


def _magnetizing(draft: Draft, record: Record, bus: int) -> complex:
    admittance = record.pair("mag1", "mag2")
    if record.code("cm", 1, 1, 2) == 1:
        return admittance
    rating = record.positive("sbase1_2", draft.base_mva)
    admittance = _from_test(admittance, rating, "").conjugate()
    return admittance * rating / draft.base_mva / _nominal(draft, record, 1, bus) ** 2


def _from_test(measured: complex, rating: float, fault: str) -> complex:
    """A loss in watts and a magnitude in per unit, as real and imaginary parts in per unit."""
    real = measured.real / _WATTS_PER_MW / rating
    if fault and real > abs(measured.imag):
        raise InputError(fault)
    return complex(real, math.sqrt(max(measured.imag**2 - real**2, 0.0)))


def _correction(record: Record, n: int, tables: Corrections, ratios: Floats | float) -> Any:
    """The factor on a winding's impedance, at one ratio or at several."""
    if (number := record.whole(f"tab{n}", 0)) not in tables:
        return 1.0
    settings, factors = zip(*sorted(tables[number], key=lambda point: point[0]), strict=True)
    is_by_angle = settings[0] < _LOWEST_RATIO or settings[-1] > _HIGHEST_RATIO
    return np.interp(record.number(f"ang{n}", 0.0) if is_by_angle else ratios, settings, factors)
