"""What a monitor, changes of load and states cost, and hours with commitment beside lightsim2grid.

``python -m benchmarks.planning [CASE ...]``
"""

import sys
import tempfile
from functools import partial

import numpy as np
from pypower.idx_brch import BR_STATUS
from pypower.idx_bus import BASE_KV, BUS_TYPE, PD, REF
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG

import kuramoto_plugin as kp
from benchmarks.lightsim import Peer, check_answers
from benchmarks.measure import best_times, print_table
from kuramoto_plugin.cases import bus_rows

CASES = ("case1354pegase", "case_ACTIVSg2000")
THREADS, REPEATS, HOURS = 2, 5, 8760


def costs(name):
    case = kp.load_case(name)
    study = partial(kp.contingencies, case, ac=True, threads=THREADS)
    branches = [kp.Outage([row]) for row in np.flatnonzero(case["branch"][:, BR_STATUS] > 0)]
    loads = np.resize(np.flatnonzero(case["bus"][:, PD] > 0), len(branches))
    scales = np.linspace(0, 1.5, len(loads))
    changes = [
        kp.Outage(changes=[kp.Change("load", row, scale=scale)])
        for row, scale in zip(loads, scales, strict=True)
    ]
    levels = case["bus"][:, BASE_KV]
    part = kp.Subsystem(kv=(np.quantile(levels, 0.8), np.inf))
    calls = [
        partial(study, branches),
        partial(study, branches, monitor=part),
        partial(study, changes),
        partial(study, branches, states=True),
    ]
    (plain, *others), (whole, watched, changed, kept) = best_times(calls, REPEATS)
    assert (whole.converged == watched.converged).all()
    assert changed.converged.mean() > 0.99
    solved = whole.converged
    assert np.allclose(np.nanmin(abs(kept.voltages[solved]), axis=1), whole.min_voltage[solved])
    size = (kept.voltages.nbytes + kept.flows.nbytes) / 2**20
    ratios = [f"{time / plain:.2f}×" for time in others]
    return [name, f"{1e6 * plain / len(branches):.0f}", *ratios, f"{size:,.0f}"]


def schedule(case):
    """Load between 75% and 100%. As it falls, the smallest units stop and the rest follow it."""
    hours = np.arange(HOURS)
    factors = 0.875 - 0.1 * np.cos(2 * np.pi * hours / 24) - 0.025 * np.cos(2 * np.pi * hours / 168)
    gen = case["gen"]
    outputs = gen[:, PG] * (gen[:, GEN_STATUS] > 0)
    can_stop = (outputs > 0) & (case["bus"][bus_rows(case, gen[:, GEN_BUS]), BUS_TYPE] != REF)
    order = np.flatnonzero(can_stop)[np.argsort(outputs[can_stop], kind="stable")]
    running = np.tile(gen[:, GEN_STATUS] > 0, (HOURS, 1))
    running[:, order] = np.arange(len(order)) >= len(order) * (1 - factors[:, np.newaxis])
    dispatch = outputs * running
    return factors, dispatch * (factors * outputs.sum() / dispatch.sum(axis=1))[:, None], running


def commitment(name):
    case = kp.load_case(name)
    factors, outputs, running = schedule(case)
    units, peer = range(1, len(case["gen"]) + 1), Peer(case, THREADS)
    switched = np.flatnonzero((running != running[0]).any(axis=0) | ~running[0])
    header = [*(f"gen {n}" for n in units), *(f"gen {row + 1} status" for row in switched)]
    with tempfile.TemporaryDirectory() as directory:
        path, table = f"{directory}/hours.csv", np.c_[outputs, running[:, switched], factors]
        np.savetxt(path, table, "%.9g", ",", header=",".join([*header, "load scale"]), comments="")
        setting, theirs = peer.fastest(peer.scenarios(factors, outputs, running))
        ours = partial(kp.contingencies, case, "N-0", ac=True, scenarios=path, threads=THREADS)
        (our_time, their_time), (table, sweep) = best_times([ours, theirs], 3)
    off = (~running & (case["gen"][:, GEN_STATUS] > 0)).sum(axis=1).max()
    times = [f"{1e6 * time / HOURS:,.0f}" for time in (our_time, their_time)]
    agreement = check_answers(table, *peer.readings(sweep))
    return [name, off, *times, f"{their_time / our_time:.1f}×", setting, *agreement]


def main(names):
    header = ["case", "µs a branch outage", "monitor", "changes of load", "states", "their MB"]
    print_table("The time beside plain AC N-1", header, map(costs, names))
    header = ["case", "most units off", "ours, µs", "lightsim2grid", "speed-up", "its setting"]
    header += ["both solve", "only we do", "largest difference"]
    print_table(f"{HOURS:,} hours with commitment", header, map(commitment, names))


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
