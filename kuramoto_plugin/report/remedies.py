"""Remedies as plain values and rows of text, in degrees and in the case's own numbers."""

import math
from collections.abc import Sequence

import numpy as np
from pypower.idx_gen import GEN_BUS, PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.grid.wording import megawatts, rounded_down
from kuramoto_plugin.remedies.breaches import NO_SOLUTION, Breach, name_amount, name_limit
from kuramoto_plugin.remedies.sensitivities import Lever, Levers
from kuramoto_plugin.remedies.transfer import Barrier
from kuramoto_plugin.report.outage_values import Names, Values, identify, unit_of
from kuramoto_plugin.report.outages import TextTable


def breach_values(case: Case, breaches: Sequence[Breach]) -> list[Values]:
    names, listed = Names(case), []
    for breach in breaches:
        scale = math.degrees(1) if breach.kind == "angle" else 1.0
        amounts = {"value": breach.value * scale, "limit": breach.limit * scale}
        unit = None if breach.kind == NO_SOLUTION else unit_of(breach.kind)
        listed.append(_placed(names, breach) | amounts | {"unit": unit, "why": breach.why})
    return listed


def barrier_values(case: Case, barriers: Sequence[Barrier]) -> list[Values]:
    names = Names(case)
    return [{"mw": barrier.mw} | _placed(names, barrier) for barrier in barriers]


def change_values(case: Case, changes: Floats) -> list[Values]:
    """The units that move, largest change first. ``case`` has their new outputs."""
    names, order = Names(case), np.argsort(-np.abs(changes), kind="stable")
    return [
        {
            "generator": row + 1,
            "bus": int(case["gen"][row, GEN_BUS]),
            "name": names.generator(row),
            "before_mw": case["gen"][row, PG] - changes[row],
            "after_mw": case["gen"][row, PG],
            "change_mw": changes[row],
        }
        for row in order[: np.count_nonzero(changes)].tolist()
    ]


def lever_values(levers: Sequence[Levers]) -> list[Values]:
    def units(chosen: list[Lever]) -> list[Values]:
        return [{"generator": u.row + 1, "factor": u.factor, "room_mw": u.room_mw} for u in chosen]

    return [
        {"branch": one.branch + 1, "raising": units(one.raising), "relieving": units(one.relieving)}
        for one in levers
    ]


def breach_rows(case: Case, breaches: Sequence[Breach], with_outages: bool = True) -> TextTable:
    names = Names(case)
    columns = {
        "limit": [name_limit(one.kind, one.name) for one in breaches],
        "worst": [name_amount(one.kind, one.value, one.limit) for one in breaches],
        "outage": [_outage_name(names, one.outage) * with_outages for one in breaches],
        "why": [one.why for one in breaches],
    }
    shown = {title: column for title, column in columns.items() if any(column)}
    return list(shown), [list(row) for row in zip(*shown.values(), strict=True)]


def barrier_rows(case: Case, barriers: Sequence[Barrier]) -> TextTable:
    names = Names(case)
    return ["at about", "limit", "outage"], [
        [
            f"{rounded_down(one.mw, 3) if one.mw else 0} MW",
            name_limit(one.kind, one.name),
            _outage_name(names, one.outage),
        ]
        for one in barriers
    ]


def change_rows(case: Case, changes: Floats) -> TextTable:
    return ["unit", "before, MW", "after, MW", "change, MW"], [
        [
            one["name"],
            *map("{:,.2f}".format, (one["before_mw"], one["after_mw"])),
            f"{one['change_mw']:+,.2f}",
        ]
        for one in change_values(case, changes)
    ]


def describe_levers(case: Case, levers: Sequence[Levers]) -> list[str]:
    """For each overloaded branch, the units whose output raises it most and relieves it most."""
    names, lines = Names(case), []
    for one in levers:
        lines.append(f"  {names.branch(one.branch)}")
        for verb, way, units in (
            ("raised", "fall", one.raising),
            ("relieved", "rise", one.relieving),
        ):
            lines += [
                f"    {verb} by {names.generator(unit.row)}: {unit.factor:+.2f}, "
                + (f"can {way} {megawatts(unit.room_mw)}" if unit.room_mw else f"cannot {way}")
                for unit in units
            ]
        if not (one.raising or one.relieving):
            lines.append("    no unit moves it much")
    heading = "Who moves each overload, in MVA for 1 MW more, which the reference gives up:"
    return [heading, *lines] if lines else []


def _placed(names: Names, found: Breach | Barrier) -> Values:
    is_bus = found.kind.startswith(("voltage", "collapse"))
    number = None if found.row < 0 else names.bus_numbers[found.row] if is_bus else found.row + 1
    outage = identify(found.outage, names) if found.outage else None
    return {"kind": found.kind, "at": number, "name": found.name or None, "outage": outage}


def _outage_name(names: Names, outage: Outage | None) -> str:
    return names.outage_in_brief(outage) if outage else "none"
