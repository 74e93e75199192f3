"""PYPOWER's power flow, driven step by step.

Its own ``runpf`` discards the iteration count, crashes once a reactive limit binds, and returns
NaN for generators without limits. The solvers and the bookkeeping used here are still PYPOWER's.
"""

import time
import warnings
from typing import Any, TypeAlias

import numpy as np
from pypower.bustypes import bustypes
from pypower.ext2int import ext2int
from pypower.fdpf import fdpf
from pypower.gausspf import gausspf
from pypower.idx_brch import F_BUS, PF, QT, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, PQ, PV, REF, VA, VM
from pypower.idx_gen import GEN_BUS, PG, QG, QMAX, QMIN, VG
from pypower.int2ext import int2ext
from pypower.makeB import makeB
from pypower.makeSbus import makeSbus
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.pfsoln import pfsoln

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums
from kuramoto_plugin.core.errors import InputError

Options: TypeAlias = dict[str, Any]

METHODS = {1: "Newton", 2: "fast-decoupled, XB", 3: "fast-decoupled, BX", 4: "Gauss-Seidel"}

# PYPOWER allocates arrays as long as the largest bus number.
_LARGEST_BUS_NUMBER = 10**7


def solve(case: Case, options: Options) -> Case:
    """PYPOWER's results from the stored voltages, with ``iterations`` added. Prints no tables."""
    if case["bus"][:, BUS_I].max() > _LARGEST_BUS_NUMBER:
        return _solve_renumbered(case, options)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A singular matrix shows in the result, and gets a better message there.
        warnings.filterwarnings("ignore", "Matrix is exactly singular|.*matrix subclass")
        results = _solve_dc(case, options) if options["PF_DC"] else _solve_ac(case, options)
    solution = results["bus"][:, [VM, VA]], results["gen"][:, PG], results["branch"][:, PF : QT + 1]
    results["success"] = bool(results["success"]) and all(np.isfinite(x).all() for x in solution)
    return results


def unsolved(case: Case, iterations: int) -> Case:
    """The results of a solve that failed or was skipped: the input, with no flows."""
    results = _with_flow_columns(case)
    results["branch"][:, PF : QT + 1] = 0
    return results | {"success": False, "iterations": iterations, "et": 0.0}


def _with_flow_columns(case: Case) -> Case:
    missing = max(QT + 1 - case["branch"].shape[1], 0)
    return {**case, "branch": np.pad(case["branch"], ((0, 0), (0, missing)))}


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


def _solve_ac(case: Case, options: Options) -> Case:
    internal = ext2int(_with_flow_columns(case))
    started = time.perf_counter()
    flow = _AcPowerFlow(internal, options)
    success = flow.solve() and (not options["ENFORCE_Q_LIMS"] or flow.enforce_reactive_limits())
    internal.update(success=success, iterations=flow.iterations, et=time.perf_counter() - started)
    results = int2ext(internal)
    results["gen"][np.ix_(results["order"]["gen"]["status"]["off"], [PG, QG])] = 0
    results["branch"][results["order"]["branch"]["status"]["off"], PF : QT + 1] = 0
    return results


def _solve_renumbered(case: Case, options: Options) -> Case:
    numbered = {"bus": [BUS_I], "gen": [GEN_BUS], "branch": [F_BUS, T_BUS]}
    compact = {key: value for key, value in case.items() if key != "areas"}
    for table, columns in numbered.items():
        compact[table] = case[table].copy()
        for column in columns:
            compact[table][:, column] = bus_rows(case, case[table][:, column])
    results = {**case, **solve(compact, options)}
    for table, columns in numbered.items():
        results[table][:, columns] = case[table][:, columns]
    del results["order"]  # it describes the compact numbers
    return results


