"""The ten worst margins: their cost in AC N-1 runs, and beside following every outage's curve."""

import os
import sys
from unittest.mock import patch

import numpy as np

import kuramoto_plugin as kp
from benchmarks.measure import best_time, print_table

TIMED = ("case2869pegase", "case9241pegase")
CHECKED = (("case39", True), ("case118", True), ("case300", False), ("case_ACTIVSg500", False))


def cost(name):
    case = kp.load_case(name)
    plain = best_time(lambda: kp.contingencies(case, ac=True), 2)
    margins = best_time(lambda: kp.outage_margins(case), 2)
    return [name, f"{plain:.2f}", f"{margins:.2f}", f"{margins / plain:.1f}×"]


def check(name, q_limits):
    case = kp.load_case(name)
    found = kp.outage_margins(case, q_limits=q_limits)
    every = kp.outage_margins(case, keep=len(case["branch"]), q_limits=q_limits)
    # Parallel branches tie, so the factors are compared and not the rows.
    difference = np.abs(found.factor - every.factor[: len(found)]).max()
    assert difference < 1e-6, (name, found.index, every.index[: len(found)])
    return [name, "yes" if q_limits else "no", len(every), f"{found.factor[0]:.5f}", "the same"]


def main(parts=("cost", "check")):
    with patch.dict(os.environ, KURAMOTO_ENGINE="compiled"):
        kp.outage_margins(TIMED[0], [0])  # loads the kernels
        kp.contingencies("case9", ac=True)
        if "cost" in parts:
            header = ["case", "AC N-1, s", "ten worst margins, s", "ratio"]
            print_table("The cost of margins", header, [cost(name) for name in TIMED])
        if "check" in parts:
            header = ["case", "q_limits", "curves", "worst factor", "ten worst"]
            print_table("Beside every curve", header, [check(*given) for given in CHECKED])


if __name__ == "__main__":
    main(*filter(None, [sys.argv[1:]]))
