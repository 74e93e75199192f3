"""A case from the records of an EPC file."""

from pathlib import Path

from pypower.idx_bus import BASE_KV, BUS_TYPE, NONE, PQ, PV, REF

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.drafting.files import read_drafted
from kuramoto_plugin.cases.formats.drafting.plants import Machine
from kuramoto_plugin.cases.formats.drafting.record import QUOTES, Record, reading
from kuramoto_plugin.cases.formats.drafting.windings import (
    Winding,
    add_transformer,
    star_impedances,
)
from kuramoto_plugin.cases.formats.pslf.epc_records import epc_records
from kuramoto_plugin.cases.formats.pslf.lines import read_lines_and_shunts, refuse_ohms

_BUS_TYPES = {0: REF, 1: PQ, 2: PV, -2: PV, 4: NONE, -4: NONE}
# These cannot affect a power flow, or do so only through records that are read.
_HARMLESS = (
    *("area", "zone", "owner", "ba", "substation", "transaction", "interface", "interface branch"),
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
            record.number(name, 0.0) for name in ("gen_r", "gen_x", "rtran", "xtran", "gtap")
        ],
    )
    draft.add_machine(machine)


def _transformer(draft: Draft, record: Record) -> None:
    refuse_ohms(record)
    buses = {"p": record.whole("from"), "s": record.whole("to"), "t": record.whole("tertiary")}
    if buses["t"] <= 0:
        del buses["t"]
    status, windings = record.code("st", 1, 0, 4 if "t" in buses else 1), []
    for (side, bus), open_at in zip(buses.items(), (4, 2, 3), strict=False):
        nominal, base = record.number(f"vnom{side}", 0.0), draft.bus(bus)[BASE_KV]
        tap = record.positive(f"tapf{side}", 1.0)
        if side == "p":  # the variable tap adds to the fixed one
            tap += record.positive("tapp", 1.0) - 1
        ratio = tap * (nominal / base if nominal > 0 and base > 0 else 1.0)
        ratings = [record.number(f"rate{side}{n}", 0.0) for n in (1, 2, 3)]
        shift = record.number(f"angl{side}", 0.0)
        windings.append(Winding(bus, status not in (0, open_at), ratio, shift, ratings))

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


def _load(draft: Draft, record: Record) -> None:
    if record.is_on("st"):
        power = complex(record.number("mw"), record.number("mvar"))
        varying = record.pair("mw_i", "mvar_i"), record.pair("mw_z", "mvar_z")
        draft.add_load(record.whole("bus"), power, *varying)


def _switched_shunt(draft: Draft, record: Record) -> None:
    if record.is_on("st"):
        admittance = complex(record.number("g"), record.number("b"))
        draft.add_shunt(record.whole("bus"), admittance * draft.base_mva)


def _converter(draft: Draft, record: Record) -> None:
    if record.is_on("st"):
        draft.add_load(record.whole("bus"), complex(record.number("p"), record.number("q")))


_READERS = {
    "transformer": _transformer,
    "load": _load,
    "svd": _switched_shunt,
    "dc converter": _converter,
}
