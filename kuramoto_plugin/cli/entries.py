"""The summary of a contingency study, as JSON and for the terminal."""

from kuramoto_plugin.cli.entry_writers import FORMAT_VERSION
from kuramoto_plugin.cli.output import print_table, say
from kuramoto_plugin.cli.summary import Summary, bus_numbers
from kuramoto_plugin.contingency.results.summary import StudySummary
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.report.outage_values import base_limits, entries, limit_groups
from kuramoto_plugin.report.outages import (
    LOSSLESS_NOTE,
    base_table,
    describe_counts,
    describe_findings,
    limit_tables,
    ranked_rows,
)


def summarize_study(found: StudySummary, top: int | None = None) -> Summary:
    worst, job = found.worst[:top], found.worst._job
    counts = ("count", "verdicts", "certified", "new_violations", "unsolved", "resumed")
    labels = job.scenarios.labels if job.scenarios else ()
    note = None if job.ac else LOSSLESS_NOTE
    return {
        "format_version": FORMAT_VERSION,
        **{name: getattr(found, name) for name in counts},
        "settled": worst.settled,
        "base_violations": {
            "angle": worst.base.angle + 1,
            "loading": worst.base.loading + 1,
            "voltage": bus_numbers(job.case, worst.base.voltage),
            "interface": [worst.interfaces[place] for place in worst.base.interface],
        },
        "worst": [
            entry | {"stranded_buses": bus_numbers(job.case, worst.stranded_buses(place))}
            for place, entry in enumerate(entries(worst))
        ],
        "base_limits": base_limits(worst),
        "skipped": found.skipped,
        "note": note,
        "options": job.options.extras(),
        "affected": found.affected,
        "largest": found.largest,
        "broken_limits": limit_groups(found, found.broken_limits),
        "scenario_limits": limit_groups(found, found.scenario_limits),
        "unsolved_scenarios": [labels[number] for number in found.unsolved_scenarios],
        "violating_scenarios": [labels[number] for number in found.violating_scenarios],
        "findings": [describe_counts(found), *describe_findings(found), *filter(None, [note])],
    }


def print_study(found: StudySummary, top: int, planning: bool = False) -> None:
    say(describe_counts(found), "bold")
    if found.resumed:
        say(f"{found.resumed:,} of them were already in the output.")
    for finding in describe_findings(found):
        say(finding)
    standing = [base_table(found.worst, top)] if planning else []
    for caption, table in [*filter(None, standing), *limit_tables(found, top)]:
        say()
        say(caption, "bold")
        print_table(*table)
    if len(worst := found.worst[:top]):
        say()
        print_table(*ranked_rows(worst))
    if not worst._job.ac:
        say()
        say(LOSSLESS_NOTE)


def is_all_well(found: StudySummary, planning: bool = False) -> bool:
    if found.skipped or (planning and len(found.worst._job.baseline.standing_violations())):
        return False
    findings = found.new_violations or found.affected["lost_mw"] or len(found.violating_scenarios)
    synchronized = found.verdicts[Verdict.SYNCHRONIZED] == found.count
    return synchronized and found.worst.settled and not findings
