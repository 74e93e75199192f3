"""Bring a file's voltage-dependent loads and remote voltage control into PYPOWER's own columns.

One power flow is solved with both, within reactive limits as PSS/E and PSLF solve it. The case then
takes its loads and terminal voltages as constants, and so has the solution that the file means.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import compress

import numpy as np

from kuramoto_plugin.cases import Case, remote_plants, varying_loads
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.grid.controls.loads import ZipLoads
from kuramoto_plugin.grid.controls.loop import Control, Controls, Point
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.controls.remote import RemoteRegulation
from kuramoto_plugin.grid.controls.solving import solve_from
from kuramoto_plugin.grid.equations.state import State, stored_state
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.solvers.operating_point import operating_point
from kuramoto_plugin.grid.solvers.sweeps import Sweeps

# A limit or a set point counts as met within this (per unit), the precision of a file.
_NEAR = 1e-4


def apply_stored_controls(case: Case, q_limits: bool = False) -> list[str]:
    """Write their effect into a case that has just been read. Returns any warning.

    A reader asks for that with the key ``unapplied_controls``. It is "within limits" if the
    format's own solver keeps reactive limits, and otherwise ``q_limits`` decides.
    """
    if (asked := case.pop("unapplied_controls", None)) is None:
        return []
    has_limits = str(asked) == "within limits" or q_limits
    with suppress(InputError, SolveError):
        system = System.of(case)
        acting = tuple(filter(len, (ZipLoads(system), RemoteRegulation(system, as_stored=True))))
        if not acting:
            return []
        prepared = Controls(acting).prepared(system)
        for controls, start in _attempts(system, prepared, acting, has_limits):
            if point := solve_from(prepared, controls, start).solution:
                case |= controls.written(prepared, point)
                return []
    present = varying_loads(case).buses, remote_plants(case).buses
    words = compress(("voltage-dependent loads", "remote voltage control"), map(len, present))
    kinds = " and ".join(words)
    return [f"no solution was found with its {kinds}, so the stored voltages stand in for one"]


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
        watched = prepared.groups.targets if prepared.groups else slice(None)
        shortfall = prepared.set_points - state.magnitudes[watched]
        pull = np.sign(shortfall) * (np.abs(shortfall) > _NEAR)
        at_limit = np.where(pull > 0, limits.high < _NEAR, limits.low > -_NEAR)
        return limited, limited.start(state).placing(limits.name, (pull * at_limit).astype(np.int8))

    if stored := stored_state(system):
        yield attempt(stored)
    start = operating_point(Sweeps(NodeMap(system)))[0]
    yield attempt(start)
    if has_limits:
        yield unlimited, unlimited.start(start)
