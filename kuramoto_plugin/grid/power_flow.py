"""PYPOWER's power flow, driven step by step, with results in its own form.

Its own ``runpf`` discards the iteration count, crashes once a reactive limit binds, and returns
NaN for generators without limits.
"""

import time
import warnings
from typing import Any, TypeAlias

import numpy as np
from pypower.ext2int import ext2int
from pypower.idx_brch import F_BUS, PF, QT, T_BUS
from pypower.idx_bus import BUS_I, VA, VM
from pypower.idx_gen import GEN_BUS, PG, QG
from pypower.int2ext import int2ext

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.pypower_ac import AcPowerFlow
from kuramoto_plugin.grid.system import System

Options: TypeAlias = dict[str, Any]

METHODS = {1: "Newton", 2: "fast-decoupled, XB", 3: "fast-decoupled, BX", 4: "Gauss-Seidel"}

# PYPOWER allocates arrays as long as the largest bus number.
_LARGEST_BUS_NUMBER = 10**7

_NUMBERED = {"bus": [BUS_I], "gen": [GEN_BUS], "branch": [F_BUS, T_BUS]}
# What ``ext2int`` renumbers besides those tables, and the user functions that it calls.
_CONVERTED = ("baseMVA", *_NUMBERED, "gencost", "areas", "A", "N", "userfcn")


def solve(case: Case, options: Options, system: System | None = None) -> Case:
    """PYPOWER's results from the stored voltages, with ``iterations`` added. Prints no tables.

    ``system`` saves building the admittance matrix again, if it is the case's own network.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A singular matrix shows in the result, and gets a better message there.
        warnings.filterwarnings("ignore", "Matrix is exactly singular|.*matrix subclass")
        compact = _compact(case)
        results = (
            _solve_dc(compact, options) if options["PF_DC"] else _solve_ac(compact, options, system)
        )
    results = _with_own_numbers(results, case) if compact is not case else results
    solution = results["bus"][:, [VM, VA]], results["gen"][:, PG], results["branch"][:, PF : QT + 1]
    results["success"] = bool(results["success"]) and all(np.isfinite(x).all() for x in solution)
    return results


def unsolved(case: Case, iterations: int) -> Case:
    """The results of a solve that failed or was skipped: the input, with no flows."""
    compact = _compact(case)
    results = _external(_internal({key: compact[key] for key in compact if key != "userfcn"}))
    results = case | (_with_own_numbers(results, case) if compact is not case else results)
    results["branch"][:, PF : QT + 1] = 0
    return results | {"success": False, "iterations": iterations, "et": 0.0}


def needs_reactance(options: Options) -> bool:
    return bool(options["PF_DC"]) or options["PF_ALG"] in (2, 3)


def check_options(options: Options, q_limits: bool) -> None:
    if q_limits and options["PF_DC"]:
        raise InputError("q_limits needs the AC power flow, but PF_DC is set")
    if q_limits and options["ENFORCE_Q_LIMS"]:
        raise InputError("q_limits and ENFORCE_Q_LIMS are two rules for the same limits; give one")
    if not options["PF_DC"] and options["PF_ALG"] not in METHODS:
        raise InputError(f"PF_ALG must be 1, 2, 3 or 4, not {options['PF_ALG']!r}")


def _solve_dc(case: Case, options: Options) -> Case:
    from pypower.runpf import runpf  # it imports scipy.io, which a screen does not need

    results, _ = runpf(case, {**options, "VERBOSE": 0, "OUT_ALL": 0})
    return {**results, "iterations": 1}


def _solve_ac(case: Case, options: Options, system: System | None) -> Case:
    internal = _internal(case)
    started = time.perf_counter()
    flow = AcPowerFlow(internal, options, None if "userfcn" in case else system)
    success = flow.solve() and (not options["ENFORCE_Q_LIMS"] or flow.enforce_reactive_limits())
    internal.update(success=success, iterations=flow.iterations, et=time.perf_counter() - started)
    results = _external(internal)
    results["gen"][np.ix_(results["order"]["gen"]["status"]["off"], [PG, QG])] = 0
    results["branch"][results["order"]["branch"]["status"]["off"], PF : QT + 1] = 0
    return results


def _internal(case: Case) -> Case:
    if (missing := QT + 1 - case["branch"].shape[1]) > 0:
        case = {**case, "branch": np.pad(case["branch"], ((0, 0), (0, missing)))}
    if "userfcn" in case:
        return ext2int(case)
    # It makes a deep copy of all it is given, name by name.
    rest = {key: value for key, value in case.items() if key not in _CONVERTED}
    return rest | ext2int({key: value for key, value in case.items() if key not in rest})


def _external(internal: Case) -> Case:
    """``int2ext``, without its many copies where there is nothing but the tables to convert."""
    if internal.keys() & {"areas", "A", "N", "userfcn"}:
        return int2ext(internal)
    order: dict[str, Any] = dict(internal["order"], state="e")
    external = order.pop("ext")
    order["int"] = {table: internal[table] for table in external}
    for table, columns in _NUMBERED.items():
        solved = internal[table][order["gen"]["i2e"]] if table == "gen" else internal[table]
        numbers = external[table][:, columns]
        external[table][order[table]["status"]["on"]] = solved
        external[table][:, columns] = numbers
    return internal | external | {"order": order}


def _compact(case: Case) -> Case:
    """The case, with its rows as bus numbers if its own are too large."""
    if case["bus"][:, BUS_I].max() <= _LARGEST_BUS_NUMBER:
        return case
    compact = {key: value for key, value in case.items() if key != "areas"}
    for table, columns in _NUMBERED.items():
        compact[table] = case[table].copy()
        compact[table][:, columns] = bus_rows(case, case[table][:, columns])
    return compact


def _with_own_numbers(results: Case, case: Case) -> Case:
    """``order`` has no ``e2i`` for them, since that is an array as long as the largest."""
    for table, columns in _NUMBERED.items():
        results[table][:, columns] = case[table][:, columns]
    buses = results["order"]["bus"]
    buses.update(i2e=case["bus"][buses["status"]["on"], BUS_I], e2i=None)
    return case | results
