import numpy as np
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.core.graph import Graph
from simulator import validate
from simulator.integration import solver_choice
from tests.oracles import exact_angles, random_network
from tests.simulator.references import dense_rate


@pytest.fixture(autouse=True)
def nothing_factors(monkeypatch):
    """A small graph takes the path of a huge one."""
    monkeypatch.setattr(Graph, "factorable", False)
    monkeypatch.setattr(Graph, "may_factor", False)
    monkeypatch.setattr(solver_choice, "_LEAST_EDGES_ON_HOST", 0)


@pytest.mark.parametrize(("spread", "solver"), [(0.3, "Tsit5"), (3, "Rodas5P")])
def test_a_graph_that_does_not_factor_is_validated(spread, solver):
    network, omega = random_network(0, 40, 50, spread)
    omega = omega * network.margin(omega) / 2
    check = validate(network, omega)
    assert (check.confirmed, check.run.solver) == (True, solver)
    assert check.max_angle == pytest.approx(np.abs(exact_angles(network, omega)).max(), abs=1e-6)
    assert check.predicted_rate == pytest.approx(dense_rate(network, check.run.theta[-1]), rel=1e-3)
    assert check.max_angle <= check.peak_angle < check.max_angle + 0.2


@pytest.mark.parametrize(("weight", "stable"), [(-0.2, True), (-20.0, False)])
def test_its_stability_is_found_without_factors(weight, stable):
    network, omega = random_network(1, 40, 150, spread=0.1)
    signed = kp.Network(network.edges, [*network.weights[:-1], weight])
    check = validate(signed, omega / 10)
    assert (check.outcome, check.confirmed) == ("locked", stable)
    assert ("it is unstable" in check.reason) != stable
