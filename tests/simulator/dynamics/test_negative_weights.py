import math

import numpy as np
import pytest

import kuramoto_plugin as kp
from simulator import Step, simulate, validate, vector_field
from simulator.dynamics.equations import Dynamics
from simulator.dynamics.relaxation import RelaxedDynamics
from simulator.integration import rodas5p
from tests.oracles import make_case, random_network
from tests.simulator.references import dense_rate, radau

CAPACITOR = kp.Network([(0, 1), (1, 2), (2, 3)], [1.0, -9.0, 1.0], names=list("abcd"))
ACROSS = np.array([0.3, 0, 0, -0.3])


def signed_network(seed):
    network, omega = random_network(seed, 8, 6, spread=0.5 + seed % 2)
    signs = np.where(np.arange(13) % 6 == seed % 6, -0.5, 1.0)
    return kp.Network(network.edges, signs * network.weights), (omega - omega.mean()) / 10


def test_two_oscillators_that_repel_end_nearly_opposite():
    pair, omega = kp.Network([(0, 1)], [-1.0]), [0.1, -0.1]
    run, check = simulate(pair, omega), validate(pair, omega)
    assert run.theta[-1] @ [1, -1] == pytest.approx(math.pi + math.asin(0.1), abs=1e-4)
    assert (check.confirmed, len(check.run.algebraic)) == (False, 0)
    assert check.max_angle == pytest.approx(math.pi - math.asin(0.1))
    assert "it is unstable" in check.reason


@pytest.mark.parametrize("seed", range(10))
def test_signed_networks_follow_radau_and_only_stable_manifolds_are_confirmed(seed):
    network, omega = signed_network(seed)
    start, times = np.random.default_rng(seed).uniform(-1, 1, 8), np.linspace(0, 5, 21)
    run = simulate(network, omega, start, ts=times, rtol=1e-8)
    theta, _ = radau(network, [(0, network.weights, omega)], start, times)
    assert np.abs(run.theta - theta).max() < 1e-5
    screening, check = network.screen(omega), validate(network, omega)
    assert screening.verdict == "synchronized"
    # With a negative eigenvalue, the second lowest is the rotation's zero or below.
    assert check.confirmed == screening.stable == (dense_rate(network, screening.phases) > 1e-9)


@pytest.mark.parametrize(
    "choice", [True, [1, 2], {2, 1}, ["c", "b"], np.array([False, True, True, False])], ids=str
)
def test_algebraic_nodes_can_be_asked_for(choice):
    assert simulate(CAPACITOR, ACROSS, algebraic=choice).algebraic.tolist() == [1, 2]
    assert vector_field(CAPACITOR, ACROSS, algebraic=choice).algebraic.tolist() == [1, 2]
    assert validate(CAPACITOR, ACROSS, algebraic=choice).confirmed


def test_only_a_grid_has_them_unasked():
    model = kp.model("case300")
    assert not validate(CAPACITOR, ACROSS).confirmed
    assert len(simulate(model.network, model.omega, t_end=1).algebraic) == 2
    assert not len(simulate(model.network, model.omega, t_end=1, algebraic=False).algebraic)
    assert "it is unstable" in validate("case300", algebraic=False).reason
    assert validate("case9", algebraic=[3, 5]).run.algebraic.tolist() == [3, 5]


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        (1, "True, False or a list"),
        ([4], "index 4, outside 0 to 3"),
        (["e"], "the label 'e'"),
        ([True, False], r"shape \(4,\)"),
    ],
)
def test_a_bad_choice_is_refused(choice, words):
    with pytest.raises(kp.InputError, match=words):
        simulate(CAPACITOR, ACROSS, algebraic=choice)


@pytest.mark.parametrize("omega", [[1.5, -1.5, -1.5, 1.5], [1.6, -0.5, -0.5, -0.6]])
def test_a_slip_through_algebraic_nodes_confirms_no_sync(omega):
    check = validate(CAPACITOR, omega, algebraic=True)
    assert (check.verdict, check.outcome, check.confirmed) == ("no_sync", "slipping", True)
    assert "could no longer balance" in check.reason


def test_a_load_behind_a_series_capacitor_is_named_as_it_slips():
    buses = [(1, 3, 0, 0), (2, 2, 0, 0), (3, 1, 0, 0), (4, 1, 0, 0), (5, 1, 400, 0)]
    lines = [(1, 2, 0, 0.1), (2, 3, 0, 0.1), (3, 4, 0, 0.4), (4, 5, 0, -0.1)]
    check = validate(make_case(buses, [(1, 0), (2, 0)], lines))
    assert (check.verdict, check.confirmed, check.slipping.tolist()) == ("no_sync", True, [3, 4])


@pytest.mark.parametrize(
    ("time", "words"), [(0.01, "no longer balance"), (0.3, "slips on the way")]
)
def test_a_lost_balance_that_returns_ends_in_a_lock_and_is_told(time, words):
    events = [Step(1, 0.0, -3.0), Step(1, time, 3.0)]
    check = validate(CAPACITOR, ACROSS, events=events, algebraic=True)
    assert check.outcome == "locked"
    assert check.manifold_error < 1e-6
    assert words in check.reason


def test_a_swing_in_which_the_balance_is_lost_is_not_confirmed():
    buses = [(1, 3, 0, 0), (2, 1, 0, 0), (3, 2, 0, 0)]
    case = make_case(buses, [(1, 0), (3, 0)], [(1, 2, 0, 1.0), (2, 3, 0, 1.0)])
    check = validate(case, events=[Step(1, 0.0, -3.0), Step(1, 1e-4, 3.0)], inertia_constant=5)
    assert (check.outcome, check.confirmed) == ("locked", False)
    assert "At t = 0 s the algebraic nodes could no longer balance" in check.reason


def test_relaxed_nodes_follow_the_exact_ones_to_within_their_lag():
    omega, damping = np.array([0.5, -0.3, 0.2, -0.4]), np.array([1.0, 0, 0, 1.0])
    exact = Dynamics(CAPACITOR._graph, omega, np.zeros(4), damping)
    ends = []
    for dynamics in (exact, RelaxedDynamics(exact, 1e-3), RelaxedDynamics(exact, 1e-4)):
        state, outputs = exact.consistent(np.zeros(4)), np.empty((rodas5p.OUTPUTS, 4))
        for _ in range(50):
            rodas5p.step(dynamics, state, 0.02, outputs)
            state = state + outputs[0]
        ends.append(np.concatenate(dynamics.observe(state)))
    coarse, fine = (np.abs(end - ends[0]).max() for end in ends[1:])
    assert coarse < 1e-3
    assert coarse / fine == pytest.approx(10, rel=0.05)
