"""AC N-1 with every control acting: ``python -m benchmarks.controls FILE.raw …``.

We solve all outages, and each peer an even sample. The peers' base cases are solved beforehand.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import kuramoto_plugin as kp
from benchmarks.lightsim import ControlledPeer
from benchmarks.measure import best_times, print_table
from benchmarks.open_load_flow import OpenLoadFlow

THREADS = 2
REPEATS = 2
SAMPLE = 160


def compare(path):
    case = kp.load_case(path, q_limits=True)
    limited = partial(kp.contingencies, case, ac=True, q_limits=True, threads=THREADS)
    flow = OpenLoadFlow(path, case)
    light = ControlledPeer(OpenLoadFlow(path, case), case, THREADS)
    rows, call = light.sampled_rows(SAMPLE), light.fastest(light.outages)[1]
    calls = limited, partial(limited, controls="all")
    calls += partial(call, count=SAMPLE), partial(flow.analyse, rows, THREADS)
    times, (_, table, found, solved) = best_times(calls, REPEATS)
    each = 1e6 * np.divide(times, [len(table), len(table), SAMPLE, SAMPLE])
    apart = np.abs(table.min_voltage[: len(case["branch"])] - light.lowest_voltages(found))
    return (
        *(path.name, f"{len(table):,}", *(f"{time:,.0f}" for time in each)),
        *(f"{each[1] / each[0]:.1f}×", f"{each[2:].min() / each[1]:.0f}×"),
        f"{table.converged[rows].sum()} / {found.nb_converged()} / {solved}",
        f"{np.nanmedian(apart):.3f}",
    )


if __name__ == "__main__":
    os.environ["KURAMOTO_ENGINE"] = "compiled"
    warnings.simplefilter("ignore")
    header = "file", "outages", "µs each with `q_limits`", "with all controls"
    header += "lightsim2grid", "Open Load Flow", "our controls take", "speed-up on the faster peer"
    header += f"of {SAMPLE} solved by each", "lowest voltage from lightsim2grid's, median"
    rows = (compare(Path(name)) for name in sys.argv[1:])
    print_table(f"AC N-1 with all controls, on {THREADS} threads", header, rows)
