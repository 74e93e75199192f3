"""Studies that stream to Parquet: memory against size, Dask workers, and a year of hours."""

import tempfile
import time

import numpy as np
from distributed import Client, LocalCluster
from pypower.idx_brch import BR_STATUS

import kuramoto_plugin as kp
from benchmarks.measure import best_time, in_fresh_process, print_table

PAIRS = "case1354pegase"
HOURLY = "case_ACTIVSg10k"

STUDY = """
import pathlib, time, kuramoto_plugin as kp
start = time.perf_counter()
summary = kp.study({name!r}, "N-2", scenarios={scenarios!r}, output={output!r})
size = sum(path.stat().st_size for path in pathlib.Path({output!r}).iterdir())
print(summary.count, time.perf_counter() - start, size)
"""


def load_profile(directory, scales):
    path = f"{directory}/profile.csv"
    np.savetxt(path, scales, header="load scale", comments="")
    return path


def memory(scenario_count):
    with tempfile.TemporaryDirectory() as directory:
        scales = np.linspace(1, 1.002, scenario_count)
        scenarios = load_profile(directory, scales) if scenario_count > 1 else None
        program = STUDY.format(name=PAIRS, scenarios=scenarios, output=f"{directory}/study")
        lines, megabytes = in_fresh_process(program)
    count, seconds, size = map(float, lines[-1].split())
    return [
        scenario_count,
        f"{count:,.0f}",
        f"{seconds:.0f}",
        f"{megabytes:.0f}",
        f"{size / 2**20:.0f}",
    ]


def on_workers(count):
    case, options = kp.load_case(PAIRS), {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as directory,
    ):
        kp.study(case, executor=client)  # loads the kernels on each worker
        start = time.perf_counter()
        kp.study(case, "N-2", executor=client, output=directory)
        return time.perf_counter() - start


def year_of_hours():
    """Four hours from night to peak, on one thread, and what 8,760 of them would take."""
    case = kp.load_case(HOURLY)
    outages = int((case["branch"][:, BR_STATUS] > 0).sum())
    with tempfile.TemporaryDirectory() as directory:
        options = {"scenarios": load_profile(directory, [0.6, 0.75, 0.9, 1.0]), "threads": 1}
        hour = best_time(lambda: kp.study(case, slack="distributed", **options), 2) / 4
    return [
        f"{outages:,}",
        f"{1e6 * hour / outages:.0f}",
        f"{hour:.2f}",
        f"{8760 * hour / 3600:.1f}",
    ]


def main():
    print_table(
        f"All N-2 of {PAIRS}, in process",
        ["scenarios", "outages", "seconds", "peak MB", "MB on disk"],
        [memory(1), memory(10)],
    )
    one, two = on_workers(1), on_workers(2)
    print_table(
        "The same on Dask, with single-threaded workers",
        ["1 worker, s", "2 workers, s", "ratio"],
        [[f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}×"]],
    )
    print_table(
        f"Hourly N-1 of {HOURLY}",
        ["outages an hour", "µs each", "seconds for an hour", "core-hours for a year, estimated"],
        [year_of_hours()],
    )


if __name__ == "__main__":
    main()
