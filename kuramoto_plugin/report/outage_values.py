"""Contingency results as plain values: in degrees, and in the case's own numbers and names."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from pypower.idx_bus import BUS_I

from kuramoto_plugin.cases import Case, describe_branch, describe_bus, describe_generator
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.results.summary import StudySummary
from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.contingency.results.violations import BrokenLimits, Violations, whereabouts
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.lists.changes import AMOUNTS, Change, noun_of

Values: TypeAlias = dict[str, Any]

PLACE = ("area", "zone", "kv")

_NAMED = 3
_AT_BUSES = ("voltage", "voltage_drop", "voltage_rise")
_SWITCHES = {"close": "{} closes", "start": "{} starts", "switched_shunt": "switched shunt at {}"}
_UNITS = {"angle": "deg", "loading": "MVA", "interface": "MW", "shortfall": "MW", "lost_load": "MW"}


class Names:
    """What people call a case's rows. Each name is made once."""

    def __init__(self, case: Case, interfaces: Sequence[str] = ()) -> None:
        self._interfaces = interfaces
        self.branch, self.generator, self.bus = (
            cache(partial(describe, case))
            for describe in (describe_branch, describe_generator, describe_bus)
        )
        self.bus_numbers: list[int] = case["bus"][:, BUS_I].astype(np.int64).tolist()

    @classmethod
    def of(cls, table: ContingencyTable) -> "Names":
        return cls(table._job.case, table.interfaces)

    def change(self, change: Change) -> str:
        name: str = getattr(self, noun_of(change.kind))(change.row).partition(" [")[0]
        if change.kind in _SWITCHES:
            return _SWITCHES[change.kind].format(name)
        amounts = [f"×{change.scale:.4g}"] * (change.scale != 1)
        if change.mw or change.mvar:
            amounts.append(f"{change.mw:+,.1f} MW" if change.mw else f"{change.mvar:+,.1f} MVAr")
        moved = "" if change.to is None else f", the rest to bus {self.bus_numbers[change.to]}"
        return " ".join([f"{change.kind} at {name}", *amounts]) + moved

    def change_values(self, change: Change) -> Values:
        is_bus = noun_of(change.kind) == "bus"
        values: Values = {
            "kind": change.kind,
            "at": self.bus_numbers[change.row] if is_bus else change.row + 1,
        }
        if change.kind in AMOUNTS:
            values |= {"mw": change.mw, "mvar": change.mvar, "scale": change.scale}
        return values | ({} if change.to is None else {"to": self.bus_numbers[change.to]})

    def equipment(self, outage: Outage, with_names: bool = True) -> str:
        parts = [*map(self.bus, outage.buses), *map(self.branch, outage.branches)]
        parts += map(self.generator, outage.generators)
        parts += map(self.change, outage.changes)
        shown = parts[:_NAMED] if with_names else [p.partition(" [")[0] for p in parts[:_NAMED]]
        more = f" and {len(parts) - _NAMED} more" if len(parts) > _NAMED else ""
        return (", ".join(shown) or "none") + more

    def outage(self, outage: Outage, with_names: bool = True) -> str:
        return f"{outage.label}: " * bool(outage.label) + self.equipment(outage, with_names)

    def outage_in_table(self, outage: Outage) -> str:
        """Bus names fit on the line only for one piece of equipment without a label."""
        pieces = len(outage.buses) + len(outage.branches) + len(outage.generators)
        pieces += len(outage.changes)
        return self.outage(outage, with_names=pieces == 1 and not outage.label)

    def outage_in_brief(self, outage: Outage) -> str:
        """A label alone, unless it could be taken for a branch's number."""
        is_clear = outage.label and not outage.label.isdecimal()
        return outage.label if is_clear else self.outage(outage, with_names=False)

    def place(self, kind: str, row: int) -> tuple[int | None, str | None]:
        """The number and the name of the branch, bus or interface that has a limit."""
        if row < 0:
            return None, None
        if kind == "interface":
            return row + 1, f"interface {self._interfaces[row]}"
        if kind in _AT_BUSES:
            return self.bus_numbers[row], self.bus(row)
        return row + 1, self.branch(row)


def identify(outage: Outage, names: Names) -> Values:
    return {
        "label": outage.label,
        "branches": [row + 1 for row in outage.branches],
        "generators": [row + 1 for row in outage.generators],
        "buses": [names.bus_numbers[row] for row in outage.buses],
        "equipment": names.equipment(outage),
        "changes": list(map(names.change_values, outage.changes)),
    }


