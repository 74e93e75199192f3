"""A case from the records of an EPC file."""

from pathlib import Path

import numpy as np
from pypower.idx_bus import BASE_KV, BUS_TYPE, NONE, PQ, PV, REF

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.controls import Mode
from kuramoto_plugin.cases.formats.drafting.devices import MOST_POSITIONS, Shunt, Tap
from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.drafting.files import read_drafted
from kuramoto_plugin.cases.formats.drafting.plants import BASE_LOADED, Machine
from kuramoto_plugin.cases.formats.drafting.record import QUOTES, Record, reading
from kuramoto_plugin.cases.formats.drafting.windings import (
    Winding,
    add_transformer,
    star_impedances,
)
from kuramoto_plugin.cases.formats.pslf.epc_records import epc_records
from kuramoto_plugin.cases.formats.pslf.lines import read_lines_and_shunts, refuse_ohms

_BUS_TYPES = {0: REF, 1: PQ, 2: PV, -2: PV, 4: NONE, -4: NONE}
_TAP_MODES: dict[float, Mode] = {2: Mode.STEPS, 3: Mode.REACTIVE_POWER, 4: Mode.PHASE_SHIFT}
_SHUNT_MODES: dict[float, Mode] = {1: Mode.STEPS, 2: Mode.CONTINUOUS}
# These cannot affect a power flow, or do so only through records that are read.
_HARMLESS = (
    *("area", "zone", "owner", "ba", "substation", "transaction", "interface branch"),
    *("injgroup", "injgrpelem", "dc bus", "dc line", "z table"),
)


def read_epc(path: Path) -> Case:
    """The unchecked case in an EPC file."""
    return read_drafted(path, _draft)


def _draft(text: str) -> Draft:
    records, draft = epc_records(text), Draft(100.0)
    for record in records.pop("solution parameters", []):
        if record.text("name").lower() == "sbase":
            with reading(record):
                draft.base_mva = record.positive("value")
    schedules: dict[int, float] = {}
    for record in records.pop("bus", []):
        with reading(record):
            _bus(draft, record)
            schedules[record.whole("bus")] = record.number("vsched")
    read_lines_and_shunts(draft, records.pop("branch", []), records.pop("shunt", []))
    for record in records.pop("generator", []):
        with reading(record):
            _generator(draft, record, schedules)
    for record in records.pop("svd", []):
        with reading(record):
            _switched_shunt(draft, record, schedules)
    for section, read in _READERS.items():
        for record in records.pop(section, []):
            with reading(record):
                read(draft, record)
    for section, unread in records.items():
        for _ in unread if section not in _HARMLESS else ():
            draft.leave_out(f"records of {section} data")
    return draft


def _bus(draft: Draft, record: Record) -> None:
    if (kind := record.whole("type")) not in _BUS_TYPES:
        raise record.error("type", "0 (swing), 1 (load), ±2 (generator) or ±4 (isolated)")
    # Some writers leave out the whole number that stands before the limits for outages.
    first = 1 if "." in record.written("last1") else 2
    highest, lowest, change = (record.number(f"last{first + n}", 0.0) for n in range(3))
    if change > 0:
        draft.leave_out("buses' own limits on the change in voltage")
    draft.add_bus(
        record.whole("bus"),
        record.text("name"),
        _BUS_TYPES[kind],
        kv=record.number("kv"),
        area=record.whole("area", 1),
        zone=record.whole("zone", 1),
        vm=record.number("volt"),
        va=record.number("angle"),
        vmax=record.number("vmax", 0.0),
        vmin=record.number("vmin", 0.0),
        emergency=(lowest, highest),
    )


def _generator(draft: Draft, record: Record, schedules: dict[int, float]) -> None:
    bus, regulated = record.whole("bus"), record.whole("reg_bus")
    if draft.is_stray(record.is_on("st"), bus):
        return
    identifier, kv = record.text("id", "1"), draft.bus(bus)[BASE_KV]
    if draft.bus(bus)[BUS_TYPE] == REF:
        regulated = bus
    set_point = schedules.get(regulated, schedules[bus])
    if record.written("kv").startswith(QUOTES):
        # powerio writes no kV before the identifier, and the set point as the regulated bus's kV.
        identifier, regulated = record.text("kv"), bus
        set_point = record.number("reg_kv") / kv if kv else schedules[bus]
    machine = Machine(
        bus=bus,
        identifier=identifier,
        running=record.is_on("st"),
        output=complex(record.number("pgen"), record.number("qgen")),
        q_range=(record.number("qmin"), record.number("qmax")),
        p_range=(record.number("pmin"), record.number("pmax")),
        base_mva=record.number("mbase", draft.base_mva),
        set_point=set_point,
        regulated_bus=regulated,
        share=100 * record.number("qrf"),
        impedances=[
            record.setting(name, 0.0) for name in ("gen_r", "gen_x", "rtran", "xtran", "gtap")
        ],
    )
    draft.add_machine(machine)
    if machine.running and record.setting("basld", 0) > 0:
        draft.tell_of(*BASE_LOADED, machine.output.real)


