"""Choose between the plain engine, which starts at once, and the compiled one, which is fast."""

import logging
import threading
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from kuramoto_plugin.contingency.baseline import Baseline
from kuramoto_plugin.contingency.outages import OutageList
from kuramoto_plugin.contingency.plain_engine import PlainEngine
from kuramoto_plugin.contingency.records import Outcomes
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.compiling import forced_engine, is_cached

if TYPE_CHECKING:
    from kuramoto_plugin.contingency.engine import Engine

Mode: TypeAlias = Literal["lossless", "ac"]

_KERNELS = {
    "lossless": "kuramoto_plugin.contingency.kernels.screen.screen",
    "ac": "kuramoto_plugin.contingency.kernels.ac.solve",
}
# The plain engine's seconds for an entry: so many, and so many more for each bus.
_PLAIN_SECONDS = {"lossless": (2e-3, 2e-6), "ac": (6e-3, 1.2e-5)}
_LOADING_SECONDS = 1.0
# Less than compiling takes, since that is paid only once on a machine.
_COMPILING_SECONDS = 10.0

_spent = dict.fromkeys(_KERNELS, 0.0)
_loaded: set[Mode] = set()
_BUILDING = threading.Lock()


def mode_of(baseline: Baseline) -> Mode:
    return "ac" if baseline.options.ac else "lossless"


def prefers_compiled(mode: Mode, entries: int, buses: int) -> bool:
    """The plain engine serves until this process would have spent more in it than on the wait."""
    if (forced := forced_engine()) or mode in _loaded:
        return forced != "plain"
    fixed, per_bus = _PLAIN_SECONDS[mode]
    _spent[mode] += entries * (fixed + per_bus * buses)
    return _spent[mode] > (_LOADING_SECONDS if is_cached(_KERNELS[mode]) else _COMPILING_SECONDS)


class Solver:
    """A baseline and its engine, which is built once in each process that needs it."""

    def __init__(self, baseline: Baseline, compiled: bool) -> None:
        self.baseline, self.compiled = baseline, compiled
        self._engine: Engine | PlainEngine | None = None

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
        none = np.zeros(len(outages), dtype=np.intp), np.empty((0, len(baseline.grid.case["bus"])))
        found = self._built().run(baseline.rule.expanded(outages), *(scenarios or none), threads)
        return baseline.finish(found)

    def intact(self, changes: Complexes, threads: int) -> Outcomes:
        return self.baseline.finish(self._built().intact(changes, threads), intact=True)

    def _built(self) -> "Engine | PlainEngine":
        with _BUILDING:
            build = _compiled_engine if self.compiled else PlainEngine
            self._engine = self._engine or build(self.baseline)
            return self._engine


def _compiled_engine(baseline: Baseline) -> "Engine":
    mode = mode_of(baseline)
    if mode not in _loaded and not is_cached(_KERNELS[mode]):
        logging.getLogger("kuramoto_plugin").warning(
            "Compiling the kernels for large jobs. This takes about a minute, once on a machine."
        )
    from kuramoto_plugin.contingency.engine import Engine  # numba is slow to import

    _loaded.add(mode)
    return Engine(baseline)
