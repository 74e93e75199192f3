"""Bring a file's voltage-dependent loads and remote voltage control into PYPOWER's own columns.

One power flow is solved with both, within reactive limits as PSS/E and PSLF solve it. The case then
takes its loads and terminal voltages as constants, and so has the solution that the file means.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from pypower.idx_bus import VM

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.core.arrays import Complexes, Floats
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.grid.controls.loads import ZipLoads
from kuramoto_plugin.grid.controls.loop import Control, Controls, Point
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.controls.remote import RemoteRegulation
from kuramoto_plugin.grid.controls.solving import solve_from
from kuramoto_plugin.grid.equations.regulation import VaryingLoads
from kuramoto_plugin.grid.equations.state import State, stored_state
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.solvers.operating_point import operating_point
from kuramoto_plugin.grid.solvers.sweeps import Sweeps

_KINDS = {"varying_load": "voltage-dependent loads", "remote_control": "remote voltage control"}
# A limit or a set point counts as met within this (per unit), the precision of a file.
_NEAR = 1e-4
# Solvers stop this far from a remote set point, and closing the gap can take a great deal of Q.
_MET = 5e-4


def apply_stored_controls(case: Case, q_limits: bool = False) -> list[str]:
    """Replace a reader's tables of these by their effect on ``case``. Returns any warning.

    A row of ``varying_load`` is a bus, the voltage at which its PD and QD hold, and the parts of
    its load that grow with the voltage and with its square. A row of ``remote_control`` is a
    plant's bus, the bus that it regulates, the set point there and the plant's share. With
    ``settle_without_limits``, the format's own solver knows none, and ``q_limits`` decides.
    """
    has_limits = not case.pop("settle_without_limits", False) or q_limits
    kinds = " and ".join(words for key, words in _KINDS.items() if key in case)
    if not kinds:
        return []
    loads, remote = (np.asarray(case.pop(key, np.empty((0, 4)))) for key in _KINDS)
    if any(t.shape[1:] != (4,) or t.dtype.kind not in "fc" for t in (loads, remote)):
        raise InputError(f"the keys {' and '.join(_KINDS)} are reserved for tables of 4 columns")
    with suppress(InputError, SolveError):
        system = System.of(case)
        acting = _loads(system, loads), _plants(system, remote)
        prepared = Controls(acting).prepared(system)
        for controls, start in _attempts(system, prepared, acting, has_limits):
            if point := solve_from(prepared, controls, start).solution:
                case |= controls.written(prepared, point)
                return []
    return [f"no solution was found with its {kinds}, so the stored voltages stand in for one"]


def _loads(system: System, table: Complexes) -> ZipLoads:
    parts = np.zeros((system.size + 1, 3), dtype=np.complex128)
    parts[system.index[bus_rows(system.case, table[:, 0].real)]] = table[:, 1:]
    parts[:-1][system.references] = 0.0
    voltages, currents, admittances = parts[:-1].T
    base_mva = system.case["baseMVA"]
    return ZipLoads(VaryingLoads.around(voltages.real, currents / base_mva, admittances / base_mva))


def _plants(system: System, table: Floats) -> RemoteRegulation:
    """They share the change from their scheduled Q, so a stored solution keeps its division."""
    own, far = system.index[bus_rows(system.case, table[:, :2])].T
    islands = np.append(system.islands, -1)
    usable = (own >= 0) & (islands[own] == islands[far])
    own, far, (wanted, shares) = own[usable], far[usable], table[usable, 2:].T
    stored = system.case["bus"][system.bus_rows[far], VM]
    set_points = np.where(np.abs(stored - wanted) < _MET, stored, wanted)
    return RemoteRegulation.among(system, own, far, set_points, shares, np.zeros(system.size))


def _attempts(
    system: System, prepared: System, acting: tuple[Control, ...], has_limits: bool
) -> Iterator[tuple[Controls, Point]]:
    """Within the limits from the stored voltages and from our own start, and then without them."""
    exact = ReactiveLimits.of(system)
    # A plant that the file has beyond a limit was solved without it.
    limits = ReactiveLimits(np.minimum(exact.low, 0), np.maximum(exact.high, 0), _NEAR)
    unlimited, limited = Controls(acting), Controls((*acting, limits))

    def attempt(state: State) -> tuple[Controls, Point]:
        if not has_limits:
            return unlimited, unlimited.start(state)
        assert prepared.groups
        shortfall = prepared.set_points - state.magnitudes[prepared.groups.targets]
        pull = np.sign(shortfall) * (np.abs(shortfall) > _NEAR)
        at_limit = np.where(pull > 0, limits.high < _NEAR, limits.low > -_NEAR)
        return limited, limited.start(state).placing(limits.name, (pull * at_limit).astype(np.int8))

    if stored := stored_state(system):
        yield attempt(stored)
    start = operating_point(Sweeps(NodeMap(system)))[0]
    yield attempt(start)
    if has_limits:
        yield unlimited, unlimited.start(start)
