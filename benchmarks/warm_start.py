"""``kp.runpf`` beside PYPOWER from flat and DC starts: ``python -m benchmarks.warm_start``."""

import warnings
from functools import partial

import numpy as np
from pypower.api import ppoption, rundcpf, runpf
from pypower.idx_brch import F_BUS, SHIFT, T_BUS
from pypower.idx_bus import VA, VM

import kuramoto_plugin as kp
from benchmarks.measure import best_time, print_table
from kuramoto_plugin.cases import bus_rows, locate
from kuramoto_plugin.grid import power_flow
from kuramoto_plugin.grid.system import reference_rows

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
TIMED = ("case118", "case1354pegase", "case9241pegase", "case_ACTIVSg25k")
# One impedance of 6e-10 p.u. puts this case's rounding errors above the default tolerance.
OPTIONS = {"case16am": QUIET | {"PF_TOL": 1e-7}}


def flat_start(case):
    """Every bus at 1 p.u. and at the angle of the first reference."""
    bus, held = case["bus"].copy(), reference_rows(case)
    bus[:, [VM, VA]] = 1, bus[held[0], VA]
    bus[held, VA] = case["bus"][held, VA]
    return case | {"bus": bus}


def dc_start(case):
    started = flat_start(case)
    started["bus"][:, VA] = rundcpf(started, QUIET)[0]["bus"][:, VA]
    return started


def compare_times(name):
    """Both sides get the same dict, with its voltages erased, and both must solve it."""
    case = flat_start(kp.load_case(f"{name}.m"))
    ours, theirs = partial(kp.runpf, case, QUIET), partial(runpf, case, QUIET)
    assert is_same_solution(ours()[0], theirs()[0])
    our_ms, their_ms = 1e3 * best_time(ours), 1e3 * best_time(theirs)
    return name, f"{our_ms:,.1f}", f"{their_ms:,.1f}", f"{their_ms / our_ms:.1f}×"


def is_same_solution(results, reference):
    first, second = (
        solved["bus"][:, VM] * np.exp(1j * np.radians(solved["bus"][:, VA]))
        for solved in (results, reference)
    )
    return results["success"] and reference["success"] and np.abs(first - second).max() < 1e-5


def widest_angle(results):
    closed = results["branch"][np.isfinite(results["screening"].edge_angles)]
    start, end = results["bus"][bus_rows(results, closed[:, [F_BUS, T_BUS]].T), VA]
    return np.abs((start - end - closed[:, SHIFT] + 180) % 360 - 180).max()


def compare_starts():
    """The reference is PYPOWER's Newton from the stored voltages, with its iterations counted."""
    paths = sorted(locate("case9.m").parent.glob("case*.m"))
    iterations = {"flat start": [], "DC start": [], "kp.runpf": []}
    angle_errors = []
    for path in paths:
        case, options = kp.load_case(path), OPTIONS.get(path.stem, QUIET)
        reference = power_flow.solve(case, options)
        ours = kp.runpf(flat_start(case), options)[0]
        others = (power_flow.solve(start(case), options) for start in (flat_start, dc_start))
        for counts, results in zip(iterations.values(), (*others, ours), strict=True):
            if is_same_solution(results, reference):
                counts.append(results["iterations"])
        angle_errors.append(abs(np.degrees(ours["screening"].max_angle) - widest_angle(ours)))
    print_table(
        f"MATPOWER's {len(paths)} cases, with their stored voltages erased",
        ("start", "reach the reference solution", "mean Newton iterations"),
        [(start, len(counts), f"{np.mean(counts):.2f}") for start, counts in iterations.items()],
    )
    print(f"\nThe screen's largest angle is within {np.max(angle_errors):.1g}° of the AC one.")


def main():
    warnings.simplefilter("ignore")
    header = "case", "kp.runpf, ms", "PYPOWER's runpf, ms", "speed-up"
    print_table("From a flat start, screening included", header, map(compare_times, TIMED))
    compare_starts()


if __name__ == "__main__":
    main()
