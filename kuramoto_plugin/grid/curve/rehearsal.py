"""A tiny job that compiles the curve's kernels into the cache. It calls no plugin."""

from dataclasses import replace

from pypower.api import case9

from kuramoto_plugin.cases import check_case
from kuramoto_plugin.grid.curve.compiled_jacobian import Kernels
from kuramoto_plugin.grid.curve.continuation import follow
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solution import AcSolution


def curve() -> None:
    solution = AcSolution.of(check_case(case9()), Settings.of("reference", True, None))
    ramp = Ramp.of(solution.system, solution.controls)
    follow(replace(ramp, kernels=Kernels(ramp.system)), solution.point)
