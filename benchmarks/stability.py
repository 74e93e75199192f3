"""``simulator.stability`` beside ANDES, and its memory.

Run as ``python -m benchmarks.stability``, or with ``speed`` or ``memory`` for one part.
"""

import sys
import time
import warnings

import numpy as np

import kuramoto_plugin as kp
import simulator
from benchmarks import andes_peer
from benchmarks.measure import best_time, in_fresh_process, print_table
from tests.simulator import machines

T_END, REPEATS = 10.0, 2
# ANDES's default step and tolerance.
ANDES_SETTINGS = {"tstep": 1 / 30, "tol": 1e-4, "compiled": True}
GRIDS = (
    ("WECC, classical", "wecc/wecc.raw", "wecc/wecc_gencls.dyr", (15, 18)),
    ("WECC, full models", "wecc/wecc.raw", "wecc/wecc_full.dyr", (15, 18)),
    ("NPCC, full models", "npcc/npcc.raw", "npcc/npcc_full.dyr", (41, 45)),
)
STUDY = "import simulator; simulator.stability({!r}, None, range({}), threads=2)"


def andes_seconds(raw, dyr, ends):
    """Of the integration alone, with or without its line search, whichever is faster."""
    times = []
    for search in (0, 1) * REPEATS:
        system = andes_peer.prepared(raw, dyr, ends, ends[0], linesearch=search, **ANDES_SETTINGS)
        system.TDS.config.tf = andes_peer.START + T_END
        start = time.perf_counter()
        if system.TDS.run():  # it reached the end
            times.append(time.perf_counter() - start)
    return min(times)


def speed(name, raw, dyr, ends):
    """Ours is the whole call, for the outages that are stable, so that no run ends early."""
    raw, dyr = andes_peer.CASES / raw, andes_peer.CASES / dyr
    case = kp.load_case(raw)
    table = simulator.stability(case, dyr, t_end=T_END)
    outages = table[table.stable].outages
    assert (machines.branch_row(case, ends),) in [outage.branches for outage in outages]
    runs = 2 * len(outages)
    ours = best_time(
        lambda: simulator.stability(case, dyr, outages, t_end=T_END, threads=1), REPEATS
    )
    theirs = andes_seconds(raw, dyr, ends)
    ratio = np.round(theirs * runs / ours, -1)
    return name, runs, f"{1e3 * ours / runs:.2f}", f"{1e3 * theirs:,.0f}", f"{ratio:,.0f}×"


def memory(case, count):
    return case, f"{count:,}", f"{in_fresh_process(STUDY.format(case, count))[1]:.0f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "memory" not in sys.argv:
        header = "grid", "our runs", "ms a run", "ANDES", "speed-up"
        print_table("Runs of 10 s on one thread", header, (speed(*grid) for grid in GRIDS))
    if "speed" not in sys.argv:
        sizes = ("case118", 16), ("case_ACTIVSg10k", 128), ("case_ACTIVSg10k", 1024)
        header = "case", "outages", "peak MB"
        print_table("Typical machines, runs of 5 s", header, (memory(*size) for size in sizes))
