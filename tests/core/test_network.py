import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import kuramoto_plugin as kp

PATH = kp.Network([(0, 1), (1, 2)], [1.0, 2.0])
OMEGA = [0.3, 0.1, -0.4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kp.Network([(0, 1), (1, 2), (3, 4)], [1, 1, 1]), "disconnected.*nodes 3 and 4"),
        (lambda: kp.Network([(0, 10**12)], [1]), "disconnected"),
        (lambda: kp.Network([(0, 1)], [np.nan]), r"weights\[0\] is NaN"),
        (lambda: kp.Network([(0, 1)], [0]), r"weights\[0\] is zero"),
        (lambda: kp.Network([(0, 1)], [1j]), "real numbers"),
        (lambda: kp.Network([(0, 1)], [1, 2]), r"weights must have shape \(1,\)"),
        (lambda: kp.Network([(0, 1)], [1], shifts=[np.inf]), r"shifts\[0\] is infinite"),
        (lambda: kp.Network([0, 1], [1]), "edges must have shape"),
        (lambda: kp.Network([(0, 1), (1,)], [1, 1]), "edges must be an array"),
        (lambda: kp.Network([(0, 1), (1, 1)], [1, 1]), r"edges\[1\].*itself"),
        (lambda: kp.Network([(0, -1)], [1]), "node indices"),
        (lambda: kp.Network([(0, 1.5)], [1]), "node indices"),
        (lambda: PATH.screen([1, np.nan, 0]), r"omega\[1\] is NaN"),
        (lambda: PATH.screen([1, 2]), r"omega must have shape \(3,\)"),
        (lambda: PATH.series(OMEGA, order=4), "odd"),
        (lambda: PATH.series(OMEGA, order=10**9 + 1), "limit"),
        (lambda: PATH.screen(OMEGA, gamma=0), "gamma"),
        (lambda: PATH.margin(OMEGA, gamma=45), "radians"),
        (lambda: PATH.series(OMEGA).passes(np.nan), "gamma"),
        (lambda: kp.Network.from_adjacency([[0, 1], [2, 0]]), r"not symmetric: entry \[0, 1\]"),
        (lambda: kp.Network.from_adjacency(np.ones((2, 3))), "square"),
        (lambda: kp.Network.from_adjacency([[0, 1, 0], [1, 0, 0], [0, 0, 0]]), "joins node 2"),
        (lambda: kp.Network.from_networkx(nx.DiGraph([(0, 1)])), "directed"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(kp.InputError, match=message):
        call()


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_from_adjacency(kind):
    network = kp.Network.from_adjacency(kind(np.array([[5, 1, 0], [1, 0, 2], [0, 2, 0]])))
    np.testing.assert_array_equal(network.edges, PATH.edges)
    np.testing.assert_array_equal(network.weights, PATH.weights)


def test_from_networkx_keeps_names_and_parallel_edges():
    graph = nx.MultiGraph([("a", "b"), ("b", "c"), ("b", "c"), ("c", "c")])
    screening = kp.Network.from_networkx(graph).screen(OMEGA)
    np.testing.assert_allclose(screening.edge_angles, np.arcsin([0.3, 0.2, 0.2]), atol=1e-4)
    assert "a–b" in screening.reason


def test_a_network_shares_nothing_with_its_caller():
    weights, omega = np.array([1.0, 2.0]), np.array([5.3, 5.1, 4.6])
    network = kp.Network([(0, 1), (1, 2)], weights)
    weights[0] = 9
    assert network.screen(omega).max_angle == pytest.approx(np.arcsin(0.3), abs=1e-4)
    assert omega[0] == 5.3
    with pytest.raises(ValueError, match="read-only"):
        network.weights[0] = 3


def test_a_factored_network_can_be_pickled():
    margin = PATH.margin(OMEGA)
    assert pickle.loads(pickle.dumps(PATH)).margin(OMEGA) == margin
