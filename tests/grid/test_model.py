import json

import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_brch import BR_STATUS, BR_X, SHIFT, TAP
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PV, REF, VA, VM
from pypower.idx_gen import GEN_STATUS

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET, branch_angles, erased, exact_angles, make_case, scaled


def assert_matches_ac(case):
    results, success = runpf(case, QUIET)
    assert success
    screening = kp.screen(erased(case))
    expected = branch_angles(results)
    expected[np.isnan(screening.edge_angles)] = np.nan
    np.testing.assert_allclose(np.degrees(screening.edge_angles), expected, atol=0.1)
    assert screening.critical_edge == np.nanargmax(np.abs(expected))
    return screening


def test_two_buses_against_the_closed_form():
    case = make_case([(1, REF, 0, 0), (2, PV, 100, 0)], [(1, 0), (2, 0)], [(1, 2, 0, 0.5)])
    model, screening = kp.model(case), kp.screen(case)
    np.testing.assert_allclose(model.network.weights, [2])
    np.testing.assert_allclose(model.omega, [1, -1], atol=1e-8)
    assert screening.certified
    assert abs(screening.max_angle - np.pi / 6) <= screening.error_bound + 1e-8
    assert kp.margin(case, np.pi / 2) == pytest.approx(2)
    assert kp.screen(case, np.radians(29)).verdict == "exceeds_gamma"


def test_weights_follow_the_solved_voltages_and_taps():
    model, solved = kp.model("case14"), runpf(kp.load_case("case14"), QUIET)[0]
    voltages = solved["bus"][model.bus_rows, VM][model.network.edges]
    branch = solved["branch"][model.branch_rows]
    taps = np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    np.testing.assert_allclose(
        model.network.weights, voltages.prod(axis=1) / (branch[:, BR_X] * taps), rtol=1e-7
    )
    angles = np.degrees(exact_angles(model.network, model.omega))
    np.testing.assert_allclose(angles, branch_angles(solved), atol=1e-5)


def test_equipment_out_of_service_is_nan_in_its_own_row():
    case = kp.load_case("case30")
    case["branch"][5, BR_STATUS] = 0
    case["gen"][2, GEN_STATUS] = 0
    case["bus"][25, BUS_TYPE] = NONE
    screening = assert_matches_ac(case)
    assert np.flatnonzero(np.isnan(screening.edge_angles)).tolist() == [5, 33]
    assert np.flatnonzero(np.isnan(screening.phases)).tolist() == [25]
    assert np.nanmean(screening.phases) == pytest.approx(0)


def test_several_references_hold_their_angles_even_side_by_side():
    case = kp.load_case("case14")
    case["bus"][[1, 5], BUS_TYPE] = REF
    case["bus"][[0, 1, 5], VA] = 20, 2, 9
    screening = assert_matches_ac(case)
    assert (screening.critical_edge, screening.certified) == (0, True)


def test_without_a_reference_the_first_pv_bus_is_one():
    case = kp.load_case("case14")
    case["gen"][0, GEN_STATUS] = 0
    assert_matches_ac(case)


def test_a_shift_of_a_whole_turn_changes_nothing():
    case = kp.load_case(DATA / "plain.m")
    case["branch"][1, SHIFT] = -10
    expected = assert_matches_ac(case).edge_angles
    case["branch"][1, SHIFT] = 350
    np.testing.assert_allclose(kp.screen(case).edge_angles, expected, atol=1e-8)


def test_negative_reactance_is_proven_too():
    screening = assert_matches_ac(kp.load_case(DATA / "series_capacitor.m"))
    assert (screening.verdict, screening.certified) == ("synchronized", True)
    assert screening.error_bound < 1e-6
    assert screening.stable is True


def test_an_overloaded_spur_names_its_cut():
    screening = kp.screen(DATA / "overloaded_spur.m")
    assert (screening.verdict, screening.certified, screening.critical_edge) == ("no_sync", True, 4)
    assert "250 MW must cross branch 5 (40–50) to bus 50" in screening.reason
    assert "at most 167 MW" in screening.reason


def test_an_island_names_its_bus_and_load():
    screening = kp.screen(DATA / "island.m")
    assert screening.verdict == "islanded"
    assert "bus 50, with 40 MW" in screening.reason
    assert kp.margin(DATA / "island.m") == 0


def test_past_voltage_collapse_the_screen_says_what_it_did_not_find():
    screening = kp.screen(scaled("case9", 3))
    assert (screening.verdict, screening.settled) == ("undecided", False)
    assert "only 82.8% of this load" in screening.reason


def test_a_surplus_meant_for_losses_is_not_forced_through_the_slack():
    model = kp.model(scaled("case13659pegase", 1.3))
    assert not model.settled
    assert model.network.screen(model.omega).verdict == "synchronized"


def test_a_single_bus():
    case = make_case([(7, REF, 10, 0)], [(7, 0)], [])
    assert (kp.screen(case).verdict, kp.margin(case)) == ("synchronized", np.inf)


def test_results_are_strict_json_and_the_case_is_untouched():
    case = kp.load_case("case9")
    before = case["bus"].copy()
    for result in (kp.screen(case), kp.model(case), kp.screen(DATA / "overloaded_spur.m")):
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert len(repr(result)) < 200
    assert kp.warm_start(case)["bus"][:, BUS_I].tolist() == before[:, BUS_I].tolist()
    np.testing.assert_array_equal(case["bus"], before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"slack": "shared"}, "slack"), ({"order": 2}, "odd"), ({"gamma": 2}, "gamma")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(kp.InputError, match=message):
        kp.screen("case9", **arguments)
