import diffrax
import jax
import numpy as np
import pytest

import kuramoto_plugin as kp
from simulator import Reclose, Step, Trip, simulate
from simulator.dynamics.equations import Dynamics
from simulator.integration import solver_choice
from simulator.integration.sparse_solver import Rodas5P, host_term
from tests.oracles import random_network
from tests.simulator.references import (
    PAIR,
    dense_rate,
    flows_out,
    pair_angle,
    radau,
    series_pair_angles,
)

TIMES = np.unique([0, 1, 2, 2.5, *np.geomspace(1e-4, 6, 40)])


@pytest.fixture(scope="module")
def grid():
    model = kp.model("case118")
    start = np.random.default_rng(0).uniform(-0.3, 0.3, model.network.size)
    return model.network, model.omega, start


@pytest.mark.parametrize("solver", ["Tsit5", "Rodas5P"])
@pytest.mark.parametrize("detuning", [1.5, 2.5], ids=["locked", "slipping"])
def test_two_oscillators_follow_the_closed_form(detuning, solver, monkeypatch):
    monkeypatch.setattr(solver_choice, "is_stiff", lambda *_: solver == "Rodas5P")
    run = simulate(PAIR, [3 + detuning / 2, 3 - detuning / 2], t_end=20, rtol=0, atol=1e-9)
    assert run.solver == solver
    exact = pair_angle(detuning, run.t)
    assert (exact[-1] > 8 * np.pi) == (detuning > 2)
    expected = 3 * run.t[:, None] + np.outer(exact, [0.5, -0.5])
    np.testing.assert_allclose(run.theta, expected, atol=5e-6, rtol=0)
    np.testing.assert_allclose(run.frequency @ [1, -1], detuning - 2 * np.sin(exact), atol=2e-5)
    np.testing.assert_allclose(run.order_parameter, np.abs(np.cos(exact / 2)), atol=5e-6)


@pytest.mark.parametrize("algebraic", [False, True])
def test_steps_and_interpolation_converge_with_order_five(algebraic):
    times = np.linspace(0, 2, 1001)
    if algebraic:
        network, damping = kp.Network([(0, 2), (2, 1)], [1.0, 3.0]), np.array([1.0, 1.0, 0.0])
        exact = series_pair_angles(2.5, 1.0, 3.0, times)
    else:
        network, damping = PAIR, np.ones(2)
        exact = np.outer(pair_angle(2.5, times), [0.5, -0.5])
    omega, errors = np.array([1.25, -1.25, 0])[: network.size], []
    dynamics = Dynamics(network._graph, omega, 0 * damping, damping)
    for count in (32, 64):
        with jax.enable_x64(True), host_term(dynamics) as term:
            span = (np.array(value) for value in (0.0, 2.0, 2 / count))
            saveat = diffrax.SaveAt(ts=times)
            solved = diffrax.diffeqsolve(term, Rodas5P(), *span, 0 * omega, saveat=saveat)
        error = np.abs([dynamics.observe(state)[0] for state in np.asarray(solved.ys)] - exact)
        errors.append((error[::125].max(), error.max()))
    at_steps, between_steps = np.log2(np.divide(*errors))
    assert at_steps > 4.7
    assert between_steps > 4.7


@pytest.mark.parametrize("with_inertia", [False, True])
@pytest.mark.parametrize("with_events", [False, True])
def test_case118_follows_radau(grid, with_events, with_inertia):
    network, omega, start = grid
    stages, events, masses = [(0, network.weights, omega)], [], {}
    if with_events:
        opened = np.where(np.arange(186) == 7, 0, network.weights)
        stepped = omega - 0.8 * (np.arange(118) == 20)
        stages += [(1, opened, omega), (2, opened, stepped), (2.5, network.weights, stepped)]
        events = [Reclose(7, 2.5), Trip(7, 1), Step(20, 2, -0.8)]
    if with_inertia:
        rng = np.random.default_rng(1)
        inertia = rng.uniform(0.1, 0.4, 118) * (rng.random(118) < 0.5)
        masses = {"inertia": inertia, "damping": rng.uniform(1, 3, 118)}
    run = simulate(network, omega, start, ts=TIMES, events=events, **masses)
    theta, frequency = radau(network, stages, start, TIMES, **masses)
    assert run.solver == "Rodas5P"
    assert np.abs(run.theta - theta).max() < 1e-5
    assert np.abs(run.frequency - frequency).max() < 2e-3


