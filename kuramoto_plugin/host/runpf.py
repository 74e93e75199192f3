"""``runpf``: PYPOWER's power flow, screened, warm-started and checked."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from pypower.ppoption import ppoption
from pypower.ppver import ppver
from pypower.printpf import printpf
from pypower.savecase import savecase

from kuramoto_plugin.cases import Case, write_case
from kuramoto_plugin.core.checks import DEFAULT_GAMMA
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.power_flow import METHODS, Options, check_method, unsolved
from kuramoto_plugin.grid.results import diagnosed
from kuramoto_plugin.grid.solving import solve_or_diagnose
from kuramoto_plugin.grid.system import Slack
from kuramoto_plugin.host.callbacks import detached
from kuramoto_plugin.host.loading import CaseLike, load_case
from kuramoto_plugin.host.presolve import OnFail, PreSolve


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
) -> tuple[Case, bool]:
    """In place of ``pypower.api.runpf``, whose name for ``case`` is ``casedata``.

    The results gain ``screening``, ``findings`` and ``iterations``. A solution with NaN or on a
    low-voltage branch is not a success. After a failure the tables hold the input, ``screening``
    holds the diagnosis, and no ``solvedcase`` is written.
    """
    if not isinstance(ppopt, dict | None):
        raise InputError(f"ppopt must be a dict of PYPOWER options, not {type(ppopt).__name__}")
    options = ppoption() | (ppopt or {})
    check_method(options)
    check = PreSolve(gamma, slack, plugins, on_fail)
    given = next((choice for choice in (case, casedata) if choice is not None), "case9")
    loaded = detached(load_case(given, plugins=check.plugins))

    if not check.allows(loaded):
        skipped = unsolved(loaded, iterations=0)
        return skipped | {"screening": check.builtin.screening, "findings": check.findings}, False

    if options["VERBOSE"]:
        method = (
            "DC Power Flow" if options["PF_DC"] else f"AC Power Flow ({METHODS[options['PF_ALG']]})"
        )
        print(f"PYPOWER Version {ppver()['Version']} -- {method}\n{check.findings[-1].message}")
    results, _ = checked_solve(loaded, check, options)
    _print(results, options, fname)
    if solvedcase and results["success"]:
        _save(results, Path(solvedcase))
    return results, results["success"]


def checked_solve(case: Case, check: PreSolve, options: Options) -> tuple[Case, Grid]:
    """Solve a case that ``check`` has allowed. Returns the results and the grid they screen."""
    grid, screening = check.builtin.grid(case), check.builtin.screening
    outcome = solve_or_diagnose(grid, check.started(case), options)
    if outcome.grid is not grid:
        screening = outcome.grid.screen(screening.gamma)
    if outcome.diagnosis:
        screening = diagnosed(screening, outcome.diagnosis)
    results = outcome.results | {"screening": screening, "findings": check.findings}
    check.hooks.kuramoto_post_solve(results=results)
    return results, outcome.grid


def _print(results: Case, options: Options, fname: str | os.PathLike[str]) -> None:
    if not fname:
        print_results(sys.stdout, results, options)
        return
    try:
        with Path(fname).open("a", encoding="utf-8") as stream:
            print_results(stream, results, options)
    except OSError as error:
        raise InputError(f"cannot write {fname}: {error.strerror}") from error


def print_results(stream: TextIO, results: Case, options: Options) -> None:
    if results["success"]:
        # User functions crash printpf after a power flow.
        printpf({key: value for key, value in results.items() if key != "userfcn"}, stream, options)
    elif options["OUT_ALL"]:
        print(f"Did not converge. {results['screening'].reason}", file=stream)


def _save(results: Case, path: Path) -> None:
    if path.suffix.lower() in (".m", ".mat"):
        write_case(results, path)
        return
    # savecase names the function after the file, so it needs the final name.
    path = path if path.suffix == ".py" else path.with_name(f"{path.name}.py")
    with tempfile.TemporaryDirectory() as folder, atomic_write(path) as partial:
        shutil.copyfile(savecase(str(Path(folder, path.name)), dict(results)), partial)
