"""``kuramoto loadability``."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from kuramoto_plugin.cases import Case, describe_bus
from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.figures import check_figure_path, write_figure
from kuramoto_plugin.cli.margins import show_margins
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, print_json, print_table, progress_bar, say
from kuramoto_plugin.cli.summary import summarize_limit
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.running.executors import check_threads
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.grid.loadability import AcLimits
from kuramoto_plugin.grid.results import Loadability
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.case_input import open_grid, open_target
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.studies import list_outages, search_margins
from kuramoto_plugin.lists.stale import Stale


def loadability(
    case: options.CaseArgument,
    target: Annotated[
        str | None,
        typer.Option(metavar="CASE", help="Move towards this case's load and generation."),
    ] = None,
    q_limits: options.QLimitsOption = False,
    controls: options.ControlsOption = None,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the P–V curve (.png, .svg or .pdf).")
    ] = None,
    outages: options.OutagesOption = None,
    pickup: options.PickupOption = options.PickupChoice.REFERENCE,
    skip_unknown: options.SkipUnknownOption = False,
    top: options.TopOption = 10,
    as_json: options.JsonOption = False,
) -> int:
    """Find how far the load can grow before the AC power flow has no solution."""
    if plot:
        check_figure_path(plot)
    if outages is None and pickup is not options.PickupChoice.REFERENCE:
        raise InputError("--pickup needs --outages")
    if outages is None and skip_unknown:
        raise InputError("--skip-unknown needs --outages")
    if outages is not None and (plot or slack is not options.SlackChoice.REFERENCE):
        raise InputError("--outages goes with neither --plot nor --slack distributed")
    grid = open_grid(case, Settings.of(slack.value, q_limits, controls))
    loaded, aim = grid.case, open_target(grid, target)
    if outages is not None:
        chosen = Options(ac=True, settings=grid.settings, pickup=pickup.value)
        listed = list_outages(loaded, outages, hooks(), stale := Stale(skip_unknown))
        threads = check_threads(None, in_process=True)
        with progress_bar("Searching"):  # how many loadings it takes is not known
            margins = search_margins(grid, listed, aim, chosen, threads, top)
        return show_margins(loaded, margins, grid.settings, stale.entries, as_json)

    limits = AcLimits.of(grid, aim.case if aim else None)
    limit = limits.within if q_limits else limits.without
    if limit is None:
        raise SolveError(" ".join(limits.obstacles))
    if plot:
        _draw(loaded, limits, aim is not None, plot)

    if as_json:
        magnitudes = np.abs(limit.voltages[:, limit.weakest_buses]).T
        curve = {"factors": limit.factors, "weakest_voltages": magnitudes}
        print_json(summarize_limit(loaded, limit) | {"q_limits": q_limits} | curve)
    else:
        _print(loaded, limit, limits)
        if plot:
            say(f"Wrote {plot}.")
    return ALL_WELL if limit.factor >= 1 else FINDING


def _print(case: Case, limit: Loadability, limits: AcLimits) -> None:
    say(limit.reason, "bold" if limit.factor >= 1 else "bold red")
    if len(limit.factors) and len(rows := limit.weakest_buses):
        first, last = np.abs(limit.voltages[[0, -1]][:, rows])
        say()
        print_table(
            ["weakest", f"p.u. at {limit.factors[0]:g}", "p.u. at the limit"],
            [
                [describe_bus(case, row), f"{before:.3f}", f"{after:.3f}"]
                for row, before, after in zip(rows, first, last, strict=True)
            ],
        )
        say()
    for sentence in limits.sentences():
        if sentence != limit.reason:
            say(sentence)


def _draw(case: Case, limits: AcLimits, has_target: bool, path: Path) -> None:
    from matplotlib.figure import Figure  # it is slow to import

    from kuramoto_plugin.report.pv_curve import draw_pv_curve

    figure = Figure(figsize=(9, 5), layout="constrained")
    draw_pv_curve(figure.subplots(), case, limits.by_rule, has_target)
    write_figure(figure, path)
