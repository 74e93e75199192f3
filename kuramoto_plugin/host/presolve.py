"""What happens before a solve, through either of PYPOWER's entrances."""

import warnings
from collections.abc import Iterable
from typing import Literal, TypeAlias, get_args

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_gamma
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.results import GridScreening
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import with_voltages
from kuramoto_plugin.host.builtin_plugins import Kuramoto
from kuramoto_plugin.host.hookspecs import Finding
from kuramoto_plugin.host.manager import check_plugins, hooks

OnFail: TypeAlias = Literal["warn", "skip", "raise"]


class ScreeningWarning(UserWarning):
    """A check before a solve has failed."""


class ScreeningError(RuntimeError):
    """A check before a solve has failed, and ``on_fail`` is "raise"."""

    screening: GridScreening
    findings: list[Finding]


class Checks:
    """The options of the checks before a solve. They are refused before any case is read."""

    def __init__(
        self, gamma: float = DEFAULT_GAMMA, plugins: Iterable[object] = (), on_fail: OnFail = "warn"
    ) -> None:
        if on_fail not in get_args(OnFail):
            raise InputError(f'on_fail must be "warn", "skip" or "raise", not {on_fail!r}')
        self.gamma, self.plugins, self.on_fail = check_gamma(gamma), check_plugins(plugins), on_fail


class PreSolve:
    """The checks and the warm start of one solve."""

    def __init__(self, grid: Grid, checks: Checks) -> None:
        self.grid, self._on_fail = grid, checks.on_fail
        self.builtin = Kuramoto(grid, checks.gamma)
        self.hooks = hooks(checks.plugins, self.builtin)
        self.findings: list[Finding] = []

    def allows(self) -> bool:
        """Run the checks and act on their failures. Should the solve go ahead?"""
        self.findings = self.hooks.kuramoto_pre_solve(case=self.grid.case)
        for finding in self.findings:
            if not isinstance(finding, Finding):
                raise InputError(f"kuramoto_pre_solve must return a Finding, not {finding!r}")
        failures = [finding.message for finding in self.findings if finding.failed]
        if failures and self._on_fail == "raise":
            error = ScreeningError(" ".join(failures))
            error.screening, error.findings = self.builtin.screening, self.findings
            raise error
        for message in failures:
            warnings.warn(message, ScreeningWarning, stacklevel=3)
        return not failures or self._on_fail == "warn"

    def started(self) -> Case:
        """The case with the first warm start on offer, dispatched as the grid's solution is."""
        case = self.grid.case
        offered = self.hooks.kuramoto_warm_start(case=case)
        try:
            voltages = np.asarray(offered, dtype=np.complex128)
        except (TypeError, ValueError):
            voltages = np.empty(0, dtype=np.complex128)
        if voltages.shape != (len(case["bus"]),) or not np.isfinite(voltages).all():
            raise InputError(
                f"kuramoto_warm_start must return {len(case['bus'])} finite voltages, "
                "one for each bus row"
            )
        return with_voltages(self.grid.solution.dispatched(), voltages)
