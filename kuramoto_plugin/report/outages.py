"""Contingency results in words and in rows of text, for the terminal and the HTML page."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.results.summary import StudySummary
from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.contingency.results.violations import BrokenLimits
from kuramoto_plugin.contingency.rule.records import MOST_LISTED
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.wording import counted, listing
from kuramoto_plugin.grid.controls.moves import describe_idle_controls
from kuramoto_plugin.grid.criteria import Rating, falls_back
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.wording import name_buses
from kuramoto_plugin.remedies.breaches import name_limit
from kuramoto_plugin.report.outage_values import (
    PLACE,
    Names,
    Values,
    base_limits,
    entries,
    limit_groups,
)

TextTable: TypeAlias = tuple[list[str], list[list[str]]]
"""A header, and the rows."""

LOSSLESS_NOTE = (
    "This is the lossless screen, which cannot show that an outage is safe: it does not see "
    "voltage problems, and its loadings leave out reactive power. Add --ac for each outage's AC "
    "solution."
)

_UNCHANGED = "same"
"""As in the base case."""
WHERE = "area/zone/kV"
_SKIPPED_NAMED = 5
# An extreme this close to the base case's is taken for it. The angle's is a part of that angle.
_SAME_LOADING, _SAME_VOLTAGE, _SAME_ANGLE = 0.005, 0.0005, 0.05
_LAYOUTS = {"deg": "{:.1f}°", "MW": "{:,.1f} MW", "MVA": "{:,.1f} MVA", "p.u.": "{:.4f}"}


def describe_counts(found: StudySummary) -> str:
    verdicts = ", ".join(f"{count:,} {name}" for name, count in found.verdicts.items() if count)
    if not found.count:
        return "There is no outage to screen." + describe_skipped(found.skipped)
    return (
        f"{_counted(found.count, found)}: {verdicts}; {found.certified:,} proven for the model. "
        + _describe_new_violations(found)
        + ("" if found.worst.settled else " The base case itself has no AC solution.")
        + _describe_scenarios(found)
        + describe_skipped(found.skipped)
    )


def describe_skipped(skipped: Sequence[str]) -> str:
    """A sentence to follow another, or nothing."""
    subject = "1 entry was" if len(skipped) == 1 else f"{len(skipped):,} entries were"
    return f" {subject} skipped for unknown equipment, and not studied." * bool(skipped)


def list_skipped(skipped: Sequence[str]) -> str:
    more = len(skipped) - _SKIPPED_NAMED
    named = " | ".join(skipped[:_SKIPPED_NAMED]) + f" | and {more:,} more" * (more > 0)
    return f"Skipped: {named}." * bool(skipped)


def describe_scope(options: Options) -> str:
    """What is monitored, unless that is everything."""
    if not (monitor := options.watched):
        return ""
    nouns = {"branch": "branches", "bus": "buses", "interface": "interfaces"}
    counts = monitor.to_dict()
    parts = [
        f"{counts[many]:,} {one if counts[many] == 1 else many}"
        for one, many in nouns.items()
        if counts[many]
    ]
    return f"Only these are monitored: {', '.join(parts)}."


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
    if len(base.interface):
        broken.append(
            listing(("interface", "interfaces"), base.interface, table.interfaces.__getitem__)
        )
    if not broken:
        return ""
    share = f"{100 * table._job.options.worsening:.4g}%"
    again = "" if table._job.has_ac_scenarios else f", and new only if {share} worse"
    return f"Already violated in the base case{again}: {'; '.join(broken)}."


def describe_findings(found: StudySummary) -> list[str]:
    """What the counts and the tables leave out, a sentence or two for each matter."""
    job, findings = found.worst._job, [describe_base(found.worst)]
    findings += [list_skipped(found.skipped), describe_scope(job.options)]
    for name, what in (
        ("lost_mw", "Load is lost"),
        ("shortfall_mw", "The remaining units cannot cover what is lost"),
        ("reference_excess_mw", "The reference ends above its PMAX"),
    ):
        if count := found.affected[name]:
            outages = _counted(count, found)
            findings.append(f"{what} in {outages}, by up to {found.largest[name]:,.1f} MW.")
    if found.affected["reference_excess_mw"]:
        findings[-1] += _advise_on_reference(found.worst, job.has_outages)
    if job.ac and found.unsolved > found.worst._blackouts().sum() and not job.scenarios:
        findings.append(
            "No AC solution usually means voltage collapse; "
            "kuramoto loadability --outages gives the share of the load that can be carried."
        )
    findings.append(describe_fallback(job.solution.system, job.options.rating))
    is_advised = found.affected["reference_excess_mw"] or job.slack == "distributed"
    if len(found.unsolved_scenarios) and not is_advised:
        findings.append(
            "The reference alone takes a scenario's imbalance; --slack distributed spreads it."
        )
    if job.ac and not job.options.settings.q_limits and found.count:
        findings.append("Reactive limits are not enforced; --q-limits does that.")
    kinds = {*found.broken_limits.kind, *found.scenario_limits.kind}
    if job.ac and (
        kinds & {"voltage", "voltage_drop"} or len(found.worst.base.voltage) or found.unsolved
    ):
        findings.append(describe_idle_controls(job.case, job.options.settings))
    return list(filter(None, findings))


def describe_outage(table: ContingencyTable) -> list[str]:
    """The first entry in full: what is lost, and each new violation."""
    entry = entries(table[:1])[0]
    lines = [f"Outage of {Names(table._job.case).outage(table.outages[0])}."]
    if entry["islanded"]:
        lines.append(f"Cut off: {name_buses(table._job.case, table.stranded_buses(0))}.")
    if entry["lost_mw"] or entry["lost_generation_mw"]:
        load, generation = entry["lost_mw"], entry["lost_generation_mw"]
        lines.append(f"Lost: {load:,.1f} MW of load and {generation:,.1f} MW of generation.")
    if entry["shortfall_mw"]:
        lines.append(f"The remaining units are {entry['shortfall_mw']:,.1f} MW short.")
    if excess := entry["reference_excess_mw"]:
        advice = _advise_on_reference(table, entry["lost_generation_mw"] > entry["lost_mw"])
        lines.append(f"The reference ends {excess:,.1f} MW above its PMAX.{advice}")
    if entry["blackout"]:
        return lines
    if entry["severity"] is None:
        return [*lines, "No solution was found, so no limit could be checked."]
    count = entry["violation_count"]
    shown = f", of which the worst {MOST_LISTED}" if count > MOST_LISTED else ""
    lines.append(f"New violations ({count:,}{shown}):" if count else "No limit is newly broken.")
    for violation in entry["violations"]:
        value, limit, before = _amounts(violation)
        place = f" ({where(violation)})" if where(violation) else ""
        lines.append(f"  {limit_name(violation)}: {value}, limit {limit}, before {before}{place}")
    fallback = describe_fallback(table._job.solution.system, table._job.options.rating)
    notes = (
        describe_base(table),
        fallback,
        describe_scope(table._job.options),
        list_skipped(table.skipped),
    )
    return lines + list(filter(None, notes))


def base_table(table: ContingencyTable, most: int) -> tuple[str, TextTable] | None:
    """Like one of ``limit_tables``, for the limits that the base case breaks."""
    if not (most and (limits := base_limits(table))):
        return None
    rows = [
        {"limit broken": limit_name(one)}
        | dict(zip(("value", "limit"), _amounts(one), strict=False))
        | {WHERE: where(one, brief=True)}
        for one in limits[:most]
    ]
    shown = f"; the worst {most}" * (len(limits) > most)
    return f"Limits broken in the base case: {len(limits):,}{shown}", as_table(rows)


def where(violation: Values, brief: bool = False) -> str:
    """A violation's area, zone and base voltage, or nothing."""
    if violation["kv"] is None:
        return ""
    area, zone, level = (violation[name] for name in PLACE)
    if brief:
        return f"{area}/{zone}" + f"/{level:g}" * bool(level)
    return f"area {area}, zone {zone}" + f", {level:g} kV" * bool(level)


