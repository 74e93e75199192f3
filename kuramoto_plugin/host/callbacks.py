"""``attach``: the same checks and warm start inside PYPOWER's own ``runpf`` and ``runopf``."""

from collections.abc import Iterable
from typing import Any, Literal

from pypower.idx_bus import BUS_TYPE, VA, VM
from pypower.idx_gen import QG
from pypower.int2ext import int2ext

from kuramoto_plugin.cases import Case, check_case
from kuramoto_plugin.core.checks import DEFAULT_GAMMA
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.diagnosis import diagnose, diagnose_data
from kuramoto_plugin.grid.results import diagnosed
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.host.case_input import CaseLike, open_grid
from kuramoto_plugin.host.manager import hooks
from kuramoto_plugin.host.presolve import Checks, PreSolve
from kuramoto_plugin.host.screened_results import ScreenedResults

_TABLES = ("bus", "gen", "branch")
_NEVER_REORDERED = ("baseMVA", "bus_name", "branch_circuit", "gen_id")
_SOLUTION = "kuramoto_solution"


def attach(
    case: CaseLike,
    *,
    gamma: float = DEFAULT_GAMMA,
    plugins: Iterable[object] = (),
    on_fail: Literal["warn", "raise"] = "warn",
    q_limits: bool = False,
) -> Case:
    """A copy of the case that screens and warm-starts itself whenever PYPOWER solves it.

    Later edits to the copy are seen. The results gain ``screening`` and ``findings``. With
    ``q_limits`` a power flow is solved with the buses that reach a reactive limit held there.
    """
    if str(on_fail) == "skip":
        raise InputError('PYPOWER cannot be made to skip a solve; use on_fail="raise" or kp.runpf')
    checks, settings = Checks(gamma, plugins, on_fail), Settings(q_limits=q_limits)
    hooks(checks.plugins)  # a plugin that does not fit is refused now
    attached = detached(open_grid(case, settings, checks.plugins).case)
    callbacks = _Callbacks(settings, checks)
    stages = attached.setdefault("userfcn", {})
    stages.setdefault("ext2int", []).append({"fcn": callbacks.before})
    stages.setdefault("int2ext", []).append({"fcn": callbacks.after})
    return attached


def detached(case: Case) -> Case:
    """The case without the callbacks of ``attach``, and with anyone else's."""
    rest = {key: value for key, value in case.items() if key != "userfcn"}
    stages = case.get("userfcn")
    others = {
        stage: kept
        for stage, entries in (stages.items() if isinstance(stages, dict) else ())
        if (kept := [entry for entry in entries if not _is_ours(entry["fcn"])])
    }
    return rest | {"userfcn": others} if others else rest


def _is_ours(function: object) -> bool:
    return isinstance(getattr(function, "__self__", None), _Callbacks)


class _Shared:
    """A solution on its way from one callback to the next, which PYPOWER is not to copy."""

    def __init__(self, solution: AcSolution) -> None:
        self.solution = solution

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Shared":
        return self


class _Callbacks:
    """PYPOWER calls these with its internal numbering, and keeps the caller's tables in "order"."""

    def __init__(self, settings: Settings, checks: Checks) -> None:
        self._settings, self._checks = settings, checks

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Callbacks":
        # PYPOWER copies cases freely, and a copied plugin would record what its owner never sees.
        return self

    def before(self, internal: Case, args: object) -> Case:
        check, order = (
            PreSolve(Grid(_as_given(internal), self._settings), self._checks),
            internal["order"],
        )
        check.allows()
        started, solution = check.started(), check.grid.solution
        buses = started["bus"][order["bus"]["status"]["on"]]
        internal["bus"][:, [BUS_TYPE, VM, VA]] = buses[:, [BUS_TYPE, VM, VA]]
        internal["gen"][:, QG] = started["gen"][
            order["gen"]["status"]["on"][order["gen"]["e2i"]], QG
        ]
        found = {"screening": check.builtin.screening, "findings": check.findings}
        held = {"held_bus": started["held_bus"]} if "held_bus" in started else {}
        return internal | found | held | {_SOLUTION: _Shared(solution)}

    def after(self, internal: Case, args: object) -> Case:
        # Any user function left in a power flow's results crashes PYPOWER's printing.
        results = detached(internal)
        solution, is_optimal = results.pop(_SOLUTION).solution, "f" in results
        if self._settings.q_limits and not (is_optimal or solution.found):
            results["success"] = False  # what PYPOWER solved has no limits
        if not (is_optimal or results.get("success", True)):
            diagnosis = diagnose_data(solution) or diagnose(solution)
            results["screening"] = diagnosed(results["screening"], diagnosis)
        post_solve = hooks(self._checks.plugins).kuramoto_post_solve
        if post_solve.get_hookimpls():
            post_solve(results=int2ext({k: v for k, v in results.items() if k != "userfcn"}))
        return ScreenedResults(results)


def _as_given(internal: Case) -> Case:
    external = internal["order"]["ext"]
    tables = {name: external[name] for name in _TABLES}
    kept = {key: internal[key] for key in _NEVER_REORDERED if key in internal}
    return check_case({"version": "2", **kept, **tables}, warn=False)
