"""One self-contained HTML page about a case."""

import math
import os
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BUS_I

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_gamma
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.wording import degrees, headline
from kuramoto_plugin.files.atomic import atomic_write, check_writable_path
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.results import LOSSLESS_CAVEAT
from kuramoto_plugin.grid.system import Slack
from kuramoto_plugin.host.loading import CaseLike, load_case
from kuramoto_plugin.report import markup
from kuramoto_plugin.report.evidence import Evidence
from kuramoto_plugin.report.loading import draw_loading
from kuramoto_plugin.report.markup import Html, element, section
from kuramoto_plugin.report.network import draw_network
from kuramoto_plugin.report.outages import (
    LOSSLESS_NOTE,
    describe_base,
    describe_counts,
    ranked_rows,
)

_STRESSED = 8


def write_report(
    case: CaseLike,
    path: str | os.PathLike[str],
    *,
    gamma: float = DEFAULT_GAMMA,
    ac: bool = False,
    slack: Slack = "reference",
) -> None:
    """Write the verdict, the network, the loading curve, the worst outages and a simulation."""
    report(case, Path(path), check_gamma(gamma), ac, slack)


def report(case: CaseLike, path: Path, gamma: float, ac: bool, slack: Slack) -> Evidence:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report is written to a file that ends in .html, not to {path}")
    check_writable_path(path)
    evidence = Evidence.gather(load_case(case), gamma, ac, slack)
    name = Path(case).name if isinstance(case, str | os.PathLike) else "a case"
    title = f"Synchronization of {name}"
    parts = [
        element("h1", title),
        *(part(evidence) for part in (_verdict, _network, _loading, _outages, _time_domain)),
        element("footer", f"kuramoto-plugin {version('kuramoto-plugin')}, {slack} slack"),
    ]
    with atomic_write(path) as temporary:
        temporary.write_text(markup.document(title, parts), encoding="utf-8", errors="replace")
    return evidence


def _banner(well: bool, title: str, *sentences: str) -> Html:
    lines = [element("p", title, "verdict"), *(element("p", text) for text in sentences)]
    return element("div", lines, "well" if well else "finding")


def _verdict(evidence: Evidence) -> Html:
    screening, case = evidence.screening, evidence.grid.case
    title = headline(screening.verdict, screening.certified)
    reasons = [screening.reason]
    if evidence.diagnosis and evidence.diagnosis.message != screening.reason:
        reasons.append(evidence.diagnosis.message)
    facts = {"buses": f"{len(case['bus']):,}", "branches": f"{len(case['branch']):,}"}
    facts["limit γ"] = degrees(screening.gamma)
    if math.isfinite(screening.max_angle):
        facts["largest angle"] = degrees(screening.max_angle)
    if 0 < evidence.margin < math.inf:
        facts["γ is reached at"] = f"{evidence.margin:.3g} × these injections"
    banner = _banner(evidence.is_synchronized, title, *reasons)
    return element("header", [banner, markup.facts(facts), element("p", LOSSLESS_CAVEAT, "note")])


def _plot(
    evidence: Evidence, draw: Callable[[Grid, Axes, float], None], height: float, description: str
) -> Html:
    figure = Figure(figsize=(10, height), layout="constrained")
    try:
        draw(evidence.grid, figure.subplots(), evidence.screening.gamma)
    except SolveError as error:
        return element("p", f"This cannot be drawn: {error}.")
    return markup.image(figure, description)


def _network(evidence: Evidence) -> Html:
    case, angles = evidence.grid.case, np.abs(evidence.screening.edge_angles)
    parts = [_plot(evidence, draw_network, 7.5, "The network, with branches coloured by angle")]
    rows = [
        [str(row + 1), *_end_names(case, row), degrees(angles[row])]
        for row in np.argsort(-angles, kind="stable")[:_STRESSED]
        if np.isfinite(angles[row])
    ]
    if rows:
        parts.append(markup.table(["most stressed branch", "from bus", "to bus", "angle"], rows))
    return section("The network", *parts)


def _end_names(case: Case, branch: int) -> list[str]:
    names = case.get("bus_name")
    if not isinstance(names, list | tuple | np.ndarray) or len(names) != len(case["bus"]):
        names = [""] * len(case["bus"])
    rows = bus_rows(case, case["branch"][branch, [F_BUS, T_BUS]])
    return [f"{case['bus'][row, BUS_I]:.0f} {names[row]}".strip() for row in rows]


def _loading(evidence: Evidence) -> Html:
    caption = (
        "All injections are scaled together at fixed voltages. T₁, T₃ and T₅ are the series cut "
        "off at that order. They are estimates; the verdict rests on the exact curve."
    )
    plot = _plot(evidence, draw_loading, 4, "The largest angle against loading")
    return section("Largest angle against loading", plot, element("p", caption, "note"))


def _outages(evidence: Evidence) -> Html:
    title, found = "Worst contingencies", evidence.outages
    if found is None:
        return section(title, element("p", "Not screened: the base case itself does not solve."))
    parts = [element("p", f"{describe_counts(found)} {describe_base(found.worst)}")]
    parts.append(markup.table(*ranked_rows(found.worst)))
    if found.worst.converged is None:
        parts.append(element("p", LOSSLESS_NOTE, "note"))
    return section(title, *parts)


def _time_domain(evidence: Evidence) -> Html:
    title, check = "Time domain", evidence.confirmation
    if check is None:
        return section(title, element("p", "Not simulated: no plugin offers a validation."))
    banner = _banner(
        check.confirmed, "confirmed" if check.confirmed else "not confirmed", check.reason
    )
    figure = check.figure()
    if not figure.axes:
        return section(title, banner)
    figure.suptitle("")  # the banner says it
    return section(title, banner, markup.image(figure, "Frequencies, angles and error over time"))
