"""PYPOWER's power flow, driven step by step, with results in its own form.

Its own ``runpf`` discards the iteration count, crashes once a reactive limit binds, and returns
NaN for generators without limits.
"""

import time
import warnings
from typing import Any, TypeAlias

import numpy as np
from pypower.idx_brch import PF, QT
from pypower.idx_bus import VA, VM
from pypower.idx_gen import PG, QG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.pypower.ac import AcPowerFlow
from kuramoto_plugin.grid.pypower.numbering import compact, external, internal, with_own_numbers
from kuramoto_plugin.grid.settings import Settings

Options: TypeAlias = dict[str, Any]

METHODS = {1: "Newton", 2: "fast-decoupled, XB", 3: "fast-decoupled, BX", 4: "Gauss-Seidel"}


def solve(case: Case, options: Options, system: System | None = None) -> Case:
    """PYPOWER's results from the stored voltages, with ``iterations`` added. Prints no tables.

    ``system`` saves building the admittance matrix again, if it is the case's own network.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A singular matrix shows in the result, and gets a better message there.
        warnings.filterwarnings("ignore", "Matrix is exactly singular|.*matrix subclass")
        if options["PF_DC"]:
            results = _solve_dc(compact(case), options)
        else:
            results = _solve_ac(compact(case), options, system)
    results = with_own_numbers(results, case)
    solution = results["bus"][:, [VM, VA]], results["gen"][:, PG], results["branch"][:, PF : QT + 1]
    results["success"] = bool(results["success"]) and all(np.isfinite(x).all() for x in solution)
    return results


def unsolved(case: Case, iterations: int) -> Case:
    """The results of a solve that failed or was skipped: the input, with no flows."""
    plain = {key: value for key, value in compact(case).items() if key != "userfcn"}
    results = case | with_own_numbers(external(internal(plain)), case)
    results["branch"][:, PF : QT + 1] = 0
    return results | {"success": False, "iterations": iterations, "et": 0.0}


def needs_reactance(options: Options) -> bool:
    return bool(options["PF_DC"]) or options["PF_ALG"] in (2, 3)


def check_options(options: Options, settings: Settings) -> None:
    if settings.q_limits and options["PF_DC"]:
        raise InputError("q_limits needs the AC power flow, but PF_DC is set")
    if settings.q_limits and options["ENFORCE_Q_LIMS"]:
        raise InputError("q_limits and ENFORCE_Q_LIMS are two rules for the same limits; give one")
    if settings.controls and options["PF_DC"]:
        raise InputError("controls needs the AC power flow, but PF_DC is set")
    if settings.controls and options["ENFORCE_Q_LIMS"]:
        raise InputError("controls does not go with ENFORCE_Q_LIMS; give q_limits=True instead")
    if not options["PF_DC"] and options["PF_ALG"] not in METHODS:
        raise InputError(f"PF_ALG must be 1, 2, 3 or 4, not {options['PF_ALG']!r}")


def _solve_dc(case: Case, options: Options) -> Case:
    from pypower.runpf import runpf  # it imports scipy.io, which a screen does not need

    results, _ = runpf(case, {**options, "VERBOSE": 0, "OUT_ALL": 0})
    return {**results, "iterations": 1}


def _solve_ac(case: Case, options: Options, system: System | None) -> Case:
    tables = internal(case)
    started = time.perf_counter()
    flow = AcPowerFlow(tables, options, None if "userfcn" in case else system)
    success = flow.solve() and (not options["ENFORCE_Q_LIMS"] or flow.enforce_reactive_limits())
    tables.update(success=success, iterations=flow.iterations, et=time.perf_counter() - started)
    results = external(tables)
    results["gen"][np.ix_(results["order"]["gen"]["status"]["off"], [PG, QG])] = 0
    results["branch"][results["order"]["branch"]["status"]["off"], PF : QT + 1] = 0
    return results
