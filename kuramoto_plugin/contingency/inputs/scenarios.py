"""Injection patterns on one grid, from an array or from a file."""

import hashlib
import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pypower.idx_bus import BUS_TYPE, PD, PQ, QD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, QG

from kuramoto_plugin.cases import Case, bus_rows, locate
from kuramoto_plugin.cases.controls import scale_varying_loads
from kuramoto_plugin.cases.inventory import link_powers
from kuramoto_plugin.core.arrays import Complexes, Floats, sums
from kuramoto_plugin.core.checks import check_array
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.lists.scenarios import ScenarioTable, read_scenarios

ScenariosLike: TypeAlias = ArrayLike | str | os.PathLike[str]
"""Generation less load in MW, or MW + j·MVAr, with a column for each bus row; or a table's path."""

_VALUES_AT_ONCE = 2**21
_NO_LOAD = 1e-9


class _Injections:
    """An array of net injections as changes from the base case. It is too large to copy."""

    def __init__(self, case: Case, given: Any) -> None:
        bus, gen = case["bus"], case["gen"]
        self._given, self._buses = given, bus_rows(case, gen[:, GEN_BUS])
        running = gen[:, GEN_STATUS] > 0
        self._base = sums(self._buses[running], gen[running, PG], len(bus)) - bus[:, PD]
        if np.iscomplexobj(given):
            fixed = running & (bus[self._buses, BUS_TYPE] == PQ)
            reactive = sums(self._buses[fixed], gen[fixed, QG], len(bus)) - bus[:, QD]
            self._base = self._base + 1j * reactive
        sizes = np.clip(np.fmax(gen[:, PMAX], gen[:, PG]), 0, np.finfo(np.float32).max) * running
        totals = sums(self._buses, sizes)[self._buses]
        self._shares = np.divide(sizes, totals, out=np.zeros(len(sizes)), where=totals > 0)

    def change(self, index: int) -> Floats | Complexes:
        return self._given[index] - self._base

    def outputs(self, index: int) -> Floats:
        """The array does not say whose a change is: where units run, it is taken for theirs."""
        return self._shares * self.change(index).real[self._buses]


def check_scenarios(case: Case, scenarios: ScenariosLike) -> ScenarioTable:
    if isinstance(scenarios, str | os.PathLike):
        return read_scenarios(locate(scenarios), case)
    size = len(case["bus"])
    given = _checked(scenarios, size)
    if not len(given):
        raise InputError("scenarios has no rows")
    labels, injections = tuple(map(str, range(1, len(given) + 1))), _Injections(case, given)
    return ScenarioTable(labels, size, injections.change, _outputs_of=injections.outputs)


def _checked(scenarios: ArrayLike, size: int) -> Floats | Complexes:
    try:
        given = np.asarray(scenarios)
    except ValueError:
        return check_array("scenarios", scenarios, (None, size))  # it says what is wrong
    if given.dtype.kind in "fc" and given.shape[1:] == (size,) and np.isfinite(given).all():
        return given
    if given.dtype.kind == "c":
        check_array("scenarios", given.imag, (None, size))
    return check_array("scenarios", given.real if given.dtype.kind == "c" else given, (None, size))


def case_in(scenarios: ScenarioTable, index: int, case: Case) -> Case:
    """A shallow copy of the case with one scenario's loads, dispatch and commitment."""
    bus, gen, outputs = case["bus"].copy(), case["gen"].copy(), _outputs(scenarios, index)
    change = scenarios.powers(index, index + 1)[0]
    if commitment := scenarios.commitment:
        running = commitment.running([index])[0]
        gen[running & ~commitment.base, PG], gen[:, GEN_STATUS] = 0.0, running
        change -= 1j * commitment.reactive_change(index)
    gen[:, PG] += outputs
    bus[:, PD] -= change.real - sums(bus_rows(case, gen[:, GEN_BUS]), outputs, len(bus))
    bus[:, QD] -= change.imag
    changed = {**case, "bus": bus, "gen": gen}
    if np.size(case.get("zip_load", ())):
        scale_varying_loads(changed, _growth(case, changed))
    return changed


def _growth(before: Case, after: Case) -> Floats:
    """The factors on each bus row's MW and MVAr of load. Where one was zero, it is the other's."""
    links = link_powers(before).view(np.float64).reshape(-1, 2)
    old, new = (case["bus"][:, [PD, QD]] - links for case in (before, after))
    factors = np.divide(new, old, out=np.full(old.shape, np.nan), where=np.abs(old) > _NO_LOAD)
    factors = np.where(np.isnan(factors), factors[:, ::-1], factors)
    return np.nan_to_num(factors, nan=1.0).clip(0)


def with_every_unit(case: Case, scenarios: ScenarioTable) -> Case:
    """A shallow copy in which the units that any scenario starts run too, with no output.

    Its ``sometimes_off`` are the generator rows that an outage can start in some scenario.
    """
    if not (commitment := scenarios.commitment):
        return case
    gen = case["gen"].copy()
    started = np.flatnonzero(commitment.ever_running() & ~commitment.base)
    gen[np.ix_(started, [PG, QG, GEN_STATUS])] = 0.0, 0.0, 1.0
    return {**case, "gen": gen, "sometimes_off": commitment.units[~commitment.statuses.all(axis=0)]}


def _outputs(scenarios: ScenarioTable, index: int) -> Floats:
    outputs = scenarios.outputs(index)
    assert outputs is not None  # every source of scenarios gives them
    return outputs


def most_at_once(scenarios: ScenarioTable, ac: bool) -> int:
    """How many scenarios a chunk may have. Those with commitment are expanded kind by kind."""
    return max(
        32, _VALUES_AT_ONCE * (4 if scenarios.commitment and ac else 1) // scenarios.bus_count
    )


def digest(scenarios: ScenarioTable, ac: bool) -> bytes:
    """Of what the results depend on: only AC knows of reactive power, and of units."""
    found = hashlib.sha256(ascii(scenarios.labels).encode())
    for index in range(len(scenarios)):
        change = scenarios.powers(index, index + 1)[0]
        parts = (change.real, change.imag, _outputs(scenarios, index)) if ac else (change.real,)
        found.update(np.concatenate(parts).astype("<f8").tobytes())
    if ac and (commitment := scenarios.commitment):
        found.update(commitment.units.astype("<i8").tobytes() + commitment.statuses.tobytes())
    return found.digest()


def share_imbalance(system: System, changes: Floats) -> None:
    """Have a distributed slack make up for each scenario's change, island by island."""
    for change in changes:
        surplus = sums(system.islands, change[system.bus_rows])
        change[system.bus_rows] -= system.shares * surplus[system.islands]
