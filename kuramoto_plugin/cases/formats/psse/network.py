"""A case from the records of a RAW or RAWX file."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from pypower.idx_bus import BUS_TYPE, PQ

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.controls import Mode
from kuramoto_plugin.cases.formats.drafting.devices import Shunt
from kuramoto_plugin.cases.formats.drafting.draft import Branch, Draft
from kuramoto_plugin.cases.formats.drafting.files import read_drafted
from kuramoto_plugin.cases.formats.drafting.plants import BASE_LOADED, UNLIMITED, Machine
from kuramoto_plugin.cases.formats.drafting.record import QUOTES, Record, reading
from kuramoto_plugin.cases.formats.psse import converters
from kuramoto_plugin.cases.formats.psse.induction import read_induction_machine
from kuramoto_plugin.cases.formats.psse.inventory import Inventory
from kuramoto_plugin.cases.formats.psse.layouts import BUS_FIELDS
from kuramoto_plugin.cases.formats.psse.raw_records import RawRecords
from kuramoto_plugin.cases.formats.psse.rawx_records import rawx_records
from kuramoto_plugin.cases.formats.psse.substations import mind_open_switches
from kuramoto_plugin.cases.formats.psse.transformers import read_transformer
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import quoted

_DC_PARTS = ("ntermdcconv", "ntermdcbus", "ntermdclink")
_IMPEDANCES = {"zr": 0.0, "zx": 1.0, "rt": 0.0, "xt": 0.0, "gtap": 1.0}
_SHUNT_MODES: dict[float, Mode] = {
    1: Mode.STEPS,
    2: Mode.CONTINUOUS,
    3: Mode.REACTIVE_POWER,
    4: Mode.REACTIVE_POWER,
}
# These refer to records that follow them, or take the last rows of the branch table.
_KEPT = (
    *("transformer", "impcor", "sysswd", "ratingset", "facts", "subswd", "subterm", "ntermdc"),
    *_DC_PARTS,
)


def read_raw(path: Path) -> Case:
    """The unchecked case in a RAW file."""

    def draft_of(text: str) -> Draft:
        draft = _draft(records := RawRecords(text), inventory)
        draft.notes += records.notes
        _mind_load_buses(draft, records.is_from_psse)
        return draft

    inventory = Inventory()
    return inventory.kept_in(read_drafted(path, draft_of))


def read_rawx(path: Path) -> Case:
    """The unchecked case in a RAWX file."""

    def draft_of(text: str) -> Draft:
        draft = _draft(rawx_records(text), inventory)
        _mind_load_buses(draft, is_from_psse=False)  # the format has no stamp
        return draft

    inventory = Inventory()
    return inventory.kept_in(read_drafted(path, draft_of))


def _draft(source: Iterable[tuple[str, Record]], inventory: Inventory) -> Draft:
    records = iter(source)
    with reading(header := next(records)[1]):
        draft = Draft(header.positive("sbase", 100.0))
        draft.frequency = header.setting("basfrq", 0.0)
        draft.transformers_by_current = header.number("xfrrat", 0.0) > 0
        draft.lines_by_current = header.number("nxfrat", 0.0) > 0
        if header.code("ic", 0, 0, 1):
            draft.notes.append("it has IC = 1, so it may hold only additions to another case")
    kept: dict[str, list[Record]] = {section: [] for section in _KEPT}
    for section, record in records:
        for field in BUS_FIELDS.get(section, ()):
            if record.written(field).startswith(QUOTES):
                with reading(record):
                    record.fields[record.layout[field]] = _bus_number(draft, record, field)
        if section in kept:
            kept[section].append(record)
        elif section in ("twotermdc", "vscdc"):
            with reading(record), inventory.noting_link(draft, section, record):
                _READERS[section](draft, record)
        elif section in _READERS:
            with reading(record):
                _READERS[section](draft, record)
                inventory.note(draft, section, record)
    _read_kept(draft, kept, inventory)
    return draft


def _bus_number(draft: Draft, record: Record, field: str) -> str:
    """The number for a quoted name, with any minus sign that the name has before it.

    An unknown name stays as it is where it names a regulated bus, whose device is then frozen.
    """
    text = record.text(field)
    if not text or re.fullmatch("-?[0-9]+", text):
        return text
    sign = "-" if text.startswith("-") and not draft.bus_named(text) else ""
    numbers = draft.bus_named(text.removeprefix(sign))
    if len(numbers) > 1:
        raise InputError(f"buses {numbers[0]} and {numbers[1]} are both named {quoted(text)}")
    if numbers:
        return f"{sign}{numbers[0]}"
    if field.startswith(("ireg", "cont", "swreg")):
        return record.written(field)
    raise InputError(f"there is no bus {quoted(text)}")


def _read_kept(draft: Draft, kept: dict[str, list[Record]], inventory: Inventory) -> None:
    tables = defaultdict(list)
    for record in kept["impcor"]:
        with reading(record):
            if factor := record.pair("refact", "imfact"):
                tables[record.whole("itable")].append((record.number("tap"), factor))
    for record in kept["transformer"]:
        with reading(record):
            read_transformer(draft, record, tables)
    rating_sets = {record.text("rsetnam"): record for record in kept["ratingset"]}
    for record in kept["sysswd"]:
        with reading(record):
            _branch(draft, record, rating_sets.get(record.text("rsetnam")))
    for record in kept["facts"]:
        with reading(record), inventory.noting_link(draft, "facts", record):
            converters.read_facts(draft, record)
    parts = defaultdict(list)
    for section in _DC_PARTS:
        for record in kept[section]:
            parts[section, record.text("name")].append(record)
    for record in kept["ntermdc"]:
        with reading(record):
            own = [parts.pop((section, record.text("name")), []) for section in _DC_PARTS]
            with inventory.noting_link(draft, "ntermdc", record, own[0]):
                converters.read_multi_terminal(draft, record, *own)
    mind_open_switches(draft, kept["subswd"], kept["subterm"])


def _mind_load_buses(draft: Draft, is_from_psse: bool) -> None:
    """PSS/E ignores a machine at a bus of type 1, where other writers mean a fixed output."""
    fate = "are off, as in PSS/E" if is_from_psse else "run, though PSS/E would ignore them"
    for row, machine in enumerate(draft.machines):
        if machine.running and machine.output and draft.bus(machine.bus)[BUS_TYPE] == PQ:
            draft.machines[row] = replace(machine, running=not is_from_psse)
            draft.tell_of("machines at load buses", fate, machine.output.real)


def _bus(draft: Draft, record: Record) -> None:
    draft.add_bus(
        number := record.whole("ibus"),
        record.text("name"),
        abs(record.code("ide", 1, -2, 4)),  # a generator bus at a limit may be written as -2
        kv=record.number("baskv", 0.0),
        area=record.whole("area", 1),
        zone=record.whole("zone", 1),
        vm=record.number("vm", 1.0),
        va=record.number("va", 0.0),
        vmax=record.number("nvhi", 0.0),
        vmin=record.number("nvlo", 0.0),
        emergency=(record.number("evlo", 0.0), record.number("evhi", 0.0)),
    )
    draft.add_shunt(number, record.pair("gl", "bl"))


def _load(draft: Draft, record: Record) -> None:
    if record.is_on():
        power = record.pair("pl", "ql")
        if record.whole("dgenm", 0):
            power -= record.pair("dgenp", "dgenq")
        admittance = record.pair("yp", "yq").conjugate()  # YQ is negative for an inductive load
        draft.add_load(record.whole("ibus"), power, record.pair("ip", "iq"), admittance)


def _fixed_shunt(draft: Draft, record: Record) -> None:
    if record.is_on():
        draft.add_shunt(record.whole("ibus"), record.pair("gl", "bl"))


def _switched_shunt(draft: Draft, record: Record) -> None:
    if not record.is_on():
        return
    bus, present = record.whole("ibus"), record.number("binit", 0.0)
    draft.add_shunt(bus, 1j * present)
    if not (mode := record.setting("modsw", 1)):
        return
    blocks = []
    for n in range(1, 9):
        if not all(block := (record.setting(f"n{n}", 0), record.setting(f"b{n}", 0.0))):
            break
        if record.setting(f"s{n}", 1):
            blocks.append(block)
    shunt = Shunt(
        bus=bus,
        mode=_SHUNT_MODES.get(mode, Mode.OTHER),
        regulated_bus=record.setting("swreg", 0) or bus,
        band=(record.setting("vswlo", 1.0), record.setting("vswhi", 1.0)),
        present=present,
        blocks=blocks,
        share=record.setting("rmpct", 100.0),
        in_any_order=record.setting("adjm", 0) == 1,
    )
    draft.shunts.append(shunt)


def _generator(draft: Draft, record: Record) -> None:
    output = record.pair("pg", "qg")
    limits = record.number("qb", -UNLIMITED), record.number("qt", UNLIMITED)
    if (mode := record.whole("wmod", 0)) in (2, 3):  # a power factor sets the limits, or Q itself
        reactive = output.real * math.tan(math.acos(record.number("wpf", 1.0)))
        limits = (-abs(reactive), abs(reactive)) if mode == 2 else (reactive, reactive)
    machine = Machine(
        bus=record.whole("ibus"),
        identifier=record.text("machid", "1"),
        running=record.is_on(),
        output=output,
        q_range=limits,
        p_range=(record.number("pb", -UNLIMITED), record.number("pt", UNLIMITED)),
        base_mva=record.number("mbase", draft.base_mva),
        set_point=record.number("vs", 1.0),
        regulated_bus=record.setting("ireg", 0),
        share=record.number("rmpct", 100.0),
        impedances=[record.setting(name, default) for name, default in _IMPEDANCES.items()],
    )
    draft.add_machine(machine)
    if machine.running and record.setting("baslod", 0) > 0:
        draft.tell_of(*BASE_LOADED, output.real)


def _branch(draft: Draft, record: Record, rating_set: Record | None = None) -> None:
    branch = Branch(
        start=abs(record.whole("ibus")),
        end=abs(record.whole("jbus")),  # a minus marks the metered end
        circuit=record.text("ckt", "1"),
        closed=record.is_on(),
        impedance=complex(record.number("rpu", 0.0), record.number("xpu")),
        ratings=draft.ratings(rating_set or record),
        charging=record.number("bpu", 0.0),
        shunts=(record.pair("gi", "bi"), record.pair("gj", "bj")),
    )
    draft.add_branch(branch)


def _multi_section_line(draft: Draft, record: Record) -> None:
    names = "ibus", *(f"dum{n}" for n in range(1, 10)), "jbus"
    buses = [abs(bus) for name in names if (bus := record.whole(name, 0))]
    draft.add_multi_section_line(buses, record.text("mslid", "&1"))


def _left_out(kind: str) -> Callable[[Draft, Record], None]:
    def count(draft: Draft, record: Record) -> None:
        if record.whole("stat", 1):
            draft.leave_out(kind)

    return count


_READERS: dict[str, Callable[[Draft, Record], None]] = {
    "bus": _bus,
    "load": _load,
    "fixshunt": _fixed_shunt,
    "generator": _generator,
    "acline": _branch,
    "twotermdc": converters.read_two_terminal,
    "vscdc": converters.read_vsc,
    "swshunt": _switched_shunt,
    "msline": _multi_section_line,
    "interface": _left_out("interfaces and their limits"),
    "droop": _left_out("voltage droop controls"),
    "gne": _left_out("GNE devices"),
    "indmach": read_induction_machine,
}
