"""``kuramoto loadability --outages``."""

import math

from kuramoto_plugin.cases import Case
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, print_json, print_table, say
from kuramoto_plugin.contingency.margins import OutageMargins
from kuramoto_plugin.grid.controls.moves import describe_following
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.wording import name_rule, rounded_down
from kuramoto_plugin.report.outage_values import Names, identify
from kuramoto_plugin.report.outages import describe_skipped


def show_margins(
    case: Case, margins: OutageMargins, settings: Settings, skipped: list[str], as_json: bool
) -> int:
    """Print the worst outages' limits, and return the command's status."""
    names, q_limits = Names(case), settings.q_limits
    places = [names.place("voltage", row) for row in margins.weakest_bus.tolist()]
    columns = margins.outages, margins.factor.tolist(), margins.cause, places, margins.lost_mw
    rows = list(zip(*columns, strict=True))
    if as_json:
        listed = [
            identify(outage, names)
            | {"factor": factor, "cause": cause, "weakest_bus": bus[0], "lost_mw": lost}
            for outage, factor, cause, bus, lost in rows
        ]
        summary = {"factor": margins.base_factor, "q_limits": q_limits, "skipped": skipped}
        print_json(summary | {"outages": listed})
    else:
        say(f"AC limit {name_rule(q_limits)}: {_factor(margins.base_factor)} when intact.", "bold")
        say("These outages leave the least room. Below 1, the grid has no solution as it stands.")
        if skipped:
            say(describe_skipped(skipped).strip(), "bold red")
        if following := describe_following(case, settings):
            say(following)
        say()
        print_table(
            ["outage", "factor", "cause", "weakest", "lost load"],
            [
                [
                    names.outage_in_brief(outage)
                    if outage.label
                    else names.outage_in_table(outage),
                    _factor(factor),
                    (cause or "").replace("_", " "),
                    bus[1] or "",
                    f"{lost:,.1f} MW" if lost else "",
                ]
                for outage, factor, cause, bus, lost in rows
            ],
        )
    return ALL_WELL if (margins.factor >= 1).all() and not skipped else FINDING


def _factor(factor: float) -> str:
    if math.isnan(factor):
        return "not found"
    return rounded_down(factor) if math.isfinite(factor) else "no limit"
