"""``kuramoto report``."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.entries import is_all_well, summarize_study
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, print_json, progress_bar, say
from kuramoto_plugin.cli.summary import summarize_grid
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.running.executors import check_threads, dask_client
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.report.answers import answers_of, overall
from kuramoto_plugin.report.page_data import (
    DEFAULT_FREQUENCY,
    DEFAULT_INERTIA,
    DEFAULT_TOP,
    Request,
)


def report(
    case: options.CaseArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    outages: options.OutagesOption = None,
    scenarios: options.ScenariosOption = None,
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    ac: Annotated[
        bool, typer.Option("--ac/--no-ac", help="Solve each outage in AC, or only screen it.")
    ] = True,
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
    top: options.TopOption = DEFAULT_TOP,
    inertia_constant: Annotated[
        float, typer.Option(metavar="SECONDS", help="H of every unit, for the phase model's run.")
    ] = DEFAULT_INERTIA,
    nominal_frequency: options.FrequencyOption = DEFAULT_FREQUENCY,
    dyr: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Assess stability with these machines.")
    ] = None,
    remedies: Annotated[
        bool,
        typer.Option("--remedies/--no-remedies", help="Search for what clears the violations."),
    ] = True,
    threads: options.ThreadsOption = None,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Write one HTML page: violations, stability, room to collapse, and remedies."""
    from kuramoto_plugin.report.page import write_page  # matplotlib is slow to import

    limit = options.to_radians(gamma)
    chosen = Options(
        limit,
        ac,
        Settings.of(slack.value, q_limits, controls),
        pickup.value,
        rating.value,
        voltage_drop,
        monitor,
        voltage_band,
        worsening,
        skip_unknown=skip_unknown,
    )
    cluster = nullcontext() if scheduler is None else dask_client(scheduler)
    with cluster as client, progress_bar("Writing the report") as progress:
        request = Request(
            options=chosen,
            outages=outages,
            scenarios=scenarios,
            top=top,
            inertia_constant=inertia_constant,
            nominal_frequency=nominal_frequency,
            executor=client,
            threads=check_threads(threads, in_process=client is None),
            dynamics=dyr,
            remedies=remedies,
            progress=lambda done, total: progress(done, total + 1),
        )
        data = write_page(case, output, request)

    screening, confirmation = data.screening, data.confirmation
    level, headline = overall(answers := answers_of(data))
    if as_json:
        print_json(
            summarize_grid(data.grid, screening, data.limits)
            | {
                "contingencies": data.outages and summarize_study(data.outages, top),
                "validation": confirmation,
                "report": str(output),
                "level": level.name.lower(),
                "headline": headline,
                "stability": data.stability and data.stability.to_dict(),
                "worst_outage_validation": data.followed and data.followed[1],
            }
        )
    else:
        say(headline, "bold")
        for answer in answers:
            say(f"  {answer.question} {answer.short}.")
        say(f"Wrote {output}.")
    refuted = confirmation is not None and not confirmation.confirmed
    study, refuted = data.outages, refuted or bool(data.stability and data.stability.unstable)
    if study and (study.skipped or (planning and not is_all_well(study, planning))):
        return FINDING
    return ALL_WELL if data.is_synchronized and not refuted else FINDING
