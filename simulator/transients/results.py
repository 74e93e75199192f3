"""What ``transient`` and ``stability`` return."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.checks import check_count
from kuramoto_plugin.core.results import Result, jsonable


@dataclass(frozen=True, repr=False, eq=False)
class _OfMachines(Result):
    approximated_mw: float
    """The output of the units with a model that was missing or left out."""
    estimate: bool
    """The machines are typical ones, and not the grid's own."""
    notes: tuple[str, ...] = field(repr=False)
    """A sentence for each thing that was left out, assumed or widened."""
    _remarks: tuple[str, ...]
    """The notes that were no warning."""
    _least_frequency: float
    """Below it, a run in synchronism is no all-clear."""
    _case: Case


@dataclass(frozen=True, repr=False, eq=False)
class Trajectories(_OfMachines):
    """The fields of a ``TransientRun``, which adds the figure."""

    stable: bool
    """The run reached its end in synchronism."""
    peak_spread: float
    """The largest difference between two rotor angles of one island at any moment."""
    nadir: float
    """The lowest frequency of the centre of inertia, in Hz."""
    damping_ratio: float
    """Of the swing with the most energy. NaN if the run shows none, or is not stable."""
    slipping: Indices = field(repr=False)
    """The generator rows that parted from the rest."""
    reason: str = field(repr=False)
    t: Floats = field(repr=False)
    """Seconds. The first sample is of the grid at rest, and the last is where the run ended."""
    rotor_angles: Floats = field(repr=False)
    """By sample and generator row, in a frame that turns at nominal speed. NaN for a unit that
    does not run or has no machine model."""
    frequency: Floats = field(repr=False)
    """Each rotor's speed in Hz, likewise."""
    voltages: Complexes = field(repr=False)
    """By sample and bus row. NaN for a bus that was not energized, and 0 once one is cut off."""
    _inertias: Floats
    """By generator row."""

    def to_dict(self) -> dict[str, Any]:
        """JSON has no complex numbers, so ``voltages`` has a ``real`` and an ``imag`` table."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        parts = {"real": self.voltages.real, "imag": self.voltages.imag}
        return jsonable(public | {"voltages": parts})


@dataclass(frozen=True, repr=False, eq=False)
class StabilityTable(_OfMachines):
    """An entry for each outage: its worst run, with the fields of a ``TransientRun``."""

    outages: Sequence[Outage]
    index: Indices
    """Each entry's place in the list of outages."""
    fault_bus: Indices
    """The bus row of the worst fault, or −1 for none."""
    stable: Mask
    failed: Mask
    """The solver gave up, so the entry is not known to be stable or unstable."""
    clearing_time: Floats
    """The least of the outage's buses. NaN if it was not asked for, or a run failed."""
    peak_spread: Floats
    nadir: Floats
    damping_ratio: Floats
    end_time: Floats
    """When synchronism was lost, or else ``t_end``."""
    slipping: NDArray[np.object_]
    reason: NDArray[np.object_]
    lost_mw: Floats
    """The load that the outage cuts off."""
    lost_generation_mw: Floats
    _skipped: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, entries: slice | ArrayLike) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[entries])  # type: ignore[index]
        assert isinstance(self.outages, OutageList)
        columns = ((column.name, getattr(self, column.name)) for column in fields(self))
        taken: dict[str, Any] = {n: v[chosen] for n, v in columns if isinstance(v, np.ndarray)}
        return replace(self, outages=self.outages.take(chosen), **taken)

    def __repr__(self) -> str:
        counts = f"{len(self)} outages, {self._lost_count} lose synchronism"
        counts += f", {self.failed.sum()} failed" * bool(self.failed.any())
        counts += f", {len(self._skipped)} skipped" * bool(self._skipped)
        return f"StabilityTable({counts}{', an estimate' * self.estimate})"

    @property
    def _lost_count(self) -> int:
        """How many entries lose synchronism. A run that failed is not known to."""
        return int((~self.stable & ~self.failed).sum())

    def worst(self, n: int = 10) -> Self:
        """The ``n`` worst entries, worst first.

        Those that lose synchronism lead, and then runs that failed. Within each kind the order is
        by clearing time, by how soon synchronism is lost, by damping to 0.1%, and by nadir.
        """
        damping = np.nan_to_num(self.damping_ratio.round(3), nan=np.inf)
        lost_at = np.where(self.stable, 0.0, self.end_time)
        kind = 2 * self.stable + self.failed
        order = np.lexsort((self.nadir, damping, lost_at, np.nan_to_num(self.clearing_time), kind))
        return self[order[: check_count("n", n, least=0)]]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"outages": jsonable(list(self.outages))}