def _transformer(draft: Draft, record: Record) -> None:
    refuse_ohms(record)
    buses = {"p": record.whole("from"), "s": record.whole("to"), "t": record.whole("tertiary")}
    if buses["t"] <= 0:
        del buses["t"]
    status, windings = record.code("st", 1, 0, 4 if "t" in buses else 1), []
    if draft.is_stray(bool(status), *buses.values()):
        return
    for (side, bus), open_at in zip(buses.items(), (4, 2, 3), strict=False):
        nominal, base = record.number(f"vnom{side}", 0.0), draft.bus(bus)[BASE_KV]
        scale = nominal / base if nominal > 0 and base > 0 else 1.0
        tap, changer = record.positive(f"tapf{side}", 1.0), None
        if side == "p":  # the variable tap adds to the fixed one
            changer = _tap(draft, record, list(buses.values()), tap - 1, scale)
            tap += record.positive("tapp", 1.0) - 1
        ratings = draft.ratings(record, f"rate{side}")
        shift = record.number(f"angl{side}", 0.0)
        closed = status not in (0, open_at)
        windings.append(Winding(bus, closed, tap * scale, shift, ratings, changer))

    rating = record.positive("tbase", draft.base_mva)
    impedances = [complex(record.number("ps_r"), record.number("ps_x")) * draft.base_mva / rating]
    if "t" in buses:
        for pair in ("ts", "pt"):
            own_rating = record.positive(f"tbase{pair}", rating)
            impedances.append(record.pair(f"{pair}_r", f"{pair}_x") * draft.base_mva / own_rating)
        impedances = star_impedances(*impedances)
    magnetizing = record.pair("gmag", "bmag") * rating / draft.base_mva
    add_transformer(draft, "", record.text("ck", "1"), windings, impedances, magnetizing)
    if status and record.whole("ztable") > 0:
        draft.leave_out("impedance corrections of transformers")


def _tap(draft: Draft, record: Record, buses: list[int], offset: float, scale: float) -> Tap | None:
    """The first winding's ratio is its variable tap, plus ``offset``, times ``scale``."""
    if (kind := record.setting("type", 1) % 10) in (0, 1):
        return None
    if (mode := _TAP_MODES.get(kind, Mode.OTHER)) != Mode.STEPS:
        return Tap(mode)
    lowest, highest, step = (record.setting(name, 0.0) for name in ("tmin", "tmax", "stepp"))
    steps = abs((highest - lowest) / step) if step else 0.0
    if not steps < MOST_POSITIONS:
        return Tap(Mode.OTHER)
    # A step is written with few digits, and the range need not be a whole number of them.
    is_whole = abs(steps - round(steps)) < 0.05
    last = highest if is_whole else lowest + (highest - lowest) * int(steps) / steps
    taps = np.linspace(lowest, last, (round(steps) if is_whole else int(steps)) + 1)
    regulated = record.setting("reg_bus", 0)
    band = record.setting("vtmin", 0.0), record.setting("vtmax", 0.0)
    direction = _direction(record, regulated, {bus: draft.bus(bus)[BASE_KV] for bus in buses})
    return Tap(mode, regulated, band, direction, (taps + offset) * scale)


def _direction(record: Record, regulated: float, levels: dict[int, float]) -> int:
    """A bus that is none of the transformer's own is on the side that has its base voltage."""
    sides = [regulated == bus for bus in levels]
    if not any(sides):
        sides = [abs(record.setting("reg_kv", 0.0) - kv) < 0.01 * kv for kv in levels.values()]
    return sides[0] - any(sides[1:])


def _load(draft: Draft, record: Record) -> None:
    if record.is_on("st"):
        power = complex(record.number("mw"), record.number("mvar"))
        varying = record.pair("mw_i", "mvar_i"), record.pair("mw_z", "mvar_z")
        draft.add_load(record.whole("bus"), power, *varying)


def _switched_shunt(draft: Draft, record: Record, schedules: dict[int, float]) -> None:
    """A switched shunt, whose band reaches ``vband`` to either side of the scheduled voltage."""
    if not record.is_on("st"):
        return
    bus, admittance = record.whole("bus"), complex(record.number("g"), record.number("b"))
    draft.add_shunt(bus, admittance * draft.base_mva)
    if not (kind := record.setting("type", 0)):
        return
    mode, regulated = _SHUNT_MODES.get(kind, Mode.OTHER), record.setting("reg_bus", 0)
    regulated = bus if regulated <= 0 else regulated
    blocks = [(record.setting(f"steps{n}", 0), record.setting(f"b{n}", 0.0)) for n in range(1, 11)]
    lowest, highest = record.setting("bmin", 0.0), record.setting("bmax", 0.0)
    if mode == Mode.CONTINUOUS and lowest <= 0 <= highest != lowest:
        blocks = [(1, lowest), (1, highest)]
    wanted = schedules[int(regulated)] if regulated in schedules else np.nan
    band = wanted - record.setting("vband", 0.0), wanted + record.setting("vband", 0.0)
    blocks = [(steps, size * draft.base_mva) for steps, size in blocks]
    draft.shunts.append(Shunt(bus, mode, regulated, band, admittance.imag * draft.base_mva, blocks))


def _converter(draft: Draft, record: Record) -> None:
    if record.is_on("st"):
        draft.add_load(record.whole("bus"), complex(record.number("p"), record.number("q")))


_READERS = {
    "transformer": _transformer,
    "load": _load,
    "dc converter": _converter,
}
