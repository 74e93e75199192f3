"""A table beside PYPOWER on ``apply_outage``'s case, with a loop of its own for reactive limits."""

import itertools
import math
import warnings
from dataclasses import dataclass

import numpy as np
from pypower.api import ppoption, runpf
from pypower.idx_brch import (
    BR_B,
    BR_STATUS,
    F_BUS,
    PF,
    PT,
    QF,
    QT,
    RATE_A,
    RATE_B,
    RATE_C,
    SHIFT,
    T_BUS,
    TAP,
)
from pypower.idx_bus import BS, BUS_I, BUS_TYPE, NONE, PQ, PV, QD, REF, VA, VM, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QG, QMAX, QMIN, VG

import kuramoto_plugin as kp
from tests.oracles import branch_angles, make_case

GAMMA = math.radians(15)
SOLVING = [
    {"q_limits": q_limits, "pickup": pickup}
    for q_limits, pickup in itertools.product((False, True), ("reference", "shared"))
]
JUDGING = [
    {"rating": rating, "voltage_drop": drop}
    for rating, drop in itertools.product("ABC", (None, 0.03))
]

_OPTIONS = ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=15)
# A value this close to its threshold may fall on either side: radians, MVA and p.u.
_DOUBT = {"angle": 2e-5, "loading": 0.02, "voltage": 1e-5, "voltage_drop": 1e-5}


