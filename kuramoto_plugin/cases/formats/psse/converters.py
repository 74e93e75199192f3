"""DC links and FACTS devices, as what they are scheduled to draw from the AC grid."""

import math
from collections.abc import Sequence

import numpy as np
from pypower.idx_bus import BUS_TYPE, NONE, PQ, PV

from kuramoto_plugin.cases.formats.drafting.draft import Branch, Draft
from kuramoto_plugin.cases.formats.drafting.plants import UNLIMITED, Machine
from kuramoto_plugin.cases.formats.drafting.record import Record, layout
from kuramoto_plugin.core.errors import InputError

# A six-pulse bridge's DC voltage at no load, for each volt between its AC phases.
_BRIDGE_GAIN = 3 * math.sqrt(2) / math.pi
# What the two kinds of link call the same fields.
_BRIDGE = "ip# nb# anmx# anmn# rc# xc# xcap# ebas# tr# tap# tmx#"
_TERMINAL = "ib n angmx angmn rc xc xcap ebas tr tap tpmx"
_MOST_DC_BUSES = 100
_PASSES = 50
_NO_OVERLAP = 1e-6


def read_two_terminal(draft: Draft, record: Record) -> None:
    mode = record.code("mdc", 0, 0, 2)
    if not mode or not _are_in_service(draft, record, "ipr", "ipi"):
        return
    demand, held = record.number("setvl"), record.positive("vschd")
    resistance, compounding = record.number("rdc"), record.number("rcomp", 0.0)
    # The voltage is held at a point that lies `compounding` ohms from the inverter.
    beyond = resistance * (demand > 0) - compounding
    current = _current(abs(demand), held, beyond) if mode == 1 else abs(demand) / 1e3
    inverter = held - compounding * current
    rectifier = inverter + resistance * current
    _add_bridges(draft, record, _BRIDGE.replace("#", "r"), rectifier, current)
    _add_bridges(draft, record, _BRIDGE.replace("#", "i"), inverter, -current)


