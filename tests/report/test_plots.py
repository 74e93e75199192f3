import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import kuramoto_plugin as kp
from kuramoto_plugin.core.bottleneck import tightest_cut
from kuramoto_plugin.report import plot_loading, plot_network
from kuramoto_plugin.report.positions import positions
from tests.oracles import random_network, scaled


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_loading_curves_of_two_nodes_are_arcsin_and_its_series(ax):
    plot_loading(kp.Network([(0, 1)], [2.0]), ax, omega=[1, -1])
    curves = {line.get_label(): line.get_data() for line in ax.lines}
    for label, function in {
        "exact": np.arcsin,
        "T₁": lambda x: x,
        "T₃": lambda x: x + x**3 / 6,
        "T₅": lambda x: x + x**3 / 6 + 3 * x**5 / 40,
    }.items():
        scales, angles = curves[label]
        assert angles == pytest.approx(np.degrees(function(scales / 2)), abs=1e-6)


def test_branches_are_coloured_by_their_angles(ax):
    plot_network("case39", ax)
    expected = np.sort(np.degrees(np.abs(kp.screen("case39").edge_angles)))
    assert np.asarray(ax.collections[0].get_array()) == pytest.approx(expected, abs=1e-3)


def test_an_overloaded_cut_is_marked_and_names_are_not_mathtext(ax):
    chain = kp.Network([(0, 1), (1, 2)], [5, 1], names=["a", r"$\nonsense$", "c"])
    plot_network(chain, ax, omega=[1, 1, -2])
    assert legend(ax) == [r"critical cut, at 200% of its capacity: edge $\nonsense$–c"]
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize("plot", [plot_loading, plot_network])
def test_a_network_needs_its_omega(ax, plot):
    with pytest.raises(kp.InputError, match="omega"):
        plot(kp.Network([(0, 1)], [1]), ax)


@pytest.mark.parametrize("seed", range(10))
def test_the_tightest_cut_is_the_best_of_all_cuts(seed):
    network, omega = random_network(seed, 8, 6)
    omega -= omega.mean()
    sides = np.array(list(itertools.product([0, 1], repeat=8))[1:-1])
    capacities = (sides[:, network.edges[:, 0]] != sides[:, network.edges[:, 1]]) @ network.weights
    cut = tightest_cut(network._graph, omega)
    best = (sides @ omega / capacities).max()
    assert abs(cut.injection) / cut.capacity == pytest.approx(best, rel=1.1e-3)


def test_a_large_lattice_is_laid_out_flat():
    nodes = np.arange(6000).reshape(60, 100)
    tails = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    heads = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    points = positions(nodes.size, tails, heads)
    rows, columns = np.divmod(nodes.ravel(), 100)
    assert abs(np.corrcoef(points.real, columns)[0, 1]) > 0.98
    assert abs(np.corrcoef(points.imag, rows)[0, 1]) > 0.98


def test_a_lightly_loaded_grid_is_drawn_on_the_whole_scale(ax):
    plot_network("case9", ax, gamma=np.radians(60))
    assert ax.collections[0].get_clim() == pytest.approx((0, 60))


def test_a_grid_that_does_not_solve_shows_no_angles(ax):
    plot_network(scaled("case9", 2.8), ax)
    assert ax.collections[0].get_array().mask.all()
    assert legend(ax) == ["reference bus"]
