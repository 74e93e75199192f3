"""Table I of the paper: how close T₅ comes to the exact threshold on the IEEE cases."""

import numpy as np
import pytest

from examples.paper import paper_model

# For π/4 and then π/2: the exact K, T₅'s accuracy in percent, and the paper's. Last, ‖𝒫‖∞.
TABLE = {
    "case9": (5.1368, 99.60, 99.57, 7.7572, 90.85, 90.05, 2.01),
    "case14": (4.3931, 99.83, 99.80, 7.1945, 95.29, 94.96, 2.76),
    "case_ieee30": (4.4535, 99.74, 99.80, 7.0489, 93.52, 93.84, 3.25),
    "case57": (4.5299, 99.78, 99.80, 7.2830, 94.72, 94.77, 6.14),
    "case118": (3.0907, 99.77, 99.69, 4.9367, 94.00, 93.60, 5.99),
    "case300": (1.7352, 99.37, 99.42, 2.4596, 86.55, 84.46, 10.42),
}


@pytest.mark.parametrize("name", TABLE)
def test_table(name):
    network, omega = paper_model(name)
    row = TABLE[name]
    for gamma, (exact, accuracy, published), gap in (
        (np.pi / 4, row[:3], 0.1),
        (np.pi / 2, row[3:6], 2.1),
    ):
        threshold = network.margin(omega, gamma)
        ours = 100 * threshold / network.margin(omega, gamma, order=5)
        assert threshold == pytest.approx(exact, abs=1e-4)
        assert ours == pytest.approx(accuracy, abs=0.01)
        assert ours == pytest.approx(published, abs=gap)
    assert network.guarantee(omega).projection_norm == pytest.approx(row[6], abs=0.01)
