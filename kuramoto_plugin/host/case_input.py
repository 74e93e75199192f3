"""A case from any of its forms: a dict, a path or a name."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kuramoto_plugin.cases import Case, check_case, is_native, within_static_limits
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import likewise
from kuramoto_plugin.files.text import format_suffix
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.grid.controls.as_stored import apply_stored_controls
from kuramoto_plugin.grid.controls.reactive_limits import released
from kuramoto_plugin.grid.curve.ramp import check_target
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.grid.stored_solution import check_stored_results, compare_with_stored
from kuramoto_plugin.host.manager import hooks

CaseLike: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]
"""A PYPOWER dict, a path, or a name such as ``"case118"``."""

_NAMED = 10


def load_case(case: CaseLike, *, plugins: Iterable[object] = (), q_limits: bool = False) -> Case:
    """A checked PYPOWER dict of float arrays, which shares nothing with the argument.

    A file's stored solution is compared with the case's, and a difference gets a ``CaseWarning``.
    ``q_limits`` says that the case will be solved within reactive limits.
    """
    return open_grid(case, Settings(q_limits=q_limits), plugins).case


def open_grid(case: CaseLike, settings: Settings, plugins: Iterable[object] = ()) -> Grid:
    """The case as every call starts from it. Whatever is solved to check a file is kept."""
    if isinstance(case, str | os.PathLike):
        path, source = Path(case), str(case)
        checked = check_case(_read(path, plugins), source, warn=False)
    else:
        path, source, checked = None, "the case", check_case(case)
    notes = apply_stored_controls(checked, settings.q_limits)
    grid = Grid(released(within_static_limits(checked)) if settings.q_limits else checked, settings)
    # PYPOWER's own tables cannot be misread, and their voltages are often no more than a start.
    if path and is_native(path):
        notes.append(check_stored_results(checked))
    elif path:
        notes.append(compare_with_stored(grid).message)
    if settings.controls:
        notes += describe_inactive(grid.solution)
    for note in filter(None, notes):
        warn_about(source, note)
    return grid


def describe_inactive(solution: AcSolution) -> list[str]:
    """The devices that were asked to act and stay frozen, and those that were locked."""
    frozen, notes = solution.controls.frozen, []
    for is_faulty in (True, False):
        if devices := [str(device) for device in frozen if device.is_faulty is is_faulty]:
            notes.append(_some_of(devices))
    if solution.hunting:
        notes.append(
            _some_of([f"{name} hunts across its band, and is locked" for name in solution.hunting])
        )
    return notes


def _some_of(sentences: list[str]) -> str:
    return "; ".join(sentences[:_NAMED]) + likewise(len(sentences) - _NAMED)


def open_target(grid: Grid, target: CaseLike | None, plugins: Iterable[object] = ()) -> Grid | None:
    """The case towards which ``grid`` is to move, read under the same settings."""
    if target is None:
        return None
    aim = open_grid(target, grid.settings, plugins)
    check_target(grid.case, aim.case, grid.settings)
    return aim


def _read(path: Path, plugins: Iterable[object]) -> Case:
    loaded = hooks(plugins).kuramoto_load_case(path=path)
    if loaded is None:
        raise InputError(f"{path}: no reader knows files that end in {format_suffix(path)!r}")
    return loaded
