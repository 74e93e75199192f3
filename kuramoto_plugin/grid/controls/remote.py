"""Plants that hold the voltage of a bus other than their own."""

from dataclasses import dataclass

import numpy as np
from pypower.idx_gen import VG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.controls.loop import Control, Position
from kuramoto_plugin.grid.equations.regulation import Groups
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System

# In percent. A plant that regulates its own bus has the first, and none has less than the second.
_FULL_SHARE, _LEAST_SHARE = 100.0, 0.01


@dataclass(frozen=True)
class RemoteRegulation(Control):
    """The plants that regulate one bus form a group, with the set point of the first of them."""

    name = "remote"
    groups: Groups
    set_points: Floats

    @classmethod
    def among(
        cls,
        system: System,
        plants: Indices,
        targets: Indices,
        set_points: Floats,
        shares: Floats,
        offsets: Floats,
    ) -> "RemoteRegulation":
        """From the remote ``plants``. A plant at a regulated bus joins those that regulate it."""
        aims, wanted = np.arange(system.size), system.set_points.copy()
        weights = np.full(system.size, _FULL_SHARE)
        aims[plants], wanted[plants], weights[plants] = targets, set_points, shares
        is_member = system.regulated & ~system.references & np.isin(aims, targets)
        members = np.flatnonzero(is_member)
        _, firsts, group = np.unique(aims[members], return_index=True, return_inverse=True)
        wanted[members] = wanted[members[firsts]][group]
        weights = np.maximum(weights, _LEAST_SHARE) * is_member
        aims = np.where(is_member, aims, np.arange(system.size))
        return cls(Groups(aims, weights, offsets * is_member), wanted)

    def prepared(self, system: System) -> System:
        set_points = np.where(self.groups.members, self.set_points, system.set_points)
        return system.changed(groups=self.groups, set_points=set_points)

    def written(self, case: Case, system: System, state: State, position: Position) -> Case:
        units, gen = system.generators, case["gen"].copy()
        moved = self.groups.members[units.buses]
        gen[units.rows[moved], VG] = state.magnitudes[units.buses[moved]]
        return case | {"gen": gen}
