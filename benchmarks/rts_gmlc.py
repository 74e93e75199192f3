"""RTS-GMLC's schedule with its commitment, crossed with N-1, and a year that resumes.

``python -m benchmarks.rts_gmlc FOLDER [hours] [year]``, with a clone of
github.com/GridMod/RTS-GMLC. That holds a solved commitment for two weeks only. The year has its
loads and its wind, sun and water, and commits the thermal units here in the order of their size.
"""

import csv
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from pypower.idx_bus import BUS_AREA, PD, QD
from pypower.idx_gen import GEN_STATUS, PG, PMAX

import kuramoto_plugin as kp
from benchmarks.measure import print_table

SOLUTION = "FormattedData/PLEXOS/PLEXOS_Solution/DAY_AHEAD Solution Files/allTX/PLEXOS_DA_solution"
OPTIONS = {"ac": True, "q_limits": True, "slack": "distributed", "pickup": "shared"}
OF_THE_YEAR = OPTIONS | {"q_limits": False}  # its commitment takes no heed of reactive reserves
FIRST_SOLVED_HOUR = 186 * 24  # 5 July 2020
RESERVE = 1.15


def columns(path, skip):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header[skip:], np.array(rows)[:, skip:].astype(float).T, strict=True))


def series(data, kind):
    [path] = data.glob(f"timeseries_data_files/{kind}/DAY_AHEAD_*.csv")
    return columns(path, 4)


def write_schedule(path, names, outputs, running, loads):
    header = [*names, *(f"{name} status" for name in names), *(f"area {n} load" for n in (1, 2, 3))]
    np.savetxt(
        path, np.c_[outputs, running, loads], "%.17g", ",", header=",".join(header), comments=""
    )
    return path


def solved_hours(data, case, names, loads, directory, count=48):
    outputs, running = (
        np.column_stack([table.get(name, np.zeros(336)) for name in names])[:count]
        for table in (
            columns(data / f"{SOLUTION}_{what}.csv", 1) for what in ("generation", "commitment")
        )
    )
    condensers = case["gen"][:, PMAX] == 0  # a production-cost model has no use for them
    running, loads = (running > 0) | (outputs != 0) | condensers, loads[FIRST_SOLVED_HOUR:][:count]
    path = write_schedule(directory / "hours.csv", names, outputs, running, loads)
    table = kp.contingencies(case, scenarios=path, **OPTIONS)
    areas, differing, apart = case["bus"][:, BUS_AREA].astype(int) - 1, 0, 0.0
    for hour in range(count):
        edited, ours = kp.load_case(case), table[table.scenario == hour]
        edited["bus"][:, [PD, QD]] *= (loads[hour] / np.bincount(areas, case["bus"][:, PD]))[
            areas, None
        ]
        edited["gen"][:, PG], edited["gen"][:, GEN_STATUS] = outputs[hour], running[hour]
        alone = kp.contingencies(edited, **OPTIONS)
        differing += (ours.violation_count != alone.violation_count).sum()
        differing += (ours.converged != alone.converged).sum()
        apart = max(apart, np.nanmax(np.abs(ours.min_voltage - alone.min_voltage)))
    return [f"{len(table):,}", f"{table.new_violation.sum():,}", differing, f"{apart:.0e}"]


def year_of_hours(data, case, names, loads):
    given = {
        k: v for kind in ("Hydro", "PV", "RTPV", "WIND") for k, v in series(data, kind).items()
    }
    outputs = np.column_stack([given.get(name, np.zeros(len(loads))) for name in names])
    demand, sizes = loads.sum(axis=1), case["gen"][:, PMAX]
    outputs *= np.minimum(1, 0.7 * demand / outputs.sum(axis=1))[:, None]  # curtailment
    rest, running = demand - outputs.sum(axis=1), (outputs > 0) | (sizes == 0)
    thermal = np.flatnonzero(
        [name.split("_")[1] in ("NUCLEAR", "STEAM", "CC", "CT") for name in names]
    )
    thermal = thermal[np.argsort(-sizes[thermal], kind="stable")]
    running[:, thermal] = np.cumsum(sizes[thermal]) - sizes[thermal] < RESERVE * rest[:, None]
    capacity = running[:, thermal] * sizes[thermal]
    outputs[:, thermal] = capacity * (rest / capacity.sum(axis=1))[:, None]
    return outputs, running


def whole_year(data, case, names, loads, directory):
    path = write_schedule(
        directory / "year.csv", names, *year_of_hours(data, case, names, loads), loads
    )
    here, there, seconds = directory / "here", directory / "there", []

    def study(output, executor=None):
        start = time.perf_counter()
        found = kp.study(case, scenarios=path, output=output, executor=executor, **OF_THE_YEAR)
        seconds.append(f"{time.perf_counter() - start:.0f}")
        return found

    first = study(here)
    for part in sorted(here.glob("part-*"))[1::16]:
        part.unlink()
    again = study(here)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        study(there, client)
    ours, theirs = ({p.name: p.read_bytes() for p in one.glob("part-*")} for one in (here, there))
    assert ours == theirs
    assert (again.new_violations, again.unsolved) == (first.new_violations, first.unsolved)
    counts = first.count, first.new_violations, len(first.unsolved_scenarios), again.resumed
    return [*(f"{count:,}" for count in counts), *seconds]


def main(folder, *parts):
    data = Path(folder) / "RTS_Data"
    warnings.filterwarnings("ignore", ".*dcline")
    case = kp.load_case(data / "FormattedData/MATPOWER/RTS_GMLC.m")
    names, loads = (
        [row[0] for row in case["gen_name"]],
        np.column_stack([*series(data, "Load").values()]),
    )
    with tempfile.TemporaryDirectory() as directory:
        given = data, case, names, loads, Path(directory)
        if "hours" in parts or not parts:
            header = ["entries", "with a violation", "that differ", "largest difference, p.u."]
            print_table("48 hours beside one edited case each", header, [solved_hours(*given)])
        if "year" in parts or not parts:
            header = [
                "entries",
                "with a violation",
                "unsolved hours",
                "resumed",
                "s",
                "to resume",
                "on Dask",
            ]
            print_table("The year", header, [whole_year(*given)])


if __name__ == "__main__":
    main(*sys.argv[1:])
