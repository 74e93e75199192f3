"""All N-1 beside lightsim2grid: whole calls, from a loaded case to every outage's flows."""

import os
import tempfile
import warnings

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower

import kuramoto_plugin as kp
from benchmarks.measure import best_time, in_fresh_process, print_table
from kuramoto_plugin.contingency.power_flows import TOLERANCE

CASES = ("case1354pegase", "case2869pegase", "case9241pegase")
THREADS = 2
ITERATIONS = 10

TIMED_CALL = """
import time, kuramoto_plugin as kp
case = kp.load_case({name!r})
start = time.perf_counter()
table = kp.contingencies(case, ac={ac}, threads={threads})
print(len(table), time.perf_counter() - start)
"""


def peer_time(case, algorithm, repeats):
    """Its model and base solution are made beforehand, while our calls include both."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grid = init_from_matpower(case)
    start = grid.ac_pf(np.ones(len(case["bus"]), dtype=complex), 30, TOLERANCE)
    assert len(start), "the peer's base case did not converge"

    def analyse():
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(algorithm)
        analysis.nb_thread = THREADS
        analysis.add_all_n1()
        analysis.compute(start, ITERATIONS, TOLERANCE)
        analysis.compute_flows()

    return best_time(analyse, repeats)


def beside_the_peer(name):
    case = kp.load_case(name)
    count = len(kp.contingencies(case, ac=True))
    screen = best_time(lambda: kp.contingencies(case, threads=THREADS), 7)
    ac = best_time(lambda: kp.contingencies(case, ac=True, threads=THREADS), 3)
    peer_dc = peer_time(case, AlgorithmType.DC_KLU, 2)
    peer_ac = peer_time(case, AlgorithmType.NRSing_KLU, 1 if count > 10_000 else 2)
    times = [f"{1e6 * time / count:,.1f}" for time in (screen, ac, peer_dc, peer_ac)]
    ratios = [f"{ratio:.1f}×" for ratio in (peer_ac / screen, peer_dc / screen, peer_ac / ac)]
    return [name, f"{count:,}", *times, *ratios]


def fresh_call(name, ac, environment=None):
    program = TIMED_CALL.format(name=name, ac=ac, threads=THREADS)
    lines, megabytes = in_fresh_process(program, environment)
    count, seconds = lines[-1].split()
    return f"{int(count):,}", f"{float(seconds):.1f}", f"{megabytes:,.0f}"


def main():
    print_table(
        f"All N-1 on {THREADS} threads, µs for each outage",
        [
            *("case", "outages", "screen", "`ac=True`", "peer DC", "peer AC"),
            *("screen over peer AC", "screen over peer DC", "AC over peer AC"),
        ],
        [beside_the_peer(name) for name in CASES],
    )
    rows = []
    for ac in (False, True):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            rows.append([ac, *(fresh_call("case9", ac, environment)[1] for _ in range(2))])
    print_table("First call in a process, seconds", ["ac", "compiling", "from the cache"], rows)
    print_table(
        "All N-1 of case_ACTIVSg70k",
        ["ac", "outages", "seconds", "peak MB"],
        [[ac, *fresh_call("case_ACTIVSg70k", ac)] for ac in (False, True)],
    )


if __name__ == "__main__":
    main()
