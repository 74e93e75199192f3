"""A baseline with the engine that is chosen for it."""

import threading
from typing import Any

import numpy as np

from kuramoto_plugin.contingency.engines.plain import PlainEngine
from kuramoto_plugin.contingency.engines.protocol import Engine
from kuramoto_plugin.contingency.inputs.outages import OutageList
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.engine_choice import EngineChoice

_KERNELS = {
    "lossless": "kuramoto_plugin.contingency.engines.lossless.kernels.screen.screen",
    "ac": "kuramoto_plugin.contingency.engines.ac.kernels.solving.solve",
}
_NOTICE = "Compiling the kernels for large jobs. This takes about a minute, once on a machine."
_CHOICES = {mode: EngineChoice(kernel, 10.0, _NOTICE) for mode, kernel in _KERNELS.items()}
# The plain engine's seconds for an entry: so many, and so many more for each bus.
_PLAIN_SECONDS = {"lossless": (2e-3, 2e-6), "ac": (6e-3, 1.2e-5)}

_BUILDING = threading.Lock()


def mode_of(baseline: Baseline) -> str:
    return "ac" if baseline.options.ac else "lossless"


def prefers_compiled(mode: str, entries: int, buses: int) -> bool:
    fixed, per_bus = _PLAIN_SECONDS[mode]
    return _CHOICES[mode].prefers_compiled(entries * (fixed + per_bus * buses))


class Solver:
    """A baseline and its engine, which is built once in each process that needs it."""

    def __init__(self, baseline: Baseline, compiled: bool) -> None:
        self.baseline, self.compiled = baseline, compiled
        self._engine: Engine | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.baseline, self.compiled)

    def run(
        self,
        outages: OutageList,
        threads: int,
        scenarios: tuple[Indices, Floats] | None = None,
    ) -> Outcomes:
        """``scenarios`` is a row for each outage, of a table of changes to the lossless model."""
        baseline = self.baseline
        none = (
            np.zeros(len(outages), dtype=np.intp),
            np.empty((0, len(baseline.solution.case["bus"]))),
        )
        found = self._built().run(baseline.rule.expanded(outages), *(scenarios or none), threads)
        return baseline.finish(found)

    def intact(self, changes: Complexes, threads: int) -> Outcomes:
        return self.baseline.finish(self._built().intact(changes, threads), intact=True)

    def _built(self) -> Engine:
        with _BUILDING:
            build = _compiled_engine if self.compiled else PlainEngine
            self._engine = self._engine or build(self.baseline)
            return self._engine


def _compiled_engine(baseline: Baseline) -> Engine:
    _CHOICES[mode_of(baseline)].announce_loading()
    from kuramoto_plugin.contingency.engines.compiled import CompiledEngine  # it imports numba

    return CompiledEngine(baseline)
