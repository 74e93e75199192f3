"""PSS/E's transformers, in any of its units for ratio, impedance and magnetizing admittance."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from pypower.idx_bus import BASE_KV

from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.drafting.record import Record
from kuramoto_plugin.cases.formats.drafting.windings import (
    Winding,
    add_transformer,
    star_impedances,
)
from kuramoto_plugin.core.errors import InputError

Corrections: TypeAlias = Mapping[int, Sequence[tuple[float, complex]]]
"""For each table, the factor on a winding's impedance at some of its ratios or angles."""

_OPEN_AT_STATUS = {1: 4, 2: 2, 3: 3}
_PHASE_CONTROLS = (3, 5)
_WATTS_PER_MW = 1e6


def read_transformer(draft: Draft, record: Record, tables: Corrections) -> None:
    buses = [abs(record.whole("ibus")), abs(record.whole("jbus")), abs(record.whole("kbus", 0))]
    numbers = (1, 2, 3) if buses[2] else (1, 2)
    status = record.code("stat", 1, 0, 4 if buses[2] else 1)
    windings = [
        Winding(
            bus,
            closed=status not in (0, _OPEN_AT_STATUS[n]),
            ratio=_ratio(draft, record, n, bus),
            shift=record.number(f"ang{n}", 0.0) if buses[2] or n == 1 else 0.0,
            ratings=[record.number(f"wdg{n}rate{k}", 0.0) for k in (1, 2, 3)],
        )
        for n, bus in zip(numbers, buses, strict=False)
    ]
    pairs = ("1_2", "2_3", "3_1") if buses[2] else ("1_2",)
    impedances = [_impedance(draft, record, pair) for pair in pairs]
    factors = [
        _correction(draft, record, n, winding, tables)
        for n, winding in enumerate(windings[: len(pairs)], 1)
    ]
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
    match record.code("cw", 1, 1, 3):
        case 1:
            return record.positive(f"windv{n}", 1.0)
        case 2:
            return record.positive(f"windv{n}", draft.kv(bus)) / draft.kv(bus)
        case _:
            return record.positive(f"windv{n}", 1.0) * _nominal(draft, record, n, bus)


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


def _correction(
    draft: Draft, record: Record, n: int, winding: Winding, tables: Corrections
) -> complex:
    if (number := record.whole(f"tab{n}", 0)) not in tables:
        if number and winding.closed:
            draft.leave_out("impedance corrections whose table is missing")
        return 1.0
    settings, factors = zip(*tables[number], strict=True)
    is_by_angle = abs(record.whole(f"cod{n}", 0)) in _PHASE_CONTROLS or settings[0] <= 0
    return complex(np.interp(winding.shift if is_by_angle else winding.ratio, settings, factors))
