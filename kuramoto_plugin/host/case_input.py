"""A case from any of its forms: a dict, a path or a name."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kuramoto_plugin.cases import Case, check_case, is_native
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import format_suffix
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.grid.controls.as_stored import settle_controls
from kuramoto_plugin.grid.stored_solution import check_stored_results, compare_with_stored
from kuramoto_plugin.host.manager import hooks

CaseLike: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]
"""A PYPOWER dict, a path, or a name such as ``"case118"``."""


def load_case(case: CaseLike, *, plugins: Iterable[object] = (), q_limits: bool = False) -> Case:
    """A checked PYPOWER dict of float arrays, which shares nothing with the argument.

    A file's stored solution is compared with the case's, and a difference gets a ``CaseWarning``.
    ``q_limits`` says that the case will be solved within reactive limits.
    """
    if isinstance(case, str | os.PathLike):
        path, source = Path(case), str(case)
        checked = check_case(_read(path, plugins), source, warn=False)
        notes = settle_controls(checked, q_limits)
        # PYPOWER's own tables cannot be misread, and their voltages are often no more than a start.
        if is_native(path):
            notes.append(check_stored_results(checked))
        else:
            notes.append(compare_with_stored(checked, q_limits).message)
    else:
        checked, source = check_case(case), "the case"
        notes = settle_controls(checked, q_limits)
    for note in filter(None, notes):
        warn_about(source, note)
    return checked


def _read(path: Path, plugins: Iterable[object]) -> Case:
    loaded = hooks(plugins).kuramoto_load_case(path=path)
    if loaded is None:
        raise InputError(f"{path}: no reader knows files that end in {format_suffix(path)!r}")
    return loaded
