import copy
import runpy

import numpy as np
import pytest
from pypower.api import case9, ppoption, runpf
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, PV, REF, VA, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, QG, QMAX, QMIN

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET, assert_same_solution, erased, key_figures, make_case

PLAIN = (6.5604, 0.961515, 4.18159)


@pytest.mark.parametrize("options", [{}, {"PF_ALG": 2}, {"PF_ALG": 3}, {"PF_ALG": 4}, {"PF_DC": 1}])
@pytest.mark.parametrize("name", ["case24_ieee_rts", "case30"])
def test_results_are_pypowers(name, options):
    case = kp.load_case(name)
    case["branch"][3, BR_STATUS] = case["gen"][1, GEN_STATUS] = 0
    ours, success = kp.runpf(case, QUIET | options)
    theirs, _ = runpf(case, QUIET | {"PF_DC": options.get("PF_DC", 0)})
    assert success
    assert_same_solution(ours, theirs)
    assert set(ours) == set(theirs) | {"screening", "findings", "iterations"}


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("plain.m", PLAIN),
        ("zero_start_voltage.m", PLAIN),
        ("shift_150.m", PLAIN),
        ("later_edits.m", (5.0811, 0.970625, 3.43561)),
        ("purely_resistive.m", (6.8968, 0.960728, 4.22050)),
        ("series_capacitor.m", (11.4384, 0.959298, 4.18227)),
    ],
)
def test_awkward_cases_match_matpower(file, expected):
    results, success = kp.runpf(DATA / file, QUIET)
    assert success
    assert key_figures(results) == pytest.approx(expected, rel=2e-5)
    assert np.degrees(results["screening"].max_angle) == pytest.approx(expected[0], abs=0.1)


@pytest.mark.parametrize(
    ("name", "voltage", "losses"),
    [
        ("case39", 0.982000, 43.62752),
        ("case118", 0.943000, 132.48075),
        ("case_ACTIVSg200", 1.010229, 12.60872),
        ("case1354pegase", 0.981024, 1672.14261),
    ],
)
def test_reactive_limits_match_matpower(name, voltage, losses):
    results, success = kp.runpf(f"{name}.m", QUIET | {"ENFORCE_Q_LIMS": 1})
    assert success
    assert key_figures(results)[1:] == pytest.approx((voltage, losses), rel=1e-6)
    gen = results["gen"][results["gen"][:, GEN_STATUS] > 0]
    assert ((gen[:, QMIN] - 1e-5 <= gen[:, QG]) & (gen[:, QG] <= gen[:, QMAX] + 1e-5)).all()


def test_a_reference_at_its_limit_hands_over_and_keeps_its_angle():
    case = kp.load_case("case9")
    case["gen"][0, QMAX], case["bus"][0, VA] = 10, 5
    results, success = kp.runpf(case, QUIET | {"ENFORCE_Q_LIMS": 2})
    assert success
    assert results["bus"][:3, BUS_TYPE].tolist() == [1, REF, PV]
    assert (results["gen"][0, QG], results["bus"][0, VA]) == pytest.approx((10, 5))


def test_generators_without_limits_get_a_finite_output():
    case = kp.load_case("case9")
    expected = runpf(case, QUIET)[0]["gen"][:, QG]
    case["gen"][:, [QMIN, QMAX]] = -np.inf, np.inf
    np.testing.assert_allclose(kp.runpf(case, QUIET)[0]["gen"][:, QG], expected, atol=1e-5)


def test_integer_arrays_are_not_truncated_and_the_argument_is_untouched():
    case = case9()
    before = copy.deepcopy(case)
    assert kp.runpf(case, QUIET)[0]["gen"][0, PG] == pytest.approx(71.9547, abs=1e-4)
    np.testing.assert_equal(case, before)


