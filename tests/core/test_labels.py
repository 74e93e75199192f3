import networkx as nx
import numpy as np
import pandas as pd
import pytest

import kuramoto_plugin as kp

CHAIN = kp.Network([(0, 1), (1, 2)], [2.0, 1.0], names=["a", "b", "c"])
OMEGA = {"c": -0.5, "a": 0.4, "b": 0.1}


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_values_go_by_their_labels(form):
    np.testing.assert_allclose(np.sin(CHAIN.screen(form(OMEGA)).edge_angles), [0.2, 0.5], atol=1e-3)
    assert CHAIN.margin(form(OMEGA)) == pytest.approx(np.sqrt(2))
    np.testing.assert_allclose(CHAIN.kuramoto_map(form(OMEGA)), np.sin([0.3, 0.6]))


@pytest.mark.parametrize("nodes", [[2, 0, 1], [(0, 1), (0, 0), (1, 1)]])
def test_the_nodes_of_networkx_are_labels_even_if_they_look_like_positions(nodes):
    network, omega = kp.Network.from_networkx(nx.path_graph(nodes)), [0.1, 0.3, -0.4]
    labelled = pd.Series(dict(zip(nodes, omega, strict=True))).sort_index()
    assert network.margin(labelled) == network.margin(omega)


def test_without_names_the_labels_are_indices():
    network = kp.Network(CHAIN.edges, CHAIN.weights)
    assert network.margin({2: -0.5, 0: 0.4, 1: 0.1}) == CHAIN.margin(OMEGA)
    with pytest.raises(kp.InputError, match="the label '3', but the nodes are 0 to 2"):
        network.screen({1: 0, 2: 0, 3: 0})


@pytest.mark.parametrize(
    ("omega", "words"),
    [
        (OMEGA | {"d": 0}, "omega has the label 'd', but the nodes are 'a', 'b' and 'c'"),
        ({"b": 0}, "no value for nodes a and c"),
        ({}, "no value for nodes a, b and c"),
        (pd.Series([0, 0, 0, 0], list("abcb")), "more than one value for node b"),
        (pd.Series([0.4, 0.1, -0.5]), "labels '0', '1' and '2'.*to go by position"),
    ],
)
def test_labels_that_do_not_match_are_refused_by_name(omega, words):
    with pytest.raises(kp.InputError, match=words):
        CHAIN.screen(omega)


def test_names_that_repeat_cannot_be_matched():
    with pytest.raises(kp.InputError, match="several nodes are named 'a'"):
        kp.Network([(0, 1)], [1.0], names=["a", "a"]).screen({"a": 0})
