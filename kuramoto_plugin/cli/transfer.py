"""``kuramoto transfer``."""

import re
from typing import Annotated

import typer

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, print_json, say
from kuramoto_plugin.cli.searches import breaks_a_limit, print_first, searching
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.case_input import open_grid
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.remedies import search_transfer
from kuramoto_plugin.lists.subsystem import Subsystem, subsystem_in
from kuramoto_plugin.remedies.shift import Terminal
from kuramoto_plugin.report.remedies import (
    barrier_rows,
    barrier_values,
    breach_rows,
    breach_values,
)

_FORMS = "'bus 16', 'area 1,2', 'zone 3', 'units at 30,31' or 'rest'"
_BUS = re.compile(r"(?:bus[ :=]*)?([0-9]{1,15})")


def transfer(
    case: options.CaseArgument,
    source: Annotated[str, typer.Option("--from", metavar="SOURCE", help=f"{_FORMS}.")],
    sink: Annotated[str, typer.Option("--to", metavar="SINK", help="As for --from.")],
    outages: options.OutagesOption = None,
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    q_limits: options.QLimitsOption = False,
    controls: options.ControlsOption = None,
    rating: options.RatingOption = options.RatingChoice.A,
    voltage_drop: options.VoltageDropOption = None,
    monitor: options.MonitorOption = None,
    voltage_band: options.VoltageBandOption = None,
    worsening: options.WorseningOption = DEFAULT_WORSENING,
    skip_unknown: options.SkipUnknownOption = False,
    planning: options.PlanningOption = False,
    pickup: options.PickupOption = options.PickupChoice.REFERENCE,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    top: options.TopOption = 10,
    threads: options.ThreadsOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Find how much power can be moved or connected, intact and after any outage."""
    settings = Settings.of(slack.value, q_limits, controls)
    widest = options.to_radians(gamma)
    scope = voltage_drop, monitor, voltage_band, worsening
    chosen = Options(
        widest, True, settings, pickup.value, rating.value, *scope, skip_unknown=skip_unknown
    )
    grid = open_grid(case, settings)
    ends = _terminal(grid.case, "--from", source), _terminal(grid.case, "--to", sink)
    with searching() as progress:
        limit = search_transfer(grid, chosen, *ends, outages, hooks(), threads, progress)

    if as_json:
        first, *following = barrier_values(grid.case, [limit, *limit.following])
        broken = breach_values(grid.case, limit.already_broken)
        lists = {"following": following, "already_broken": broken, "skipped": limit.skipped}
        print_json(first | {"reason": limit.reason} | lists)
    else:
        say(limit.reason, "bold" if limit.mw else "bold red")
        print_first("The next limits", barrier_rows(grid.case, limit.following), top)
        print_first("Broken with no transfer", breach_rows(grid.case, limit.already_broken), top)
    is_doubtful = limit.skipped or (planning and breaks_a_limit(grid, chosen))
    return ALL_WELL if limit.mw and not is_doubtful else FINDING


def _terminal(case: Case, flag: str, text: str) -> Terminal:
    """A bare number is a bus."""
    name = " ".join(text.casefold().split())
    if name in ("rest", "all"):
        return Subsystem()
    if match := _BUS.fullmatch(name):
        with errors_at(f"{flag} {text!r:.60}"):
            return int(bus_rows(case, [int(match[1])])[0])
    if re.match(r"bus\b", name):
        raise InputError(f"{flag} takes one bus; for the units at several, say 'units at 30,31'")
    if subsystem := subsystem_in(re.sub("^units at", "buses", re.sub("[:=]", " ", name))):
        return subsystem
    raise InputError(f"{flag} {text!r:.60} is none of the forms {_FORMS}")
