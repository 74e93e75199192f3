"""``runpf``: PYPOWER's power flow, screened, warm-started and checked."""

import os
from collections.abc import Iterable
from dataclasses import replace

from pypower.ppoption import ppoption

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.checks import DEFAULT_GAMMA
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.pypower.power_flow import Options, check_options, unsolved
from kuramoto_plugin.grid.pypower.solving import solve_or_diagnose
from kuramoto_plugin.grid.results import diagnosed
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import ControlsLike, Settings, Slack
from kuramoto_plugin.host.callbacks import detached
from kuramoto_plugin.host.case_input import CaseLike, open_grid
from kuramoto_plugin.host.presolve import Checks, OnFail, PreSolve
from kuramoto_plugin.host.runpf_output import announce, print_or_append, save, solved_case_path
from kuramoto_plugin.host.screened_results import ScreenedResults


def runpf(
    case: CaseLike | None = None,
    ppopt: Options | None = None,
    fname: str | os.PathLike[str] = "",
    solvedcase: str | os.PathLike[str] = "",
    *,
    gamma: float = DEFAULT_GAMMA,
    slack: Slack = "reference",
    plugins: Iterable[object] = (),
    on_fail: OnFail = "warn",
    casedata: CaseLike | None = None,
    q_limits: bool = False,
    controls: ControlsLike = None,
) -> tuple[Case, bool]:
    """Run PYPOWER's power flow, screened and warm-started. PYPOWER calls ``case`` ``casedata``.

    The results gain ``screening``, ``findings`` and ``iterations``. A solution with NaN or on a
    low-voltage branch is not a success. After a failure the tables hold the input, ``screening``
    holds the diagnosis, and no ``solvedcase`` is written.
    """
    if not isinstance(ppopt, dict | None):
        raise InputError(f"ppopt must be a dict of PYPOWER options, not {type(ppopt).__name__}")
    options = ppoption() | (ppopt or {})
    settings, checks = Settings.of(slack, q_limits, controls), Checks(gamma, plugins, on_fail)
    check_options(options, settings)
    target = solved_case_path(solvedcase) if solvedcase else None
    given = next((choice for choice in (case, casedata) if choice is not None), "case9")
    grid = open_for_pypower(given, settings, options, checks.plugins)
    check = PreSolve(
        Grid(detached(grid.case), settings) if "userfcn" in grid.case else grid, checks
    )

    if not check.allows():
        skipped = unsolved(check.grid.case, iterations=0)
        return ScreenedResults(
            skipped, screening=check.builtin.screening, findings=check.findings
        ), False

    if options["VERBOSE"]:
        announce(options, check.findings[-1].message)
    results = checked_solve(check, options)
    print_or_append(results, options, fname)
    if target and results["success"]:
        save(results, target)
    return results, results["success"]


def open_for_pypower(
    case: CaseLike, settings: Settings, options: Options, plugins: Iterable[object] = ()
) -> Grid:
    """Under ``ENFORCE_Q_LIMS`` the case is read as for reactive limits, which PYPOWER applies."""
    limited = replace(settings, q_limits=True) if options["ENFORCE_Q_LIMS"] else settings
    return open_grid(case, limited, plugins).under(settings)


def checked_solve(check: PreSolve, options: Options) -> Case:
    """Solve a grid that ``check`` has allowed."""
    screening = check.builtin.screening
    results, diagnosis = solve_or_diagnose(check.grid, check.started(), options)
    if diagnosis:
        screening = diagnosed(screening, diagnosis)
    results = ScreenedResults(results, screening=screening, findings=check.findings)
    check.hooks.kuramoto_post_solve(results=results)
    return results
