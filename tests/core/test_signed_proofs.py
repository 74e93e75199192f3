"""Manifolds are planted in signed networks, and what is certified is held against them."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg

import kuramoto_plugin as kp
from kuramoto_plugin.core.algebraic import beside_negative_weights
from kuramoto_plugin.core.inertia import Block
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.core.screening import screen
from tests.oracles import incidence, random_network


def signed_network(seed, size, share=0.25):
    """A network with some negative weights, and its incidence matrix."""
    rng = np.random.default_rng([seed, 1])
    base, _ = random_network(seed, size, rng.integers(1, size), shift=0.05 * (seed % 2))
    signs = np.where(rng.random(len(base.weights)) < share, -1, 1)
    signs[rng.integers(len(signs))] = -1
    return kp.Network(base.edges, signs * base.weights, base.shifts), incidence(base), rng


def phases_within(b, rng, widest):
    phases = rng.normal(size=len(b))
    return phases * widest / np.abs(b.T @ phases).max()


def injections(network, b, phases):
    return b @ (network.weights * np.sin(b.T @ phases - network.shifts))


def jacobian(network, b, angles):
    return b * (network.weights * np.cos(angles)) @ b.T


def polished(network, b, omega, phases):
    """The angles of the nearest manifold, by Newton's method with residuals in long double."""
    phases, omega = phases.astype(np.longdouble), omega.astype(np.longdouble)
    for _ in range(6):
        residual = (omega - omega.mean() - injections(network, b, phases)).astype(float)
        matrix = jacobian(network, b, (b.T @ phases - network.shifts).astype(float))
        phases[1:] += np.linalg.solve(matrix[1:, 1:], residual[1:])
    return b.T @ phases - network.shifts


def screen_from(network, omega, gamma, phases):
    return screen(network._graph, omega - omega.mean(), gamma, 5, network._words, start=phases)


def assert_true_if_certified(screening, network, b, omega, planted):
    """``planted`` holds the phases of known manifolds."""
    if not screening.certified:
        assert screening.error_bound == np.inf
        return
    assert screening.verdict in ("synchronized", "exceeds_gamma")
    exact = polished(network, b, omega, screening.phases)
    assert np.abs(screening.edge_angles - exact).max() <= screening.error_bound
    assert (np.abs(exact).max() <= screening.gamma) == (screening.verdict == "synchronized")
    if screening.verdict == "exceeds_gamma":
        for phases in planted:
            assert np.abs(b.T @ phases - network.shifts).max() > screening.gamma
    least = np.linalg.eigvalsh(jacobian(network, b, exact.astype(float))[1:, 1:])[0]
    assert screening.stable == (least > 0)
    assert ("unstable" in screening.reason) == (least < 0)


@pytest.mark.parametrize(("size", "share"), [(3, 0.3), (8, 0.25), (20, 0.25), (80, 0.01)])
def test_planted_manifolds(size, share):
    outcomes = []
    for seed in range(60):
        network, b, rng = signed_network(seed, size, share)
        phases = phases_within(b, rng, rng.uniform(0.1, 1.2))
        omega = injections(network, b, phases)
        screening = network.screen(omega, rng.choice([0.3, np.pi / 4]))
        assert_true_if_certified(screening, network, b, omega, [phases])
        outcomes.append(screening.verdict if screening.certified else None)
    assert outcomes.count("synchronized") > 10
    assert outcomes.count("exceeds_gamma") > 10


@pytest.mark.parametrize("distance", [1e-2, 1e-4, 1e-6, 1e-8, 1e-12, 0])
def test_nearly_singular_manifolds(distance):
    proven = 0
    for seed in range(20):
        network, b, rng = signed_network(seed, 6)
        phases = phases_within(b, rng, 0.6)
        angles = b.T @ phases - network.shifts
        # Scale the negative weights until the Jacobian is singular, and then by a little more.
        parts = (np.maximum(sign * network.weights, 0) * np.cos(angles) for sign in (1, -1))
        scales = scipy.linalg.eigvals(*((b * part @ b.T)[1:, 1:] for part in parts)).real
        if not len(scales := scales[(scales > 1e-3) & (scales < 1e3)]):
            continue
        factors = np.where(network.weights < 0, scales[0] * (1 + distance), 1)
        network = kp.Network(network.edges, network.weights * factors, network.shifts)
        omega = injections(network, b, phases)
        for gamma in (0.5, np.pi / 4):
            assert_true_if_certified(network.screen(omega, gamma), network, b, omega, [phases])
            screening = screen_from(network, omega, gamma, phases)
            assert_true_if_certified(screening, network, b, omega, [phases])
            proven += screening.certified
    assert proven > 10 if distance >= 1e-4 else proven == 0 or distance > 1e-8


