"""Every kind of outage under every option, in both engines, beside PYPOWER.

Arguments name the parts to run. It exits with an error if an answer differs.
"""

import os
import sys
import warnings
from unittest.mock import patch

import numpy as np

import kuramoto_plugin as kp
from benchmarks.measure import print_table
from tests.contingency import agreement
from tests.contingency.agreement import GAMMA, JUDGING, SOLVING

WHOLE = ("case39", "case118", "case300")
SAMPLED = {"case_ACTIVSg2000": 10, "case9241pegase": 4}
RANDOM_GRIDS = 10
SCREENED = (*WHOLE, "case1354pegase", "case_ACTIVSg2000", "case2869pegase")


def grids(name):
    rng = np.random.default_rng(0)
    if name == "random":
        for seed in range(RANDOM_GRIDS):
            case = agreement.random_grid(seed)
            singles = agreement.single_outages(case, rng, 6)
            yield case, singles + agreement.mixed_outages(case, rng, 8)
    else:
        case = agreement.with_tight_ratings(name)
        yield (
            case,
            agreement.single_outages(case, rng if name in SAMPLED else None, SAMPLED.get(name)),
        )


def compare(name):
    """The plain engine is slow, so each judging option meets it under one way of solving."""
    found = {"compiled": agreement.Comparison(), "plain": agreement.Comparison()}
    for case, outages in grids(name):
        for choice, solving in enumerate(SOLVING):
            base, answers = agreement.independent_answers(case, outages, **solving)
            if base is None:
                print(f"{name}: the independent loop does not solve a base case", file=sys.stderr)
                continue
            few = JUDGING if name == "case39" else [JUDGING[2 + choice]]
            for engine, judgings in (("compiled", JUDGING), ("plain", few)):
                for judging in judgings:
                    with patch.dict(os.environ, KURAMOTO_ENGINE=engine):
                        table = kp.contingencies(case, outages, GAMMA, True, **solving, **judging)
                    known = len(found[engine].faults)
                    found[engine].add(case, table, base, answers, **judging)
                    for fault in found[engine].faults[known:][:3]:
                        print(name, engine, solving, judging, *fault, file=sys.stderr)
    return found


def missed_by_the_screen(name):
    in_ac, lossless = (kp.contingencies(name, ac=ac).new_violation for ac in (True, False))
    return [name, len(in_ac), in_ac.sum(), (in_ac & ~lossless).sum()]


def main(names=(*WHOLE, *SAMPLED, "random", "lossless")):
    warnings.simplefilter("ignore", kp.CaseWarning)
    if "lossless" in names:
        header = ["case", "N-1 outages", "with a new violation in AC", "missed without AC"]
        print_table("What the lossless screen misses", header, map(missed_by_the_screen, SCREENED))
    rows = [
        [
            *(name, engine, f"{found.entries:,}", f"{found.violations:,}"),
            *(f"{found.angle:.0e}", f"{found.voltage:.0e}"),
            *(len(set(found.only_ours)), len(found.faults)),
        ]
        for name in names
        if name != "lossless"
        for engine, found in compare(name).items()
    ]
    header = ["case", "engine", "entries", "violations", "angle, °", "voltage, p.u."]
    print_table("Outages beside PYPOWER", [*header, "solved only by us", "differences"], rows)
    if any(row[-1] for row in rows):
        sys.exit("some answers differ")


if __name__ == "__main__":
    main(*filter(None, [sys.argv[1:]]))