def amount(value: float | None, unit: str) -> str:
    return _number(_LAYOUTS[unit], value)


def limit_tables(found: StudySummary, most: int) -> list[tuple[str, TextTable]]:
    """A caption and a table with a row for each of the ``most`` worst broken limits."""
    kinds = (
        ("Limits broken before any outage", found.scenario_limits, "scenarios"),
        ("Limits newly broken", found.broken_limits, "outages"),
    )
    return [
        (
            f"{title}: {len(limits):,}" + (f"; the worst {most}" if len(limits) > most else ""),
            _limit_rows(found, limits, noun, most),
        )
        for title, limits, noun in kinds
        if len(limits) and most
    ]


def ranked_rows(table: ContingencyTable) -> TextTable:
    """A row for each entry, which leads with what it breaks.

    An extreme that is still the base case's says nothing of the outage, and gets no number.
    """
    names, rows, base = Names.of(table), [], table._job.baseline
    before = base.readings
    widest, lowest = np.degrees(largest(before.angles)), before.magnitudes.min(initial=np.inf)
    loading = largest(before.flows * base.limits.ratings)
    for outage, entry in zip(table.outages, entries(table, names), strict=True):
        row = {"scenario": entry["scenario"]} if "scenario" in entry else {}
        solves = entry.get("scenario_converged", True)
        row["outage"] = names.outage_in_table(outage) if solves else "any"
        row["result"] = _violation(entry) or _verdict(entry)
        row["loading"] = _if_moved("{:.0%}", entry["max_loading"], loading, _SAME_LOADING)
        row["lowest V"] = _if_moved("{:.3f}", entry.get("min_voltage"), lowest, _SAME_VOLTAGE)
        row["angle"] = _if_moved("{:.1f}°", entry["max_angle_deg"], widest, _SAME_ANGLE * widest)
        is_lost = entry["islanded"] or entry["lost_mw"]
        row["lost load"] = _number("{:,.1f} MW", entry["lost_mw"] if is_lost else None)
        row["lost gen."] = _number("{:,.1f} MW", entry["lost_generation_mw"] or None)
        row["broken before"] = _number("{:,}", entry.get("scenario_violation_count") or None)
        rows.append(row)
    used = {name for row in rows for name, cell in row.items() if cell not in ("", _UNCHANGED)}
    return as_table([{name: cell for name, cell in row.items() if name in used} for row in rows])


