import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kuramoto_plugin as kp
from simulator import Step, simulate, vector_field
from tests.oracles import incidence, random_network
from tests.simulator.references import PAIR, flows_out, pair_angle

TIMES = np.linspace(0, 3, 7)


@pytest.mark.parametrize("solver", [diffrax.Dopri8, diffrax.KenCarp4, diffrax.Euler])
def test_explicit_implicit_and_fixed_step_solvers_can_be_chosen(solver):
    run = simulate(PAIR, [0.75, -0.75], ts=TIMES, solver=solver(), rtol=1e-8)
    assert run.solver == solver.__name__
    np.testing.assert_allclose(run.theta @ [1, -1], pair_angle(1.5, TIMES), atol=1e-4)


def test_a_solver_of_another_kind_of_equation_is_refused():
    with pytest.raises(kp.InputError, match="stochastic or partitioned"):
        simulate(PAIR, [0, 0], solver=diffrax.SemiImplicitEuler())


def test_a_stock_solver_agrees_on_algebraic_nodes_inertia_and_steps():
    network = kp.Network(
        [(0, 1), (1, 2), (2, 3), (3, 0)], [2.0, -9.0, 3.0, 1.0], [0.1, 0, 0, 0], algebraic=True
    )
    options = {"ts": TIMES, "events": [Step(3, 1.0, 0.2)], "inertia": [1, 0, 0, 0], "damping": 2.0}
    omega = np.array([1.3, 1.1, 0.8, 0.6])
    ours = simulate(network, omega, **options)
    stock = simulate(network, omega, solver=diffrax.Tsit5(), **options)
    traced = jax.jit(lambda w: simulate(network, w, solver=diffrax.Tsit5(), **options).theta)
    assert ours.algebraic.tolist() == [1, 2]
    np.testing.assert_allclose(stock.theta, ours.theta, atol=2e-5)
    np.testing.assert_allclose(stock.frequency, ours.frequency, atol=1e-4)
    np.testing.assert_allclose(traced(omega), ours.theta, atol=2e-5)


@pytest.mark.parametrize(("double", "rtol"), [(True, 1e-8), (False, 1e-6)])
def test_simulate_works_under_jit_vmap_and_grad(double, rtol):
    def angle(detuning):
        omega = jnp.stack([detuning, -detuning]) / 2
        theta = simulate(PAIR, omega, ts=TIMES, solver=diffrax.Tsit5(), rtol=rtol).theta
        return theta[-1, 0] - theta[-1, 1]

    detunings = np.array([0.5, 1.5, 2.5])
    with jax.enable_x64(double):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(angle)))(detunings)
    exact = np.vectorize(lambda detuning: pair_angle(detuning, np.linspace(0, 3, 50))[-1])
    np.testing.assert_allclose(values, exact(detunings), rtol=20 * rtol)
    differences = (exact(detunings + 1e-6) - exact(detunings - 1e-6)) / 2e-6
    np.testing.assert_allclose(slopes, differences, rtol=200 * rtol)


def test_a_traced_ensemble_has_its_members_on_the_middle_axis():
    starts, options = np.array([[0.0, 0.0], [1.0, 1.0], [2.0, 2.0]]), {"solver": diffrax.Heun()}
    theta = jax.jit(lambda x: simulate(PAIR, [0.5, -0.5], x, ts=TIMES, **options).theta)(starts)
    expected = pair_angle(1.0, TIMES)[:, None, None] * [0.5, -0.5] + starts
    np.testing.assert_allclose(theta, expected, atol=1e-4)


def test_the_vector_field_and_its_derivative_are_those_of_the_model():
    network, omega = random_network(0, 8, 5, shift=0.3)
    field, phases = vector_field(network, omega), np.random.default_rng(0).normal(size=(3, 8))
    with jax.enable_x64(True):
        values = jax.jit(jax.vmap(lambda y: field(0.0, y, None)))(phases)
        jacobian = jax.jacrev(lambda y: field(0.0, y, None))(phases[0])
    np.testing.assert_allclose(values, [omega - flows_out(network, row) for row in phases])
    b = incidence(network)
    slopes = network.weights * np.cos(b.T @ phases[0] - network.shifts)
    np.testing.assert_allclose(jacobian, -b * slopes @ b.T, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"t_end": 1}, "give a diffrax solver"),
        ({"solver": diffrax.Tsit5()}, "give t_end or ts"),
        ({"solver": diffrax.Tsit5(), "t_end": 1, "rtol": 0}, "needs float64"),
    ],
)
def test_what_cannot_be_chosen_under_a_trace_is_asked_for(options, words):
    with pytest.raises(kp.InputError, match=words):
        jax.jit(lambda omega: simulate(PAIR, omega, **options).theta)(np.zeros(2))
