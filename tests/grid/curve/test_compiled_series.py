"""The kernels beside SciPy's factors, and when each is used."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pypower.idx_bus import BUS_TYPE, REF

import kuramoto_plugin as kp
from kuramoto_plugin.grid.curve import compiled_jacobian
from kuramoto_plugin.grid.curve.ac_series import Tangent
from kuramoto_plugin.grid.curve.compiled_jacobian import CompiledJacobian, Kernels
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.equations.jacobian import Jacobian
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solution import AcSolution
from tests.grid.ac_oracle import judge


def tangents(case, q_limits):
    grid = AcSolution.of(case, Settings(q_limits=q_limits))
    plain, point = Ramp.of(grid.system, grid.controls), grid.point
    return Tangent(plain, point), Tangent(replace(plain, kernels=Kernels(grid.system)), point)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case89pegase.m", "case118", "case300"])
def test_both_give_the_same_terms(name, q_limits):
    case = kp.load_case(name)
    case["bus"][np.flatnonzero(case["bus"][:, BUS_TYPE] == 2)[0], BUS_TYPE] = REF
    plain, compiled = tangents(case, q_limits)
    assert isinstance(compiled.jacobian, CompiledJacobian)
    assert compiled.jacobian.determinant_sign() == plain.jacobian.determinant_sign()
    watched = np.arange(0, plain.system.size, 3)
    expected, found = plain.expand(watched), compiled.expand(watched)
    for field in ("logs", "reactive"):
        sizes = np.abs(getattr(expected, field)).max(axis=1, keepdims=True)
        assert (np.abs(getattr(found, field) - getattr(expected, field)) <= 1e-6 * sizes).all()


@pytest.mark.parametrize(
    ("name", "q_limits", "factor"),
    [("case300.m", False, 1.42934), ("case39.m", True, 1.29918), ("case118.m", True, 2.08093)],
)
def test_pypower_accepts_the_curve(monkeypatch, name, q_limits, factor):
    monkeypatch.setenv("KURAMOTO_ENGINE", "compiled")
    limit = kp.loadability(name, q_limits=q_limits)
    error, beyond = judge(name, limit, q_limits=q_limits)
    assert limit.factor == pytest.approx(factor, rel=1e-5)
    assert error < 1e-8
    assert beyond is None


def test_factors_that_fail_their_probe_give_way_to_pivoting(monkeypatch):
    factor = compiled_jacobian.block_lu.factor

    def spoilt(pattern, values, scratch):
        factor(pattern, values, scratch)
        values[0] *= 1 + 1e-6

    monkeypatch.setattr(compiled_jacobian.block_lu, "factor", spoilt)
    assert isinstance(tangents(kp.load_case("case118"), False)[1].jacobian, Jacobian)


def test_a_command_does_not_wait_for_the_compiler():
    program = """
import os, sys
os.environ.pop("KURAMOTO_ENGINE", None)
import kuramoto_plugin as kp
from kuramoto_plugin.grid.loadability import AcLimits
from kuramoto_plugin.grid.screening import Grid
for name in ("case300", "case300", "case1354pegase"):
    AcLimits.of(Grid(kp.load_case(name)), plotted=False)
assert "numba" not in sys.modules
kp.loadability("case1354pegase")
assert "numba" in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
