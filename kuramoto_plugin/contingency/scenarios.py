"""Injection patterns on one grid, from an array or from a file."""

import hashlib
import os
from typing import TypeAlias

from numpy.typing import ArrayLike
from pypower.idx_bus import PD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG

from kuramoto_plugin.cases import Case, bus_rows, locate
from kuramoto_plugin.core.arrays import Floats, sums
from kuramoto_plugin.core.checks import check_array
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.system import System
from kuramoto_plugin.lists.scenarios import ScenarioTable, read_scenarios

ScenariosLike: TypeAlias = ArrayLike | str | os.PathLike[str]
"""Generation less load in MW, with a column for each bus row; or the path of a table."""

_VALUES_AT_ONCE = 2**21


def check_scenarios(case: Case, scenarios: ScenariosLike) -> ScenarioTable:
    if isinstance(scenarios, str | os.PathLike):
        return read_scenarios(locate(scenarios), case)
    size = len(case["bus"])
    changes = check_array("scenarios", scenarios, (None, size))
    if not len(changes):
        raise InputError("scenarios has no rows")
    running = case["gen"][case["gen"][:, GEN_STATUS] > 0]
    changes -= sums(bus_rows(case, running[:, GEN_BUS]), running[:, PG], size) - case["bus"][:, PD]
    labels = tuple(str(number) for number in range(1, len(changes) + 1))
    return ScenarioTable(labels, size, changes.__getitem__)


def most_at_once(scenarios: ScenarioTable) -> int:
    """How many scenarios may be expanded together."""
    return max(16, _VALUES_AT_ONCE // scenarios.bus_count)


def digest(scenarios: ScenarioTable) -> bytes:
    found, step = hashlib.sha256(ascii(scenarios.labels).encode()), most_at_once(scenarios)
    for start in range(0, len(scenarios), step):
        found.update(scenarios.injections(start, start + step).astype("<f8").tobytes())
    return found.digest()


def share_imbalance(system: System, changes: Floats) -> None:
    """Have a distributed slack make up for each scenario's change, island by island."""
    for change in changes:
        surplus = sums(system.islands, change[system.bus_rows])
        change[system.bus_rows] -= system.shares * surplus[system.islands]
