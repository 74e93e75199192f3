"""Each model against PSS/E's results or ANDES's, and what neither shows against closed forms."""

import numpy as np
import pytest

import kuramoto_plugin as kp
from simulator import Fault, stability
from simulator.transients.models import MODELS
from simulator.transients.programs import run
from tests.simulator import machines
from tests.simulator.machines import OTHER_UNITS, ROUND_ROTOR, THREE_UNITS, dynamic_grid, written

pytestmark = pytest.mark.filterwarnings("ignore:.*EXDC2 has fixed")

PSSE, ANDES = machines.stored("psse")["models"], machines.stored("andes")["models"]
LOSS_OF_A_UNIT = kp.Outage(generators=[2])

SMALL_GENROU = "1 'GENROU' 1 5 0.05 0.7 0.1 4 0 1.41 1.35 0.3 0.6 0.2 0.12 0.1 0.5 /"
LARGE_GENROU = "1 'GENROU' 1 5 0.07 0.9 0.09 4.28 0 1.84 1.75 0.41 0.6 0.2 0.12 0.11 0.39 /"
GENROE = LARGE_GENROU.replace("GENROU", "GENROE")
GGOV1 = (
    "1 'GGOV1' 1 0 0 0.04 1 0.05 -0.05 10 2 0 1 1 0.15 0.5 1.5 0.2 0.1 0 0 3 2 0.67 1 0 0.1 -0.1 "
    "0 0.1 10 0.1 0 0 4 5 99 -99 /"
)
# PSS/E's results in ALSETLab/NYPAModelTransformation, after a fault of 0.15 s: the records, and at
# some times the rotor's angle in degrees and the control's output.
AFTER_A_FAULT = {
    "GGOV1": (
        [SMALL_GENROU, GGOV1],
        [(1.0073, 29.3093, 0.406499), (1.10029, 34.77, 0.398238), (1.18528, 37.8963, 0.39209)],
    ),
    "ESST4B": (
        [
            SMALL_GENROU,
            "1 'ESST4B' 1 0.3 2.97 2.97 1 -0.87 0.01 1 0.2 1 -0.87 0.1 6.73 0.1 8.41 0.1 0 0 /",
        ],
        [(0.89731, 12.962, 1.87471), (1.0003, 19.7868, 1.68442), (1.07629, 24.9421, 1.5647)],
    ),
    "ESDC2A, with VRMAX and KE of 0": (
        [GENROE, "1 'ESDC2A' 1 0.04 75 0.05 1 1 0 -3.9 0 0.5 0.07 1 0 2.47 0.035 4.5 0.47 /"],
        [(0.14136, 40.9314, 1.64583), (0.20036, 46.1898, 1.80618), (0.30935, 51.2939, 2.16451)],
    ),
    "IEEEX1, at its limit": (
        [GENROE, "1 'IEEEX1' 1 0.04 75 0.05 1 1 3.9 -3.9 0 0.5 0.07 1 0 2.47 0.035 4.5 0.47 /"],
        [(0.14136, 40.9299, 2.27437), (0.20036, 46.1679, 2.6451), (0.30935, 51.0019, 3.12238)],
    ),
    "SCRX, fed by its bus": (
        [LARGE_GENROU, "1 'SCRX' 1 0.1 1 100 0.005 -10 10 0 0 /"],
        [(6.76591, 34.1933, 1.43491), (6.89091, 34.1328, 1.43241), (7.40592, 34.4633, 1.4356)],
    ),
}


@pytest.mark.parametrize("name", PSSE)
def test_a_model_follows_psse(name, tmp_path):
    assert machines.error_against_psse(name, tmp_path) < 0.01


@pytest.mark.parametrize("name", ANDES)
def test_a_model_follows_andes(name, tmp_path):
    assert machines.error_against_andes(name, tmp_path) < 0.02


def test_no_model_goes_unchecked():
    assert {name.partition(",")[0] for name in (*PSSE, *ANDES, *AFTER_A_FAULT)} == set(MODELS)


def with_constant_current(grid, t_end, step=0.005):
    """Those runs have a load of constant current, so they need a network solver of their own."""
    equations, matrix = grid.equations, grid.network.matrix.toarray()
    current = 0.5 / abs(grid.base.voltages[1])
    matrix[1, 1] -= current / abs(grid.base.voltages[1])
    impedances = [np.linalg.inv(matrix + np.diag([0, 0, 0, fault])) for fault in (-2e7j, 0)]
    output = max(equations.responses[:-2], key=lambda one: len(one.rows_of("write rate")))

    def evaluate(state, impedance):
        arrays = {"state": state.copy(), "rate": 0 * state, "wire": equations.wires.copy()}

        def apply(one):
            def read(name, column):
                return (
                    one.constants[0, column]
                    if name == "constant"
                    else arrays[name][one.rows[0, column]]
                )

            run(
                one.code, np, read, lambda name, column, x: arrays[name].put(one.rows[0, column], x)
            )

        for program in equations.sources:
            apply(program)
        currents = arrays["wire"][equations.current_wires + np.c_[0:2]].T @ [1, 1j]
        voltages = unloaded = impedance[:, grid.network.machine_buses] @ currents
        for _ in range(4):
            size = abs(voltages[1])  # PSS/E lets the current fall below half the voltage
            share = 2.657 * size**0.769 * np.exp(-1.502 * size**1.769) if size < 0.5 else 1
            voltages = unloaded - impedance[:, 1] * share * current * voltages[1] / size
        arrays["wire"][equations.voltage_wires] = voltages[equations.terminals].real
        arrays["wire"][equations.voltage_wires + 1] = voltages[equations.terminals].imag
        for program in equations.responses:
            apply(program)
        return arrays

    state, found = equations.states, []
    for time in np.arange(0, t_end + step, step):
        impedance = impedances[int(time > 0.15 - step / 2)]
        now = evaluate(state, impedance)
        state, rates = now["state"], [now["rate"]]
        found.append((time, np.degrees(state[0]), *now["wire"][output.rows_of("write wire")]))
        for reach in (step / 2, step / 2, step):
            rates.append(evaluate(state + reach * rates[-1], impedance)["rate"])
        state = state + step * np.average(rates, axis=0, weights=[1, 2, 2, 1])
    return np.transpose(found)


