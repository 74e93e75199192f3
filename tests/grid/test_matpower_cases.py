"""Every MATPOWER case, with its stored voltages erased, against its reference solution."""

import numpy as np
import pytest

import kuramoto_plugin as kp
from tests.oracles import QUIET, REFERENCE, erased, key_figures

pytestmark = pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")


@pytest.mark.parametrize("name", REFERENCE)
def test_converges_to_the_reference_solution(name):
    expected = REFERENCE[name]["solution"]
    # An impedance of 6e-10 p.u. in case16am puts rounding above the default tolerance.
    options = QUIET | {"PF_TOL": 1e-7} if name == "case16am" else QUIET

    results, success = kp.runpf(erased(f"{name}.m"), options, gamma=np.pi / 2)

    assert success
    assert results["iterations"] <= 1
    assert key_figures(results) == pytest.approx(tuple(expected.values()), abs=1e-4, rel=1e-6)
    screening = results["screening"]
    assert np.degrees(screening.max_angle) == pytest.approx(expected["max_angle_deg"], abs=0.1)
    assert screening.certified
