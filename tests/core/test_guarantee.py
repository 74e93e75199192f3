import numpy as np
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.core import guarantee
from tests.oracles import dense_operators, exact_angles, random_network


def test_g_falls_from_one_towards_zero():
    values = kp.g(np.geomspace(1, 1e6, 50))
    assert values[0] == pytest.approx(1)
    assert (np.diff(values) < 0).all()
    assert 0 < values[-1] < 0.01
    assert kp.g(3) == pytest.approx(np.sqrt(3) - np.pi / 3)  # y = 60°


def test_projection_norm_in_blocks_is_the_dense_one(monkeypatch):
    monkeypatch.setattr(guarantee, "_BLOCK_ENTRIES", 200)
    network, omega = random_network(5, size=25, extra_edges=20)
    expected = np.abs(dense_operators(network)[2]).sum(axis=1).max()
    assert network.guarantee(omega).projection_norm == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_the_theorem_holds_on_the_boundaries_of_its_regions(seed):
    network, omega = random_network(seed, size=10, extra_edges=6)
    regions = network.guarantee(omega)
    assert regions.convergence_margin <= regions.synchronization_margin

    edge = omega * regions.synchronization_margin
    assert network.guarantee(edge * 0.999).synchronizes
    assert not network.guarantee(edge * 1.001).synchronizes
    assert np.abs(exact_angles(network, edge)).max() <= regions.gamma_star

    edge = omega * regions.convergence_margin
    assert network.guarantee(edge * 0.999).series_converges
    assert not network.guarantee(edge * 1.001).series_converges
    np.testing.assert_allclose(
        network.series(edge, 61).edge_angles, exact_angles(network, edge), atol=1e-10
    )


def test_on_a_ring_the_closing_edge_spans_the_whole_tree():
    ring = kp.Network([(i, (i + 1) % 7) for i in range(7)], np.ones(7))
    regions = ring.guarantee(np.cos(2 * np.pi * np.arange(7) / 7))
    assert regions.projection_norm == pytest.approx(2 * 6 / 7)
    assert regions.synchronization_margin / regions.convergence_margin == pytest.approx(6)


@pytest.mark.parametrize(("weights", "shifts"), [([1, 1, -0.2], None), ([1, 1, 1], [0.1, 0, 0])])
def test_the_theorem_is_silent_outside_its_assumptions(weights, shifts):
    regions = kp.Network([(0, 1), (1, 2), (2, 0)], weights, shifts).guarantee([1e-3, 0, 0])
    assert not regions.synchronizes
    assert not regions.series_converges
