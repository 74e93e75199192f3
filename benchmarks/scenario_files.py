"""Reading a year of scenarios, beside pyarrow: ``python -m benchmarks.scenario_files``."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.csv
from pypower.idx_bus import BUS_I, PD

import kuramoto_plugin as kp
from benchmarks.measure import best_time, print_table
from kuramoto_plugin.lists.scenarios import read_scenarios

HOURS, LOADS = 8760, 1485
BLOCK_BYTES = (2**20, 2**22, 2**24)  # pyarrow gets the best of these; the first is its default


def write_year(path, case):
    """Returns the rows of the buses that have a column."""
    rows = np.flatnonzero(case["bus"][:, PD])[:LOADS]
    loads = case["bus"][rows, PD] * np.random.default_rng(0).uniform(0.5, 1.1, (HOURS, LOADS))
    header = ",".join(["hour", *(f"load {number:.0f}" for number in case["bus"][rows, BUS_I])])
    table = np.column_stack([np.arange(1, HOURS + 1), loads])
    np.savetxt(path, table, ["%d"] + ["%.3f"] * LOADS, ",", header=header, comments="")
    return rows


def compare(path, case, rows):
    ours = partial(read_scenarios, path, case)
    theirs = [
        partial(pyarrow.csv.read_csv, path, pyarrow.csv.ReadOptions(block_size=size))
        for size in BLOCK_BYTES
    ]
    loads = np.column_stack(theirs[0]().columns[1:])
    changes = ours().injections(0, HOURS)[:, rows]
    np.testing.assert_array_equal(changes, case["bus"][rows, PD] - loads)
    del loads, changes
    our_time, their_time = best_time(ours, 3), min(best_time(call, 3) for call in theirs)
    size = f"{path.stat().st_size / 1e6:.0f}"
    return size, f"{our_time:.2f}", f"{their_time:.2f}", f"{our_time / their_time:.1f}×"


def main():
    case = kp.load_case("case2869pegase")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "year.csv"
        row = compare(path, case, write_year(path, case))
    header = "MB", "checked scenarios, s", "pyarrow's table, s", "ratio"
    print_table(f"Reading {HOURS:,} scenarios of {LOADS:,} loads", header, [row])


if __name__ == "__main__":
    main()
