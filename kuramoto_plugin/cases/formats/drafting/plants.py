"""Machines as a generator table, and the voltage control that PSS/E and PSLF give their buses."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BUS_TYPE, NONE, PQ, PV, REF, VM
from pypower.idx_gen import PMAX, QG, QMAX, QMIN, VG

from kuramoto_plugin.cases.case import Case, bus_rows, describe_bus, find_buses
from kuramoto_plugin.cases.units import IMPEDANCES, SLACK_WEIGHTS, STATIC, STATIC_Q_LIMITS
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.trees import components

# PSS/E's own figure for no limit. With infinite ones, PYPOWER would give NaN for QG.
UNLIMITED = 9999.0
BASE_LOADED = "base-loaded units", "move with the others in a shared pickup or a distributed slack"


@dataclass(frozen=True, slots=True)
class Machine:
    """A generator, in MW, MVAr and per unit."""

    bus: int
    identifier: str
    running: bool
    output: complex
    q_range: tuple[float, float]
    p_range: tuple[float, float]
    base_mva: float
    set_point: float
    regulated_bus: float
    share: float
    """Its plant's weight among those that regulate the same bus."""
    impedances: Sequence[float] = (0, 0, 0, 0, 1)
    """The columns of ``gen_impedance``."""
    is_static: bool = False
    slack_weight: float = 0.0
    static_q_range: tuple[float, float] = (-np.inf, np.inf)
    """What bounds a scheduled Q under reactive limits."""
    own_bus: float = np.nan
    """Its bus before closed switches merged any."""


def add_plants(case: Case, machines: Sequence[Machine]) -> list[str]:
    """Give ``case`` its generators and its final bus types. Returns what the user should know."""
    bus, gen = case["bus"], np.zeros((len(machines), 21))
    for row, m in zip(gen, machines, strict=True):
        settings = m.set_point, m.base_mva, m.running
        row[:10] = (
            m.bus,
            m.output.real,
            m.output.imag,
            *m.q_range[::-1],
            *settings,
            *m.p_range[::-1],
        )
    case["gen"], case["gen_id"] = gen, [machine.identifier for machine in machines]
    IMPEDANCES.write(case, [machine.impedances for machine in machines])
    STATIC.write(case, [machine.is_static for machine in machines])
    SLACK_WEIGHTS.write(case, [machine.slack_weight for machine in machines])
    STATIC_Q_LIMITS.write(case, [machine.static_q_range for machine in machines])

    plants: defaultdict[int, list[int]] = defaultdict(list)
    for unit, at in enumerate(bus_rows(case, [machine.bus for machine in machines]).tolist()):
        if machines[unit].running and bus[at, BUS_TYPE] in (PV, REF):
            plants[at].append(unit)
    notes = list(_move_references(case, plants))
    targets = find_buses(case, [machine.regulated_bus for machine in machines])
    remote, unmet = [], []
    for at, units in plants.items():
        leader = _set_limits(bus[at], gen, units)
        machine, target = machines[leader], targets[leader]
        gen[units, VG] = machine.set_point
        if bus[at, BUS_TYPE] != PV or target == at or (target < 0 and machine.regulated_bus <= 0):
            continue
        control = [machine.bus, machine.regulated_bus, machine.set_point, machine.share]
        if target < 0 or bus[target, BUS_TYPE] == NONE:  # it holds its own bus instead
            unmet.append(control)
        elif bus[target, BUS_TYPE] != REF:
            remote.append(control)
            gen[units, VG] = bus[at, VM] if bus[at, VM] > 0 else 1.0
    if remote or unmet:
        case["remote_regulation"] = np.array(remote + unmet, dtype=np.float64)
    if remote:
        case["unapplied_controls"] = "within limits"
    return notes


def _set_limits(bus: Floats, gen: Floats, units: list[int]) -> int:
    """Free the swing bus, and fix Q where the limits are equal. Returns the unit that leads."""
    if bus[BUS_TYPE] == REF:
        gen[units, QMAX] = np.maximum(gen[units, QMAX], UNLIMITED)
        gen[units, QMIN] = np.minimum(gen[units, QMIN], -UNLIMITED)
    fixed = [unit for unit in units if gen[unit, QMAX] == gen[unit, QMIN]]
    gen[fixed, QG] = gen[fixed, QMAX]
    if len(fixed) == len(units):
        bus[BUS_TYPE] = PQ
    return next((unit for unit in units if gen[unit, QMAX] != gen[unit, QMIN]), units[0])


def _move_references(case: Case, plants: dict[int, list[int]]) -> Iterator[str]:
    """In an island whose swing bus has no machine, the largest plant takes over."""
    bus, branch, gen = case["bus"], case["branch"], case["gen"]
    empty = [row for row in np.flatnonzero(bus[:, BUS_TYPE] == REF).tolist() if row not in plants]
    if not empty:
        return
    ends = bus_rows(case, branch[branch[:, BR_STATUS] > 0][:, [F_BUS, T_BUS]])
    islands = components(len(bus), *ends[(bus[ends, BUS_TYPE] != NONE).all(axis=1)].T)

    def rank(row: int) -> tuple[bool, float]:
        return bus[row, BUS_TYPE] == REF, gen[plants[row], PMAX].sum()

    heirs = {islands[row]: row for row in sorted(plants, key=rank)}
    moves = [(row, heirs[islands[row]]) for row in empty if islands[row] in heirs]
    for old, new in moves:
        bus[[old, new], BUS_TYPE] = PQ, REF
    if moves:
        (old, new), more = moves[0], f" (and {len(moves) - 1} more like it)" * (len(moves) > 1)
        yield (
            f"no machine runs at the swing bus, {describe_bus(case, old)}, "
            f"so the reference has moved to {describe_bus(case, new)}{more}"
        )
