"""Loads that follow their own voltage, by their parts of constant current and admittance."""

from dataclasses import dataclass

from pypower.idx_bus import PD, QD

from kuramoto_plugin.cases import Case
from kuramoto_plugin.grid.controls.loop import Control, Position
from kuramoto_plugin.grid.equations.regulation import VaryingLoads
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System


@dataclass(frozen=True)
class ZipLoads(Control):
    name = "loads"
    loads: VaryingLoads

    def prepared(self, system: System) -> System:
        return system.changed(varying=self.loads)

    def written(self, case: Case, system: System, state: State, position: Position) -> Case:
        bus, extra = case["bus"].copy(), self.loads.at(state.magnitudes) * case["baseMVA"]
        bus[system.bus_rows, PD] += extra.real
        bus[system.bus_rows, QD] += extra.imag
        return case | {"bus": bus}
