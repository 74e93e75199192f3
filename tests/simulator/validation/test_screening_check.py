import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.idx_brch import BR_STATUS
from pypower.idx_bus import BUS_TYPE, REF, VA

import kuramoto_plugin as kp
from simulator import Outcome, Reclose, Step, Trip, validate
from tests.oracles import DATA, exact_angles, random_network
from tests.simulator.references import PAIR, dense_rate, flows_out

CASES = [9, 14, 30, 39, 57, 118, 300, "1354pegase", "1888rte", "9241pegase", "_ACTIVSg10k"]
# A tree whose middle edge is at its limit under this omega.
TREE = kp.Network([(0, 1), (0, 2), (2, 3), (3, 4)], [4.0, 3.0, 1.0, 5.0])
TREE_OMEGA = np.array([1.0, 1.0, 1.0, -1.0, -2.0]) / 3


@pytest.mark.parametrize("case", [f"case{name}" for name in CASES])
def test_standard_cases_are_confirmed(case):
    check, model = validate(case), kp.model(case)
    assert (check.confirmed, check.frequency_synchronized, check.in_cohesive_set) == (True,) * 3
    assert check.manifold_error < 1e-6
    assert check.frequency_error < 1e-6
    assert check.decay_rate == pytest.approx(check.predicted_rate, rel=0.05)
    run = check.run
    assert np.ptp(run.theta[0] - run.theta[-1]) > 0.02
    assert np.abs(flows_out(model.network, run.theta[-1]) - model.omega).max() < 1e-6
    if model.network.size < 2000:
        rate = dense_rate(model.network, run.theta[-1], run.algebraic)
        assert check.predicted_rate == pytest.approx(rate, rel=1e-6)


@pytest.mark.parametrize("load", [1.2, 1.000001, 1000])
def test_past_the_threshold_of_a_tree_the_far_side_slips(load):
    check = validate(TREE, TREE_OMEGA * load + 7)
    assert (check.verdict, check.outcome, check.confirmed) == ("no_sync", "slipping", True)
    assert (check.frequency_synchronized, check.in_cohesive_set) == (False, False)
    assert check.slipping.tolist() == [3, 4]
    assert "nodes 3 and 4" in check.reason
    assert check.run.steps < 2000


@pytest.mark.parametrize("load", [0, 0.5, 0.9, 0.999999])
def test_below_the_threshold_of_a_tree_it_locks_at_the_arcsine(load):
    check = validate(TREE, TREE_OMEGA * load + 7)
    assert check.confirmed
    assert check.max_angle == pytest.approx(math.asin(load), abs=1e-7)
    assert check.in_cohesive_set == (check.verdict == "synchronized") == (load < 0.7)
    assert check.decay_rate == pytest.approx(check.predicted_rate, rel=0.05)
    np.testing.assert_allclose(check.run.frequency[-1], 7, atol=1e-7)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(0, 8), st.sampled_from([0.3, 0.9, 0.99, 1.05, 2.0]))
def test_true_verdicts_on_random_networks_are_confirmed(seed, extra_edges, load):
    network, omega = random_network(seed, 9, extra_edges, spread=1.5)
    omega = omega * load * network.margin(omega, np.pi / 2)
    check = validate(network, omega, seed=seed)
    assert check.confirmed, check.reason
    if load < 1:
        widest = np.abs(exact_angles(network, omega)).max()
        assert check.max_angle == pytest.approx(widest, abs=1e-6)


def test_a_lock_beyond_a_right_angle_agrees_with_no_sync():
    ring, omega = kp.Network([(0, 1), (1, 2), (0, 2)], [1.0, 1.0, 1.0]), np.array([1.73, 0, -1.73])
    check = validate(ring, omega)
    assert (check.verdict, check.outcome, check.confirmed) == ("no_sync", "locked", True)
    assert math.sin(check.max_angle) + math.sin(check.max_angle / 2) == pytest.approx(1.73)
    assert not check.in_cohesive_set


@pytest.mark.parametrize("claimed", [0.5, 0.9, 1.2])
@pytest.mark.parametrize("true", [0.5, 0.5001, 0.9, 1.2])
def test_only_the_right_prediction_passes(claimed, true):
    check = validate(TREE, TREE_OMEGA * true, screening=TREE.screen(TREE_OMEGA * claimed))
    assert check.confirmed == (claimed == true)
    assert check.frequency_synchronized == (true < 1)


@pytest.mark.parametrize("verdict", list(kp.Verdict)[1:], ids=str)
def test_the_right_angles_do_not_save_a_wrong_verdict(verdict):
    check = validate("case9", screening=replace(kp.screen("case9"), verdict=verdict))
    assert not check.confirmed
    assert f"does not confirm the verdict {verdict}" in check.reason


@pytest.mark.parametrize("load", [0.5, 1.2])
def test_running_out_of_steps_is_no_evidence(load):
    check = validate(TREE, TREE_OMEGA * load, max_steps=5)
    assert (check.outcome, check.confirmed, check.run) == (Outcome.FAILED, False, None)
    assert (check.frequency_synchronized, check.in_cohesive_set) == (None, None)
    assert not len(check.slipping)
    assert "ran out of steps" in check.reason


def test_a_trip_is_judged_against_the_network_that_it_leaves():
    case = kp.load_case("case14")
    case["branch"][1, BR_STATUS] = 0  # so that rows and edges differ
    model = kp.model(case)
    kept = model.branch_rows != 6
    rest = kp.Network(model.network.edges[kept], model.network.weights[kept])
    check = validate(case, events=[Trip(6, 0.5)])
    assert check.confirmed
    assert check.max_angle == pytest.approx(np.abs(exact_angles(rest, model.omega)).max())
    with pytest.raises(kp.InputError, match=r"branch 2 \(1–5\) cannot switch"):
        validate(case, events=[Trip(1, 0.5)])