def read_multi_terminal(
    draft: Draft,
    line: Record,
    converters: Sequence[Record],
    buses: Sequence[Record],
    links: Sequence[Record],
) -> None:
    """Each pole is solved on its own, against ground."""
    if not (mode := line.code("mdc", 0, 0, 2)):
        return
    settings = np.array([converter.number("setvl") for converter in converters])
    holders = line.whole("vconv"), line.whole("vconvn", 0)
    holds = np.array([converter.whole("ib") in holders for converter in converters], dtype=bool)
    if len(buses) > _MOST_DC_BUSES or any(bus.whole("idc2", 0) for bus in buses):
        power = np.maximum(settings[~holds], 0).sum() if mode == 1 else 0.0
        draft.leave_out("multi-terminal DC lines with converters in series", power)
        return
    nodes = {bus.whole("idc"): node for node, bus in enumerate(buses)}
    nodes_at = {bus.whole("ib", 0): node for node, bus in enumerate(buses)}
    conductances = np.zeros((len(buses), len(buses)))
    try:
        at = np.array([nodes_at[converter.whole("ib")] for converter in converters], dtype=np.intp)
        for link in links:
            ends = [nodes[abs(link.whole(end))] for end in ("idc", "jdc")]
            conductances[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / link.positive("rdc")
    except KeyError as error:
        raise InputError(f"its DC buses lack bus {error}") from None
    equations = conductances.copy()
    equations[at[holds]] = np.eye(len(buses))[at[holds]]
    voltages, given = np.full(len(buses), np.abs(settings[holds]).max()), np.zeros(len(buses))
    with np.errstate(all="raise", under="ignore"):
        for _ in range(_PASSES):
            currents = settings / (voltages[at] if mode == 1 else 1e3)
            given[at] = np.where(holds, np.abs(settings), currents)
            voltages = np.linalg.lstsq(equations, given)[0]
    for converter, node in zip(converters, at, strict=True):
        current = float(conductances[node] @ voltages)
        _add_bridges(draft, converter, _TERMINAL, float(voltages[node]), current)


def _add_bridges(draft: Draft, record: Record, names: str, voltage: float, current: float) -> None:
    """A line-commutated converter at a DC voltage in kV, which feeds ``current`` kA to the line.

    Its firing or extinction angle follows from the stored AC voltage and the tap. Where the angle
    would leave its range, the tap moves as far as it can.
    """
    fields = [record.written(name) for name in names.split()]
    data = Record(record.kind, record.place, fields, layout(_TERMINAL))
    bus, bridges = data.whole("ib"), data.number("n")
    if not (bridges and current):
        draft.add_load(bus, voltage * current)
        if current:
            draft.leave_out("reactive loads of DC converters without bridges", voltage * current)
        return
    valves = voltage / bridges + 2 * data.number("rc") * current
    capacitor = data.number("xcap", 0.0)  # it offsets the reactance, and shifts the angle's range
    overlap = 3 / math.pi * max(data.number("xc") - capacitor, 0.0) * abs(current)
    supply = draft.magnitude(bus) * data.positive("ebas") * data.positive("tr", 1.0)
    per_tap = (valves + overlap) / (_BRIDGE_GAIN * supply)
    angles = (90.0, 0.0) if capacitor else (data.number("angmx"), data.number("angmn"))
    least, most = (math.cos(math.radians(angle)) for angle in angles)
    least = min(least, per_tap * data.positive("tpmx", 1.5))
    cosine = min(max(per_tap * data.positive("tap", 1.0), least), most)

    start, end = math.acos(cosine), math.acos(cosine * (valves - overlap) / (valves + overlap))
    if end - start > _NO_OVERLAP:
        turned = 2 * (end - start) + math.sin(2 * start) - math.sin(2 * end)
        tangent = turned / (math.cos(2 * start) - math.cos(2 * end))
    else:
        tangent = math.tan(start)
    power = bridges * valves * current
    draft.add_load(bus, complex(power, abs(power) * tangent))


def read_vsc(draft: Draft, record: Record) -> None:
    kinds = [record.code(f"type{n}", None, 0, 2) for n in (1, 2)]
    if not (
        record.is_on("mdc") and all(kinds) and _are_in_service(draft, record, "ibus1", "ibus2")
    ):
        return
    if kinds[0] == kinds[1]:
        raise InputError("one converter must hold the DC voltage, and the other the power")
    holder, feeder = (1, 2) if kinds[0] == 1 else (2, 1)
    voltage, fed = record.positive(f"dcset{holder}"), record.number(f"dcset{feeder}")
    resistance = record.number("rdc")

    def loss(n: int, current: float) -> float:
        kilowatts = (
            record.number(f"aloss{n}", 0) + record.number(f"bloss{n}", 0) * abs(current) * 1e3
        )
        return max(kilowatts, record.number(f"minloss{n}", 0.0)) / 1e3

    current = 0.0  # in kA, towards the converter that feeds the scheduled power to its AC bus
    for _ in range(_PASSES):
        current = _current(fed + loss(feeder, current), voltage, -resistance)
    for n, drawn in ((feeder, -fed), (holder, voltage * current + loss(holder, current))):
        bus, setting = record.whole(f"ibus{n}"), record.number(f"acset{n}", 1.0)
        if record.code(f"mode{n}", 1, 1, 2) == 2:
            draft.add_load(bus, drawn * complex(1, math.tan(math.acos(setting))))
        else:
            draft.add_load(bus, drawn)
            limits = record.number(f"minq{n}", -UNLIMITED), record.number(f"maxq{n}", UNLIMITED)
            control = record.whole(f"vsreg{n}", 0), record.positive(f"rmpct{n}", 100.0)
            _add_compensator(draft, bus, "VSC", limits, setting, *control)


def read_facts(draft: Draft, record: Record) -> None:
    mode, start, end = record.code("mode", 1, 0, 8), record.whole("ibus"), record.whole("jbus", 0)
    if not mode or not _are_in_service(draft, record, "ibus"):
        return
    rating = record.number("shmx", UNLIMITED) * draft.magnitude(start)
    if end and mode == 1:
        # One current leaves the start and arrives at the end. The shunt converter passes on the
        # difference in active power, which takes some of its rating.
        arriving = record.pair("pdes", "qdes")
        leaving = arriving * draft.phasor(start) / draft.phasor(end)
        rating = math.sqrt(max(rating**2 - (arriving - leaving).real ** 2, 0.0))
        draft.add_load(start, complex(arriving.real, leaving.imag))
        draft.add_load(end, -arriving)
    elif end and mode == 2:
        draft.add_branch(Branch(start, end, "FACTS", True, 0j, (0, 0, 0)))
    elif end:
        draft.leave_out("series FACTS devices in modes 3 to 8", record.number("pdes", 0.0))
    if rating:
        control = record.whole("fcreg", 0), record.positive("rmpct", 100.0)
        set_point = record.positive("vset", 1.0)
        _add_compensator(draft, start, "FACTS", (-rating, rating), set_point, *control)


def _add_compensator(
    draft: Draft,
    bus: int,
    identifier: str,
    limits: tuple[float, float],
    set_point: float,
    regulated: int,
    share: float,
) -> None:
    """A converter that holds a voltage is a machine without active power."""
    if (row := draft.bus(bus))[BUS_TYPE] == PQ:
        row[BUS_TYPE] = PV
    settings = draft.base_mva, set_point, regulated, share
    draft.add_machine(Machine(bus, identifier, True, 0j, limits, (0, 0), *settings, is_static=True))


def _current(power: float, voltage: float, resistance: float) -> float:
    """The kA at which (voltage + resistance · current) · current is the power."""
    if (discriminant := voltage**2 + 4 * resistance * power) < 0:
        raise InputError(f"the line cannot carry {abs(power):g} MW at {voltage:g} kV")
    return 2 * power / (voltage + math.sqrt(discriminant))


def _are_in_service(draft: Draft, record: Record, *buses: str) -> bool:
    return all(draft.bus(record.whole(bus))[BUS_TYPE] != NONE for bus in buses)
