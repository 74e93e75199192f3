"""A pandapower net as a case that solves as ``runpp`` does."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pypower.idx_bus import BASE_KV, BS, BUS_TYPE, GS, NONE, PD, PQ, QD, VA

from kuramoto_plugin.cases.case import Case, bus_rows
from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.pandapower.branches import add_branches
from kuramoto_plugin.cases.formats.pandapower.controllers import add_controllers
from kuramoto_plugin.cases.formats.pandapower.machines import (
    cost_table,
    machines,
    static_output,
    static_q_ranges,
)
from kuramoto_plugin.cases.formats.pandapower.model import Model, column, names, running_pandapower
from kuramoto_plugin.cases.units import STATIC_Q_EXCESS
from kuramoto_plugin.core.arrays import Floats, Indices, Mask, sums

LEFT_OUT = {
    "svc": "static var compensators",
    "ssc": "static synchronous compensators",
    "tcsc": "controlled series capacitors",
    "vsc": "converters of DC grids",
    "vsc_stacked": "converters of DC grids",
    "vsc_bipolar": "converters of DC grids",
}
_UNAPPLIED_OPTIONS = (
    "enforce_q_lims",
    "enforce_p_lims",
    "distributed_slack",
    "tdpf",
    "pf_options_nminus1",
)
# pandapower's usual base of 1 MVA would make a transmission line look like a tie.
_TRANSMISSION_KV, _TRANSMISSION_MVA = 60.0, 100.0


def case_of_net(net: Mapping[str, Any], with_results: bool = False) -> tuple[Case, list[str]]:
    """The unchecked case, and what its user should be told. ``net`` is not changed.

    ``with_results`` takes over the voltages of its last power flow, if it holds any.
    """
    with running_pandapower():
        model = Model.of(net)
        is_transmission = model.bus[:, BASE_KV].max() >= _TRANSMISSION_KV
        draft = Draft(_TRANSMISSION_MVA if is_transmission else float(model.net.sn_mva))
        draft.frequency = float(model.net.f_hz)
        options = net.get("user_pf_options") or {}
        draft.lines_by_current = True
        draft.transformers_by_current = options.get("trafo_loading") != "power"
        numbers = _add_buses(draft, model, _results(net, model) if with_results else None)
        _add_loads(draft, model, numbers)
        add_branches(draft, model, numbers, add_controllers(draft, net, model, numbers))
        units = dict(machines(model, numbers, model.net.dcline))
        for machine in units.values():
            draft.add_machine(machine)
        for kind, megawatts in _left_out(net, model):
            draft.leave_out(kind, megawatts)
        case = draft.finish()
        _add_static_excess(case, model, numbers)
        _keep_merged(case, draft, model, numbers)
        if "unapplied_controls" in case:
            case["unapplied_controls"] = "without limits"
        if len(net.get("poly_cost", ())):
            case["gencost"] = cost_table(net["poly_cost"], list(units))
        if unapplied := [name for name in _UNAPPLIED_OPTIONS if options.get(name)]:
            draft.notes.append(f"these user_pf_options do not apply here: {', '.join(unapplied)}")
    return case, draft.notes


def _results(net: Mapping[str, Any], model: Model) -> Floats | None:
    """The net's stored results, unless they are an optimal power flow's, of another dispatch."""
    if not net.get("converged") or net.get("OPF_converged") or "res_bus" not in net:
        return None
    results = net["res_bus"].reindex(model.net.bus.index)
    voltages = np.column_stack([column(results, name, np.nan) for name in ("vm_pu", "va_degree")])
    energized = model.bus[model.rows(results.index), BUS_TYPE] != NONE
    is_usable = np.isfinite(voltages[energized]).all() and _follows_shifts(results, model.net.trafo)
    return voltages if is_usable else None


def _follows_shifts(results: Any, transformers: Any) -> bool:
    """pandapower 2 left the vector groups out of a distribution net's angles."""
    turned = transformers[transformers.in_service & (transformers.shift_degree % 360 != 0)]
    high, low = (column(results.loc[turned[s]], "va_degree", np.nan) for s in ("hv_bus", "lv_bus"))
    across, shifts = np.radians(high - low), np.radians(column(turned, "shift_degree", 0))
    is_vector_group = np.cos(shifts) < np.cos(np.radians(29))
    return not (is_vector_group & (np.cos(across) > np.cos(across - shifts))).any()


def _add_buses(draft: Draft, model: Model, results: Floats | None) -> Indices:
    """Returns the number of each of the model's rows: the index of the first bus that it joins."""
    table, bus = model.net.bus, model.bus
    rows, numbers = model.rows(table.index), np.full(len(bus), -1)
    # Where a bus has no limits, pandapower fills in 0 and 2.
    highest, lowest = np.full(len(bus), 2.0), np.zeros(len(bus))
    np.minimum.at(highest, rows, column(table, "max_vm_pu", 2))
    np.maximum.at(lowest, rows, column(table, "min_vm_pu", 0))
    highest[highest == 2] = 0
    emergency = _emergency_voltages(table, rows, len(bus)).tolist()
    voltages = np.column_stack([np.ones(len(bus)), np.zeros(len(bus))])
    if results is not None:
        voltages[rows] = np.nan_to_num(results)
        voltages[model.inner_rows("xward")] = voltages[model.rows(model.net.xward.bus)]
    held = model.rows(model.net.ext_grid.bus[model.net.ext_grid.in_service])
    voltages[held, 1] = bus[held, VA]

    def add(row: int, number: int, name: str, zone: Any) -> None:
        numbers[row], (vm, va) = number, voltages[row]
        zone = int(zone) if isinstance(zone, int | float) and float(zone).is_integer() else 1
        place = {"kv": bus[row, BASE_KV], "area": 1, "zone": zone, "vm": vm, "va": va}
        limits = {"vmax": highest[row], "vmin": lowest[row], "emergency": tuple(emergency[row])}
        draft.add_bus(number, name, bus[row, BUS_TYPE], **place, **limits)

    for row, index, name, zone in zip(rows, table.index, names(table), table.zone, strict=True):
        if numbers[row] < 0:
            add(row, index, name, zone)
    inner = model.inner_rows("xward")
    highest[inner], lowest[inner] = 2.0, 1e-9
    for number, (row, index) in enumerate(zip(inner, model.net.xward.index, strict=True), 1):
        add(row, table.index.max() + number, f"xward {index}", 1)
    return numbers


