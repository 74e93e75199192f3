"""``runpf``: PYPOWER's power flow, screened, warm-started and checked."""

import os
from collections.abc import Iterable

from pypower.ppoption import ppoption

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.checks import DEFAULT_GAMMA
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.equations.system import Slack
from kuramoto_plugin.grid.pypower.power_flow import Options, check_options, unsolved
from kuramoto_plugin.grid.pypower.solving import solve_or_diagnose
from kuramoto_plugin.grid.results import diagnosed
from kuramoto_plugin.host.callbacks import detached
from kuramoto_plugin.host.case_input import CaseLike, load_case
from kuramoto_plugin.host.presolve import OnFail, PreSolve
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
) -> tuple[Case, bool]:
    """In place of ``pypower.api.runpf``, whose name for ``case`` is ``casedata``.

    The results gain ``screening``, ``findings`` and ``iterations``. A solution with NaN or on a
    low-voltage branch is not a success. After a failure the tables hold the input, ``screening``
    holds the diagnosis, and no ``solvedcase`` is written.
    """
    if not isinstance(ppopt, dict | None):
        raise InputError(f"ppopt must be a dict of PYPOWER options, not {type(ppopt).__name__}")
    options = ppoption() | (ppopt or {})
    check_options(options, q_limits)
    target = solved_case_path(solvedcase) if solvedcase else None
    check = PreSolve(gamma, slack, plugins, on_fail, q_limits=q_limits)
    given = next((choice for choice in (case, casedata) if choice is not None), "case9")
    limited = q_limits or bool(options["ENFORCE_Q_LIMS"])
    loaded = detached(load_case(given, plugins=check.plugins, q_limits=limited))

    if not check.allows(loaded):
        skipped = unsolved(loaded, iterations=0)
        return ScreenedResults(
            skipped, screening=check.builtin.screening, findings=check.findings
        ), False

    if options["VERBOSE"]:
        announce(options, check.findings[-1].message)
    results = checked_solve(loaded, check, options)
    print_or_append(results, options, fname)
    if target and results["success"]:
        save(results, target)
    return results, results["success"]


def checked_solve(case: Case, check: PreSolve, options: Options) -> Case:
    """Solve a case that ``check`` has allowed."""
    grid, screening = check.builtin.grid(case), check.builtin.screening
    results, diagnosis = solve_or_diagnose(grid, check.started(case), options)
    if diagnosis:
        screening = diagnosed(screening, diagnosis)
    results = ScreenedResults(results, screening=screening, findings=check.findings)
    check.hooks.kuramoto_post_solve(results=results)
    return results
