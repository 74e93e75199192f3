"""``kuramoto report``."""

from pathlib import Path
from typing import Annotated

import typer

from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.entries import summarize_study
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, print_json, progress_bar, say
from kuramoto_plugin.cli.summary import summarize_grid


def report(
    case: options.CaseArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    ac: options.AcOption = False,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    as_json: options.JsonOption = False,
) -> int:
    """Write the verdict and its evidence as one HTML page."""
    from kuramoto_plugin.report import page  # matplotlib is slow to import

    with progress_bar() as bar:
        bar.add_task("Writing the report", total=None)
        evidence = page.report(case, output, options.to_radians(gamma), ac, slack.value)
    screening, confirmation = evidence.screening, evidence.confirmation
    if as_json:
        outages = evidence.outages and summarize_study(evidence.outages)
        more = {"contingencies": outages, "validation": confirmation, "report": str(output)}
        print_json(summarize_grid(evidence.grid, screening) | more)
    else:
        say(f"{screening.verdict}: {screening.reason}")
        say(f"Wrote {output}.")
    refuted = confirmation is not None and not confirmation.confirmed
    return ALL_WELL if evidence.is_synchronized and not refuted else FINDING
