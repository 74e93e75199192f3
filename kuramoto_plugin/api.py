"""Functions that take a case in any of its forms."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kuramoto_plugin.cases import Case, check_case
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, DEFAULT_ORDER, check_gamma, check_order
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.results import GridScreening, Model
from kuramoto_plugin.grid.system import Slack
from kuramoto_plugin.host import hooks
from kuramoto_plugin.presolve import PreSolve, ScreeningWarning

CaseLike: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]
"""A PYPOWER dict, a path, or a name such as ``"case118"``."""


def load_case(case: CaseLike, *, plugins: Iterable[object] = ()) -> Case:
    """A checked PYPOWER dict of float arrays, which shares nothing with the argument."""
    if not isinstance(case, str | os.PathLike):
        return check_case(case)
    loaded = hooks(plugins).kuramoto_load_case(path=Path(case))
    if loaded is None:
        raise InputError(f"{case}: no reader knows files that end in {Path(case).suffix!r}")
    return check_case(loaded, str(case), warn=False)


def model(case: CaseLike, slack: Slack = "reference") -> Model:
    """The part of the case that has a reference, as a network and its natural frequencies."""
    return Grid(load_case(case), slack).model()


def screen(
    case: CaseLike,
    gamma: float = DEFAULT_GAMMA,
    order: int = DEFAULT_ORDER,
    slack: Slack = "reference",
) -> GridScreening:
    """Will the grid synchronize with every branch angle within ``gamma``, and if not, why?

    The verdict is about the lossless model. Synchronization is not solvability: see ``settled``.
    """
    gamma, order = check_gamma(gamma), check_order(order)
    return Grid(load_case(case), slack).screen(gamma, order)


def margin(case: CaseLike, gamma: float = DEFAULT_GAMMA, slack: Slack = "reference") -> float:
    """The factor on all of the model's injections at which an angle reaches ``gamma``.

    Voltages are held fixed, so a real grid can collapse well below it. Zero for an islanded case.
    """
    gamma = check_gamma(gamma)
    return Grid(load_case(case), slack).margin(gamma)


def warm_start(case: CaseLike, *, plugins: Iterable[object] = ()) -> Case:
    """A copy of the case with VM and VA filled in, for any solver."""
    check = PreSolve(plugins=plugins)
    loaded = load_case(case, plugins=check.plugins)
    started = check.started(loaded)
    if not check.builtin.grid(loaded).settled:
        message = "no AC solution was found, so the warm start is only an estimate"
        warnings.warn(message, ScreeningWarning, stacklevel=2)
    return started
