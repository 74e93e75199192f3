"""The sections of a report that follow its three answers."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kuramoto_plugin.cases import describe_branch
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.wording import headline
from kuramoto_plugin.grid.violations import describe_violations
from kuramoto_plugin.host.hookspecs import Confirmation
from kuramoto_plugin.report import markup
from kuramoto_plugin.report.assumptions import assumptions_of
from kuramoto_plugin.report.markup import Html, element, paragraphs, section
from kuramoto_plugin.report.network import draw_network
from kuramoto_plugin.report.outage_values import Names
from kuramoto_plugin.report.outages import (
    LOSSLESS_NOTE,
    describe_counts,
    describe_findings,
    limit_tables,
    ranked_rows,
)
from kuramoto_plugin.report.page_data import WEAKEST, PageData
from kuramoto_plugin.report.pv_curve import draw_pv_curve
from kuramoto_plugin.report.voltage_profile import describe_extremes, draw_voltage_profile

_STRESSED = 5
_WIDTH = 9


def sections_of(data: PageData) -> list[Html]:
    parts = (_room, _voltages, _network, _outages, _time_domain, _assumptions)
    return [part(data) for part in parts]


def _plot(draw: Callable[[Axes], None], height: float, description: str) -> Html:
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    try:
        draw(figure.subplots())
    except SolveError as error:
        return element("p", f"This cannot be drawn: {error}.")
    return markup.image(figure, description)


def _room(data: PageData) -> Html:
    case, limits = data.grid.case, data.limits
    parts = paragraphs(limits.sentences())
    if any(len(limit.factors) for limit in limits.by_rule.values()):
        description = "The voltages of the weakest buses as load grows"
        parts.append(_plot(lambda ax: draw_pv_curve(ax, case, limits.by_rule), 3.8, description))
    return section("Room to collapse", *parts)


def _voltages(data: PageData) -> Html:
    title, solved, violations = (
        "Voltages and limits before any outage",
        data.solved,
        data.violations,
    )
    if solved is None:
        return section(title, element("p", "There are none to show without a solution."))
    plot = _plot(
        lambda ax: draw_voltage_profile(ax, solved, violations), 3.2, "Every bus's voltage"
    )
    listed = markup.outline(describe_violations(solved, violations, data.request.top))
    return section(title, element("p", describe_extremes(solved)), plot, *listed)


def _network(data: PageData) -> Html:
    grid, screening = data.grid, data.screening
    verdict = headline(screening.verdict, screening.certified, screening.stable)
    layout = "The layout follows the wiring, not the geography."
    description = "The network, with branches darker and wider as their angle nears γ"
    first = data.nearest_limit
    weakest = first[1].weakest_buses[:WEAKEST].tolist() if first else []
    parts = [
        element("p", f"Synchronization: {verdict}. {layout}"),
        _plot(lambda ax: draw_network(grid, ax, screening.gamma, weakest), 6.5, description),
    ]
    angles = np.abs(screening.edge_angles)
    rows = [
        [describe_branch(grid.case, row), f"{np.degrees(angles[row]):.2f}°"]
        for row in np.argsort(-angles, kind="stable")[:_STRESSED].tolist()
        if np.isfinite(angles[row])
    ]
    if rows:
        parts.append(markup.table(["largest angles", "angle"], rows))
    return section("The network", *parts)


def _outages(data: PageData) -> Html:
    title, found, top = "Outages", data.outages, data.request.top
    if found is None:
        return section(title, element("p", "Not screened: the base case itself does not solve."))
    parts = paragraphs([describe_counts(found), *describe_findings(found)])
    if not data.request.options.ac:
        parts.append(element("p", LOSSLESS_NOTE))
    for caption, table in limit_tables(found, top):
        parts += [element("h3", caption), markup.table(*table)]
    if len(worst := found.worst[:top]):
        parts += [element("h3", "The worst outages"), markup.table(*ranked_rows(worst))]
    return section(title, *parts)


def _time_domain(data: PageData) -> Html:
    parts = []
    if data.followed:
        outage, check = data.followed
        name = Names(data.grid.case).outage(outage)
        parts += [element("h3", f"The worst outage that solves: {name}"), *_run(check, draw=True)]
    if data.confirmation:
        parts.append(element("h3", "The intact grid, after a small disturbance"))
        parts += _run(data.confirmation, draw=not data.followed and bool(data.solved))
    return section("Time domain", *parts or [element("p", "Nothing was simulated.")])


def _run(check: Confirmation, draw: bool) -> list[Html]:
    parts = [element("p", "Not confirmed. " * (not check.confirmed) + check.reason)]
    if draw and (figure := check.figure()).axes:
        figure.suptitle("")  # the paragraph says it
        parts.append(markup.image(figure, "Frequencies, angles and error over time"))
    return parts


def _assumptions(data: PageData) -> Html:
    parts = [markup.definitions(assumptions_of(data.request))]
    if data.doubts:
        parts.append(element("h3", "Warnings from reading the input"))
        parts.append(markup.bullets(data.doubts))
    return section("Assumptions", *parts)
