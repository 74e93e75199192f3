"""Loads that follow their own voltage, by their parts of constant current and admittance."""

import numpy as np

from kuramoto_plugin.cases import Case, move_loads, varying_loads
from kuramoto_plugin.grid.controls.loop import Control, Position
from kuramoto_plugin.grid.equations.regulation import VaryingLoads
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System


class ZipLoads(Control):
    """Voltage-dependent loads. They are part of the equations, and so have no positions."""

    name = "loads"

    def __init__(self, system: System) -> None:
        self.loads = loads_of(system.case, system)

    def __len__(self) -> int:
        return int(
            np.count_nonzero(self.loads.currents.astype(bool) | self.loads.admittances.astype(bool))
        )

    def prepared(self, system: System) -> System:
        return system.drawing(self.loads) if len(self) else system

    def written(self, case: Case, system: System, state: State, position: Position) -> Case:
        loads, magnitudes = varying_loads(case), np.ones(len(case["bus"]))
        magnitudes[loads.buses] = loads.voltages  # a bus that is not energized keeps its load
        magnitudes[system.bus_rows] = state.magnitudes
        move_loads(case := dict(case), magnitudes)
        return case


def loads_of(case: Case, system: System) -> VaryingLoads:
    """The varying loads of a case that has the system's rows."""
    rows, voltages, currents, admittances = varying_loads(case)
    by_row = np.zeros((3, len(case["bus"])), dtype=np.complex128)
    for total, part in zip(
        by_row, VaryingLoads.around(voltages, currents, admittances), strict=True
    ):
        np.add.at(total, rows, part / case["baseMVA"])
    return VaryingLoads(*by_row[:, system.bus_rows])
