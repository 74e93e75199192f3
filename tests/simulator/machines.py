"""Grids with machines, and whole trajectories from the lanes, which keep none themselves."""

import json
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import kuramoto_plugin as kp
from kuramoto_plugin.cases.names import package_directory
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.host.case_input import open_grid
from simulator import faulting
from simulator.transients import equations
from simulator.transients.dynamic_grid import DynamicGrid
from simulator.transients.lanes.kernels import Row

DATA = Path(__file__).parents[1] / "data" / "transient"
VALLEY, VALLEY_DYR = (Path(__file__).parents[2] / f"examples/valley.{x}" for x in ("raw", "dyr"))
ANDES_CASES = package_directory("andes") / "cases"
THREE_UNITS = DATA / "three_units.raw"
ROUND_ROTOR = "1 'GENROU' 1 6.5 0.05 0.7 0.07 4 0.5 1.8 1.7 0.3 0.55 0.22 0.14 0.09 0.38 /"
OTHER_UNITS = ["3 'GENCLS' 1 15 10 /", "4 'GENCLS' 1 1 1 /"]


def stored(name):
    return json.loads((DATA / f"{name}.json").read_text("utf-8"))


def written(folder, *records):
    path = Path(folder) / "grid.dyr"
    path.write_text("\n".join(records) + "\n", encoding="utf-8")
    return path


def dynamic_grid(case, dyr):
    return DynamicGrid(open_grid(case, Settings()), dyr, None)


def bus_row(case, number):
    return case["bus"][:, 0].tolist().index(number)


def branch_row(case, ends):
    return np.sort(case["branch"][:, :2]).tolist().index(sorted(ends))


def unit_outage(case, bus):
    return kp.Outage(generators=[case["gen"][:, 0].tolist().index(bus)])


@contextmanager
def torque_as_in_andes():
    """ANDES takes the turbine's power for its torque, where PSS/E divides it by the speed."""

    def accelerating(p, power, torque, speed):
        return power - speed * p.D - torque

    with mock.patch.object(equations, "accelerating_torque", accelerating):
        yield


def in_lanes(grid, outage, fault, times):
    """By time after the clearing: every machine's angle and speed, and each terminal's voltage."""
    engine, count = grid.engine, grid.equations.count
    disturbance, _ = faulting._disturbance(grid, outage, fault)
    fields, wires = engine._at_rest(), grid.equations.voltage_wires
    fields["lanes"][Row.LONGEST_STEP] = engine.longest_step
    fields["lanes"][Row.MAX_SPREAD] = np.inf
    engine._switch(fields, [disturbance.during] * engine.lanes)
    engine._advance(fields, disturbance.clearing)
    engine._switch(fields, [disturbance.after] * engine.lanes)
    found = []
    for time in times:
        engine._advance(fields, time)
        state, wire = fields["state"][:, 0].copy(), fields["wire"][:, 0]
        found.append(
            (state[:count], state[count : 2 * count], np.hypot(wire[wires], wire[wires + 1]))
        )
    return [np.array(values) for values in zip(*found, strict=True)]


def share_of_swing(ours, theirs):
    return np.abs(np.subtract(ours, theirs)).max() / np.ptp(theirs)


def error_against_psse(name, folder):
    """The worst share of the swing, of the rotor's angle and the terminal's voltage."""
    table = stored("psse")
    model = table["models"][name]
    grid = dynamic_grid(DATA / model["grid"], written(folder, *model["records"], *table["others"]))
    angles, _, voltages = in_lanes(grid, 0, None, table["times"])
    ours = {"angle_deg": np.degrees(angles[:, 0]), "voltage": voltages[:, 0]}
    return max(share_of_swing(ours[key], model[key]) for key in ours if key in model)


def error_against_andes(name, folder):
    """The same, and of the other rotor's angle, which follows the frequency."""
    table = stored("andes")
    model = table["models"][name]
    with torque_as_in_andes():
        grid = dynamic_grid(THREE_UNITS, written(folder, *model["records"], *table["others"]))
    angles, _, voltages = in_lanes(grid, kp.Outage([0], [2]), faulting.Fault(1), table["times"])
    angles = np.degrees(angles)
    ours = {
        "angle_deg": angles[:, 0] - angles[:, 1],
        "drift_deg": angles[:, 1],
        "voltage": voltages[:, 0],
    }
    return max(share_of_swing(ours[key], model[key]) for key in ours)
