import json
import math
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.monitoring
import numpy as np
import pandas as pd
import pytest

import kuramoto_plugin as kp
from simulator import Reclose, Step, Trip, simulate, validate, vector_field
from tests.oracles import random_network
from tests.simulator.references import PAIR

STIFF, OMEGA = random_network(0, 10, 5, spread=3)
OMEGA = OMEGA / 1000


def test_the_default_solver_suits_the_problem():
    assert simulate(PAIR, [0.5, -0.5]).solver == "Tsit5"
    assert simulate(STIFF, OMEGA).solver == "Rodas5P"


def test_a_run_is_in_double_precision_and_changes_nothing():
    omega, start, times = OMEGA.copy(), np.full(10, 1 + 1e-12), np.array([0.0, 1.0])
    run = simulate(STIFF, omega, start, ts=times)
    assert run.theta[0, 0] == 1 + 1e-12
    assert jax.numpy.ones(1).dtype == np.float32
    assert (omega == OMEGA).all()
    assert (start == 1 + 1e-12).all()
    assert not np.shares_memory(run.t, times)
    assert json.loads(json.dumps(run.to_dict(), allow_nan=False))["t"] == [0, 1]


def test_each_member_of_an_ensemble_runs_as_it_would_alone():
    starts, done = np.random.default_rng(0).uniform(-1, 1, (3, 10)), []
    run = simulate(STIFF, OMEGA, starts, t_end=5, progress=done.append)
    assert run.theta.shape == run.frequency.shape == (201, 3, 10)
    assert run.order_parameter.shape == (201, 3)
    for member, start in enumerate(starts):
        assert (run.theta[:, member] == simulate(STIFF, OMEGA, start, t_end=5).theta).all()
    assert done == sorted(done)
    assert done[-1] == 1


@pytest.mark.parametrize(("network", "omega"), [(STIFF, OMEGA), (PAIR, np.array([0.5, -0.5]))])
def test_a_second_run_does_not_compile(network, omega):
    compiled = []

    def listen(event, duration, **_):
        compiled.extend([event] * ("compile" in event))

    simulate(network, omega)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        simulate(network, omega / 2, omega, ts=[0.1, 0.7], rtol=1e-4, events=[Step(0, 0.3, 1e-4)])
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_a_sample_at_an_event_sees_what_follows_it():
    times = [0, 1, 1, 2, *[3] * 100]
    events = [Trip(0, 0), Reclose(0, 1), Trip(0, 3)]
    run = simulate(PAIR, [0.25, -0.25], ts=times, events=events)
    np.testing.assert_allclose(run.theta[1], [0.25, -0.25], atol=1e-12)
    expected = [0.25, 0.25 - math.sin(0.5), 0.25 - math.sin(0.5), 0.25]
    np.testing.assert_allclose(run.frequency[[0, 1, 2, -1], 0], expected, atol=1e-12)


def test_runs_in_several_threads_do_not_meet():
    def final(scale):
        return simulate(STIFF, OMEGA * scale, t_end=10).theta[-1]

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(final, range(6))), list(map(final, range(6))))


def test_running_out_of_steps_is_an_error():
    with pytest.raises(kp.SolveError, match=r"stopped at t = .*ran out of steps \(max_steps = 40"):
        simulate(STIFF, OMEGA * 1e4, t_end=1e3, max_steps=40)


@pytest.mark.parametrize(
    ("omega", "cause"),
    [([1.5, -3, 1.5], "no phases were found"), ([2, -1, -1], "can no longer be balanced")],
)
def test_an_algebraic_node_that_cannot_balance_is_an_error(omega, cause):
    chain = kp.Network([(0, 1), (1, 2)], [1.0, 1.0])
    with pytest.raises(kp.SolveError, match=cause):
        simulate(chain, omega, t_end=100, damping=[1, 0, 1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"network": "case9"}, "kp.model"),
        ({"omega": [1, 2, 3]}, r"omega must have shape \(2,\)"),
        ({"omega": [0, np.nan]}, r"omega\[1\] is NaN"),
        ({"theta0": [[0, 0], [0, np.inf]]}, r"theta0\[1, 1\] is infinite"),
        ({"theta0": [[0, 0], [0]]}, "theta0 must be an array"),
        ({"theta0": np.zeros((0, 2))}, "no rows"),
        ({"t_end": 0}, "t_end must be a positive"),
        ({"ts": []}, "ts is empty"),
        ({"ts": [-1, 0]}, "starts at 0"),
        ({"ts": [0, 2, 1]}, r"ts\[2\] is earlier"),
        ({"ts": [0, 2], "t_end": 1}, "after t_end"),
        ({"rtol": -1}, "rtol must be finite and not negative"),
        ({"rtol": 0, "atol": 0}, "at least"),
        ({"max_steps": 0.5}, "max_steps must be a whole number"),
        ({"progress": True}, "progress must be a function"),
        ({"solver": "Tsit5"}, "must be a diffrax solver"),
        ({"inertia": [1, -1]}, r"inertia\[1\] is negative"),
        ({"damping": 0}, "nothing can move"),
        ({"inertia": 1, "damping": 0}, "give t_end"),
        ({"events": [(0, 1.0)]}, r"events\[0\] must be a Trip"),
        ({"events": [Trip(1, 0)]}, "edges are numbered 0 to 0"),
        ({"events": [Step(2, 0, 1)]}, "nodes are numbered 0 to 1"),
        ({"events": [Trip(0, 1), Trip(0, 2)]}, "already open"),
        ({"events": [Reclose(0, 1)]}, "already closed"),
        ({"events": [Trip(0, 2)], "t_end": 1}, "after the run ends"),
    ],
)
def test_bad_input_names_its_cause(arguments, words):
    with pytest.raises(kp.InputError, match=words):
        simulate(**{"network": PAIR, "omega": [0, 0]} | arguments)


@pytest.mark.parametrize(
    ("kind", "values", "words"),
    [(Trip, (-1, 0), "edge"), (Reclose, (0, np.nan), "time"), (Step, (0, 0, np.inf), "change")],
)
def test_an_event_checks_its_fields(kind, values, words):
    with pytest.raises(kp.InputError, match=f"{words} must"):
        kind(*values)


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_labelled_values_are_matched_to_the_names(form):
    network = kp.Network([(0, 1), (1, 2)], [2.0, 1.0], names=["a", "b", "c"])
    plain = {"omega": [0.4, 0.1, -0.5], "theta0": [0.0, 0.2, 0.5]}
    plain |= {"inertia": [1.0, 0.0, 2.0], "damping": [3.0, 0.0, 1.0]}
    labelled = {key: form({"c": c, "a": a, "b": b}) for key, (a, b, c) in plain.items()}
    expected = simulate(network, t_end=1, **plain).theta
    assert (simulate(network, t_end=1, **labelled).theta == expected).all()
    for rows in ([labelled["theta0"]] * 2, pd.DataFrame([labelled["theta0"]] * 2)):
        ensemble = simulate(network, t_end=1, **labelled | {"theta0": rows})
        assert (ensemble.theta[:, 1] == expected).all()
    assert vector_field(network, labelled["omega"]).omega.tolist() == plain["omega"]
    assert validate(network, labelled["omega"]).max_angle == pytest.approx(math.asin(0.5))
    with pytest.raises(kp.InputError, match="damping has no value for node b"):
        simulate(network, plain["omega"], damping=form({"a": 1, "c": 1}))
