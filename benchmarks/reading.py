"""Reading ``.m`` files, beside matpowercaseframes: ``python -m benchmarks.reading``."""

from functools import partial

import numpy as np
from matpowercaseframes import CaseFrames

import kuramoto_plugin as kp
from benchmarks.measure import best_time, print_table
from kuramoto_plugin.cases import locate

CASES = ("case2869pegase", "case_ACTIVSg25k", "case_ACTIVSg70k")


def compare(name):
    path = locate(name)
    ours, theirs = partial(kp.load_case, path), partial(CaseFrames, str(path))
    np.testing.assert_array_equal(ours()["branch"], theirs().branch.to_numpy(float))
    our_time, their_time = best_time(ours, 3), best_time(theirs, 3)
    size = f"{path.stat().st_size / 1e6:.1f}"
    return name, size, f"{our_time:.3f}", f"{their_time:.3f}", f"{their_time / our_time:.1f}×"


def main():
    header = "case", "MB", "kp.load_case, s", "matpowercaseframes, s", "speed-up"
    print_table("Reading a case", header, map(compare, CASES))


if __name__ == "__main__":
    main()