def pypower(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results, success = runpf(case, _OPTIONS)
    return results if success and results["bus"][:, VM].min() > 0.2 else None


def rows_of(case, numbers):
    order = np.argsort(case["bus"][:, BUS_I])
    return order[np.searchsorted(case["bus"][order, BUS_I], numbers)]


def within_reactive_limits(case):
    """Switch and release until nothing moves: all buses at once, and later one at a time."""
    bus, gen, size = case["bus"], case["gen"], len(case["bus"])
    at = rows_of(case, gen[:, GEN_BUS])
    units = np.flatnonzero((gen[:, GEN_STATUS] > 0) & (bus[at, BUS_TYPE] == PV))
    low, high = (np.bincount(at[units], gen[units, column], size) for column in (QMIN, QMAX))
    set_points = np.full(size, np.nan)
    set_points[at[units]] = gen[units, VG]
    tails, heads = (rows_of(case, case["branch"][:, end]) for end in (F_BUS, T_BUS))
    side, results = np.zeros(size), case
    for attempt in range(60):
        trial = {**case, "bus": bus.copy(), "gen": gen.copy()}
        trial["bus"][:, [VM, VA]] = results["bus"][:, [VM, VA]]
        trial["bus"][side != 0, BUS_TYPE] = PQ
        trial["gen"][units, QG] = np.where(side[at] > 0, gen[:, QMAX], gen[:, QMIN])[units]
        trial["gen"][units[side[at[units]] == 0], QG] = 0
        if not (results := pypower(trial)):
            return None
        voltages, flows = results["bus"][:, VM], results["branch"]
        made = np.bincount(tails, flows[:, QF], size) + np.bincount(heads, flows[:, QT], size)
        made += bus[:, QD] - bus[:, BS] * voltages**2
        wanted = np.where(side == 0, 1.0 * (made > high + 1e-5) - (made < low - 1e-5), side)
        wanted[(side * (voltages - set_points) > 1e-8) & (low < high)] = 0
        moving = np.flatnonzero((wanted != side) & np.isfinite(set_points))
        if not len(moving):
            return results
        moving = moving if attempt < 12 else moving[:1]
        side[moving] = wanted[moving]
    return None


def solved(case, q_limits):
    if (case["bus"][:, BUS_TYPE] == NONE).all():
        return None
    case = {name: case[name] for name in ("version", "baseMVA", "bus", "gen", "branch")}
    return within_reactive_limits(case) if q_limits else pypower(case)


def readings(results):
    """For each kind of limit its values, with NaN where the equipment is out."""
    angles, flows = np.radians(np.abs(branch_angles(results))), results["branch"]
    apparent = np.hypot(flows[:, [PF, PT]], flows[:, [QF, QT]]).max(axis=1)
    voltages = np.where(results["bus"][:, BUS_TYPE] == NONE, np.nan, results["bus"][:, VM])
    values = angles, apparent + 0 * angles, voltages, voltages
    return dict(zip(_DOUBT, values, strict=True))


def limits_and_excesses(case, base, after, rating="A", voltage_drop=None):
    """For each kind: its limits, and how far each value is past where a violation becomes new."""
    branch, (lowest, highest) = case["branch"], case["bus"][:, [VMIN, VMAX]].T
    ratings = branch[:, {"A": RATE_A, "B": RATE_B, "C": RATE_C}[rating]]
    ratings = np.where(ratings > 0, ratings, branch[:, RATE_A])
    ratings = np.where(ratings > 0, ratings, np.inf)

    def past(value, before, limit):
        return value - np.where(before > limit * (1 + 1e-6), 1.1 * before, limit)

    # Each voltage limit is measured from 1 p.u., or from 0.01 p.u. inside it where that is further.
    top, bottom = np.minimum(highest - 0.01, 1), np.maximum(lowest + 0.01, 1)
    too_high = past(after["voltage"] - top, base["voltage"] - top, highest - top)
    too_low = past(bottom - after["voltage"], bottom - base["voltage"], bottom - lowest)
    floor = base["voltage"] - (voltage_drop or np.inf)
    return {
        "angle": (np.full(len(branch), GAMMA), past(after["angle"], base["angle"], GAMMA)),
        "loading": (ratings, past(after["loading"], base["loading"], ratings)),
        "voltage": (np.where(too_high > too_low, highest, lowest), np.maximum(too_high, too_low)),
        "voltage_drop": (floor, floor - after["voltage"]),
    }


@dataclass
class Comparison:
    """What the entries of some tables differ by."""

    entries: int = 0
    violations: int = 0
    angle: float = 0.0
    voltage: float = 0.0
    only_ours: tuple = ()
    """Outages that we solve, and the independent solver does not."""
    faults: tuple = ()

    def add(self, case, table, base, answers, **judging):
        for entry, (outage, after) in enumerate(zip(table.outages, answers, strict=True)):
            self.entries += 1
            if after is None:
                self.only_ours += (outage,) * bool(table.converged[entry])
            elif not table.converged[entry]:
                self.faults += ((outage, "did not converge"),)
            else:
                found = limits_and_excesses(case, base, after, **judging)
                faults = self._faults(table[entry], base, after, found)
                self.faults += tuple((outage, fault) for fault in itertools.islice(faults, 1))

    def _faults(self, row, base, after, found):
        angle = math.degrees(abs(row.max_angle[0] - np.nanmax(after["angle"], initial=0)))
        voltage = abs(row.min_voltage[0] - np.nanmin(after["voltage"]))
        self.angle, self.voltage = max(self.angle, angle), max(self.voltage, voltage)
        if not (angle < 0.01 and voltage < 1e-4):
            yield f"off by {angle:.2g}° and {voltage:.2g} p.u."
        sure, possible = (
            sum((excess > sign * _DOUBT[kind]).sum() for kind, (_, excess) in found.items())
            for sign in (1, -1)
        )
        listed, count = row.violations, row.violation_count[0]
        self.violations += count
        if not sure <= count <= possible or len(listed) != min(count, 250):
            yield f"{count} violations and {len(listed)} listed, not {sure}"
        if len(set(zip(listed.kind, listed.row, strict=True))) < len(listed):
            yield "a violation is listed twice"
        for kind, at, *numbers in zip(
            listed.kind, listed.row, listed.value, listed.limit, listed.base_value, strict=True
        ):
            limits, excess = found[kind]
            expected = after[kind][at], limits[at], base[kind][at]
            is_close = np.allclose(numbers, expected, rtol=0, atol=5 * _DOUBT[kind])
            if not (is_close and excess[at] > -_DOUBT[kind]):
                yield f"{kind} at row {at} is {numbers}, not {expected}"


def independent_answers(case, outages, q_limits, pickup):
    """The readings of the intact case, and those after each outage or None."""
    cases = (kp.apply_outage(case, outage, pickup=pickup) for outage in [(), *outages])
    base, *answers = ((found := solved(one, q_limits)) and readings(found) for one in cases)
    return base, answers


def single_outages(case, rng=None, count=None):
    """Every branch, unit and bus, or ``count`` of each."""
    rows = {
        "branches": np.flatnonzero(case["branch"][:, BR_STATUS] > 0),
        "generators": np.flatnonzero(case["gen"][:, GEN_STATUS] > 0),
        "buses": np.flatnonzero(case["bus"][:, BUS_TYPE] != NONE),
    }
    return [
        kp.Outage(**{kind: [row]})
        for kind, all_rows in rows.items()
        for row in (all_rows if rng is None else rng.permutation(all_rows)[:count])
    ]


def with_tight_ratings(case):
    """A copy in which outages break ratings of each column, and some columns fall back."""
    case = kp.load_case(case)
    flows = np.nan_to_num(readings(solved(kp.warm_start(case), False))["loading"])
    draws = np.random.default_rng(0).uniform(size=(3, len(flows)))
    normal = (flows + 0.2 * flows.mean()) * (0.8 + 0.7 * draws[0])
    case["branch"][:, RATE_A] = normal * (draws[0] < 0.95)
    case["branch"][:, RATE_B] = 1.15 * normal * (draws[1] < 0.7)
    case["branch"][:, RATE_C] = 1.3 * normal * (draws[2] < 0.7)
    return case


def random_grid(seed):
    """Two islands with taps, shifts, spurs, negative loads, and units of every awkward kind."""
    rng, buses, units, ends = np.random.default_rng(seed), [], [], []
    for first, size in ((1, 14), (15, 6)):
        kinds = [REF, *rng.choice([PQ, PV], size - 1, p=[0.6, 0.4])]
        for number, kind in enumerate(kinds, first):
            buses.append((number, kind, rng.uniform(-5, 30), rng.uniform(-2, 10)))
            units += [(number, rng.uniform(0, 25))] * rng.integers(kind != PQ, 3 - (kind == PQ))
        ends += [(first + k, first + rng.integers(max(k - 3, 0), k)) for k in range(1, size)]
        ends += [first + rng.choice(size, 2, replace=False) for _ in range(size // 3)]
    case = make_case(buses, units, [(*pair, 0.01, rng.uniform(0.03, 0.1)) for pair in ends])
    gen, branch = case["gen"], case["branch"]
    gen[:, PMAX], gen[:, PMIN] = gen[:, PG] + rng.uniform(0, 40, len(gen)), gen[:, PG] / 2
    gen[:, QMAX], gen[:, QMIN] = rng.uniform(5, 30, len(gen)), -rng.uniform(2, 20, len(gen))
    gen[:, VG] = rng.uniform(1, 1.03, len(gen))
    odd = rng.permutation(np.flatnonzero(~np.isin(gen[:, GEN_BUS], [1, 15])))
    gen[np.ix_(odd[:2], [PG, PMIN, PMAX])] = [[0, 0, 0], [-8, -8, 0]][: len(odd)]
    branch[:, BR_B] = rng.uniform(0, 0.04, len(branch))
    branch[-2:, TAP], branch[-1, SHIFT] = rng.uniform(0.98, 1.02, 2), rng.uniform(-3, 3)
    case["bus"][:, VMIN], case["bus"][:, VMAX] = 0.995, 1.025
    return with_tight_ratings(case)


def mixed_outages(case, rng, count):
    sizes = [len(case[name]) for name in ("branch", "gen", "bus")]
    drawn = ([rng.permutation(size)[: rng.integers(3)] for size in sizes] for _ in range(count))
    return [kp.Outage(branches, units, "", buses[:1]) for branches, units, buses in drawn]
