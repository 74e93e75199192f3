"""The sections of a report that follow its five answers."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kuramoto_plugin.cases import describe_branch
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.wording import counted, headline
from kuramoto_plugin.grid.controls.moves import moves_between
from kuramoto_plugin.grid.violations import describe_violations
from kuramoto_plugin.host.hookspecs import Confirmation
from kuramoto_plugin.report import markup
from kuramoto_plugin.report.assumptions import assumptions_of
from kuramoto_plugin.report.markup import Html, element, paragraphs, section
from kuramoto_plugin.report.network import Marks, draw_network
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
from kuramoto_plugin.report.remedies import breach_rows, change_rows
from kuramoto_plugin.report.voltage_profile import describe_extremes, draw_voltage_profile

_STRESSED = 5
_WIDTH = 9


def sections_of(data: PageData) -> list[Html]:
    parts = (_violations, _outages, _remedies, _machines, _network, _room, _controls, _assumptions)
    return [*filter(None, (part(data) for part in parts))]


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


def _violations(data: PageData) -> Html:
    """Every limit that is broken, with the worst case of each."""
    title, solved, found = "Violations", data.solved, data.outages
    if solved is None:
        return section(title, element("p", "There are none to show without a solution."))
    parts = [element("h3", "Before any outage")]
    parts += markup.outline(describe_violations(solved, data.violations, len(data.violations)))
    if found is None:
        return section(title, *parts)
    if len(interfaces := found.worst.base.interface):
        names = ", ".join(found.worst.interfaces[place] for place in interfaces)
        parts.append(element("p", f"Interfaces above their rating: {names}."))
    for caption, table in limit_tables(
        found, len(found.broken_limits) + len(found.scenario_limits)
    ):
        parts += [element("h3", caption), markup.table(*table)]
    if not len(found.broken_limits):
        seen = "No outage that has a solution breaks a further limit."
        parts += [element("h3", "After an outage"), element("p", seen)]
    if (
        len(unsolved := found.worst[np.isnan(found.worst.max_angle)])
        and found.worst.scenario is None
    ):
        listed = [*map(Names(data.grid.case).outage, unsolved.outages)]
        more = [f"and {found.unsolved - len(listed):,} more"] * (found.unsolved > len(listed))
        parts += [
            element("h3", f"Outages with no solution: {found.unsolved:,}"),
            markup.bullets(listed + more),
        ]
    return section(title, *parts)


def _remedies(data: PageData) -> Html | None:
    if (found := data.remedies) is None:
        return None
    parts, case = paragraphs(found.obstacles), data.grid.case
    if plan := found.redispatch:
        parts += [element("h3", "A redispatch before any outage"), element("p", plan.reason)]
        if plan.changes.any():
            parts.append(markup.table(*change_rows(plan.case, plan.changes)))
        if plan.remaining:
            parts += [
                element("h3", "What stays broken after it"),
                markup.table(*breach_rows(case, plan.remaining)),
            ]
    for fixes in found.fixes:
        parts.append(element("h3", f"Fixes for {Names(case).outage_in_brief(fixes.outage)}"))
        parts += [element("p", fixes.reason), markup.bullets(fix.reason for fix in fixes)]
    return section("What clears it", *parts) if parts else None


def _machines(data: PageData) -> Html:
    if (found := data.stability) is None:
        parts = [
            element(
                "p", "Stability was not assessed. That takes the machines' data, from a .dyr file."
            )
        ]
        return section("Stability", *parts, *_phase_model(data))
    parts, (header, rows) = paragraphs([*found.findings, *found.remarks]), found.shortest
    if rows:
        parts += [element("h3", "The shortest clearing times"), markup.table(header, rows)]
    if swing := found.worst_swing():
        caption, figure = swing
        figure.suptitle("")  # the paragraph says it
        picture = markup.image(figure, "Rotor angles, frequencies and voltages over time")
        parts += [element("h3", "The worst swing"), element("p", caption), picture]
    return section("Stability", *parts)


def _phase_model(data: PageData) -> list[Html]:
    """Its runs in words alone, since a picture would pass for the machines' swing."""
    runs: dict[str, Confirmation] = {}
    if data.confirmation:
        runs["The intact grid, after a small disturbance"] = data.confirmation
    if data.followed:
        name = Names(data.grid.case).outage(data.followed[0])
        runs[f"The worst outage that solves: {name}"] = data.followed[1]
    texts = [
        f"{what}. {'Not confirmed. ' * (not run.confirmed)}{run.reason}"
        for what, run in runs.items()
    ]
    return (
        [
            element("h3", "The phase model, which has no faults or machine reactances"),
            markup.bullets(texts),
        ]
        if texts
        else []
    )


def _controls(data: PageData) -> Html | None:
    grid = data.grid
    if not (grid.settings.controls and data.solved):
        return None
    moves = moves_between(grid.case, grid.solution.case)
    moved = counted(len(moves), "device has", "devices have")
    lead = (
        f"In the base case, {moved} moved from the file's position. Each outage starts from there."
    )
    if not moves:
        lead = "Every device rests where the file has it, and each outage starts from there."
    return section("The controls that acted", element("p", lead), markup.bullets(map(str, moves)))


def _network(data: PageData) -> Html:
    grid, screening = data.grid, data.screening
    verdict = headline(screening.verdict, screening.certified, screening.stable)
    layout = "The layout follows the wiring, not the geography."
    description = (
        "The network, with branches darker and wider as their angle nears γ, and violations marked"
    )
    first = data.nearest_limit
    weakest = first[1].weakest_buses[:WEAKEST].tolist() if first else []
    marks = Marks(weakest, _broken(data, "loading"), _broken(data, "voltage"))
    parts = [
        element("p", f"Synchronization: {verdict}. {layout}"),
        _plot(lambda ax: draw_network(grid, ax, screening.gamma, marks), 6.5, description),
    ]
    if solved := data.solved:
        profile = partial(draw_voltage_profile, solved=solved, violations=data.violations)
        parts += [
            element("p", describe_extremes(solved)),
            _plot(profile, 3.2, "Every bus's voltage"),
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


def _broken(data: PageData, kind: str) -> list[int]:
    """The rows that break a limit whose kind starts so, before or after an outage."""
    rows = {one.row for one in data.violations if one.kind == kind}
    for limits in (
        (data.outages.broken_limits, data.outages.scenario_limits) if data.outages else ()
    ):
        rows |= {
            int(row)
            for row, own in zip(limits.row, limits.kind, strict=True)
            if own.startswith(kind)
        }
    return sorted(rows)


def _outages(data: PageData) -> Html:
    title, found, top = "Outages", data.outages, data.request.top
    if found is None:
        return section(title, element("p", "Not screened: the base case itself does not solve."))
    parts = paragraphs([describe_counts(found), *describe_findings(found)])
    if not data.request.options.ac:
        parts.append(element("p", LOSSLESS_NOTE))
    if len(worst := found.worst[:top]):
        parts += [element("h3", "The worst outages"), markup.table(*ranked_rows(worst))]
    if found.skipped:
        parts += [element("h3", "Skipped, and so not studied"), markup.bullets(found.skipped)]
    return section(title, *parts)


def _assumptions(data: PageData) -> Html:
    parts = [markup.definitions(assumptions_of(data.request))]
    if data.doubts:
        parts.append(element("h3", "Warnings from reading the input"))
        parts.append(markup.bullets(data.doubts))
    return section("Assumptions", *parts)