def _if_moved(layout: str, value: float | None, before: float, least: float) -> str:
    if value is None:
        return ""
    return _UNCHANGED if abs(value - before) < least else layout.format(value)


def _verdict(entry: Values) -> str:
    if entry.get("scenario_violation_count"):
        return "no further violation"
    return entry["verdict"] + ("" if entry["certified"] else " (not proven)")


def _counted(count: int, found: StudySummary) -> str:
    job, noun = found.worst._job, "outage"
    if job.scenarios:
        noun = "scenario outage" if job.has_outages else "scenario"
    return counted(count, noun)


def _describe_new_violations(found: StudySummary) -> str:
    ac, count = found.worst._job.ac, found.new_violations
    if not count:
        return "No new violation." if ac else "No new violation seen, but voltages are not checked."
    unsolved = "no AC solution" if ac else "no manifold"
    return (
        f"New violations in {_counted(count, found)}"
        + (f", of which {found.unsolved:,} with {unsolved} found." if found.unsolved else ".")
        + ("" if ac else " Voltages are not checked, so there may be more.")
    )


def describe_fallback(system: System, rating: Rating) -> str:
    """That some branches lack the rating that was asked for, or nothing."""
    if not len(rows := system.branches.rows[falls_back(system, rating)]):
        return ""
    named = listing(("branch", "branches"), rows + 1)
    return f"There is no rating {rating} for {named}, so RATE_A applies there after an outage too."


def _describe_scenarios(found: StudySummary) -> str:
    scenarios, sentences = found.worst._job.scenarios, ""
    for chosen, what in (
        (found.unsolved_scenarios, "No AC solution"),
        (found.violating_scenarios, "Limits are broken"),
    ):
        if scenarios and len(chosen):
            named = listing(("scenario", "scenarios"), chosen, scenarios.labels.__getitem__)
            share = f"{len(chosen):,} of {len(scenarios):,}"
            sentences += f" {what} even before any outage in {named} ({share})."
    return sentences


def _advise_on_reference(table: ContingencyTable, takes_power: bool) -> str:
    job, advice = table._job, ""
    if takes_power and job.options.pickup == "reference":
        advice = " That distorts the flows near it; --pickup shared spreads what an outage takes."
    elif job.ac and job.has_outages:
        advice = " It takes the change in losses."
    is_scheduled = job.baseline.schedules_an_excess
    if excess := job.baseline.reference_excess_mw:
        advice += (
            f" It is {excess:,.1f} MW above in the base case{', by its own PG' * is_scheduled}."
        )
    if ((excess and not is_scheduled) or job.has_ac_scenarios) and job.slack == "reference":
        advice += " --slack distributed spreads the imbalance of the intact grid."
    return advice


def _limit_rows(found: StudySummary, limits: BrokenLimits, noun: str, most: int) -> TextTable:
    return as_table(
        [
            {"limit broken": limit_name(group), noun: f"{group['count']:,}"}
            | dict(zip(("worst", "limit", "base"), _amounts(group), strict=True))
            | ({"worst in": group["worst_scenario"]} if "worst_scenario" in group else {})
            | ({"worst after": group["worst_outage"]} if "worst_outage" in group else {})
            | {WHERE: where(group, brief=True)}
            for group in limit_groups(found, limits)[:most]
        ]
    )


def as_table(rows: list[dict[str, str]]) -> TextTable:
    return list(rows[0]) if rows else [], [list(row.values()) for row in rows]


def limit_name(violation: Values) -> str:
    return name_limit(violation["kind"], violation["name"])


def _amounts(violation: Values) -> list[str]:
    layout = _LAYOUTS[violation["unit"]]
    return [layout.format(violation[name]) for name in ("value", "limit", "base_value")]


def _number(layout: str, value: float | None) -> str:
    return "" if value is None else layout.format(value)


def _violation(entry: Values) -> str:
    if not entry.get("scenario_converged", True):
        return "the scenario does not solve"
    if entry["blackout"]:
        return "blackout"
    if entry["severity"] is None:
        return "did not converge" if "converged" in entry else "no manifold found"
    parts = [f"{entry['shortfall_mw']:,.1f} MW short"] if entry["shortfall_mw"] else []
    if entry["severity"] > 1:
        noun = "bus" if entry["limit"].startswith("voltage") else "branch"
        at = f"{entry['limit'].replace('_', ' ')} at {noun} {entry['limit_at']}"
        parts.append(entry["limit_name"] if entry["limit"] == "interface" else at)
    more = entry["violation_count"] - 1
    return ", ".join(parts) + (f" and {more:,} more" if more > 0 else "")
