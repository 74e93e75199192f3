import itertools

import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_bus import BUS_TYPE, PQ, PV, REF, VA, VM
from pypower.idx_gen import GEN_STATUS, QG, QMAX, QMIN, VG

import kuramoto_plugin as kp
from tests.grid.ac_oracle import AcOracle
from tests.oracles import DATA, QUIET, assert_same_solution, branch_angles, make_case, scaled

FAULTS = DATA / "faults" / "grids"


def voltages(case):
    return case["bus"][:, VM] * np.exp(1j * np.radians(case["bus"][:, VA]))


def outside(results):
    gen = results["gen"]
    excess = np.abs(gen[:, QG] - np.clip(gen[:, QG], gen[:, QMIN], gen[:, QMAX]))
    return np.flatnonzero((excess > 1e-5) & (gen[:, GEN_STATUS] > 0))


@pytest.mark.parametrize(
    ("file", "options", "q_limits", "magnitudes"),
    [
        ("q_limits_no_release.m", {}, True, [1, 0.99825, 1, 0.97247]),
        ("q_limits_one_at_a_time.m", {"ENFORCE_Q_LIMS": 2}, False, [1, 0.97853, 0.93239]),
        ("q_limits_two_islands.m", {"ENFORCE_Q_LIMS": 1}, False, [0.99208, 1, 0.96735, 1]),
        ("fixed_q.raw", {}, True, [1, 0.92554, 0.88249]),
        ("slack_limit.raw", {}, True, [1, 1.05, 1.01295]),
        ("slack_limit.raw", {"ENFORCE_Q_LIMS": 1}, False, [1, 1.05, 1.01295]),
    ],
)
def test_known_answers(file, options, q_limits, magnitudes):
    results, success = kp.runpf(FAULTS / file, QUIET | options, q_limits=q_limits)
    assert success
    assert results["bus"][: len(magnitudes), VM] == pytest.approx(magnitudes, abs=1e-5)
    assert results["bus"][0, VA] == pytest.approx(0)
    assert not len(outside(results))


def test_one_at_a_time_checks_every_unit_at_a_bus():
    results, _ = kp.runpf(FAULTS / "q_limits_one_at_a_time.m", QUIET | {"ENFORCE_Q_LIMS": 2})
    assert results["gen"][:, QG] == pytest.approx([51.48, 10, 30, 16], abs=5e-3)


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case118", "case300", "case_ACTIVSg500"])
def test_every_entrance_gives_the_three_state_solution(name):
    case = scaled(name, 1.03)
    results, success = kp.runpf(case, QUIET, q_limits=True)
    assert success
    assert AcOracle(case, q_limits=True).error(1, voltages(results)) < 1e-8
    assert len(outside(results)) <= 1  # the reference's
    assert_same_solution(results, runpf(kp.warm_start(case, q_limits=True), QUIET)[0])
    angles = np.degrees(kp.screen(case, q_limits=True).edge_angles)
    np.testing.assert_allclose(angles, branch_angles(results), atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_against_trying_every_choice_of_states(seed):
    """Neighbouring units with different set points push each other to opposite limits."""
    rng = np.random.default_rng(seed)
    buses = [
        (1, REF, 0, 0),
        *((bus, PV, 0, 0) for bus in (2, 3, 4)),
        (5, PQ, 120, rng.uniform(-30, 60)),
    ]
    ends = [(1, 5), (2, 3), (3, 4), (2, 5), (4, 5)]
    case = make_case(
        buses,
        [(1, 0), (2, 30), (3, 30), (4, 30)],
        [(*end, 0.01, rng.uniform(0.02, 0.15)) for end in ends],
    )
    case["gen"][1:, VG] = rng.uniform(0.97, 1.05, 3)
    case["gen"][1:, QMIN], case["gen"][1:, QMAX] = -rng.uniform(0, 30, 3), rng.uniform(0, 40, 3)
    case["gen"][0, [QMIN, QMAX]] = 0  # the reference is never limited
    if seed % 3 == 0:
        case["gen"][2, QMIN] = case["gen"][2, QMAX]

    ours, oracle = voltages(kp.runpf(case, QUIET, q_limits=True)[0]), AcOracle(case, q_limits=True)
    found = 0
    for columns in itertools.product((None, QMIN, QMAX), repeat=3):
        trial = kp.load_case(case)
        for row, column in enumerate(columns, 1):
            if column:
                trial["bus"][row, BUS_TYPE], trial["gen"][row, QG] = PQ, trial["gen"][row, column]
        solution = AcOracle(trial).solve(1, np.ones(5, dtype=complex), tolerance=1e-10)
        if solution is not None and oracle.error(1, solution) < 1e-8:
            np.testing.assert_allclose(ours, solution, atol=1e-7)
            found += 1
    assert found


def test_a_case_that_solves_only_without_its_limits():
    case = make_case([(1, REF, 0, 0), (2, PV, 150, 0)], [(1, 150), (2, 0)], [(1, 2, 0, 0.5)])
    case["gen"][1, QMAX] = 0
    with pytest.warns(kp.ScreeningWarning, match="within reactive limits: only 66.6%"):
        results, success = kp.runpf(case, QUIET, q_limits=True)
    diagnosis = results["screening"].diagnosis
    assert (success, diagnosis.cause, diagnosis.buses.tolist()) == (False, "reactive_limits", [1])


def test_refusals():
    for option in ("PF_DC", "ENFORCE_Q_LIMS"):
        with pytest.raises(kp.InputError, match=option):
            kp.runpf("case9", QUIET | {option: 1}, q_limits=True)
    case = kp.load_case("case9")
    case["gen"][1, [QMIN, QMAX]] = 10, -10
    with pytest.raises(kp.InputError, match=r"generator 2 .* QMIN is 10 and QMAX is -10"):
        kp.screen(case, q_limits=True)
