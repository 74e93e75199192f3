"""One power flow beside PYPOWER and rustpower: ``python -m benchmarks.warm_start``."""

import warnings
from functools import partial

import numpy as np
from pypower.api import bustypes, ext2int, makeSbus, makeYbus, ppoption, rundcpf, runpf
from pypower.idx_brch import F_BUS, SHIFT, T_BUS
from pypower.idx_bus import VA, VM
from pypower.idx_gen import GEN_BUS, VG
from rustpower.solver import NewtonSolver

import kuramoto_plugin as kp
from benchmarks.measure import best_time, print_table
from kuramoto_plugin.cases import bus_rows, locate
from kuramoto_plugin.grid.equations.system import reference_rows
from kuramoto_plugin.grid.pypower import power_flow

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
TIMED = ("case118", "case1354pegase", "case2869pegase", "case9241pegase", "case_ACTIVSg25k")
ROUNDS = 5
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


def best_times(calls, rounds=ROUNDS):
    """In milliseconds. The calls take turns, so that a slow moment costs them all alike."""
    return 1e3 * np.min([[best_time(call, 1) for call in calls] for _ in range(rounds)], axis=0)


def rustpower_call(case):
    """It is given Y and the injections, ready made, while our call starts from the case."""
    internal = ext2int(case)
    base, bus, gen = internal["baseMVA"], internal["bus"], internal["gen"]
    admittance = makeYbus(base, bus, internal["branch"])[0].tocsr()
    admittance.sort_indices()
    references, pv, pq = (kind.astype(np.int64) for kind in bustypes(bus, gen))
    regulating = gen[~np.isin(gen[:, GEN_BUS], pq)]
    bus[regulating[:, GEN_BUS].astype(int), VM] = regulating[:, VG]
    matrix = admittance.indptr, admittance.indices, admittance.data
    problem = *matrix, makeSbus(base, bus, gen), voltages(internal), pq, pv, references

    def solve():
        solver = NewtonSolver()
        solver.setup_from_nodes(*problem)
        assert solver.solve(20, QUIET["PF_TOL"])
        return solver.get_voltage()

    return solve


def compare_times(name):
    """All get the same case with its voltages erased, and must reach the same solution."""
    case = flat_start(kp.load_case(f"{name}.m"))
    calls = (
        partial(kp.runpf, case, QUIET),
        partial(runpf, case, QUIET),
        partial(kp.warm_start, case),
        rustpower_call(case),
    )
    ours, theirs, started, solved = (call() for call in calls)
    assert is_same_solution(ours[0], theirs[0])
    assert np.abs(voltages(started) - solved).max() < 1e-6
    times = best_times(calls[:2]), best_times(calls[2:], 4 * ROUNDS)
    cells = ([f"{own:,.1f}", f"{peer:,.1f}", f"{peer / own:.2g}×"] for own, peer in times)
    return name, *(cell for pair in cells for cell in pair)


def voltages(case):
    return case["bus"][:, VM] * np.exp(1j * np.radians(case["bus"][:, VA]))


def is_same_solution(results, reference):
    apart = np.abs(voltages(results) - voltages(reference)).max()
    return results["success"] and reference["success"] and apart < 1e-5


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
    header = "case", "`kp.runpf`", "PYPOWER", "speed-up", "`kp.warm_start`", "rustpower", "speed-up"
    print_table("From a flat start, ms for the whole call", header, map(compare_times, TIMED))
    compare_starts()


if __name__ == "__main__":
    main()
