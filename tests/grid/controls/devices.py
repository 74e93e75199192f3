"""Seeded grids with every kind of control, and a check of a solution that owes nothing to ours."""

import warnings

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS, TAP
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, PQ, PV, QD, REF, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, QG, QMAX, QMIN

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from kuramoto_plugin.cases.controls import SHUNT_COLUMNS, TAP_CHANGERS
from tests.contingency.agreement import pypower, rows_of
from tests.oracles import QUIET


def solve(case, controls="all", **options):
    """The results, or None, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results, success = kp.runpf(case, QUIET, controls=controls, **options)
    return results if success else None, " ".join(str(one.message) for one in caught)


def with_devices(seed, name="case30"):
    """Shunts of both kinds, tap changers, ZIP loads and a remote plant, at random places."""
    rng, case = np.random.default_rng(seed), kp.load_case(name)
    bus, branch, gen = case["bus"], case["branch"], case["gen"]
    bus[:, [PD, QD]] *= rng.uniform(0.9, 1.25)
    loads = rng.permutation(bus[(bus[:, BUS_TYPE] == PQ) & (bus[:, PD] > 0), BUS_I])

    shunts = np.zeros((5, len(SHUNT_COLUMNS)))
    for shunt, number in zip(shunts, loads, strict=False):
        low = rng.uniform(0.97, 0.99)
        shunt[:12] = number, 1, number, low, low + 0.02, 0, 100, 0, 2, -2, 4, 2
    shunts[3:, 1], shunts[3:, 4] = 2, shunts[3:, 3]
    case["switched_shunt"] = shunts

    taps = np.zeros((len(branch), 6))
    for number in loads[5:8]:
        if len(rows := np.flatnonzero(branch[:, T_BUS] == number)):
            taps[rows[0]] = 1, number, 0.975, 1.0, -1, 1
    TAP_CHANGERS.write(case, taps)
    case["tap_position"] = np.array([[1, tap, 1, 0] for tap in np.linspace(0.9, 1.1, 33)])

    parts = bus[rows_of(case, loads)][:, [PD, QD, PD, QD]] * rng.uniform(0, 0.5, (len(loads), 4))
    case["zip_load"] = np.column_stack([loads, np.ones(len(loads)), parts])

    plant = rng.choice(gen[1:, GEN_BUS])
    ends = branch[(branch[:, [F_BUS, T_BUS]] == plant).any(axis=1)][:, [F_BUS, T_BUS]]
    targets = np.setdiff1d(ends, [*gen[:, GEN_BUS], *loads[:8]])
    case["remote_regulation"] = np.array([[plant, far, 0.99, 100] for far in targets[:1]]).reshape(
        -1, 4
    )
    return case


def faults_of(given, results, q_limits, excused=""):
    """Where ``results`` are not PYPOWER's own, or a device is in a state that its rule forbids.

    ``excused`` holds the warnings of the solve, which name the devices that are frozen or locked.
    """
    stock = pypower({key: results[key] for key in ("version", "baseMVA", "bus", "gen", "branch")})
    bus, gen, v = results["bus"], results["gen"], results["bus"][:, VM]
    live = bus[:, BUS_TYPE] != NONE
    if stock is None or np.abs(stock["bus"][:, VM] - v)[live].max() > 1e-6:
        yield "PYPOWER finds other voltages"

    loads = cases.varying_loads(given)
    at, before = v[loads.buses], loads.voltages
    extra = loads.currents * (at - before) + loads.admittances * (at**2 - before**2)
    if not np.allclose(
        (bus - given["bus"][:, : bus.shape[1]])[loads.buses][:, [PD, QD]] @ [1, 1j], extra
    ):
        yield "a load does not follow its voltage"

    running = gen[gen[:, GEN_STATUS] > 0]
    units_at = rows_of(results, running[:, GEN_BUS])
    made, least, most = (np.bincount(units_at, running[:, k], len(bus)) for k in (QG, QMIN, QMAX))
    regulates = np.isin(bus[:, BUS_TYPE], (PV, REF)) & np.isin(np.arange(len(bus)), units_at)
    if (
        q_limits
        and ((made > most + 1e-4) | (made < least - 1e-4))[
            regulates & (bus[:, BUS_TYPE] == PV)
        ].any()
    ):
        yield "a unit is outside its limits"

    is_held, plants = regulates.copy(), cases.remote_plants(results)
    for own, far, wanted in zip(*plants[:3], strict=True):
        if (
            own not in units_at
            or bus[own, BUS_TYPE] == REF
            or f"plant at bus {bus[own, BUS_I]:.0f}" in excused
        ):
            continue
        is_held[own], lack = False, wanted - v[far]
        is_held[far] |= abs(lack) < 1e-6
        limit = most[own] if lack > 0 else least[own]
        if abs(lack) > 1e-6 and not (q_limits and abs(made[own] - limit) < 1e-4):
            yield f"the plant at row {own} leaves its bus at {v[far]}"

    def check(name, far, low, high, value, levels, direction=1):
        lack = np.clip(v[far], low, high) - v[far]
        end = levels[-1] if lack * direction > 0 else levels[0]
        is_spent = (value - end) * lack * direction > -1e-9
        if abs(lack) > 2e-6 and not (is_spent or is_held[far] or name in excused):
            yield f"{name} is at {value}, and its bus at {v[far]}"

    shunts, taps = cases.switched_shunts(results), cases.tap_changers(results)
    for k, own in enumerate(shunts.buses):
        name, band = f"shunt at bus {bus[own, BUS_I]:.0f} ", (shunts.low[k], shunts.high[k])
        yield from check(name, shunts.regulated[k], *band, shunts.present[k], shunts.levels[k])
    for k, row in enumerate(taps.branches):
        state = results["branch"][row, TAP] or 1.0, taps.ratios[k], taps.directions[k]
        yield from check(
            f"of branch {row + 1} ", taps.regulated[k], taps.low[k], taps.high[k], *state
        )