def test_a_trip_or_a_step_can_cost_synchrony_and_a_reclosure_restore_it():
    double, omega = kp.Network([(0, 1), (0, 1)], [1.0, 1.0]), [1.5, -1.5]
    for events in ([Trip(0, 1)], [Step(0, 1, 2.0)]):
        lost = validate(double, omega, events=events)
        assert (lost.verdict, lost.outcome, lost.confirmed) == ("no_sync", "slipping", True)
    regained = validate(double, omega, events=[Trip(0, 1), Reclose(0, 20)])
    assert regained.run.theta[-1] @ [1, -1] > 4 * np.pi
    assert regained.confirmed
    assert regained.max_angle == pytest.approx(math.asin(0.75))


def test_a_run_that_ends_wound_around_a_loop_confirms_nothing():
    ring = kp.Network([(node, (node + 1) % 8) for node in range(8)], np.ones(8))
    omega = np.array([0.8, 0, 0, 0, 0, 0, 0, -0.8])
    check = validate(ring, omega, events=[Trip(7, 0), Reclose(7, 100)])
    assert (check.verdict, check.outcome, check.confirmed) == ("synchronized", "locked", False)
    assert "circulates" in check.reason
    assert check.manifold_error > 1


def test_an_unstable_manifold_is_not_confirmed():
    # The negative reactance outweighs the rest of the chain, so its two ends repel each other.
    chain = kp.Network([(node, node + 1) for node in range(13)], [*[1] * 6, -0.05, *[1] * 6])
    check = validate(chain, [0.01, *[0] * 12, -0.01])
    assert (check.verdict, check.confirmed, check.in_cohesive_set) == ("synchronized", False, False)
    assert "it is unstable" in check.reason


def test_a_lock_at_small_angles_never_confirms_no_sync():
    ring = kp.Network([(0, 1), (1, 2), (2, 0)], np.ones(3), shifts=[2.0, 2.0, 2.0])
    claim = replace(ring.screen(np.zeros(3)), verdict=kp.Verdict.NO_SYNC)
    check = validate(ring, np.zeros(3), screening=claim)
    assert (check.outcome, check.confirmed) == ("locked", False)
    assert check.max_angle == pytest.approx(2 * math.pi / 3 - 2)


def test_a_trip_that_islands_a_generator():
    check = validate("case9", events=[Trip(6, 0.2)])
    assert (check.verdict, check.outcome, check.confirmed) == ("islanded", "islanded", True)
    assert not check.frequency_synchronized
    assert "cut off bus 2," in check.reason
    assert check.run.frequency[-1, 1] == pytest.approx(1.63)


def test_stranded_buses_cannot_be_confirmed_by_the_rest():
    check = validate(DATA / "island.m")
    assert (check.outcome, check.confirmed, check.frequency_synchronized) == ("islanded", 0, 0)
    assert "bus 50" in check.reason


def test_an_unsettled_case_names_its_slipping_bus_and_its_caveat():
    check = validate(DATA / "overloaded_spur.m")
    assert (check.confirmed, check.slipping.tolist()) == (True, [4])
    assert "bus 50" in check.reason
    assert "No AC solution" in check.reason


@pytest.mark.parametrize("slack", ["reference", "distributed"])
def test_several_references(slack):
    case = kp.load_case("case9")
    case["bus"][1, [BUS_TYPE, VA]] = REF, 12.0
    check = validate(case, slack=slack)
    assert check.confirmed
    assert check.max_angle == pytest.approx(kp.screen(case, slack=slack).max_angle, abs=1e-4)


@pytest.mark.parametrize("name", ["shift_150", "series_capacitor", "purely_resistive"])
def test_awkward_branches(name):
    assert validate(DATA / f"{name}.m").confirmed


def test_gamma_follows_the_case_or_omega():
    assert validate("case9", 0.1).verdict == "exceeds_gamma"
    assert validate(PAIR, [0.5, -0.5], 0.1).verdict == "exceeds_gamma"


def test_progress_follows_the_work_and_not_the_clock_of_a_stiff_run():
    done = []
    validate("case300", progress=done.append)
    assert done == sorted(done)
    assert 0.1 < done[0] < 0.6
    assert done[-1] == pytest.approx(1)


def test_the_result_is_seeded_short_and_strict_json():
    first, again, other = (validate(TREE, TREE_OMEGA / 2, seed=seed) for seed in (1, 1, 2))
    assert first.to_dict() == again.to_dict() != other.to_dict()
    assert len(json.dumps(first.to_dict(), allow_nan=False)) < 1000
    assert len(repr(first)) < 250


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((PAIR,), {}, "needs its natural frequencies"),
        ((PAIR, [0, np.nan]), {}, r"omega\[1\] is NaN"),
        (("case9", np.zeros(9)), {}, "its own injections"),
        (("case9",), {"gamma": 45}, "radians"),
        (("case9",), {"slack": "none"}, "slack"),
        (("case9",), {"seed": -1}, "seed"),
        (("case9",), {"events": [Trip(9, 0)]}, "branch rows are 0 to 8"),
        (("case9",), {"events": [Trip(1, 1e18)]}, "too late"),
        (("case9",), {"events": [Step(9, 0, 1)]}, "bus rows are 0 to 8"),
        (("case9",), {"screening": PAIR.screen([0, 0])}, "another network"),
        ((PAIR, [0, 0], 0.1), {"screening": PAIR.screen([0, 0])}, "is for gamma"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, words):
    with pytest.raises(kp.InputError, match=words):
        validate(*arguments, **options)
