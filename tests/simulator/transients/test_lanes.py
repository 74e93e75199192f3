import ctypes
import pickle

import numpy as np
import pytest

import kuramoto_plugin as kp
import simulator
from simulator.transients import measures
from simulator.transients.lanes import vector_code
from simulator.transients.lanes.engine import Engine
from tests.simulator import machines
from tests.simulator.machines import ANDES_CASES, THREE_UNITS, dynamic_grid, written

WECC = ANDES_CASES / "wecc" / "wecc.raw"


@pytest.mark.parametrize(
    ("name", "inputs", "tolerance"),
    [
        ("sin", [np.linspace(-300, 300, 16)], 1e-12),
        ("cos", [np.linspace(-7, 7, 16)], 1e-12),
        ("power", [np.linspace(1e-6, 1.6, 16), np.linspace(16, 1, 16)], 1e-9),
    ],
)
def test_vector_functions_agree_with_numpy(name, inputs, tolerance):
    function = vector_code.Function(vector_code.VECTOR.as_pointer())
    (rows,) = function.arguments
    rows[0] = getattr(vector_code, name)(*(rows[row] for row in range(len(inputs))))
    memory = np.array(inputs)
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(function.compile())(memory.ctypes.data)
    assert memory[0] == pytest.approx(getattr(np, name)(*inputs), abs=tolerance)


@pytest.mark.parametrize("dyr", ["wecc_gencls.dyr", "wecc_full.dyr"])
def test_halving_the_step_changes_no_verdict(dyr, monkeypatch):
    usual = simulator.stability(WECC, WECC.with_name(dyr))
    monkeypatch.setattr(Engine.__init__, "__defaults__", (2.0,))
    halved = simulator.stability(WECC, WECC.with_name(dyr))
    assert (usual.stable == halved.stable).all()
    assert 0 < np.degrees(np.abs(usual.peak_spread - halved.peak_spread)[usual.stable].max()) < 0.02


def test_the_step_follows_the_fastest_time_constant(tmp_path):
    governor = "1 'TGOV1' 1 0.05 0.002 1 0 2 6 0 /"
    grid = dynamic_grid(
        THREE_UNITS, written(tmp_path, "1 'GENCLS' 1 4 0 /", governor, *machines.OTHER_UNITS)
    )
    assert 2 * 0.002 < grid.engine.longest_step < 2.78 * 0.002


def test_a_run_that_is_too_stiff_fails_and_is_not_called_unstable(tmp_path):
    dyr = written(tmp_path, "1 'GENCLS' 1 1e-9 1 /", *machines.OTHER_UNITS)
    table = simulator.stability(THREE_UNITS, dyr, [0])
    assert (table.stable[0], table.failed[0]) == (False, True)
    assert "The solver failed" in table.reason[0]
    with pytest.raises(kp.SolveError, match="not known"):
        simulator.clearing_time(THREE_UNITS, dyr, 0, 1)


def test_a_grid_travels_without_its_compiled_code():
    grid = dynamic_grid(machines.VALLEY, machines.VALLEY_DYR)
    step = grid.engine.longest_step
    assert pickle.loads(pickle.dumps(grid)).engine.longest_step == step


def damping_of(*swings, count=49):
    """Each swing is its Hz, its damping ratio, and its amplitude at each of three machines."""
    times = measures.SAMPLE_INTERVAL * np.arange(1, count + 1)[:, np.newaxis]
    speeds = 0.01 * times * np.ones(3)
    for hertz, ratio, shape in swings:
        rate = 2 * np.pi * hertz
        speeds += (
            1e-3
            * np.exp(-ratio * rate * times)
            * np.cos(rate * (1 - ratio**2) ** 0.5 * times)
            * shape
        )
    found = measures.Findings(0, 5.0, 0.0, 0.0, (), measures.Samples(speeds, np.zeros(3, int)))
    return measures.damping_ratios([found], np.ones(3))[0]


@pytest.mark.parametrize("ratio", [-0.03, 0.0, 0.044, 0.2])
def test_the_damping_is_that_of_the_dominant_swing(ratio):
    assert damping_of((0.6, ratio, [5, -5, 0]), (1.7, 0.08, [1, 1, -2])) == pytest.approx(
        ratio, abs=1e-4
    )


def test_a_run_with_no_swing_or_too_few_samples_shows_no_damping():
    assert np.isnan(
        [damping_of(), damping_of((0, 0.5, [1, 0, 0])), damping_of((1, 0.1, [1, 0, 0]), count=20)]
    ).all()
