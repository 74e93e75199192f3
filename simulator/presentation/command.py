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
from ..validation.defaults import CLEARING, NOMINAL_FREQUENCY, T_END, VALIDATION_STEPS
from . import machine_options

if TYPE_CHECKING:
    from ..validation.grid_or_network import Subject

_TRIP_CAVEAT = "--trip keeps the voltages and injections from before; --outage solves them anew."
_SWING_CAVEAT = (
    "The phase model has no fault, machine reactances or exciters, so real swings may be wider: "
    "--dyr follows the real machines."
)
_OF_THE_PHASE_MODEL = [
    *("gamma", "trip", "frequencies", "seed", "max_steps", "pickup", "inertia_constant"),
    "algebraic",
]


def simulate(
    context: typer.Context,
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
    skip_unknown: options.SkipUnknownOption = False,
    pickup: options.PickupOption = options.PickupChoice.REFERENCE,
    q_limits: options.QLimitsOption = False,
    controls: options.ControlsOption = None,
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
    dyr: machine_options.DyrOption = None,
    fault: Annotated[
        int | None, typer.Option(metavar="BUS", help="A three-phase fault, cleared by --outage.")
    ] = None,
    clearing: machine_options.ClearingOption = CLEARING,
    t_end: machine_options.EndOption = T_END,
    max_spread: machine_options.SpreadOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Follow the phase model in time, or with --dyr or --fault the real machines."""
    if outages is not None and outage is None:
        raise InputError("--outages holds the label that --outage names, so give that too")
    if outages is None:
        _refuse(context, ["skip_unknown"], "needs --outages")
    settings = Settings.of(slack.value, q_limits, controls)
    if fault is None:
        _refuse(context, ["clearing"], "is how long --fault lasts, so give that too")
    if dyr is not None or fault is not None:
        from .transient_command import disturbance, follow_machines

        _refuse(context, _OF_THE_PHASE_MODEL, "is for the phase model, not for --dyr or --fault")
        grid = open_grid(case, settings)
        found = None if outage is None else find_outage(grid.case, outage, outages, skip_unknown)
        events = disturbance(grid.case, fault, clearing, t_end, max_spread)
        hertz = nominal_frequency if _is_given(context, "nominal_frequency") else None
        return follow_machines(grid, dyr, hertz, found, *events, plot, output, as_json)
    _refuse(context, ["t_end", "max_spread", "controls"], "needs --dyr or --fault")

    # Every command loads this module, and no other should wait for numba or JAX.
    from ..validation.grid_options import GridOptions
    from ..validation.grid_or_network import NetworkSubject
    from ..validation.machines import Machines
    from . import trajectory_files

    limit = options.to_radians(gamma)
    machines = Machines.of(inertia_constant, nominal_frequency)
    for_grid = GridOptions(settings, pickup.value, machines)
    subject: Subject
    if frequencies:
        for_grid.refuse_for_network(outage)
        subject = NetworkSubject(*options.load_network(case, frequencies), algebraic)
    else:
        grid = open_grid(case, for_grid.settings)
        found = None if outage is None else find_outage(grid.case, outage, outages, skip_unknown)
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
        where = "in the time domain" if frequencies else "by the phase model"
        say(f"{check.verdict}: {status} {where}", "bold green" if well else "bold red")
        say(check.reason)
        for path in paths if check.run else ():
            say(f"Wrote {path}.")
        if note:
            say()
            say(note["note"], "dim")
    for path in () if check.run else paths:
        complain("warning", f"{path} was not written, as there is no run")
    return ALL_WELL if well else FINDING


def _is_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _refuse(context: typer.Context, names: list[str], why: str) -> None:
    for name in names:
        if _is_given(context, name):
            raise InputError(f"--{name.replace('_', '-')} {why}")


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
