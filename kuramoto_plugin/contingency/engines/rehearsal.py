"""Tiny jobs that compile the outage kernels into the cache. They call no plugin."""

import numpy as np
from pypower.api import case9
from pypower.idx_bus import PD

from kuramoto_plugin.cases import check_case
from kuramoto_plugin.contingency.engines.compiled import CompiledEngine
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import OutageList
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings


def lossless() -> None:
    _run(Options())


def ac() -> None:
    _run(Options(ac=True, settings=Settings.of("reference", True, None)))


def _run(options: Options) -> None:
    case = check_case(case9())
    case["bus"][:, PD] *= 1.5  # so that some outages have no solution, and need the second kernel
    engine = CompiledEngine(Baseline.of(Grid(case, options.settings), options))
    outages = OutageList.of_branches(np.arange(len(case["branch"]))[:, np.newaxis])
    engine.run(outages, np.zeros(len(outages), dtype=np.intp), np.empty((0, len(case["bus"]))), 1)
