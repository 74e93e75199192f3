import numpy as np
import pytest
from scipy.special import binom

import kuramoto_plugin as kp
from tests.oracles import dense_operators, exact_angles, random_network


@pytest.fixture
def meshed():
    network, omega = random_network(1, size=12, extra_edges=9)
    return network, omega * network.margin(omega, 0.5)


def test_terms_are_the_papers_explicit_ones(meshed):
    network, omega = meshed
    b, inverse, projection = dense_operators(network)
    eta = b.T @ inverse @ omega
    a3 = projection @ (eta**3 / 6)
    a5 = projection @ (a3 * eta**2 / 2 - eta**5 / 120)
    a7 = projection @ (a5 * eta**2 / 2 + a3**2 * eta / 2 - a3 * eta**4 / 24 + eta**7 / 5040)

    series = network.series(omega, order=7)

    np.testing.assert_allclose(series.terms, [eta, a3, a5, a7], atol=1e-13)
    manifold = inverse @ b @ (network.weights * (eta + a3 + a5 + a7))
    np.testing.assert_allclose(series.phases, manifold, atol=1e-12)


def test_on_a_tree_the_series_is_that_of_arcsin():
    network, omega = random_network(2, size=15, extra_edges=0)
    series = network.series(omega * network.margin(omega, 0.6), order=61)
    eta, j = series.terms[0], np.arange(31)[:, None]
    expected = binom(2 * j, j) / 4.0**j / (2 * j + 1) * eta ** (2 * j + 1)
    np.testing.assert_allclose(series.terms, expected, atol=1e-13)
    np.testing.assert_allclose(series.edge_angles, np.arcsin(eta), atol=1e-13)


def test_with_phase_shifts_it_converges_to_the_manifold():
    network, omega = random_network(3, size=10, extra_edges=8, shift=0.15)
    omega = omega * network.margin(omega, 0.5)
    series = network.series(omega, order=41)
    np.testing.assert_allclose(series.edge_angles, exact_angles(network, omega), atol=1e-11)


def test_the_kuramoto_map_inverts_the_series(meshed):
    network, omega = meshed
    series = network.series(omega, order=41)
    np.testing.assert_allclose(network.kuramoto_map(series.phases), series.terms[0], atol=1e-12)


def test_projection_is_the_dense_one(meshed):
    network, _ = meshed
    values = np.arange(len(network.edges), dtype=float)
    expected = dense_operators(network)[2] @ values
    np.testing.assert_allclose(network.project(values), expected, atol=1e-10)


@pytest.mark.parametrize("shift", [0.0, 0.1])
@pytest.mark.parametrize("order", [1, 3, 9])
def test_margin_of_an_order_is_where_its_test_flips(order, shift):
    network, omega = random_network(4, size=9, extra_edges=5, shift=shift)
    scale = network.margin(omega, 0.7, order=order)
    assert network.series(omega * scale * (1 - 1e-8), order).passes(0.7)
    assert not network.series(omega * scale * (1 + 1e-8), order).passes(0.7)


def test_an_overflowing_series_does_not_pass():
    assert not kp.Network([(0, 1)], [1.0]).series([1e9, -1e9], order=101).passes(1.0)


def test_a_zero_pivot_falls_back_to_pivoting():
    # The weights at every node but the hub sum to zero, yet the Laplacian is regular.
    edges = [(0, 1), (0, 2), (0, 3), (1, 2), (2, 3), (3, 1)]
    network = kp.Network(edges, [2, 2, 2, -1, -1, -1])
    omega = np.array([0.1, -0.3, 0.15, 0.05])
    b, inverse, _ = dense_operators(network)
    np.testing.assert_allclose(
        network.series(omega, 1).edge_angles, b.T @ inverse @ omega, atol=1e-14
    )
