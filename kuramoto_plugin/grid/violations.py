"""The limits that a solved case breaks: ratings, voltages and the ranges of units."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from pypower.idx_brch import PF, PT, QF, QT, RATE_A
from pypower.idx_bus import BUS_TYPE, NONE, VM, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QG, QMAX, QMIN

from kuramoto_plugin.cases import (
    Case,
    bus_rows,
    describe_branch,
    describe_bus,
    describe_generator,
)
from kuramoto_plugin.core.arrays import Floats, Mask

Kind: TypeAlias = Literal["loading", "voltage", "active_power", "reactive_power"]

ON_THE_LIMIT = 1e-6
"""A solved optimal power flow sits on its limits, to within this part of them."""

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


def violations_of(results: Case, ratings: Floats | None = None) -> list[Violation]:
    """Kind by kind and worst first. ``ratings`` stand in for RATE_A, in MVA by branch row."""
    bus, gen, branch, base = results["bus"], results["gen"], results["branch"], results["baseMVA"]
    ratings = branch[:, RATE_A] if ratings is None else ratings
    flows = np.hypot(branch[:, [PF, PT]], branch[:, [QF, QT]]).max(axis=1)
    energized = bus[:, BUS_TYPE] != NONE
    running = (gen[:, GEN_STATUS] > 0) & energized[bus_rows(results, gen[:, GEN_BUS])]
    banded = energized & (bus[:, VMAX] > bus[:, VMIN])
    return [
        *_outside("loading", flows, np.zeros(len(flows)), ratings, ratings > 0, ratings),
        *_outside("voltage", bus[:, VM], bus[:, VMIN], bus[:, VMAX], banded, 1.0),
        *_outside("active_power", gen[:, PG], gen[:, PMIN], gen[:, PMAX], running, base),
        *_outside("reactive_power", gen[:, QG], gen[:, QMIN], gen[:, QMAX], running, base),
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


def _outside(
    kind: Kind, values: Floats, low: Floats, high: Floats, applies: Mask, scale: Floats | float
) -> list[Violation]:
    limits = np.clip(values, low, high)
    excess = np.divide(np.abs(values - limits), scale, out=np.zeros(len(values)), where=applies)
    rows = np.flatnonzero(excess > ON_THE_LIMIT)
    ranked = rows[np.argsort(-excess[rows], kind="stable")].tolist()
    return [Violation(kind, row, float(values[row]), float(limits[row])) for row in ranked]
