"""Contingency results in degrees and in the case's own numbers."""

from typing import Any

import numpy as np
from pypower.idx_bus import BUS_I

from kuramoto_plugin.cases import Case, describe_branch, describe_generator
from kuramoto_plugin.contingency.outages import Outage
from kuramoto_plugin.contingency.summary import StudySummary
from kuramoto_plugin.contingency.table import ContingencyTable
from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.core.wording import listing
from kuramoto_plugin.grid.wording import name_buses

LOSSLESS_NOTE = (
    "This is the lossless screen: it does not see voltage problems, and its loadings leave out "
    "reactive power. Add --ac for each outage's AC solution."
)

_NAMED = 3


def entries(table: ContingencyTable) -> list[dict[str, Any]]:
    """Plain values for each entry, with ``None`` where there is no number."""
    job = table._job
    scenario, outages = job.split(table.index)
    at_bus = table.limit == "voltage"
    places = table.limit_row + 1
    places[at_bus] = job.case["bus"][table.limit_row[at_bus], BUS_I]
    columns = {
        "scenario": job.scenarios and [job.scenarios.labels[number] for number in scenario],
        "label": outages.labels.tolist(),
        "branches": [(outages.branches[k] + 1).tolist() for k in range(len(table))],
        "generators": [(outages.generators[k] + 1).tolist() for k in range(len(table))],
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
        "limit_at": [place or None for place in places.tolist()],
    }
    present = {
        name: jsonable(column) if isinstance(column, np.ndarray) else column
        for name, column in columns.items()
        if column is not None
    }
    return [dict(zip(present, row, strict=True)) for row in zip(*present.values(), strict=True)]


def describe_counts(found: StudySummary) -> str:
    verdicts = ", ".join(f"{count:,} {name}" for name, count in found.verdicts.items() if count)
    noun = "scenario outages" if found.worst.scenario is not None else "outages"
    if not found.count:
        return "There is no outage to screen."
    unsolved = "no manifold" if found.worst.converged is None else "no AC solution"
    return (
        f"{found.count:,} {noun}: {verdicts}; {found.certified:,} proven for the model. "
        f"New violations: {found.new_violations:,}"
        + (f", of which {found.unsolved:,} with {unsolved} found." if found.unsolved else ".")
    )


def describe_base(table: ContingencyTable) -> str:
    """The limits that are broken before any outage, or nothing."""
    base, nouns = table.base, ("branch", "branches")
    broken = [
        f"{limit} at {listing(nouns, rows + 1)}"
        for limit, rows in (("angle", base.angle), ("loading", base.loading))
        if len(rows)
    ]
    if len(base.voltage):
        broken.append(f"voltage at {name_buses(table._job.case, base.voltage)}")
    if not broken:
        return ""
    return f"Already violated in the base case, and new only if 10% worse: {'; '.join(broken)}."


def ranked_rows(table: ContingencyTable) -> tuple[list[str], list[list[str]]]:
    """A header and a row of text for each entry."""
    case, rows = table._job.case, []
    for outage, entry in zip(table.outages, entries(table), strict=True):
        row = {"scenario": entry["scenario"]} if "scenario" in entry else {}
        row["outage"] = _name(case, outage)
        row["verdict"] = entry["verdict"] + ("" if entry["certified"] else " (not proven)")
        row["angle"] = _number("{:.1f}°", entry["max_angle_deg"])
        row["loading"] = _number("{:.0%}", entry["max_loading"])
        if "min_voltage" in entry:
            row["lowest V"] = _number("{:.3f}", entry["min_voltage"])
        row["lost MW"] = _number("{:,.1f}", entry["lost_mw"] if entry["islanded"] else None)
        row["new violation"] = _violation(entry)
        rows.append(row)
    return list(rows[0]) if rows else [], [list(row.values()) for row in rows]


def _name(case: Case, outage: Outage) -> str:
    parts = [describe_branch(case, row) for row in outage.branches]
    parts += [describe_generator(case, row) for row in outage.generators]
    equipment = ", ".join(parts[:_NAMED]) or "none"
    if len(parts) > _NAMED:
        equipment += f" and {len(parts) - _NAMED} more"
    return f"{outage.label}: {equipment}" if outage.label else equipment


def _number(layout: str, value: float | None) -> str:
    return "" if value is None else layout.format(value)


def _violation(entry: dict[str, Any]) -> str:
    if entry["severity"] is None:
        return "did not converge" if "converged" in entry else "no manifold found"
    if not entry["new_violation"]:
        return ""
    noun = "bus" if entry["limit"] == "voltage" else "branch"
    return f"{entry['limit']} at {noun} {entry['limit_at']}"
