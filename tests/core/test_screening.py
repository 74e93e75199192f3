import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kuramoto_plugin as kp
from tests.oracles import exact_angles, random_network

networks = st.builds(
    random_network,
    seed=st.integers(0, 2**32),
    size=st.integers(2, 25),
    extra_edges=st.integers(0, 30),
    spread=st.sampled_from([0.0, 1.0, 2.0]),
    shift=st.sampled_from([0.0, 0.02]),
)
gammas = st.sampled_from([0.1, np.pi / 4, 1.2, 1.55, np.pi / 2])


@settings(max_examples=400)
@given(
    networks, gammas, st.sampled_from([0.3, 0.9, 0.999, 1.001, 1.1, 3]), st.sampled_from([1, 5, 11])
)
def test_verdicts_are_certified_and_agree_with_minpack(problem, gamma, load, order):
    network, omega = problem
    omega = omega * load * network.margin(omega, gamma)

    screening = network.screen(omega, gamma, order)

    assert screening.certified
    assert (screening.verdict == "synchronized") == (load < 1)
    exact = exact_angles(network, omega)
    if exact is None:
        assert screening.verdict == "no_sync"
    else:
        assert screening.verdict == (
            "synchronized" if np.abs(exact).max() <= gamma else "exceeds_gamma"
        )
        assert np.abs(screening.edge_angles - exact).max() <= screening.error_bound + 1e-11


@given(st.integers(0, 2**32), st.sampled_from([0.5, 0.999, 1.001, 2]))
def test_on_trees_with_extreme_weights_the_closed_form_holds(seed, load):
    rng = np.random.default_rng(seed)
    tree, _ = random_network(seed, size=20, extra_edges=0, spread=3.0)
    sines = rng.uniform(-0.9, 0.9, 19) * np.minimum(1, 10 / tree.weights)
    sines[rng.integers(19)] = load
    omega = np.zeros(20)
    np.add.at(omega, tree.edges, np.outer(tree.weights * sines, [1, -1]))

    screening = tree.screen(omega, np.pi / 2)

    assert screening.certified
    if load < 1:
        assert np.abs(screening.edge_angles - np.arcsin(sines)).max() <= screening.error_bound
    else:
        assert screening.cut.edges.tolist() == [np.argmax(sines)]


def test_an_easy_case_is_not_refined():
    network, omega = random_network(6, size=30, extra_edges=20)
    omega *= network.margin(omega) / 3
    np.testing.assert_allclose(
        network.screen(omega).edge_angles, network.series(omega).edge_angles, atol=1e-15
    )


def test_the_overloaded_cut_is_the_reason():
    edges = [(0, 1), (1, 2), (2, 0), (3, 4), (1, 3), (2, 4)]
    screening = kp.Network(edges, [9, 9, 9, 9, 1, 0.5]).screen([2, 0, 0, -1, -1])
    assert (screening.verdict, screening.certified) == ("no_sync", True)
    assert screening.cut.to_dict() == {
        "nodes": [3, 4],
        "edges": [4, 5],
        "injection": -2,
        "capacity": 1.5,
    }
    assert "edges 4 (1–3) and 5 (2–4) to nodes 3 and 4" in screening.reason
    assert np.isnan(screening.edge_angles).all()


def test_no_sync_is_proven_without_a_cut():
    # With the direct edge at 90°, the detour carries only sin 45°, so the limit is 1.707, not 2.
    triangle = kp.Network([(0, 1), (0, 2), (2, 1)], np.ones(3))
    assert triangle.margin([1, -1, 0], np.pi / 2) == pytest.approx(1 + np.sqrt(0.5), rel=1e-9)
    screening = triangle.screen([1.8, -1.8, 0])
    assert (screening.verdict, screening.certified, screening.cut) == ("no_sync", True, None)
    assert screening.critical_edge == 0


def test_the_threshold_itself_is_not_certified():
    screening = kp.Network([(0, 1)], [1.0]).screen([0.5, -0.5], np.pi / 6)
    assert (screening.verdict, screening.certified) == ("undecided", False)


def test_negative_weights_are_proven_with_their_true_sign():
    network = kp.Network([(0, 1), (1, 2), (0, 2)], [5, -12.5, 4])
    omega = np.array([3.0, 0, -3])
    screening = network.screen(omega)
    assert (screening.verdict, screening.certified) == ("synchronized", True)
    assert screening.error_bound < 1e-10
    np.testing.assert_allclose(screening.edge_angles, exact_angles(network, omega), atol=1e-10)
    at_margin = exact_angles(network, omega * network.margin(omega))
    assert np.abs(at_margin).max() == pytest.approx(np.pi / 4)


def test_weights_that_cancel_are_undecided():
    assert kp.Network([(0, 1), (0, 1)], [1, -1]).screen([0.1, -0.1]).verdict == "undecided"


@pytest.mark.parametrize("size", [1e6, 1e150, 1e300])
def test_absurd_overloads_are_still_proven(size):
    network, omega = random_network(7, size=8, extra_edges=4)
    screening = network.screen(omega * size)
    assert (screening.verdict, screening.certified) == ("no_sync", True)


def test_margins_at_the_extremes():
    assert kp.Network([(0, 1)], [2.0]).margin([7, 7]) == np.inf
    twisted = kp.Network([(0, 1), (0, 1)], [1, 1], shifts=[1, -1])
    assert twisted.margin([1, -1], 0.5) == 0


def test_margin_where_only_load_relieves_a_phase_shifter():
    network = kp.Network([(0, 1), (0, 1)], [1, 100], shifts=[0.6, 0])
    omega = np.array([30.0, -30.0])
    assert network.screen(0 * omega, 0.5).verdict == "exceeds_gamma"
    assert network.margin(omega, 0.5) == pytest.approx((100 * np.sin(0.5) - np.sin(0.1)) / 30)


@pytest.mark.parametrize("load", [0.5, 5])
def test_results_are_short_and_strict_json(load):
    network, omega = kp.Network([(0, 1)], [1.0]), [load, -load]
    for result in (network.screen(omega), network.series(omega), network.guarantee(omega)):
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
        assert len(repr(result)) < 200


def test_shifts_that_wind_around_a_cycle_are_named():
    ring = [(0, 1), (1, 2), (2, 0)]
    wound = kp.Network(ring, [1, 1, 1], shifts=[2, 2, 2]).screen([0, 0, 0])
    assert wound.verdict == "no_sync"
    assert "a whole turn less" in wound.reason
    unwound = kp.Network(ring, [1, 1, 1], shifts=[2, 2, 2 - 2 * np.pi]).screen([0, 0, 0])
    assert unwound.max_angle == pytest.approx((2 * np.pi - 6) / 3, abs=1e-3)


@pytest.mark.parametrize("weight", [1e-307, 1e-304, 1e-290, -1e-304, -1e-290, 1e300, -1e300])
def test_bounds_hold_where_their_terms_underflow(weight):
    for load in np.linspace(0.01, 0.6, 12):
        flow = load * weight
        screening = kp.Network([(0, 1)], [weight]).screen([flow, -flow])
        exact = np.arcsin(np.longdouble(flow) / weight)
        assert abs(screening.edge_angles[0] - exact) <= screening.error_bound


def test_weights_whose_sum_overflows_are_refused():
    with pytest.raises(kp.InputError, match="too large to add up"):
        kp.Network([(0, 1), (0, 1)], [1e308, 1e308])