def _emergency_voltages(table: Any, rows: Indices, count: int) -> Floats:
    """For each of the model's rows, the narrowest of its buses' bands, or 0 for no limit."""
    lowest, highest = np.zeros(count), np.full(count, 2.0)
    np.maximum.at(lowest, rows, column(table, "min_vm_nminus1_pu", column(table, "min_vm_pu", 0)))
    np.minimum.at(highest, rows, column(table, "max_vm_nminus1_pu", column(table, "max_vm_pu", 2)))
    return np.column_stack([lowest, np.where(highest == 2, 0, highest)])


def _add_static_excess(case: Case, model: Model, numbers: Indices) -> None:
    """Of the static generators that are negative load, since they stand beside a controller."""
    table, outputs = model.net.sgen, static_output(model).imag
    rows, excess = model.rows(table.bus), outputs - np.clip(outputs, *static_q_ranges(model).T)
    excess *= _is_negative_load(model)
    STATIC_Q_EXCESS.write(case, sums(bus_rows(case, numbers[rows]), excess, len(case["bus"])))


def _keep_merged(case: Case, draft: Draft, model: Model, numbers: Indices) -> None:
    table, units = model.net.bus, model.net.sgen
    hosts = numbers[model.rows(table.index)]
    if (hosts != table.index).any():
        loads, outputs = model.own_loads(), static_output(model) * _is_negative_load(model)
        at = table.index.get_indexer(units.bus)
        np.subtract.at(loads, at, np.column_stack([outputs.real, outputs.imag]))
        draft.keep_merged(case, np.column_stack([table.index, hosts, loads]), names(table))


def _is_negative_load(model: Model) -> Mask:
    """For each static generator, whether it runs beside a voltage controller."""
    table = model.net.sgen
    is_beside = model.bus[model.rows(table.bus), BUS_TYPE] != PQ
    return table.in_service.to_numpy(dtype=bool) & is_beside


def _add_loads(draft: Draft, model: Model, numbers: Indices) -> None:
    """Add the loads. As in pandapower, a bus's mix of types holds for its static units too."""
    from pandapower.pypower.idx_bus import CID_P, CID_Q, CZD_P, CZD_Q

    bus, table = model.bus, model.net.sgen
    static = np.zeros(len(bus), dtype=np.complex128)
    np.add.at(static, model.rows(table.bus), np.where(table.in_service, static_output(model), 0))
    load = bus[:, PD] + 1j * bus[:, QD] - static
    current, admittance = (
        load.real * bus[:, active] + 1j * load.imag * bus[:, reactive]
        for active, reactive in ((CID_P, CID_Q), (CZD_P, CZD_Q))
    )
    constant = bus[:, PD] + 1j * bus[:, QD] - np.where(bus[:, BUS_TYPE] == PQ, 0, static)
    constant -= current + admittance
    for row in np.flatnonzero(numbers >= 0).tolist():
        draft.add_load(numbers[row], constant[row], current[row], admittance[row])
        draft.add_shunt(numbers[row], complex(bus[row, GS], bus[row, BS]))


def _left_out(net: Mapping[str, Any], model: Model) -> Iterator[tuple[str, float]]:
    """The kind and the MW of each piece of equipment that could have changed the solution."""
    for element, kind in LEFT_OUT.items():
        if element in net:
            table = net[element][column(net[element], "in_service", 1) > 0]
            power = column(table, "control_value_dc", 0)
            sets_power = table.get("control_mode_dc", "") == "p_mw"
            yield from ((kind, megawatts) for megawatts in np.where(sets_power, power, 0))
    for element, flag, kind in (
        ("gen", "reactive_capability_curve", "capability curves"),
        ("sgen", "reactive_capability_curve", "capability curves"),
        ("trafo", "tap_dependent_impedance", "impedance characteristics"),
        ("trafo3w", "tap_dependent_impedance", "impedance characteristics"),
    ):
        yield from [(kind, 0.0)] * np.count_nonzero(column(net[element], flag, 0))
    switches = model.net.switch
    is_rated = (column(switches, "in_ka", 0) > 0) & switches.closed.to_numpy(dtype=bool)
    is_rated &= ~np.asarray(model.net._impedance_bb_switches, dtype=bool)
    yield from [("ratings of switches without an impedance", 0.0)] * np.count_nonzero(is_rated)
    loads = model.net.load
    supplied = model.bus[model.rows(loads.bus), BUS_TYPE] != NONE
    wanted = loads.in_service & model.net.bus.in_service.loc[loads.bus].to_numpy()
    for megawatts in (loads.p_mw * loads.scaling)[wanted & ~supplied]:
        yield "loads with no path to a slack", megawatts
