"""Many injection patterns on one grid."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.lists.scenario_changes import read_scenario_changes
from kuramoto_plugin.lists.scenario_profiles import read_profiles


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    """Scenarios in a form about the size of their file, expanded a few at a time. It pickles."""

    labels: tuple[str, ...] = field(repr=False)
    bus_count: int
    _change_of: Callable[[int], Floats] = field(repr=False)

    def __len__(self) -> int:
        return len(self.labels)

    def injections(self, start: int, stop: int) -> Floats:
        """The change from the base case in generation minus load, in MW.

        There is a row for each scenario in the slice ``start:stop`` and a column for each row of
        the bus table. Isolated buses have zeros.
        """
        indices = range(len(self))[start:stop]
        changes = np.empty((len(indices), self.bus_count))
        for row, index in enumerate(indices):
            changes[row] = self._change_of(index)
        return changes


def read_scenarios(path: Path, case: Case) -> ScenarioTable:
    """The scenarios in a ``.m`` change table or a CSV file of profiles, in the file's order."""
    read = read_scenario_changes if path.suffix.lower() == ".m" else read_profiles
    labels, change_of = read(path, case)
    return ScenarioTable(tuple(labels), len(case["bus"]), change_of)
