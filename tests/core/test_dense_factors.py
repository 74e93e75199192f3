"""Graphs whose Laplacians are too dense to factor."""

import networkx as nx
import numpy as np
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.core import conjugate_gradients
from kuramoto_plugin.core.conjugate_gradients import IterativeLaplacian
from kuramoto_plugin.core.graph import Graph
from tests.oracles import incidence, random_network

SIZE = 9000


def random_edges(size, degree=10):
    rng = np.random.default_rng(0)
    tails = np.tile(np.arange(size), degree // 2)
    steps = np.concatenate([np.ones(size, dtype=int), rng.integers(1, size, len(tails) - size)])
    return np.column_stack([tails, (tails + steps) % size])


def graph_of(edges):
    edges = np.asarray(edges)
    return Graph(edges.max() + 1, *edges.T, np.ones(len(edges)), np.zeros(len(edges)))


def planted(weights_of, widest=0.6):
    """A random network, an omega, and the edge angles of its manifold."""
    edges, rng = random_edges(SIZE), np.random.default_rng(1)
    weights = weights_of(rng.uniform(0.5, 1.5, len(edges)))
    angles = np.subtract(*rng.uniform(size=SIZE)[edges.T])
    angles *= widest / np.abs(angles).max()
    omega = np.zeros(SIZE)
    np.add.at(omega, edges, np.outer(weights * np.sin(angles), [1, -1]))
    return kp.Network(edges, weights), omega, angles


def with_negative(count, factor):
    return lambda weights: np.where(np.arange(len(weights)) % 2000 < count, factor, 1) * weights


@pytest.mark.parametrize(
    ("edges", "factorable"),
    [
        (lambda: random_edges(SIZE), False),
        (lambda: nx.random_regular_graph(3, 16000, seed=0).edges, False),
        (lambda: np.vstack([[(0, 1)], 2 + random_edges(SIZE)]), False),
        (lambda: random_edges(500), True),
        (lambda: nx.star_graph(SIZE).edges, True),
        (lambda: nx.wheel_graph(SIZE).edges, True),
        (lambda: nx.balanced_tree(3, 8).edges, True),
        (lambda: nx.convert_node_labels_to_integers(nx.grid_2d_graph(90, 90)).edges, True),
    ],
    ids=["random", "cubic", "disconnected", "small", "star", "wheel", "tree", "mesh"],
)
def test_the_fill_is_foreseen(edges, factorable):
    assert graph_of(list(edges())).factorable == factorable


@pytest.mark.parametrize(
    ("weights_of", "widest", "verdict", "stable"),
    [
        (np.abs, 0.6, "synchronized", True),
        (np.abs, 1.5, "exceeds_gamma", True),
        (lambda weights: 1e6 ** (weights - 1), 0.6, "synchronized", True),
        (with_negative(1, -0.5), 0.6, "synchronized", True),
        (with_negative(1, -30), 0.6, "synchronized", False),
        (with_negative(1, -0.1), 0.9, "exceeds_gamma", True),
    ],
)
def test_planted_manifolds_are_proven(weights_of, widest, verdict, stable):
    network, omega, angles = planted(weights_of, widest)
    screening = network.screen(omega)
    assert not network._graph.may_factor
    assert (screening.verdict, screening.certified, screening.stable) == (verdict, True, stable)
    assert np.abs(screening.edge_angles - angles).max() <= screening.error_bound + 1e-12


def test_the_residual_of_a_sloppy_solve_counts_in_the_proof(monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "_TOLERANCE", 0.03)
    network, omega, angles = planted(np.abs)
    screening = network.screen(omega)
    assert screening.certified
    assert np.abs(screening.edge_angles - angles).max() <= screening.error_bound


def test_the_other_methods_work_or_refuse():
    network, omega, angles = planted(np.abs)
    assert network.margin(omega, 0.6) == pytest.approx(1, rel=1e-9)
    series = network.series(omega, 21)
    np.testing.assert_allclose(series.edge_angles, angles, atol=1e-6)
    np.testing.assert_allclose(network.project(angles), angles, atol=1e-9)
    np.testing.assert_allclose(network.kuramoto_map(series.phases), series.terms[0], atol=1e-6)
    overloaded = network.screen(1e200 * omega)
    assert (overloaded.verdict, overloaded.certified) == ("no_sync", True)
    assert network.screen(0 * omega).max_angle == 0
    with pytest.raises(kp.InputError, match="too densely connected to factor"):
        network.guarantee(omega)


def test_negative_weights_everywhere_give_an_estimate_or_a_refusal(monkeypatch):
    network, omega, angles = planted(with_negative(1000, -0.01))
    screening = network.screen(omega)
    assert (screening.certified, screening.stable) == (False, None)
    assert "too densely connected for a proof" in screening.reason
    np.testing.assert_allclose(screening.edge_angles, angles, atol=1e-9)

    monkeypatch.setattr(conjugate_gradients, "_MAX_ITERATIONS", 200)
    network, omega, _ = planted(with_negative(1000, -1))
    assert network.screen(omega).verdict == "undecided"
    for method in (network.series, network.margin):
        with pytest.raises(kp.SolveError, match="too densely connected to factor"):
            method(omega)


@pytest.mark.parametrize("iterations", [1, 1000])
@pytest.mark.parametrize("sign", [1, -1])
def test_iterating_and_falling_back_agree_with_a_dense_solve(sign, iterations, monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "_MAX_ITERATIONS", iterations)
    network, injections = random_network(0, 40, 60)
    weights, shunts = network.weights * np.where(np.arange(99) % 9, 1, sign), np.linspace(0, 1, 40)
    b, free = incidence(network), np.arange(40) % 20 > 0
    matrix = (b * weights @ b.T + np.diag(shunts))[free][:, free]

    solver = IterativeLaplacian(*network.edges.T, ~free, may_factor=iterations == 1)
    potentials = solver.factor(weights, shunts).solve(injections)

    assert not potentials[~free].any()
    np.testing.assert_allclose(potentials[free], np.linalg.solve(matrix, injections[free]), 1e-6)


def test_a_singular_system_is_not_passed_off_as_solved():
    solver = IterativeLaplacian(np.array([0, 1, 0]), np.array([1, 2, 2]), np.arange(3) == 0, False)
    with pytest.raises(kp.SolveError, match="singular"):
        solver.factor(np.array([2.0, 2.0, -1.0])).solve(np.array([0.0, 1.0, 0.0]))


def test_an_overloaded_signed_graph_is_settled_by_its_cut():
    network, omega, _ = planted(with_negative(20, -3))
    screening = network.screen(3 * omega)
    assert (screening.verdict, screening.certified) == ("no_sync", True)
    assert abs(omega[screening.cut.nodes].sum()) * 3 > screening.cut.capacity
