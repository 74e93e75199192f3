"""``kuramoto simulate`` with ``--dyr`` or ``--fault``: one run of the real machines."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from pypower.idx_bus import BUS_I

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.cli.figures import check_figure_path, write_figure
from kuramoto_plugin.cli.output import ALL_WELL, FINDING, print_json, say
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.report.outage_values import Names, identify

from ..faulting import Fault, TransientRun, check_horizon, run_once
from ..transients.dynamic_grid import DynamicGrid
from ..transients.measures import Horizon
from . import trajectory_files
from .machine_options import spread_in_radians
from .stability_values import approximation


def disturbance(
    case: Case, bus: int | None, clearing: float, t_end: float, spread: float | None
) -> tuple[Fault | None, Horizon]:
    """From the flags, in which a bus goes by its number and a spread is in degrees."""
    if bus is None:
        return None, check_horizon(t_end, spread_in_radians(spread))
    with errors_at("--fault"):
        row = int(bus_rows(case, [bus])[0])
    return Fault(row, clearing), check_horizon(t_end, spread_in_radians(spread), clearing)


def follow_machines(
    opened: Grid,
    dynamics: Path | None,
    nominal_frequency: float | None,
    outage: Outage | None,
    fault: Fault | None,
    horizon: Horizon,
    plot: Path | None,
    output: Path | None,
    as_json: bool,
) -> int:
    grid = DynamicGrid(opened, dynamics, nominal_frequency)
    units, buses = grid.machine_rows, grid.base.bus_rows
    numbers = grid.case["bus"][:, BUS_I].astype(np.int64)
    columns = {
        "rotor_angle_deg": units + 1,
        "frequency_hz": units + 1,
        "voltage_pu": numbers[buses],
    }
    if plot:
        check_figure_path(plot)
    if output:
        trajectory_files.check_columns(output, columns)
    run = run_once(grid, outage, fault, horizon)
    if plot:
        write_figure(run.figure(), plot)
    if output:
        tables = (
            np.degrees(run.rotor_angles[:, units]),
            run.frequency[:, units],
            np.abs(run.voltages[:, buses]),
        )
        leading = {"time": run.t, "estimate": np.full(len(run.t), int(run.estimate))}
        names = {"generators": units + 1, "buses": numbers[buses]}
        trajectory_files.write_tables(output, leading, columns, tables, names)

    if as_json:
        events = {
            "outage": outage and identify(outage, Names(grid.case)),
            "fault_bus": fault and numbers[fault.bus],
            "clearing_s": fault and fault.clearing,
        }
        print_json(_values(run) | events)
    else:
        _print(run, [path for path in (plot, output) if path])
    return ALL_WELL if run.stable else FINDING


def _values(run: TransientRun) -> dict[str, Any]:
    return {
        "stable": run.stable,
        "reason": run.reason,
        "peak_spread_deg": math.degrees(run.peak_spread),
        "damping_ratio": run.damping_ratio,
        "nadir_hz": run.nadir,
        "end_time_s": run.t[-1],
        "slipping": run.slipping + 1,
        "approximated_mw": run.approximated_mw,
        "estimate": run.estimate,
        "notes": run.notes,
    }


def _print(run: TransientRun, written: list[Path]) -> None:
    verdict = "stable" if run.stable else "not stable" if len(run.slipping) else "not shown stable"
    say(verdict + " (an estimate)" * run.estimate, "bold green" if run.stable else "bold red")
    say(run.reason)
    if run.stable:
        spread = f"{math.degrees(run.peak_spread):.1f}°"
        say(f"The rotors spread to {spread}, and the lowest frequency is {run.nadir:.2f} Hz.")
    if not math.isnan(run.damping_ratio):
        say(f"The main swing has {run.damping_ratio:z.1%} of damping.")
    for sentence in approximation(run.approximated_mw, run.estimate):
        say(sentence)
    for path in written:
        say(f"Wrote {path}.")
    if run._remarks:
        say()
        say(" ".join(run._remarks), "dim")