def test_huge_bus_numbers():
    case = kp.load_case("case14")
    expected = kp.runpf(case, QUIET)[0]
    for table, columns in (("bus", [BUS_I]), ("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])):
        for tables in (case, expected):
            tables[table][:, columns] = 10**14 - tables[table][:, columns]
    assert_same_solution(kp.runpf(case, QUIET)[0], expected)


def test_a_stored_solution_that_winds_around_a_ring_is_kept():
    size = 40
    buses = [(i, PV if i else REF, 0, 0) for i in range(size)]
    case = make_case(
        buses, [(i, 0) for i in range(size)], [(i, (i + 1) % size, 0, 0.1) for i in range(size)]
    )
    case["bus"][:, VA] = (np.arange(size) * 360 / size + 180) % 360 - 180
    results, _ = kp.runpf(case, QUIET)
    assert_same_solution(results, runpf(case, QUIET)[0])
    assert results["screening"].max_angle == pytest.approx(2 * np.pi / size)


def test_a_distributed_slack_follows_capacity_in_each_island():
    case = kp.load_case("case118")
    case["gen"][:, PG] *= 0.8
    results, success = kp.runpf(case, QUIET, slack="distributed")
    assert success
    shares = (results["gen"][:, PG] - case["gen"][:, PG]) / case["gen"][:, PMAX]
    np.testing.assert_allclose(shares, shares[0], rtol=1e-6)
    assert np.degrees(results["screening"].max_angle) == pytest.approx(
        key_figures(results)[0], abs=0.1
    )

    feeders = kp.runpf("case16ci", QUIET, slack="distributed")[0]
    assert_same_solution(feeders, kp.runpf("case16ci", QUIET)[0])


def test_warm_start_rescues_pypower():
    case = erased("case1888rte")
    assert not runpf(case, QUIET)[1]
    assert runpf(kp.warm_start(case), QUIET | {"PF_MAX_IT": 1})[1]


def test_on_fail():
    tight = {"gamma": np.radians(2)}
    with pytest.warns(kp.ScreeningWarning, match="exceeds_gamma"):
        assert kp.runpf("case9", QUIET, **tight)[1]
    with pytest.warns(kp.ScreeningWarning):
        results, success = kp.runpf("case9", QUIET, on_fail="skip", **tight)
    assert (success, results["iterations"]) == (False, 0)
    assert (results["bus"][:, VM] == 1).all()
    with pytest.raises(kp.ScreeningError, match="past the limit of 2°") as raised:
        kp.runpf("case9", QUIET, on_fail="raise", **tight)
    assert raised.value.screening.verdict == "exceeds_gamma"
    with pytest.raises(kp.InputError, match="on_fail"):
        kp.runpf("case9", QUIET, on_fail="ignore")


def test_prints_by_default(capsys):
    assert kp.runpf()[1]
    assert "Bus Data" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", [".py", ".m", ".mat"])
def test_writes_the_files_that_pypower_would(tmp_path, suffix):
    report, solved = tmp_path / "report.txt", tmp_path / f"solved{suffix}"
    results, _ = kp.runpf("case9", ppoption(VERBOSE=0), report, solved)
    assert "Bus Data" in report.read_text()
    np.testing.assert_allclose(kp.load_case(solved)["bus"], results["bus"], rtol=1e-7)
    if suffix == ".py":  # as PYPOWER's loadcase runs it, which itself fails from Python 3.13 on
        again = runpy.run_path(str(solved), {"array": np.array})["solved"]()
        np.testing.assert_allclose(again["bus"], results["bus"], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::kuramoto_plugin.ScreeningWarning")
def test_a_failure_prints_its_reason_and_writes_no_case(tmp_path, capsys):
    kp.runpf(DATA / "island.m", solvedcase=tmp_path / "solved.m")
    assert "Did not converge. No branch in service joins bus 50" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_options_that_are_left_out_keep_their_defaults():
    results, success = kp.runpf("case9", {"VERBOSE": 0, "OUT_ALL": 0})
    assert success
    assert_same_solution(results, kp.runpf("case9", QUIET)[0])