class _AcPowerFlow:
    """Solves a case in PYPOWER's internal numbering, in place."""

    def __init__(self, internal: Case, options: Options) -> None:
        self._options = options
        self._base, self._bus = internal["baseMVA"], internal["bus"]
        self._gen, self._branch = internal["gen"], internal["branch"]
        self._gen_buses: Indices = self._gen[:, GEN_BUS].astype(np.intp)
        self._admittances = makeYbus(self._base, self._bus, self._branch)
        self.iterations = 0

    def solve(self) -> bool:
        """One power flow from the voltages in the bus table, which a failure leaves alone."""
        kinds = bustypes(self._bus, self._gen)
        magnitudes = self._bus[:, VM].copy()
        regulating = ~np.isin(self._gen_buses, kinds[2])
        magnitudes[self._gen_buses[regulating]] = self._gen[regulating, VG]
        start = magnitudes * np.exp(1j * np.radians(self._bus[:, VA]))
        try:
            voltages, converged, iterations = self._iterate(start, kinds)
        except RuntimeError:  # the fast-decoupled methods' word for a singular matrix
            return False
        self.iterations += iterations
        if converged:
            self._record(voltages, kinds)
        return bool(converged)

    def enforce_reactive_limits(self) -> bool:
        """Hold generators at the limits they break and solve again, as MATPOWER does."""
        bus, gen, margin = self._bus, self._gen, self._options["OPF_VIOLATION"]
        references = bustypes(bus, gen)[0]
        first_angle = bus[references[0], VA]
        while True:
            regulating = bus[self._gen_buses, BUS_TYPE] != PQ
            excess = gen[:, QG] - np.clip(gen[:, QG], gen[:, QMIN], gen[:, QMAX])
            broken = regulating & (np.abs(excess) > margin)
            if not broken.any():
                bus[:, VA] += first_angle - bus[references[0], VA]
                return True
            if self._options["ENFORCE_Q_LIMS"] == 2:
                broken = np.arange(len(gen)) == np.argmax(np.abs(excess) * broken)
            gen[broken, QG] -= excess[broken]
            bus[self._gen_buses[broken], BUS_TYPE] = PQ
            if not (self._keep_a_reference(references) and self.solve()):
                return False

    def _keep_a_reference(self, original: Indices) -> bool:
        """If the only reference has become a PQ bus, the first PV bus takes over."""
        kinds = self._bus[self._gen_buses, BUS_TYPE]
        if len(original) > 1:
            return bool((self._bus[original, BUS_TYPE] == REF).all())
        if not (kinds == REF).any() and (kinds == PV).any():
            self._bus[self._gen_buses[kinds == PV].min(), BUS_TYPE] = REF
        return bool((kinds != PQ).any())

    def _iterate(self, start: Complexes, kinds: tuple[Indices, ...]) -> tuple[Complexes, int, int]:
        method = self._options["PF_ALG"]
        problem = self._admittances[0], makeSbus(self._base, self._bus, self._gen), start
        if method in (2, 3):
            matrices = makeB(self._base, self._bus, self._branch, method)
            return fdpf(*problem, *matrices, *kinds, self._options)
        return (newtonpf if method == 1 else gausspf)(*problem, *kinds, self._options)

    def _record(self, voltages: Complexes, kinds: tuple[Indices, ...]) -> None:
        gen, buses = self._gen, self._gen_buses
        scheduled, limits = gen[:, QG].copy(), gen[:, [QMIN, QMAX]]
        # With equal limits, pfsoln splits each bus's reactive power evenly.
        gen[:, [QMIN, QMAX]] = 0
        pfsoln(self._base, self._bus, gen, self._branch, *self._admittances, voltages, *kinds)
        gen[:, [QMIN, QMAX]] = limits
        shared = _share_reactive_power(buses, gen[:, QG], limits)
        held = np.isin(buses, kinds[2]) & bool(self._options["ENFORCE_Q_LIMS"])
        gen[:, QG] = np.where(held, scheduled, shared)


def _share_reactive_power(buses: Indices, even: Floats, limits: Floats) -> Floats:
    """Put the generators of a bus at the same fraction of their ranges.

    As in MATPOWER, an infinite limit counts as the bus's output plus all its finite limits.
    """
    finite = np.isfinite(limits)
    proxy = sums(buses, np.abs(even) + np.abs(np.where(finite, limits, 0)).sum(axis=1))[buses]
    low, high = np.where(finite, limits, np.outer(proxy, [-1, 1])).T
    count, span = np.bincount(buses)[buses], sums(buses, high - low)[buses]
    shares = np.divide(high - low, span, out=1 / count, where=span != 0)
    return np.where(count == 1, even, low + shares * sums(buses, even - low)[buses])
