"""A net's external grids, generators, DC lines and static generators, with their costs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pypower.idx_bus import BUS_TYPE, PQ
from pypower.idx_cost import POLYNOMIAL

from kuramoto_plugin.cases.formats.drafting.plants import UNLIMITED, Machine
from kuramoto_plugin.cases.formats.pandapower.model import Model, column, identifiers
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices

Element = tuple[str, int]
"""A table of the net and an index in it."""


def static_output(model: Model) -> Complexes:
    table = model.net.sgen
    power = column(table, "p_mw", np.nan) + 1j * column(table, "q_mvar", np.nan)
    return np.asarray(power * column(table, "scaling", 1), dtype=np.complex128)


def static_q_ranges(model: Model) -> Floats:
    """The lowest and highest MVAr of each static generator, which pandapower scales too."""
    table = model.net.sgen
    limits = [column(table, "min_q_mvar", -np.inf), column(table, "max_q_mvar", np.inf)]
    ranges = np.sort(np.column_stack(limits) * column(table, "scaling", 1)[:, np.newaxis])
    return np.where(np.isnan(ranges), [-np.inf, np.inf], ranges)


def machines(model: Model, numbers: Indices, dc_lines: Any) -> Iterator[tuple[Element, Machine]]:
    """A static generator beside a voltage controller is none, lest it take over from that."""
    net = model.net
    count = len(net.gen) - 2 * len(dc_lines)
    for element, table in ("ext_grid", net.ext_grid), ("gen", net.gen.iloc[:count]):
        yield from _controllers(element, table, numbers[model.rows(table.bus)])

    terminals, lines = net.gen.iloc[count:], identifiers(dc_lines, "dcline")
    found = _controllers("dcline", terminals, numbers[model.rows(terminals.bus)])
    for place, (_, machine) in enumerate(found):
        name, power = f"{lines[place // 2]} {'from' if place % 2 else 'to'}", machine.output.real
        yield (
            ("dc terminal", place),
            replace(machine, identifier=name, p_range=(power, power), is_static=True),
        )
    for ward, machine in _controllers("xward", net.xward, numbers[model.inner_rows("xward")]):
        yield ward, replace(machine, p_range=(0, 0), is_static=True)

    table, outputs = net.sgen, static_output(model)
    rows, is_flexible = model.rows(table.bus), column(table, "controllable", 0) > 0
    lowest, highest = np.minimum(outputs.real, 0), np.maximum(outputs.real, 0)
    lowest = np.where(is_flexible, column(table, "min_p_mw", lowest), lowest)
    highest = np.where(is_flexible, column(table, "max_p_mw", highest), highest)
    q_ranges = static_q_ranges(model).tolist()
    for place, name in enumerate(table.identifier):
        if model.bus[rows[place], BUS_TYPE] == PQ:
            bus, output = int(numbers[rows[place]]), complex(outputs[place])
            ranges = (output.imag, output.imag), (lowest[place], highest[place])
            running = bool(table.in_service.iat[place])
            machine = Machine(
                bus,
                name,
                running,
                output,
                *ranges,
                0.0,
                1.0,
                bus,
                0.0,
                is_static=True,
                static_q_range=tuple(q_ranges[place]),
            )
            yield ("sgen", table.index[place]), replace(machine, own_bus=table.bus.iat[place])


def _controllers(element: str, table: Any, buses: Indices) -> Iterator[tuple[Element, Machine]]:
    outputs = table.p_mw * table.scaling if "scaling" in table else np.zeros(len(table))
    q_lowest = column(table, "min_q_mvar", -UNLIMITED)
    q_highest = column(table, "max_q_mvar", UNLIMITED)
    # Equal limits would fix its MVAr, while in pandapower it still holds its voltage.
    q_highest = np.where(q_highest == q_lowest, q_highest + 1e-9, q_highest)
    lowest = -math.inf if element == "ext_grid" else np.minimum(outputs, 0)
    numbers = np.column_stack(
        [
            *(outputs, q_lowest, q_highest),
            *(column(table, "min_p_mw", lowest), column(table, "max_p_mw", math.inf)),
            *(column(table, "sn_mva", 0), column(table, "vm_pu", np.nan)),
            column(table, "slack_weight", float(element == "ext_grid")),
        ]
    ).tolist()
    for index, name, bus, running, (output, *limits, size, set_point, weight) in zip(
        table.index,
        identifiers(table, element),
        buses.tolist(),
        table.in_service,
        numbers,
        strict=True,
    ):
        ranges = (limits[0], limits[1]), (limits[2], limits[3])
        machine = Machine(
            bus,
            name,
            bool(running),
            complex(output),
            *ranges,
            size,
            set_point,
            bus,
            0.0,
            slack_weight=weight,
        )
        yield (element, index), replace(machine, own_bus=table.bus.at[index])


def cost_table(costs: Any, elements: list[Element]) -> Floats:
    """The polynomial costs of active power. An element without any costs nothing."""
    terms = [column(costs, name, 0) for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")]
    known = dict(
        zip(zip(costs.et, costs.element, strict=True), np.column_stack(terms), strict=True)
    )
    return np.array([[POLYNOMIAL, 0, 0, 3, *known.get(element, (0, 0, 0))] for element in elements])
