"""One self-contained HTML page about a case."""

import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kuramoto_plugin.contingency.inputs.listing import OutagesLike
from kuramoto_plugin.contingency.inputs.options import MonitorLike, Options, Pickup
from kuramoto_plugin.contingency.inputs.scenarios import ScenariosLike
from kuramoto_plugin.contingency.running.executors import check_executor, check_threads
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_count
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import counted
from kuramoto_plugin.files.atomic import atomic_write, check_writable_path
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING, Rating
from kuramoto_plugin.grid.settings import ControlsLike, Settings, Slack
from kuramoto_plugin.host.case_input import CaseLike
from kuramoto_plugin.report import markup
from kuramoto_plugin.report.answers import Answer, Level, answers_of, overall
from kuramoto_plugin.report.markup import Html, element, paragraphs
from kuramoto_plugin.report.page_data import (
    DEFAULT_FREQUENCY,
    DEFAULT_INERTIA,
    DEFAULT_TOP,
    PageData,
    Request,
)
from kuramoto_plugin.report.sections import sections_of

# By level, so that it shows without colour.
_SIGNS = {Level.WELL: "✓ ", Level.CAUTION: "! ", Level.BROKEN: "✗ ", None: ""}


def write_report(
    case: CaseLike,
    path: str | os.PathLike[str],
    *,
    gamma: float = DEFAULT_GAMMA,
    ac: bool = False,
    slack: Slack = "reference",
    outages: OutagesLike | None = None,
    scenarios: ScenariosLike | None = None,
    q_limits: bool = False,
    pickup: Pickup = "reference",
    rating: Rating = "A",
    voltage_drop: float | None = None,
    top: int = DEFAULT_TOP,
    inertia_constant: float = DEFAULT_INERTIA,
    nominal_frequency: float = DEFAULT_FREQUENCY,
    executor: Any = None,
    threads: int | None = None,
    controls: ControlsLike = None,
    monitor: MonitorLike | None = None,
    voltage_band: tuple[float, float] | None = None,
    worsening: float = DEFAULT_WORSENING,
    skip_unknown: bool = False,
    dynamics: str | os.PathLike[str] | None = None,
    remedies: bool = True,
) -> None:
    """Write a page on the case's limits, outages, stability, room to collapse and remedies.

    The options are those of ``kp.contingencies``. Without ``ac=True`` no page says "secure".
    ``dynamics`` is the path of a ``.dyr`` file. ``remedies=False`` saves the search for them.
    """
    check_executor(executor)
    request = Request(
        options=Options(
            gamma,
            ac,
            Settings.of(slack, q_limits, controls),
            pickup,
            rating,
            voltage_drop,
            monitor,
            voltage_band,
            worsening,
            skip_unknown=skip_unknown,
        ),
        outages=outages,
        scenarios=scenarios,
        top=check_count("top", top, least=0),
        inertia_constant=inertia_constant,
        nominal_frequency=nominal_frequency,
        executor=executor,
        threads=check_threads(threads, in_process=executor is None),
        dynamics=None if dynamics is None else Path(dynamics),
        remedies=bool(remedies),
    )
    write_page(case, Path(path), request)


def write_page(case: CaseLike, path: Path, request: Request) -> PageData:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report is written to a file that ends in .html, not to {path}")
    check_writable_path(path)
    data = PageData.gather(case, request)
    title = Path(case).name if isinstance(case, str | os.PathLike) else "Grid report"
    parts = [
        _opening(title, data),
        *sections_of(data),
        element("footer", f"kuramoto-plugin {version('kuramoto-plugin')}"),
    ]
    with atomic_write(path) as temporary:
        temporary.write_text(markup.document(title, parts), encoding="utf-8", errors="replace")
    return data


def _opening(title: str, data: PageData) -> Html:
    answers, case = answers_of(data), data.grid.case
    level, headline = overall(answers)
    nouns = {"bus": ("bus", "buses"), "branch": ("branch", "branches"), "gen": ("unit", "units")}
    sizes = ", ".join(counted(len(case[table]), *names) for table, names in nouns.items())
    parts = [
        element("h1", title),
        element("p", sizes, "note"),
        element("p", f"{_SIGNS[level]}{headline}", f"headline {level.name.lower()}"),
        element("div", [_card(answer) for answer in answers], "answers"),
    ]
    return element("header", parts)


def _card(answer: Answer) -> Html:
    short = element("p", f"{_SIGNS[answer.level]}{answer.short}", "short")
    parts = [element("h2", answer.question), short, *paragraphs(answer.details)]
    return element("div", parts, "neutral" if answer.level is None else answer.level.name.lower())
