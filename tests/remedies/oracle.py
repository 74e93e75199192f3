"""The remedies' questions answered by brute force, with PYPOWER and SciPy alone."""

import warnings
from typing import NamedTuple

import numpy as np
from pypower.api import runpf
from pypower.idx_brch import BR_STATUS, PF, PT, QF, QT, RATE_A
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, PQ, PV, REF, VM, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, PG, PMAX, PMIN
from scipy.optimize import minimize

import kuramoto_plugin as kp
from tests.contingency.afresh import applied
from tests.oracles import QUIET, branch_angles, make_case


class Solved(NamedTuple):
    """By row. What is not energized has no flow, and a voltage of NaN."""

    flows: np.ndarray
    loadings: np.ndarray
    voltages: np.ndarray
    beyond_band: np.ndarray
    """In per unit, and negative inside it."""
    widest_degrees: float
    results: dict


def solve(case, *branches):
    """``None`` if PYPOWER finds no solution with these branches open."""
    after, _ = applied(case, kp.Outage(branches))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results, success = runpf(after, QUIET)
    if not success:
        return None
    bus, branch = results["bus"], results["branch"]
    flows = np.maximum(np.hypot(*branch[:, [PF, QF]].T), np.hypot(*branch[:, [PT, QT]].T))
    loadings = flows / np.where(branch[:, RATE_A] > 0, branch[:, RATE_A], np.inf)
    voltages = np.where(bus[:, BUS_TYPE] == NONE, np.nan, bus[:, VM])
    beyond = np.nan_to_num(
        np.maximum(
            voltages - np.where(bus[:, VMAX], bus[:, VMAX], np.inf), bus[:, VMIN] - voltages
        ),
        nan=-1,
    )
    widest = np.nanmax(np.abs(branch_angles(results)))
    return Solved(flows, loadings, voltages, beyond, widest, results)


def study(case, outages):
    """The intact grid, and then each single outage."""
    return [solve(case), *(solve(case, row) for row in outages)]


def closed(case):
    return np.flatnonzero(case["branch"][:, BR_STATUS] > 0).tolist()


def with_load(case, row, mw):
    case = {**case, "bus": case["bus"].copy()}
    case["bus"][row, PD] += mw
    return case


def with_changes(case, changes):
    case = {**case, "gen": case["gen"].copy()}
    case["gen"][:, PG] += changes
    return case


def outputs(case):
    return solve(case).results["gen"][:, PG]


def transferred(case, source, sink):
    """A function from MW to the case. A side is a bus row, or a list of generator rows."""
    gen, produced = case["gen"], outputs(case)
    by_unit, by_bus = np.zeros(len(gen)), np.zeros(len(case["bus"]))
    for side, room, sign in (
        (source, gen[:, PMAX] - produced, 1),
        (sink, produced - gen[:, PMIN], -1),
    ):
        if isinstance(side, list):
            by_unit[side] = sign * room[side].clip(0) / room[side].clip(0).sum()
        else:
            by_bus[side] -= sign
    return lambda mw: with_load(with_changes(case, mw * by_unit), slice(None), mw * by_bus)


def first_violation(case, outages, degrees=45):
    """The kind and the place in ``outages`` (−1 for none) of some violation, or ``None``."""
    for place, branches in enumerate([(), *((row,) for row in outages)], -1):
        if not (found := solve(case, *branches)):
            return "collapse", place
        broken = {
            "loading": found.loadings.max() > 1,
            "voltage": found.beyond_band.max() > 1e-6,
            "angle": found.widest_degrees > degrees,
        }
        if any(broken.values()):
            return next(filter(broken.get, broken)), place
    return None


def stepped_limit(case_at, outages, step, degrees=45, halvings=9):
    """Raise the transfer in steps until something breaks, and then halve the step."""
    mw = 0.0
    for _ in range(halvings):
        while not (cause := first_violation(case_at(mw + step), outages, degrees)):
            mw += step
        step /= 2
    return mw, *cause


