"""Broken limits as the remedies report them, and their words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kuramoto_plugin.cases import Case, describe_branch, describe_bus, describe_generator
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.criteria import LIMITS
from kuramoto_plugin.remedies.survey import Found, Survey, Surveyor

NO_SOLUTION, SHORTFALL = "no_solution", "shortfall"

_NAMED = 3


@dataclass(frozen=True, repr=False, eq=False)
class Breach(Result):
    """A broken limit at its worst, in radians, MVA, MW or per unit."""

    kind: str
    """A kind of ``kp.Violations``; or "no_solution" or "shortfall", which have no row."""
    row: int
    name: str
    """That of the branch, the bus or the interface."""
    outage: Outage | None
    """``None`` for the intact grid."""
    value: float
    limit: float
    why: str = ""
    """Why it is left."""


def worst_broken(survey: Survey) -> Found:
    """Each broken limit once, where it is worst, and the worst first."""
    broken = survey.found.take(survey.found.stresses > 1)
    return broken.take(broken.worst(broken.stresses))


def breaches_of(
    surveyor: Surveyor, survey: Survey, found: Found, whys: Sequence[str]
) -> list[Breach]:
    kinds, rows = survey.normal.kinds[found.gauges], survey.normal.rows[found.gauges]
    units = np.where(
        survey.normal.is_flow[found.gauges], survey.baseline.solution.case["baseMVA"], 1.0
    )
    amounts = np.abs(found.values) * units, np.abs(survey.by_entry("bounds", found)) * units
    columns = (column.tolist() for column in (kinds, rows, found.entries, *amounts))
    return [
        Breach(
            LIMITS[kind],
            row,
            survey.baseline.name_place(kind, row),
            surveyor.outage(entry),
            value,
            limit,
            why,
        )
        for kind, row, entry, value, limit, why in zip(*columns, whys, strict=True)
    ]


def failures_of(surveyor: Surveyor, survey: Survey, why: str) -> list[Breach]:
    """The outages with no solution, and then those that the remaining units cannot cover."""
    shortfalls = survey.rows["shortfall_mw"] * survey.rows["converged"]
    short = zip(survey.entries[shortfalls > 0], shortfalls[shortfalls > 0].tolist(), strict=True)
    outage, nan = surveyor.outage, math.nan
    return [
        *(Breach(NO_SOLUTION, -1, "", outage(entry), nan, nan, why) for entry in survey.unsolved),
        *(Breach(SHORTFALL, -1, "", outage(entry), mw, 0.0, why) for entry, mw in short),
    ]


def name_outage(case: Case, outage: Outage) -> str:
    if outage.label:
        return outage.label
    parts = [describe_bus(case, row) for row in outage.buses]
    parts += [describe_branch(case, row) for row in outage.branches]
    parts += [describe_generator(case, row) for row in outage.generators]
    more = f" and {len(parts) - _NAMED} more" if len(parts) > _NAMED else ""
    return (
        (", ".join(parts[:_NAMED]) or "nothing") + more + " with its changes" * bool(outage.changes)
    )


def name_limit(kind: str, place: str) -> str:
    """As in "loading at branch 3 (2–3)"."""
    words = "flow" if kind == "interface" else kind.replace("_", " ")
    return f"{words} at {place}" if place else words


def name_amount(kind: str, value: float, limit: float) -> str:
    if kind in ("loading", "interface"):
        return f"{value / limit:.1%} of {limit:,.5g} {'MVA' if kind == 'loading' else 'MW'}"
    if kind == "angle":
        return f"{degrees(value)}, above {degrees(limit)}"
    if kind in (SHORTFALL, NO_SOLUTION):
        return f"{value:,.1f} MW" if kind == SHORTFALL else ""
    return f"{value:.4f} p.u., {'above' if value > limit else 'below'} {limit:.4f}"
