"""The limits that a solved case breaks: ratings, voltages and the ranges of units."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from pypower.idx_bus import VM
from pypower.idx_gen import PG, PMAX, PMIN, QG, QMAX, QMIN

from kuramoto_plugin.cases import (
    Case,
    describe_branch,
    describe_bus,
    describe_generator,
)
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.criteria import LOADING, ON_THE_LIMIT, VOLTAGE, Criteria, Rating, Readings
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System

Kind: TypeAlias = Literal["loading", "voltage", "active_power", "reactive_power"]

_WORDING = {
    "loading": ("Overloaded branches", describe_branch, "{:,.1f}", "MVA"),
    "voltage": ("Voltages outside their limits", describe_bus, "{:.4f}", "p.u."),
    "active_power": ("Units outside PMIN to PMAX", describe_generator, "{:,.2f}", "MW"),
    "reactive_power": ("Units outside QMIN to QMAX", describe_generator, "{:,.2f}", "MVAr"),
}


@dataclass(frozen=True)
class Violation:
    kind: Kind
    row: int
    """Of the branch, bus or generator table, as the kind says."""
    value: float
    limit: float


def violations_of(
    results: Case, rating: Rating = "A", criteria: Criteria | None = None
) -> list[Violation]:
    """What the results of a power flow break, kind by kind and worst first.

    ``criteria`` stand in for the case's own ratings and voltage limits.
    """
    system, base_mva = System.of(results), results["baseMVA"]
    magnitudes = results["bus"][system.bus_rows, VM]
    state = State(system.stored_angles, magnitudes, np.zeros(len(system.leaders)))
    criteria, readings = criteria or Criteria.of(system, np.pi, rating), Readings.of(system, state)
    stresses, found = criteria.intact().stresses(readings), []
    kinds: dict[Kind, tuple[int, Indices, float]] = {
        "loading": (LOADING, system.branches.rows, base_mva),
        "voltage": (VOLTAGE, system.bus_rows, 1.0),
    }
    for name, (kind, rows, unit) in kinds.items():
        places = _worst_first(stresses[kind] - 1)
        values = readings[kind][places]
        limits = criteria.broken_limit(kind, places, values, values)
        found += _listed(name, rows[places], values * unit, limits * unit)
    return [
        *found,
        *_units_outside("active_power", system, [PMIN, PG, PMAX]),
        *_units_outside("reactive_power", system, [QMIN, QG, QMAX]),
    ]


def describe_violations(case: Case, violations: list[Violation], most: int = 5) -> list[str]:
    """For each kind a heading, and the ``most`` worst indented below it."""
    lines = []
    for kind, (heading, describe, number, unit) in _WORDING.items():
        if not (found := [violation for violation in violations if violation.kind == kind]):
            continue
        worst = f"; the worst {most}" if 0 < most < len(found) else ""
        lines.append(f"{heading} ({len(found):,}{worst}):")
        lines += [
            f"  {describe(case, one.row)}: {number.format(one.value)} {unit}, "
            f"{'above' if one.value > one.limit else 'below'} {number.format(one.limit)}"
            for one in found[:most]
        ]
    return lines or ["No branch, bus or unit is outside its limits."]


def _units_outside(kind: Kind, system: System, columns: list[int]) -> list[Violation]:
    rows = system.generators.rows
    low, values, high = system.case["gen"][rows][:, columns].T
    limits = np.clip(values, low, high)
    places = _worst_first(np.abs(values - limits) / system.case["baseMVA"] - ON_THE_LIMIT)
    return _listed(kind, rows[places], values[places], limits[places])


def _worst_first(excess: Floats) -> Indices:
    """The places where there is an excess."""
    places = np.flatnonzero(excess > 0)
    return places[np.argsort(-excess[places], kind="stable")]


def _listed(kind: Kind, rows: Indices, values: Floats, limits: Floats) -> list[Violation]:
    columns = rows.tolist(), values.tolist(), limits.tolist()
    return [Violation(kind, *found) for found in zip(*columns, strict=True)]
