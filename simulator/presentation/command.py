"""``kuramoto simulate``."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.figures import check_figure_path, write_figure
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, complain, print_json, say
from kuramoto_plugin.contingency.inputs.listing import find_outage
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.results import LOSSLESS_CAVEAT
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.case_input import open_grid

from ..dynamics.events import Trip
from ..validation.defaults import NOMINAL_FREQUENCY, VALIDATION_STEPS

if TYPE_CHECKING:
    from ..validation.grid_or_network import Subject

_TRIP_CAVEAT = "--trip keeps the voltages and injections from before; --outage solves them anew."
_SWING_CAVEAT = (
    "This is not a transient-stability study: it has no fault, machine reactances or exciters, "
    "so real swings may be wider."
)


def simulate(
    case: options.CaseArgument,
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    trip: Annotated[
        list[str] | None,
        typer.Option(metavar="BRANCH@TIME", help="Open a branch, counted from 1. Repeatable."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the run (.png, .svg or .pdf).")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the run (.csv or .npz)."),
    ] = None,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    frequencies: options.FrequenciesOption = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the disturbance.")] = 0,
    max_steps: Annotated[int, typer.Option(min=1, help="When to give up.")] = VALIDATION_STEPS,
    outage: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL_OR_BRANCH",
            help="Start with this outage: 35, 16-17, 'generator 3', 'bus 16' or a label.",
        ),
    ] = None,
    outages: options.OutagesOption = None,
    pickup: options.PickupOption = options.PickupChoice.REFERENCE,
    q_limits: options.QLimitsOption = False,
    inertia_constant: options.InertiaOption = None,
    nominal_frequency: options.FrequencyOption = NOMINAL_FREQUENCY,
    algebraic: Annotated[
        bool | None,
        typer.Option(
            "--algebraic/--no-algebraic",
            help="Keep the nodes beside negative weights in balance. The default for a case.",
            show_default=False,
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> int:
    """Check the verdict in time, after a disturbance, an outage or trips."""
    # Every command loads this module, and no other should wait for numba or JAX.
    from ..validation.grid_options import GridOptions
    from ..validation.grid_or_network import NetworkSubject
    from ..validation.machines import Machines
    from . import trajectory_files

    limit = options.to_radians(gamma)
    machines = Machines.of(inertia_constant, nominal_frequency)
    for_grid = GridOptions(Settings(slack.value, q_limits), pickup.value, machines)
    if outages is not None and outage is None:
        raise InputError("--outages holds the label that --outage names, so give that too")
    subject: Subject
    if frequencies:
        for_grid.refuse_for_network(outage)
        subject = NetworkSubject(*options.load_network(case, frequencies), algebraic)
    else:
        grid = open_grid(case, for_grid.settings)
        found = None if outage is None else find_outage(grid.case, outage, outages)
        subject = for_grid.subject(grid, found, algebraic)
    trips = [_parse_trip(text, subject) for text in trip or ()]
    if plot:
        check_figure_path(plot)
    if output:
        trajectory_files.check_run_path(output, subject)

    from .confirmation import summarize

    summary = summarize(subject, limit, trips, seed, max_steps)
    check, paths = summary.check, [path for path in (plot, output) if path]
    if check.run and plot:
        write_figure(summary.figure(), plot)
    if check.run and output:
        trajectory_files.write_run(check.run, subject, output)

    well = summary.is_well
    caveats = {LOSSLESS_CAVEAT: True, _TRIP_CAVEAT: trips, _SWING_CAVEAT: machines}
    note = {} if frequencies else {"note": " ".join(filter(caveats.get, caveats))}
    if as_json:
        print_json(summary.to_dict() | note)
    else:
        status = "confirmed" if check.confirmed else "not confirmed"
        say(f"{check.verdict}: {status} in the time domain", "bold green" if well else "bold red")
        say(check.reason)
        for path in paths if check.run else ():
            say(f"Wrote {path}.")
        if note:
            say()
            say(note["note"], "dim")
    for path in () if check.run else paths:
        complain("warning", f"{path} was not written, as there is no run")
    return ALL_WELL if well else FINDING


def _parse_trip(text: str, subject: "Subject") -> Trip:
    branch, _, moment = text.partition("@")
    try:
        number, time = int(branch), float(moment)
    except ValueError:
        raise InputError(f"--trip takes BRANCH@TIME, as in 7@0.5, not {text!r}") from None
    if not 1 <= number <= subject.edge_row_count:
        nouns = subject.words.edge_nouns[1]
        raise InputError(f"--trip {text}: the {nouns} are numbered 1 to {subject.edge_row_count}")
    if not 0 <= time < math.inf:
        raise InputError(f"--trip {text}: the time must be finite and not negative")
    return Trip(number - 1, time)