@pytest.mark.parametrize("name", AFTER_A_FAULT)
def test_a_model_follows_psse_after_a_fault(name, tmp_path):
    records, samples = AFTER_A_FAULT[name]
    dyr = written(tmp_path, *records, "3 'GENCLS' 1 0 0 /")
    times, *expected = np.transpose(samples)
    grid = dynamic_grid(machines.DATA / "mid_line_fault.raw", dyr)
    ours, *curves = with_constant_current(grid, times[-1])
    for curve, theirs in zip(curves, expected, strict=True):
        swing = np.ptp(curve[ours > times[0] - 1])
        assert np.interp(times, ours, curve) == pytest.approx(theirs, abs=0.02 * swing)


def test_every_model_rests(tmp_path):
    for model in ANDES.values():
        grid = dynamic_grid(THREE_UNITS, written(tmp_path, *model["records"], *OTHER_UNITS))
        angles, speeds, _ = machines.in_lanes(grid, None, None, [10.0])
        assert angles[0] == pytest.approx(grid.equations.states[:3], abs=1e-7)
        assert np.abs(speeds).max() < 1e-10


def settled_speed(case, folder, governor):
    others = "3 'GENCLS' 1 5 0 /", OTHER_UNITS[1]
    exciter = "1 'SEXS' 1 0.1 10 100 0.05 -9 9 /"
    grid = dynamic_grid(case, written(folder, ROUND_ROTOR, exciter, governor, *others))
    return machines.in_lanes(grid, LOSS_OF_A_UNIT, None, [300.0])[1][0, 0]


@pytest.mark.parametrize(
    ("selected", "rating", "droop"), [(1, 0, 1 / 23.7), (1, 200, 1 / 48.7), (-1, 0, 0.04 / 1.5)]
)
def test_ggov1_settles_on_its_droop(selected, rating, droop, tmp_path):
    """R is on the turbine's rating. The valve has a gain of 1.5, and electrical power includes
    the 1.3 for each unit of speed that the machine's damping and its torque add."""
    ours = GGOV1.replace("1 0 0 0.04", f"1 {selected} 0 0.04").replace(
        "0.1 0 0 4", f"0.1 {rating} 0 4"
    )
    plain = settled_speed(THREE_UNITS, tmp_path, f"1 'TGOV1' 1 {droop} 0.3 9 0 1 1 0 /")
    assert settled_speed(THREE_UNITS, tmp_path, ours) == pytest.approx(plain, rel=0.01)


def test_a_limit_does_not_wind_up(tmp_path):
    """Beyond what saturates the regulator, more gain leaves it at its limit no longer."""
    voltages = []
    for gain in (2_000, 20_000):
        exciter = f"1 'SEXS' 1 1 0 {gain} 1 0 2.6 /"
        grid = dynamic_grid(THREE_UNITS, written(tmp_path, ROUND_ROTOR, exciter, *OTHER_UNITS))
        voltages.append(machines.in_lanes(grid, None, Fault(1), np.arange(0.2, 5, 0.1))[2][:, 0])
    assert np.max(voltages) < 1.03 + 0.015
    assert np.max(voltages, axis=1).min() > 1.03


@pytest.mark.parametrize(
    "record",
    [
        "1 'EXST1' 1 0.02 9 -9 0 0 100 {} 6 -6 0 0.03 1 /",
        "1 'ESST1A' 1 1 1 0.02 9 -9 0 0 0 0 100 {} 9 -9 6 -6 0 0.03 1 0 0 /",
    ],
)
def test_a_loop_with_no_lag_is_the_limit_of_one_with_a_short_lag(record, tmp_path):
    curves = []
    for lag in (0, 0.002):
        dyr = written(tmp_path, ROUND_ROTOR, record.format(lag), *OTHER_UNITS)
        curves.append(
            machines.in_lanes(dynamic_grid(THREE_UNITS, dyr), 0, Fault(1), np.arange(0.2, 3, 0.2))[
                2
            ][:, 0]
        )
    assert machines.share_of_swing(*curves) < 0.01


def test_a_model_that_starts_beyond_a_limit_is_named_and_rests(tmp_path):
    dyr = written(tmp_path, ROUND_ROTOR, "1 'TGOV1' 1 0.05 0.4 0.5 0 2 6 0 /", *OTHER_UNITS)
    with pytest.warns(kp.CaseWarning, match=r"TGOV1's valve starts outside .* 1 unit with 70 MW"):
        table = stability(THREE_UNITS, dyr, "N-0")
    assert table.nadir[0] == pytest.approx(60, abs=1e-9)
    assert "generator 1 (bus 1)" in table.notes[0]
