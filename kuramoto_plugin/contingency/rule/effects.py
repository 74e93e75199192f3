"""What the changes of an outage come to on one grid."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BS, BUS_TYPE, GS, NONE, PD, PQ, QD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, VG

from kuramoto_plugin.cases import Case, branch_shunts, bus_rows
from kuramoto_plugin.cases.controls import scale_varying_loads
from kuramoto_plugin.cases.inventory import (
    OPEN_BRANCH_SHUNTS,
    Device,
    fixed_shunts,
    note_statuses,
    switched_shunts_by_bus,
)
from kuramoto_plugin.core.arrays import sums
from kuramoto_plugin.grid.controls.loop import Point
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.lists.changes import AMOUNTS, Change


class Effects(NamedTuple):
    """By bus row, in MW and MVAr."""

    gains: Mapping[tuple[str, int], complex]
    """What each quantity gains, by the kind of its changes."""
    load_scales: Mapping[int, float]
    """The factor on the part of a load that follows its voltage."""
    switched: frozenset[int]
    """The buses whose switched shunts trip."""
    devices: tuple[Device, ...]
    """The loads, shunts and links that a list has switched by name, as they are afterwards."""

    @classmethod
    def of(cls, changes: Iterable[Change], before: Callable[[str, int], complex]) -> "Effects":
        """``before`` gives a quantity at a bus. Each change acts on what the others have left."""
        gains = defaultdict[tuple[str, int], complex](complex)
        scales, switched, devices = dict[int, float](), [], list[Device]()
        for change in changes:
            devices += change._devices
            key, gain = (change.kind, change.row), change.power
            if change.kind == "switched_shunt":
                switched.append(change.row)
            elif change.kind in AMOUNTS:
                if change.scale != 1:
                    gain += (change.scale - 1) * (before(*key) + gains[key])
                    if change.kind == "load":
                        scales[change.row] = scales.get(change.row, 1.0) * change.scale
                gains[key] += gain
                if change.to is not None:
                    gains[change.kind, change.to] -= gain
        return cls(gains, scales, frozenset(switched), tuple(devices))

    def of_kind(self, kind: str) -> dict[int, complex]:
        return {row: gain for (own, row), gain in self.gains.items() if own == kind}


def quantity_in(case: Case, kind: str, row: int) -> complex:
    """A bus's load or its fixed shunt."""
    if kind == "load":
        return complex(case["bus"][row, PD], case["bus"][row, QD])
    return complex(fixed_shunts(case)[row])


def write_effects(case: Case, effects: Effects, draws: Mapping[int, complex]) -> None:
    """Into a shallow copy with a bus table of its own. ``draws`` is what PD + j·QD gain."""
    bus = case["bus"]
    for columns, gains in (([PD, QD], draws), ([GS, BS], effects.of_kind("shunt"))):
        for row, gain in gains.items():
            bus[row, columns] += gain.real, gain.imag
    if effects.load_scales and np.size(case.get("zip_load", ())):
        factors = np.ones((len(bus), 2))
        for row, scale in effects.load_scales.items():
            factors[row] = scale
        scale_varying_loads(case, factors)
    if effects.devices:
        note_statuses(case, effects.devices)
    if effects.switched and np.size(case.get("switched_shunt", ())):
        buses, outputs = switched_shunts_by_bus(case)
        trips = np.isin(buses, list(effects.switched))
        bus[:, BS] -= sums(buses[trips], outputs[trips], len(bus))
        case["switched_shunt"] = np.asarray(case["switched_shunt"])[~trips]


def restored_case(system: System, case: Case, changes: Iterable[Change]) -> Case | None:
    """A shallow copy with the branches closed and the units started, or None if all are already.

    A branch brings its own shunts, and wakes an isolated bus at either end. A unit that joins
    others takes their set point.
    """
    closed, started = (
        [row for row in dict.fromkeys(c.row for c in changes if c.kind == kind) if status[row] <= 0]
        for kind, status in (
            ("close", case["branch"][:, BR_STATUS]),
            ("start", case["gen"][:, GEN_STATUS]),
        )
    )
    if not (closed or started):
        return None
    bus, gen, branch = (case[name].copy() for name in ("bus", "gen", "branch"))
    restored = case | {"bus": bus, "gen": gen, "branch": branch}
    branch[closed, BR_STATUS] = gen[started, GEN_STATUS] = 1
    ends = bus_rows(case, branch[closed][:, [F_BUS, T_BUS]])
    bus[ends[bus[ends, BUS_TYPE] == NONE], BUS_TYPE] = PQ
    waiting = OPEN_BRANCH_SHUNTS.read(case)
    if waiting[closed].any():
        np.add.at(bus[:, GS], ends, waiting[closed, ::2])
        np.add.at(bus[:, BS], ends, waiting[closed, 1::2])
        restored["branch_shunt"] = branch_shunts(case).view(np.float64)
        restored["branch_shunt"][closed] += waiting[closed]
        waiting[closed] = 0
        OPEN_BRANCH_SHUNTS.write(restored, waiting)
    for row, at in zip(started, system.index[bus_rows(case, gen[started, GEN_BUS])], strict=True):
        if at >= 0 and system.regulated[at]:
            gen[row, VG] = system.set_points[at]
    return restored


def carried_over(solution: AcSolution, case: Case) -> AcSolution:
    """The same voltages on a case with more in service. A bus that wakes takes a neighbour's."""
    old, new = solution.system, System.of(case)
    source = old.index[new.bus_rows]
    is_old, ends = source >= 0, np.array([new.branches.tails, new.branches.heads])
    near, far = ends.ravel(), ends[::-1].ravel()
    while (waking := (source[near] < 0) & (source[far] >= 0)).any():
        source[near[waking]] = source[far[waking]]
    was = solution.state
    # An island that has come to life by itself has no neighbour.
    angles, magnitudes = np.append(was.angles, 0.0)[source], np.append(was.magnitudes, 1.0)[source]
    state = State(angles, magnitudes, np.zeros(len(new.leaders)))
    point = Point(state, {ReactiveLimits.name: solution.held[source] * is_old})
    return replace(solution, point=point).restated(case, solution.settings)
