"""A baseline with the engine that is chosen for it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np

from kuramoto_plugin.cases import varying_loads
from kuramoto_plugin.contingency.engines.plain import PlainEngine
from kuramoto_plugin.contingency.engines.protocol import Engine
from kuramoto_plugin.contingency.inputs.outages import OutageList
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.compiling import is_cached, rehearsing
from kuramoto_plugin.core.engine_choice import EngineChoice
from kuramoto_plugin.lists.changes import Change

_KERNELS = {
    "lossless": "kuramoto_plugin.contingency.engines.lossless.kernels.screen.screen",
    "ac": "kuramoto_plugin.contingency.engines.ac.kernels.solving.solve",
}
_NOTICE = "Compiling the kernels for large jobs. This takes about 20 seconds, once on a machine."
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
        baseline, count = self.baseline, len(outages)
        none = np.zeros(count, dtype=np.intp), np.empty((0, len(baseline.solution.case["bus"])))
        (rows, changes), given = scenarios or none, outages
        outages = baseline.rule.expanded(given)
        if outages.changes is None:
            with self._ready(threads) as engine:
                return baseline.finish(engine.run(outages, rows, changes, threads))

        has_changes, is_apart = np.zeros((2, count), dtype=bool)
        for place, own in outages.changing():
            has_changes[place], is_apart[place] = True, not self._suits_the_kernels(own)
        is_apart |= has_changes & (np.diff(outages.generators.starts) > 0)
        together = np.flatnonzero(~is_apart)
        with self._ready(threads) as engine:
            found = engine.run(outages.take(together), rows[together], changes, threads)
        found = baseline.finish(found)
        if is_apart.any():
            found = Outcomes.blank(count).replaced(together, found)
        # The kernels would count the load of a stranded bus as it was before its change.
        apart = np.flatnonzero(is_apart | (has_changes & found.rows["islanded"] & self.compiled))
        alone = []
        for place in apart[:, np.newaxis]:
            own_baseline = baseline.restoring((one := given.take(place))[0])
            entry = PlainEngine(own_baseline).run(one, rows[place], changes)
            alone.append(own_baseline.finish(entry))
        return found.replaced(apart, Outcomes.joined(alone)) if alone else found

    def intact(self, stopped: OutageList, changes: Complexes, threads: int) -> Outcomes:
        """As an engine's. The baseline that they are to refer to has yet to finish them."""
        with self._ready(threads) as engine:
            return engine.intact(stopped, changes, threads)

    def _suits_the_kernels(self, changes: tuple[Change, ...]) -> bool:
        """They take changes of constant power, away from the references."""
        is_plain = self._plain_buses
        return all(
            one.kind in ("load", "injection")
            and is_plain[one.row]
            and (one.to is None or is_plain[one.to])
            for one in changes
        )

    @cached_property
    def _plain_buses(self) -> list[bool]:
        system, settings = self.baseline.solution.system, self.baseline.options.settings
        is_plain = np.zeros(len(system.case["bus"]), dtype=bool)
        is_plain[system.bus_rows[~system.references]] = True
        if "loads" in settings.controls:
            is_plain[varying_loads(system.case).buses] = False
        return is_plain.tolist()

    @contextmanager
    def _ready(self, threads: int) -> Iterator[Engine]:
        """While the first AC job compiles its kernels, another process does the screen's."""
        is_first = self.compiled and not self._engine and not _CHOICES["ac"].is_loaded
        shares = is_first and threads > 1 and self.baseline.options.ac
        with (
            rehearsing("kuramoto_plugin.contingency.engines.rehearsal:lossless")
            if shares and not any(map(is_cached, _KERNELS.values()))
            else nullcontext()
        ):
            yield self._built()

    def _built(self) -> Engine:
        with _BUILDING:
            build = _compiled_engine if self.compiled else PlainEngine
            self._engine = self._engine or build(self.baseline)
            return self._engine


def _compiled_engine(baseline: Baseline) -> Engine:
    _CHOICES[mode_of(baseline)].announce_loading()
    from kuramoto_plugin.contingency.engines.compiled import CompiledEngine  # it imports numba

    return CompiledEngine(baseline)
