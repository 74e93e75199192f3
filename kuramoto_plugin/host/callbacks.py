"""``attach``: the same checks and warm start inside PYPOWER's own ``runpf`` and ``runopf``."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Literal

from pypower.idx_bus import VA, VM
from pypower.int2ext import int2ext

from kuramoto_plugin.cases import Case, check_case
from kuramoto_plugin.core.checks import DEFAULT_GAMMA
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.diagnosis import diagnose, diagnose_data
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.results import diagnosed
from kuramoto_plugin.host.case_input import CaseLike, load_case
from kuramoto_plugin.host.presolve import PreSolve
from kuramoto_plugin.host.screened_results import ScreenedResults

_TABLES = ("bus", "gen", "branch")
_NEVER_REORDERED = ("baseMVA", "bus_name", "branch_circuit", "gen_id")


def attach(
    case: CaseLike,
    *,
    gamma: float = DEFAULT_GAMMA,
    plugins: Iterable[object] = (),
    on_fail: Literal["warn", "raise"] = "warn",
) -> Case:
    """A copy of the case that screens and warm-starts itself whenever PYPOWER solves it.

    Later edits to the copy are seen. The results gain ``screening`` and ``findings``.
    """
    if str(on_fail) == "skip":
        raise InputError('PYPOWER cannot be made to skip a solve; use on_fail="raise" or kp.runpf')
    checked = PreSolve(gamma, plugins=plugins, on_fail=on_fail)
    attached = detached(load_case(case, plugins=checked.plugins))
    callbacks = _Callbacks(partial(PreSolve, gamma, "reference", checked.plugins, on_fail))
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


class _Callbacks:
    """PYPOWER calls these with its internal numbering, and keeps the caller's tables in "order"."""

    def __init__(self, new_check: Callable[[], PreSolve]) -> None:
        self._new_check = new_check

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Callbacks":
        # PYPOWER copies cases freely, and a copied plugin would record what its owner never sees.
        return self

    def before(self, internal: Case, args: object) -> Case:
        check, case = self._new_check(), _as_given(internal)
        check.allows(case)
        started = check.started(case)["bus"][internal["order"]["bus"]["status"]["on"]]
        internal["bus"][:, [VM, VA]] = started[:, [VM, VA]]
        return internal | {"screening": check.builtin.screening, "findings": check.findings}

    def after(self, internal: Case, args: object) -> Case:
        # Any user function left in a power flow's results crashes PYPOWER's printing.
        results = detached(internal)
        is_optimal = "f" in results
        if not (is_optimal or results.get("success", True)):
            grid = Grid(_as_given(results))
            results["screening"] = diagnosed(
                results["screening"], diagnose_data(grid) or diagnose(grid)
            )
        post_solve = self._new_check().hooks.kuramoto_post_solve
        if post_solve.get_hookimpls():
            post_solve(results=int2ext({k: v for k, v in results.items() if k != "userfcn"}))
        return ScreenedResults(results)


def _as_given(internal: Case) -> Case:
    external = internal["order"]["ext"]
    tables = {name: external[name] for name in _TABLES}
    kept = {key: internal[key] for key in _NEVER_REORDERED if key in internal}
    return check_case({"version": "2", **kept, **tables}, warn=False)
