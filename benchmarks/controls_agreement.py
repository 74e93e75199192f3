"""Outages with every control acting: ``python -m benchmarks.controls_agreement FILE.raw …``.

Each outage's final positions are checked with PYPOWER and against the controls' rules, and both
engines must give that solution. Its violations are then compared with Open Load Flow's.
"""

import os
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from pypower.idx_brch import PF, PT, QF, QT, RATE_A
from pypower.idx_bus import BUS_TYPE, NONE, VM

import kuramoto_plugin as kp
from benchmarks.measure import print_table
from benchmarks.open_load_flow import OpenLoadFlow
from tests.grid.controls.devices import faults_of, solve

OPTIONS = {"q_limits": True, "controls": "all"}
BAND = 0.95, 1.10
# Of a large grid: the outages that are worst with frozen controls, and as many at random.
WHOLE_UP_TO, SAMPLE = 500, 20


def sample_of(case, peer):
    frozen = kp.contingencies(case, ac=True, q_limits=True, voltage_drop=0.03)
    rows = np.array([outage.branches[0] for outage in frozen.outages])
    usable = np.flatnonzero(~frozen.islanded & [bool(peer.branches[row]) for row in rows])
    if len(usable) > WHOLE_UP_TO:
        usable = usable[np.argsort(-np.nan_to_num(frozen.severity[usable]))]
        others = np.random.default_rng(0).choice(usable[SAMPLE:], SAMPLE, replace=False)
        usable = np.append(usable[:SAMPLE], others)
    return rows[usable].tolist()


def readings(results):
    branch, is_live = results["branch"], results["bus"][:, BUS_TYPE] != NONE
    mva = np.hypot(branch[:, [PF, PT]], branch[:, [QF, QT]]).max(axis=1)
    return np.where(is_live, results["bus"][:, VM], np.nan), mva


def stresses(case, voltages, mva):
    """Above 1 where a limit is broken: for each bus, and then for each branch."""
    by_bus = np.maximum((1 - voltages) / (1 - BAND[0]), (voltages - 1) / (BAND[1] - 1))
    ratings = case["branch"][:, RATE_A]
    return np.append(by_bus, mva / np.where(ratings > 0, ratings, np.inf))


def compare(path):
    case = kp.load_case(path, q_limits=True)
    peer, base = OpenLoadFlow(path, case), solve(case, **OPTIONS)[0]
    rows, before = sample_of(case, peer), (readings(base), peer.solve())
    judged = (np.fmax(*(stresses(case, *one) for one in before)) <= 1) & np.isfinite(
        stresses(case, *before[1])
    )
    lowest = []
    for engine in ("plain", "compiled"):
        with patch.dict(os.environ, KURAMOTO_ENGINE=engine):
            lowest.append(kp.contingencies(case, rows, ac=True, **OPTIONS).min_voltage)

    faults, solved, counts, margins = 0, np.zeros((2, 2), dtype=int), np.zeros(2, dtype=int), [0.0]
    for row, in_tables in zip(rows, np.transpose(lowest), strict=True):
        (results, excused), theirs = (
            solve(after := kp.apply_outage(base, row), **OPTIONS),
            peer.solve(row),
        )
        solved[int(results is not None), int(theirs is not None)] += 1
        ours = results and readings(results)
        found = list(faults_of(after, results, True, excused)) if ours else []
        if not np.allclose(
            in_tables, np.nanmin(ours[0]) if ours else np.nan, atol=1e-4, equal_nan=True
        ):
            found.append(f"the engines give {in_tables}, and runpf {ours and np.nanmin(ours[0])}")
        if found:
            faults += 1
            print(path.name, row, *found[:3], file=sys.stderr)
        if ours and theirs:
            both = np.array([stresses(case, *one)[judged] for one in (ours, theirs)])
            broken = both > 1
            counts += broken.any(axis=0).sum(), broken.all(axis=0).sum()
            margins += np.ptp(both, axis=0)[broken[0] != broken[1]].tolist()
    return (
        *(path.name, len(rows), faults, f"{np.nanmax(np.abs(before[0][0] - before[1][0])):.4f}"),
        *(f"{solved[1, 0]} / {solved[0, 1]} / {solved[0, 0]}", f"{counts[1]} of {counts[0]}"),
        f"{np.median(margins[1:] or margins):.3f} / {max(margins):.3f}",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = "file", "outages", "break a rule", "base cases apart, p.u."
    header += "solved only by us / by it / by neither", "violations in both"
    header += ("stress apart in the rest, median / most",)
    print_table(
        "Controls beside Open Load Flow", header, [compare(Path(name)) for name in sys.argv[1:]]
    )
