"""Many injection patterns on one grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.core.arrays import Complexes, Floats
from kuramoto_plugin.files.text import format_suffix
from kuramoto_plugin.lists.commitment import Commitment
from kuramoto_plugin.lists.scenario_changes import ChangeReplay, read_scenario_changes
from kuramoto_plugin.lists.scenario_profiles import Profiles, read_profiles


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    """Scenarios in a form about the size of their file, expanded a few at a time. It pickles."""

    labels: tuple[str, ...] = field(repr=False)
    bus_count: int
    _change_of: Callable[[int], Floats | Complexes] = field(repr=False)
    ac_caveat: str = ""
    """What an AC solution of these scenarios misses, for a warning."""
    _outputs_of: Callable[[int], Floats] | None = field(default=None, repr=False)
    commitment: Commitment | None = field(default=None, repr=False)
    """None unless some scenario starts or stops a unit."""

    def __len__(self) -> int:
        return len(self.labels)

    def injections(self, start: int, stop: int) -> Floats:
        """The active part of ``powers``."""
        return self.powers(start, stop).real.copy()

    def powers(self, start: int, stop: int) -> Complexes:
        """The change from the base case in generation minus load, in MW and MVAr.

        There is a row for each scenario in the slice ``start:stop`` and a column for each row of
        the bus table. Isolated buses have zeros. Units that control a voltage add no MVAr.
        """
        return self.powers_of(range(len(self))[start:stop])

    def powers_of(self, indices: Sequence[int]) -> Complexes:
        changes = np.empty((len(indices), self.bus_count), dtype=np.complex128)
        for row, index in enumerate(indices):
            changes[row] = self._change_of(index)
        return changes

    def outputs(self, index: int) -> Floats | None:
        """A scenario's change in MW for each generator row, or None if that is not known.

        A unit that is off counts as 0 MW.
        """
        return self._outputs_of(index) if self._outputs_of else None


def read_scenarios(path: Path, case: Case) -> ScenarioTable:
    """The scenarios in a ``.m`` change table or a table of profiles, in the file's order."""
    size = len(case["bus"])
    if format_suffix(path) == ".m":
        labels, replay = read_scenario_changes(path, case)
        source: ChangeReplay | Profiles = replay
        commitment, caveat = replay.commitment(case)
    else:
        labels, profiles = read_profiles(path, case)
        source, commitment, caveat = profiles, profiles.commitment, profiles.caveat
    switching = commitment if commitment.switches else None
    return ScenarioTable(tuple(labels), size, source, caveat, source.outputs, switching)
