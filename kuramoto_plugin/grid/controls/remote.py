"""Plants that hold the voltage of a bus other than their own."""

import numpy as np
from pypower.idx_bus import VM
from pypower.idx_gen import VG

from kuramoto_plugin.cases import Case, Frozen, describe_bus, remote_plants
from kuramoto_plugin.core.arrays import Indices, Mask, sums
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.controls.loop import Control, Position
from kuramoto_plugin.grid.equations.regulation import Groups
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System

# In percent. A plant that regulates its own bus has the first, and none has less than the second.
_FULL_SHARE = 100.0
LEAST_SHARE = 0.01
# Solvers stop this far from a remote set point, and closing the gap can take a great deal of Q.
_MET = 5e-4


class RemoteRegulation(Control):
    """The plants that regulate one bus form a group, with the set point of the first of them.

    They divide their reactive power by their shares. ``as_stored`` keeps a file's solution instead:
    they divide only the change from it, and a set point that it nearly meets counts as met.
    """

    name = "remote"

    def __init__(self, system: System, as_stored: bool = False) -> None:
        given, index, size = remote_plants(system.case), system.index, system.size
        plants, targets = index[given.buses], index[given.regulated]
        is_plant = system.regulated & ~system.references
        runs = (plants >= 0) & is_plant[plants]
        acts = runs & reaches(system, np.where(runs, plants, -1), targets)
        self.frozen = (
            *given.frozen,
            *(
                Frozen(
                    f"the remote control of the plant at {describe_bus(system.case, row)}",
                    out_of_reach(system.case, regulated),
                    True,
                )
                for row, regulated in np.column_stack(given[:2])[runs & ~acts].tolist()
            ),
        )
        plants, targets, wanted = plants[acts], targets[acts], given.set_points[acts]
        if as_stored:
            stored = system.case["bus"][given.regulated[acts], VM]
            wanted = np.where(np.abs(stored - wanted) < _MET, stored, wanted)

        aims, shares = np.arange(size), np.full(size, _FULL_SHARE)
        self.set_points = system.set_points.copy()
        aims[plants], self.set_points[plants], shares[plants] = targets, wanted, given.shares[acts]
        is_member = is_plant & np.isin(aims, targets)  # with the plants at the targets themselves
        members = np.flatnonzero(is_member)
        _, firsts, group = np.unique(aims[members], return_index=True, return_inverse=True)
        self.set_points[members] = self.set_points[members[firsts]][group]
        scheduled = sums(system.generators.buses, system.generators.output.imag, size)
        offsets = scheduled * is_member * (not as_stored)
        self.groups = Groups(aims, np.maximum(shares, LEAST_SHARE) * is_member, offsets)

    def __len__(self) -> int:
        return int(self.groups.members.sum())

    def prepared(self, system: System) -> System:
        if not len(self):
            return system
        return system.changed(groups=self.groups, set_points=self.set_points)

    def written(self, case: Case, system: System, state: State, position: Position) -> Case:
        units, gen = system.generators, case["gen"].copy()
        moved = self.groups.members[units.buses]
        gen[units.rows[moved], VG] = state.magnitudes[units.buses[moved]]
        return case | {"gen": gen}


def reaches(system: System, sources: Indices, targets: Indices) -> Mask:
    """Whether reactive power at each source can move its target's voltage. −1 stands for no bus.

    It cannot if every path between them passes a bus whose voltage something else holds.
    """
    is_pair = (sources >= 0) & (targets >= 0)
    is_held = system.holds_voltage
    is_held[sources[is_pair]] = False
    is_held[targets[is_pair]] = True
    tails, heads = system.branches.tails, system.branches.heads
    is_open = ~(is_held[tails] | is_held[heads])
    regions = components(system.size, tails[is_open], heads[is_open])
    borders = np.concatenate(
        [regions[tails] * system.size + heads, regions[heads] * system.size + tails]
    )
    is_beside = np.isin(regions[sources] * system.size + targets, borders) & ~is_held[sources]
    return is_pair & ~system.references[targets] & (is_beside | (sources == targets))


def out_of_reach(case: Case, row: int) -> str:
    """Why a device is frozen whose regulated bus is this row, and does not answer to it."""
    return f"its regulated {describe_bus(case, row)} is cut off, or behind a voltage that is held"