def entries(table: ContingencyTable, names: Names | None = None) -> list[Values]:
    """Plain values for each entry, with ``None`` where there is no number."""
    job = table._job
    names = names or Names.of(table)
    places = list(map(names.place, table.limit, table.limit_row.tolist()))
    scenario = job.split(table.index)[0]
    columns = {
        "scenario": job.scenarios and [job.scenarios.labels[number] for number in scenario],
        "verdict": table.verdict,
        "certified": table.certified,
        "max_angle_deg": np.degrees(table.max_angle),
        "critical_branch": [row + 1 or None for row in table.critical_edge.tolist()],
        "max_loading": table.max_loading,
        "islanded": table.islanded,
        "lost_mw": table.lost_mw,
        "converged": table.converged,
        "min_voltage": table.min_voltage,
        "new_violation": table.new_violation,
        "severity": table.severity,
        "limit": [limit or None for limit in table.limit],
        "limit_at": [number for number, _ in places],
        "limit_name": [name for _, name in places],
        **{f"limit_{name}": column for name, column in _places(table).items()},
        "blackout": table._blackouts(),
        "lost_generation_mw": table.lost_generation_mw,
        "shortfall_mw": table.shortfall_mw,
        "reference_excess_mw": table.reference_excess_mw,
        "violation_count": table.violation_count,
        "violations": _by_entry(table.violations, table, names),
        "scenario_converged": table.scenario_converged,
        "scenario_violation_count": table.scenario_violation_count,
        "scenario_violations": _by_entry(table.scenario_violations, table, names),
    }
    present = {
        name: jsonable(column) if isinstance(column, np.ndarray) else column
        for name, column in columns.items()
        if column is not None
    }
    rows = (dict(zip(present, row, strict=True)) for row in zip(*present.values(), strict=True))
    return [identify(outage, names) | row for outage, row in zip(table.outages, rows, strict=True)]


def limit_groups(found: StudySummary, limits: BrokenLimits) -> list[Values]:
    """Each limit with its count, its worst value, and the entry that has that."""
    job = found.worst._job
    names, (scenarios, outages) = Names.of(found.worst), job.split(limits.entry)
    groups = _violations(limits, job.ac, names)
    for group, count, scenario, outage in zip(
        groups, limits.count.tolist(), scenarios, outages, strict=True
    ):
        group["count"] = count
        if job.scenarios:
            group["worst_scenario"] = job.scenarios.labels[scenario]
        if limits is not found.scenario_limits:
            group["worst_outage"] = names.outage_in_brief(outage)
    return groups


def base_limits(table: ContingencyTable) -> list[Values]:
    """The limits that the base case breaks, worst first."""
    baseline = table._job.baseline
    standing = baseline.valued(baseline.standing_violations(), intact=True)
    found = Violations._of(table._job.case, standing)
    listed = _violations(found, table._job.ac, Names.of(table))
    return sorted(listed, key=lambda violation: -violation["severity"])


def unit_of(kind: str, ac: bool = True) -> str:
    """Of the values of a kind of violation, as they are shown."""
    return "MW" if kind == "loading" and not ac else _UNITS.get(kind, "p.u.")


def located(areas: Indices, zones: Indices, levels: Floats) -> list[Values]:
    """An interface is in no one place."""
    return [
        dict.fromkeys(PLACE) if math.isnan(place[-1]) else dict(zip(PLACE, place, strict=True))
        for place in zip(areas.tolist(), zones.tolist(), levels.tolist(), strict=True)
    ]


def _places(table: ContingencyTable) -> dict[str, list[Any]]:
    """Where the limit is that sets each entry's severity."""
    found = whereabouts(table._job.case, table._outcomes.rows["limit"], table.limit_row)
    places = located(*found.values())
    return {name: [place[name] for place in places] for name in PLACE}


def _by_entry(
    violations: Violations | None, table: ContingencyTable, names: Names
) -> list[list[Values]] | None:
    if violations is None:
        return None
    lists: list[list[Values]] = [[] for _ in range(len(table))]
    listed = _violations(violations, table._job.ac, names)
    for entry, violation in zip(violations.entry.tolist(), listed, strict=True):
        lists[entry].append(violation)
    return lists


def _violations(violations: Violations, ac: bool, names: Names) -> list[Values]:
    scales = np.where(violations.kind == "angle", math.degrees(1), 1.0)
    numbers = np.column_stack([violations.value, violations.limit, violations.base_value])
    return [
        {"kind": kind}
        | dict(zip(("at", "name"), names.place(kind, row), strict=True))
        | dict(zip(("value", "limit", "base_value"), values, strict=True))
        | {"unit": unit_of(kind, ac), "severity": severity}
        | place
        for kind, row, values, severity, place in zip(
            violations.kind,
            violations.row.tolist(),
            (numbers * scales[:, np.newaxis]).tolist(),
            violations.severity.tolist(),
            located(violations.area, violations.zone, violations.kv),
            strict=True,
        )
    ]