@pytest.mark.parametrize("size", [3, 5, 9])
def test_a_second_manifold_within_gamma_is_never_ruled_out(size):
    contested = 0
    for seed in range(40):
        base = kp.Network.from_adjacency(np.ones((size, size)))
        b, rng = incidence(base), np.random.default_rng(seed)
        inner, outer = phases_within(b, rng, 0.7), phases_within(b, rng, rng.uniform(0.8, 1.5))
        # Both are manifolds if their flows differ by a circulation.
        cycles = scipy.linalg.null_space(b)
        circulation = cycles @ rng.normal(size=cycles.shape[1])
        weights = circulation / (np.sin(b.T @ outer) - np.sin(b.T @ inner))
        network = kp.Network(base.edges, weights)
        omega = injections(network, b, inner)
        np.testing.assert_allclose(injections(network, b, outer), omega, atol=1e-9)

        assert_true_if_certified(network.screen(omega), network, b, omega, [inner, outer])
        from_outer = screen_from(network, omega, np.pi / 4, outer)
        assert (from_outer.verdict, from_outer.certified) == ("exceeds_gamma", False)
        contested += "another manifold could lie within the limit" in from_outer.reason
        assert screen_from(network, omega, np.pi / 4, inner).certified
    assert contested > 15


def test_a_wrong_start_is_not_believed():
    network, b, rng = signed_network(3, 12)
    phases = phases_within(b, rng, 0.3)
    omega = injections(network, b, phases)
    screening = screen_from(network, omega, np.pi / 4, phases + 1e-3 * rng.normal(size=12))
    assert screening.certified
    assert_true_if_certified(screening, network, b, omega, [phases])


@pytest.mark.parametrize("algebraic", [False, True])
def test_a_series_capacitor_is_stable_only_between_algebraic_nodes(algebraic):
    network = kp.Network([(0, 1), (1, 2), (2, 3)], [1, -3, 1], algebraic=algebraic)
    screening = kp.Network(**network.to_dict()).screen([0.5, 0, 0, -0.5])
    assert (screening.verdict, screening.certified) == ("synchronized", True)
    assert screening.stable is algebraic
    assert ("unstable" in screening.reason) is not algebraic


def test_stability_with_algebraic_nodes_is_that_of_the_reduced_network():
    seen = []
    for seed in range(80):
        plain, b, rng = signed_network(seed, 30, share=0.03)
        network = kp.Network(plain.edges, plain.weights, plain.shifts, algebraic=True)
        screening = network.screen(injections(network, b, phases_within(b, rng, 1.3)), np.pi / 2)
        held = beside_negative_weights(network._graph)
        if screening.stable is None or (~held).sum() < 2:
            continue
        matrix = jacobian(network, b, screening.edge_angles)
        across = matrix[held][:, ~held]
        reduced = matrix[~held][:, ~held] - across.T @ np.linalg.solve(
            matrix[held][:, held], across
        )
        assert screening.stable == (np.linalg.eigvalsh(reduced[1:, 1:])[0] > 0)
        seen.append(screening.stable)
    assert len(seen) > 50
    assert set(seen) == {True, False}


def test_stability_is_unknown_without_a_manifold():
    pair = kp.Network([(0, 1)], [1.0])
    assert pair.screen([0.5, -0.5]).stable is True
    assert pair.screen([2, -2]).stable is None


def test_algebraic_must_be_a_truth_value():
    with pytest.raises(kp.InputError, match="algebraic must be True or False"):
        kp.Network([(0, 1)], [1.0], algebraic=[0])


def test_the_backward_error_bounds_the_factors_in_exact_arithmetic():
    exact = np.vectorize(Fraction)
    for seed in range(10):
        network, _, _ = signed_network(seed, 10, share=0.5)
        laplacian = Laplacian(*network.edges.T, np.arange(10) == 0)
        laplacian.pivots(network.weights)
        lower, pivots, order = laplacian._factors
        lower = exact(lower.toarray() + np.eye(10))
        matrix = exact(laplacian.matrix().toarray()[order][:, order])
        errors = np.abs(lower * exact(pivots) @ lower.T - matrix).sum(axis=1)
        assert errors.any()
        assert (errors <= laplacian.backward_errors()[order]).all()


def test_pivots_that_rounding_may_have_spoilt_are_not_counted():
    # Every diagonal entry all but cancels, though the matrix is far from singular.
    weights = np.array([1.0, -1 + 1e-15, 1.0])
    graph = kp.Network([(0, 1), (1, 2), (2, 0)], weights)._graph
    block = Block(graph, np.arange(3) > 0)
    assert block.count(weights, gap=0.1) is None
    assert block.count(np.array([1.0, -0.9, 1.0]), gap=0.1) == 1


@pytest.mark.parametrize("name", ["case60nordic", "case145", "case300", "case1888rte"])
def test_grids_with_negative_reactance_are_proven(name):
    model = kp.model(name)
    assert (model.network.weights < 0).any()
    screening = model.network.screen(model.omega)
    assert (screening.certified, screening.stable) == (True, True)
    assert screening.error_bound < 1e-8
