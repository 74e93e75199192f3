"""AC N-1 with reactive limits: ``python -m benchmarks.reactive_limits``.

Give it cases by name, or files. By default it takes MATPOWER's cases of 1,000 buses or more.
"""

import argparse
import os
import warnings
from functools import partial

import numpy as np
from pypower.idx_brch import BR_STATUS

import kuramoto_plugin as kp
from benchmarks.lightsim import LimitedPeer
from benchmarks.measure import best_times, print_table

CASES = (
    *("case1354pegase", "case2869pegase", "case8387pegase", "case9241pegase", "case13659pegase"),
    *(f"case{size}rte" for size in (1888, 1951, 2848, 2868, 6468, 6470, 6495, 6515)),
    *("case2383wp", "case2736sp", "case2737sop", "case2746wop", "case2746wp", "case3012wp"),
    *("case3120sp", "case3375wp", "case1197", "case_SyntheticUSA"),
    *(f"case_ACTIVSg{size}" for size in (2000, "10k", "25k", "70k")),
)
THREADS = 2

solve = partial(kp.contingencies, ac=True, threads=THREADS)


def sample(case, count):
    """Runs of 100 consecutive branches, evenly spread, since neighbours share work in N-1."""
    rows = np.flatnonzero(case["branch"][:, BR_STATUS] > 0)
    return rows[np.arange(len(rows)) // 100 % -(-len(rows) // count) == 0].tolist()


def limits(name, arguments):
    case = kp.load_case(name)
    call = partial(solve, case, sample(case, arguments.work // len(case["bus"])))
    try:
        times, tables = best_times([call, partial(call, q_limits=True)], arguments.repeats)
    except kp.SolveError:
        return [name, "no base solution", *[""] * 4]
    each = (f"{1e6 * time / len(tables[0]):,.0f}" for time in times)
    unsolved = " / ".join(str((~table.converged).sum()) for table in tables)
    return [name, f"{len(tables[0]):,}", *each, f"{times[1] / times[0]:.1f}×", unsolved]


def peer(name, arguments):
    """We solve all outages, and the peer a sample."""
    case = kp.load_case(name)
    other = LimitedPeer(case, THREADS)
    setting, call = other.fastest(other.outages)
    calls = partial(solve, case, q_limits=True), partial(call, count=arguments.sample)
    (ours, theirs), (table, found) = best_times(calls, arguments.repeats)
    ours, theirs = ours / len(table), theirs / arguments.sample
    lowest = other.readings(found)[0]
    apart = np.abs(table.min_voltage - lowest)[np.isfinite(lowest)]
    times = f"{1e6 * ours:,.0f}", f"{1e6 * theirs:,.0f}", f"{theirs / ours:.0f}×"
    return [name, *times, setting, f"{len(apart)} of {arguments.sample}", (apart < 1e-4).sum()]


PARTS = {
    limits: ["outages", "µs each without", "with `q_limits`", "ratio", "unsolved"],
    peer: ["ours, µs each", "lightsim2grid", "ratio", "its setting", "it solves", "agree"],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--part", choices=[part.__name__ for part in PARTS], default="limits")
    parser.add_argument("--work", type=int, default=2 * 10**8, help="outages times buses, at most")
    parser.add_argument("--sample", type=int, default=320, help="how many outages the peer solves")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    os.environ["KURAMOTO_ENGINE"] = "compiled"
    warnings.simplefilter("ignore", kp.CaseWarning)
    solve("case1354pegase", q_limits=True)  # loads the kernels
    part = globals()[arguments.part]
    rows = (part(name, arguments) for name in arguments.cases)
    print_table(f"AC N-1 on {THREADS} threads", ["case", *PARTS[part]], rows)


if __name__ == "__main__":
    main()
