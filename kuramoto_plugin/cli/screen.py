"""``kuramoto screen``."""

from typing import Annotated

import typer

from kuramoto_plugin.cli import options
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, print_json
from kuramoto_plugin.cli.summary import is_well, print_summary, summarize_grid, summarize_network
from kuramoto_plugin.core.checks import DEFAULT_ORDER, check_order
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.screening import DISPLAY_TOLERANCE
from kuramoto_plugin.grid.loadability import AcLimits
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.case_input import open_grid


def screen(
    case: options.CaseArgument,
    gamma: options.GammaOption = options.DEFAULT_DEGREES,
    order: Annotated[int, typer.Option(help="The odd order to start from.")] = DEFAULT_ORDER,
    slack: options.SlackOption = options.SlackChoice.REFERENCE,
    frequencies: options.FrequenciesOption = None,
    as_json: options.JsonOption = False,
    q_limits: options.QLimitsOption = False,
    controls: options.ControlsOption = None,
) -> int:
    """Give the verdict, the AC limit and the most stressed branches."""
    limit, order = options.to_radians(gamma), check_order(order)
    limits = None
    if frequencies:
        if q_limits or controls:
            flag = "--q-limits" if q_limits else "--controls"
            raise InputError(f"{flag} is for a grid; a network with --frequencies has no units")
        network, omega = options.load_network(case, frequencies)
        screening = network._screen(omega, limit, order, DISPLAY_TOLERANCE)
        summary = summarize_network(network, screening, network.margin(omega, limit))
    else:
        grid = open_grid(case, Settings.of(slack.value, q_limits, controls))
        limits = AcLimits.of(grid, plotted=False)
        summary = summarize_grid(grid, grid.screen(limit, order), limits)
    if as_json:
        print_json(summary)
    else:
        print_summary(summary, limits)
    return ALL_WELL if is_well(summary) else FINDING
