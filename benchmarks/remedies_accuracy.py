"""The remedies beside brute force: PYPOWER, SciPy's SLSQP, and dispatches known to be secure."""

import os
import sys
from unittest.mock import patch

import numpy as np
from pypower.idx_brch import RATE_A
from pypower.idx_bus import VMAX, VMIN

import kuramoto_plugin as kp
from benchmarks.measure import print_table
from tests.remedies import oracle

REDISPATCHED = ("case39", "case_ACTIVSg500", "case_ACTIVSg2000", "case1354pegase")
OPTIONS = {"q_limits": True, "pickup": "shared"}


def overloads(case):
    """The worst loading of each overloaded branch, and the buses with a voltage violation."""
    table, worst = kp.contingencies(case, ac=True, **OPTIONS), {}
    intact = oracle.solve(kp.warm_start(case, q_limits=True)).loadings
    found = table.violations
    is_flow = found.kind == "loading"
    pairs = zip(found.row[is_flow], (found.value / found.limit)[is_flow], strict=True)
    for row, loading in (*pairs, *((row, intact[row]) for row in table.base.loading)):
        worst[row] = max(loading, worst.get(row, 0))
    return np.array([*worst.values()]), {*table.base.voltage, *found.row[found.kind == "voltage"]}


def standard_cases():
    rows = []
    for name in REDISPATCHED:
        plan = kp.redispatch(name, **OPTIONS)
        (was, low), (now, still) = map(overloads, (name, plan.case))
        counts = [f"{(was > level).sum()} → {(now > level).sum()}" for level in (1, 1.01)]
        rows.append([name, f"{plan.raised_mw:,.0f}", *counts, f"{len(low)} → {len(still)}"])
    header = ["case", "MW raised", "overloaded branches", "past 101%", "buses out of band"]
    print_table("Redispatch for N-1, with reactive limits and a shared pickup", header, rows)


def seeded(count=170):
    ratios, cleared = [], 0
    for seed in range(count):
        case, known = oracle.rated_for_a_known_dispatch(seed, 8 + seed % 25, 3 + seed % 6)
        plan = kp.redispatch(case)
        cleared += not oracle.first_violation(plan.case, oracle.closed(case))
        ratios.append(np.abs(plan.changes).sum() / np.abs(known).sum())
    row = [count, np.count_nonzero(ratios), cleared, f"{max(ratios):.3f}"]
    header = ["grids", "overloaded", "secure afterwards", "most moved, over the known dispatch"]
    print_table("Grids whose ratings a known dispatch meets", header, [row])


def slsqp(count=20):
    ratios = []
    for seed in range(count):
        case, _ = oracle.rated_for_a_known_dispatch(seed, 5 + seed % 4, 3 + seed % 2)
        if moved := np.abs(kp.redispatch(case).changes).sum():
            ratios.append(moved / oracle.least_change_by_slsqp(case, oracle.closed(case)))
    row = [len(ratios), f"{min(ratios):.4f}", f"{max(ratios):.4f}"]
    print_table("MW moved, over SLSQP's on the full problem", ["grids", "least", "most"], [row])


def transfers():
    rows = []
    for kind in ("loading", "voltage", "collapse"):
        case = kp.load_case("case39")
        case["branch"][:, RATE_A] *= 2 if kind == "loading" else 0
        case["bus"][:, [VMIN, VMAX]] = (0.9, 1.1) if kind == "voltage" else 0
        outages = np.flatnonzero(~kp.contingencies(case).islanded).tolist()
        limit = kp.transfer_limit(case, 37, 7, outages, gamma=np.pi / 2)
        case_at = oracle.transferred(case, 37, 7)
        mw, cause, _ = oracle.stepped_limit(case_at, outages, limit.mw / 2.7, 90, halvings=12)
        assert limit.kind == cause == kind
        rows.append([kind, f"{limit.mw:.1f}", f"{mw:.1f}", f"{limit.mw / mw - 1:+.2%}"])
    header = ["bound by", "ours, MW", "stepping, MW", "apart"]
    print_table("case39 from bus 38 to bus 8, beside stepping with PYPOWER", header, rows)


def switching(count=40):
    """Only where some opening lowers the highest loading is there a best one to find."""
    same = compared = 0
    for seed in range(count):
        case, _ = oracle.rated_for_a_known_dispatch(seed, 20, 5)
        case["branch"][:, RATE_A] = np.quantile(
            case["branch"][:, RATE_A], 0.6
        ) * np.random.default_rng(seed).uniform(0.8, 2, 30)
        for outage in np.argsort(-kp.contingencies(case, ac=True).max_loading)[:3].tolist():
            before, tried = (
                oracle.solve(case, outage).loadings,
                oracle.harmless_openings(case, outage),
            )
            if (
                before.max() > 1
                and tried
                and tried[0][1].loadings.max() - 1 < 0.9 * (before.max() - 1)
            ):
                best = next(fix for fix in kp.remedies(case, outage) if fix.kind == "switching")
                compared += 1
                same += oracle.solve(best.case).loadings.max() < tried[0][1].loadings.max() + 1e-4
    print_table("The best opening, beside trying all", ["outages", "the same"], [[compared, same]])


def main(parts=("standard_cases", "seeded", "slsqp", "transfers", "switching")):
    with patch.dict(os.environ, KURAMOTO_ENGINE="compiled"):
        for part in parts:
            globals()[part]()


if __name__ == "__main__":
    main(*filter(None, [sys.argv[1:]]))
