"""Whole calls for N-1 and scenarios, beside lightsim2grid and beside an earlier release."""

import argparse
import os
from functools import partial

import numpy as np
from pypower.idx_bus import PD, QD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG

import kuramoto_plugin as kp
from benchmarks.lightsim import Peer, check_answers
from benchmarks.measure import best_time, best_times, in_fresh_process, print_table
from kuramoto_plugin.cases import bus_rows

# With the number of runs that each side gets.
CASES = {"case1354pegase": 9, "case2869pegase": 5, "case9241pegase": 2}
THREADS = 2
SCENARIOS = 2000

LARGE_CALL = """
import time, numpy as np, kuramoto_plugin as kp
kp.contingencies("case300", ac=True)
case = kp.load_case("case_ACTIVSg70k")
outages = np.sort(np.random.default_rng(0).permutation(len(case["branch"]))[:{count}]).tolist()
start = time.perf_counter()
table = kp.contingencies(case, outages, ac=True, threads={threads})
print(time.perf_counter() - start)
print(*table.min_voltage)
"""

solve = partial(kp.contingencies, ac=True, threads=THREADS)


def beside_the_peer(name, ours, peer_call, peer):
    table, (setting, theirs) = ours(), peer.fastest(peer_call)
    (our_time, their_time), (table, found) = best_times([ours, theirs], CASES[name])
    lowest, widest = peer.readings(found)
    differ = np.flatnonzero(np.isfinite(lowest) & ~(np.abs(table.min_voltage - lowest) < 1e-5))
    false = [row for row in differ if peer.is_on_the_lower_half(found, row)]
    lowest[false] = np.nan
    agreement = *check_answers(table, lowest, widest), len(false)
    times = (f"{1e6 * time / len(table):,.1f}" for time in (our_time, their_time))
    return [name, f"{len(table):,}", *times, f"{their_time / our_time:.1f}×", setting, *agreement]


def outages(name):
    case = kp.load_case(name)
    peer = Peer(case, THREADS)
    return beside_the_peer(name, partial(solve, case), peer.outages, peer)


def scenarios(name):
    """All load and generation, times a factor."""
    case = kp.load_case(name)
    bus, gen, peer = case["bus"], case["gen"], Peer(case, THREADS)
    made = np.bincount(
        bus_rows(case, gen[:, GEN_BUS]), gen[:, PG] * (gen[:, GEN_STATUS] > 0), len(bus)
    )
    factors = np.random.default_rng(0).uniform(0.9, 1.05, SCENARIOS)
    injections = np.outer(factors, made - bus[:, PD] - 1j * bus[:, QD])
    ours = partial(solve, case, [()], scenarios=injections)
    return beside_the_peer(name, ours, peer.scenarios(factors), peer)


def screen(name):
    case = kp.load_case(name)
    ours = partial(solve, case, ac=False)
    count, theirs = len(ours()), Peer(case, THREADS).linear_outages
    times = [best_time(call, CASES[name]) for call in (ours, theirs)]
    each = (f"{1e6 * time / count:,.1f}" for time in times)
    return [name, f"{count:,}", *each, f"{times[1] / times[0]:.1f}×"]


def large(count, release):
    """One row for this checkout, and one for the release if there is one."""
    program, found = LARGE_CALL.format(count=count, threads=THREADS), []
    for place in filter(None, [os.curdir, release]):
        environment = os.environ | {"PYTHONPATH": place, "PYTHONSAFEPATH": "1"}
        (seconds, voltages), megabytes = in_fresh_process(program, environment)
        found.append(np.array(voltages.split(), dtype=float))
        solved = f"{np.isfinite(found[-1]).sum():,} of {len(found[-1]):,}"
        yield [
            "release" if found[1:] else "now",
            solved,
            f"{float(seconds):.1f}",
            f"{megabytes:.0f}",
        ]
    np.testing.assert_allclose(found[0], found[-1], rtol=0, atol=1e-4)


PEER_COLUMNS = [
    *("entries", "ours, µs each", "lightsim2grid", "ratio", "its fastest setting"),
    *("solved by both", "only by us", "largest difference", "it ends on the lower half"),
]
PARTS = {
    outages: ("AC N-1", PEER_COLUMNS),
    scenarios: ("AC scenarios of 90 to 105% load", PEER_COLUMNS),
    screen: ("The lossless screen", ["outages", "ours, µs each", "lightsim2grid's DC", "ratio"]),
}


def main():
    names = [*(part.__name__ for part in PARTS), "large"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=names, default=names)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--sample", type=int, help="of case_ACTIVSg70k's outages; by default all")
    parser.add_argument("--release", help="a folder with an earlier release, for that case")
    arguments = parser.parse_args()
    os.environ["KURAMOTO_ENGINE"] = "compiled"
    for part, (title, columns) in PARTS.items():
        if part.__name__ in arguments.parts:
            rows = map(part, arguments.cases)
            print_table(f"{title}, on {THREADS} threads", ["case", *columns], rows)
    if "large" in arguments.parts:
        rows = large(arguments.sample, arguments.release)
        print_table("AC N-1 of case_ACTIVSg70k", ["", "solved", "seconds", "peak MB"], rows)


if __name__ == "__main__":
    main()