def meshed_grid(seed, size, units):
    """A ring with chords, so that no single outage strands anything. Bus 1 is the reference."""
    random = np.random.default_rng(seed)
    plants = [1, *(2 + random.choice(size - 1, units - 1, replace=False)).tolist()]
    loads = random.uniform(10, 60, size)
    kinds = dict.fromkeys(plants, PV) | {1: REF}
    buses = [(n, kinds.get(n, PQ), mw, mw / 5) for n, mw in enumerate(loads, 1)]
    ends = [(n, n % size + 1) for n in range(1, size + 1)]
    ends += [1 + random.choice(size, 2, replace=False) for _ in range(size // 2)]
    reactances = random.uniform(0.03, 0.1, len(ends)) * min(1, 8 / size) ** 2
    branches = [(*pair, x / 5, x) for pair, x in zip(ends, reactances, strict=True)]
    shares = random.dirichlet(np.full(units, 4.0))
    case = make_case(buses, list(zip(plants, shares * loads.sum(), strict=True)), branches)
    case["gen"][:, PMAX], case["bus"][:, VMIN] = loads.sum(), 0.7
    return case


def rated_for_a_known_dispatch(seed, size, units):
    """An overloaded grid, and the MW by which a secure dispatch differs from its own."""
    secure, random = meshed_grid(seed, size, units), np.random.default_rng([seed, 1])
    worst = np.max([found.flows for found in study(secure, closed(secure))], axis=0)
    secure["branch"][:, RATE_A] = worst * random.uniform(1.01, 1.3, len(worst))
    known = outputs(secure)
    case = with_changes(
        secure, random.dirichlet(np.ones(units)) * known.sum() - secure["gen"][:, PG]
    )
    return case, known - outputs(case)


def least_change_by_slsqp(case, outages):
    """Σ|ΔPG| on the full AC problem, the reference included. It must be the first unit."""
    before, count = outputs(case), len(case["gen"])
    assert case["gen"][0, GEN_BUS] == case["bus"][case["bus"][:, BUS_TYPE] == REF, BUS_I]

    def slacks(changes):
        found = study(with_changes(case, [0, *changes]), outages)
        moved = found[0].results["gen"][0, PG] - before[0]
        return np.concatenate([[moved / 100], *(1 - one.loadings for one in found)])

    known = {}

    def linearized(x):
        """The unknowns are each other unit's change, and then a bound on every unit's |change|."""
        if (key := x[: count - 1].tobytes()) not in known:
            changes = 100 * x[: count - 1]
            values = slacks(changes)
            nearby = [slacks(changes + step) for step in 1e-3 * np.eye(count - 1)]
            known[key] = values, (np.transpose(nearby) - values[:, None]) / 1e-5
        return known[key]

    def constraints(x):
        values, bounds = linearized(x)[0], x[count - 1 :]
        moves = np.array([values[0], *x[: count - 1]])
        return np.concatenate(
            [bounds - moves, bounds + moves, values[1:], [moves[0] + before[0] / 100]]
        )

    def jacobian(x):
        slopes, eye = linearized(x)[1], np.eye(count)
        moves, rest = np.vstack([slopes[0], np.eye(count - 1)]), np.vstack([slopes[1:], slopes[0]])
        return np.block([[-moves, eye], [moves, eye], [rest, np.zeros((len(rest), count))]])

    costs = np.repeat([0.0, 1.0], [count - 1, count])
    ranges = (case["gen"][1:, [PMIN, PMAX]] - before[1:, None]) / 100
    found = minimize(
        costs.dot,
        np.zeros(len(costs)),
        jac=lambda x: costs,
        bounds=[*ranges, *[(0, None)] * count],
        constraints={"type": "ineq", "fun": constraints, "jac": jacobian},
        method="SLSQP",
        options={"ftol": 1e-6},
    )
    assert found.success, found.message
    return 100 * found.fun


def harmless_openings(case, outage):
    """Each opening that strands nothing and makes nothing worse, with its solution, best first."""
    before, found = solve(case, outage), []
    for row in set(closed(case)) - {outage}:
        after = solve(case, outage, row)
        if (
            after
            and (np.isnan(after.voltages) == np.isnan(before.voltages)).all()
            and (
                after.loadings <= np.maximum(1, 1.005 * before.loadings * (before.loadings > 1))
            ).all()
            and (
                after.beyond_band <= (before.beyond_band + 0.001) * (before.beyond_band > 0) + 1e-6
            ).all()
            and after.widest_degrees <= 45
        ):
            found.append((row, after))
    return sorted(found, key=lambda pair: pair[1].loadings.max())