def test_phase_shifts_and_a_trip_that_splits_the_network():
    network, omega = random_network(3, 12, 0, spread=2, shift=0.4)
    omega, opened = omega / 50, network.weights * (np.arange(11) != 2)
    run = simulate(network, omega, ts=TIMES, events=[Trip(2, 1.0)])
    stages = [(0, network.weights, omega), (1, opened, omega)]
    assert np.abs(run.theta - radau(network, stages, np.zeros(12), TIMES)[0]).max() < 1e-5


def test_inertia_keeps_the_equilibria():
    network, omega = random_network(1, 12, 8)
    omega, rng = omega / 10 + 50, np.random.default_rng(0)
    run = simulate(network, omega, inertia=rng.uniform(0, 2, 12), damping=rng.uniform(0.5, 2, 12))
    np.testing.assert_allclose(flows_out(network, run.theta[-1]), omega - omega.mean(), atol=1e-5)
    np.testing.assert_allclose(run.frequency[[0, -1]], omega.mean(), atol=1e-5)


def test_a_step_moves_the_frequency_as_inertia_and_damping_say():
    events = [Step(0, 1.0, -0.6)]
    run = simulate(PAIR, [0.1, -0.1], ts=[1, 1.5, 3], events=events, inertia=2.0, damping=3.0)
    expected = -0.6 / 6 * (1 - np.exp(-(run.t - 1) * 3 / 2))
    np.testing.assert_allclose(run.frequency.mean(axis=1), expected, atol=1e-5)


def test_without_damping_energy_is_conserved():
    run = simulate(PAIR, [0, 0], [1.0, 0], t_end=30, inertia=1.0, damping=0.0, rtol=1e-9, atol=0)
    energy = (run.frequency**2).sum(axis=1) / 2 - np.cos(run.theta @ [1, -1])
    np.testing.assert_allclose(energy, -np.cos(1), atol=1e-7)
    assert run.frequency.max() > 0.5


def test_the_default_horizon_is_twenty_time_constants(grid):
    network, omega, _ = grid
    run = simulate(network, omega)
    assert run.t[-1] == pytest.approx(20 / dense_rate(network, run.theta[-1]), rel=1e-6)


@pytest.mark.parametrize("case", ["case300", "case9241pegase"])
def test_negative_reactances_keep_their_sign_and_the_run_converges(case):
    model = kp.model(case)
    network, run = model.network, simulate(model.network, model.omega)
    assert set(run.algebraic) == set(network.edges[network.weights < 0].ravel()) != set()
    for theta in run.theta[:3]:
        assert np.abs(flows_out(network, theta) - model.omega)[run.algebraic].max() < 1e-8
    assert np.ptp(run.theta[-1] - network.screen(model.omega).phases) < 1e-6


def test_algebraic_nodes_are_the_limit_of_little_damping():
    network, omega = random_network(2, 10, 6)
    omega, massless = (omega - omega.mean()) / 10, np.arange(10) % 3 == 0
    run = simulate(network, omega, ts=TIMES[1:], damping=np.where(massless, 0.0, 1.0))
    stages, little = [(0, network.weights, omega)], np.where(massless, 1e-7, 1.0)
    theta, _ = radau(network, stages, np.zeros(10), TIMES[1:], damping=little)
    assert np.abs(run.theta - theta).max() < 1e-5
    nudged = simulate(network, omega, ts=[0.999, 1, 1.001], damping=1.0 - massless, rtol=1e-10)
    np.testing.assert_allclose(nudged.frequency[1], [-500, 0, 500] @ nudged.theta, atol=1e-5)
