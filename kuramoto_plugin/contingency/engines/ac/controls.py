"""The base case's controls, as tables for the kernels."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from pypower.idx_gen import VG
from scipy import sparse
from scipy.sparse import csgraph

from kuramoto_plugin.cases import remote_plants, switched_shunts, tap_changers
from kuramoto_plugin.contingency.engines.ac.kernels.devices import CONTROL, HAZARD, STEPPER, Devices
from kuramoto_plugin.contingency.engines.layout import Layout
from kuramoto_plugin.core.arrays import Complexes, Indices, Mask
from kuramoto_plugin.core.kernels import sparse_lu
from kuramoto_plugin.core.kernels.sparse_lu import Pattern
from kuramoto_plugin.core.kernels.vectors import Table, table
from kuramoto_plugin.grid.controls.shunts import ContinuousShunts, DiscreteShunts
from kuramoto_plugin.grid.controls.steps import Stepper
from kuramoto_plugin.grid.controls.taps import TapChangers
from kuramoto_plugin.grid.equations.regulation import Groups, VaryingLoads
from kuramoto_plugin.grid.solution import AcSolution

# With less, plants would share less exactly. With more, they would find their set point slowly.
_DROOP = 0.02

_Hazard: TypeAlias = tuple[int, int, int, int]
"""The fields of ``HAZARD``."""


class ControlTables:
    """Arguments and private methods go by the system's numbering, and the rest by the layout's."""

    def __init__(self, solution: AcSolution, layout: Layout) -> None:
        self._solution, self._layout, controls = solution, layout, solution.controls
        self.prepared = system = controls.prepared(solution.system)
        """The system with the controls' equations, in its own numbering."""
        self._groups = system.groups or Groups.none(system.size)
        self._branch_places = np.argsort(layout.branches)
        self._shunts, self._taps = controls.find(DiscreteShunts), controls.find(TapChangers)

        members = np.flatnonzero(self._groups.members)
        self._members = members[np.argsort(self._groups.targets[members], kind="stable")]
        self._targets = self._groups.targets[self._members]

    def pattern(self) -> Pattern:
        """That of the factors, with each member's target in its row."""
        layout, topology = self._layout, self._layout.topology
        if not len(self._members):
            return layout.pattern
        rows = np.concatenate([topology.tails, layout.positions[self._members]])
        columns = np.concatenate([topology.heads, layout.positions[self._targets]])
        return sparse_lu.analyse(layout.system.size, rows, columns)

    def tap_ladders(self) -> tuple[Indices, Complexes]:
        """For each level of each tap changer, its branch and that one's stamp."""
        if not (taps := self._taps):
            return np.empty(0, dtype=np.intp), np.empty((0, 4), dtype=np.complex128)
        old, at = self.prepared.branches, np.repeat(taps.branches, np.diff(taps.starts))
        moved = replace(
            old,
            taps=taps.levels,
            shifts=old.shifts[at],
            impedances=old.impedances[at] * taps.factors,
            charging=old.charging[at] / np.abs(taps.factors),
        )
        return self._branch_places[at], np.column_stack(moved.admittances())

    def devices(self, pattern: Pattern) -> Devices:
        if not self._solution.settings.controls:
            return Devices.none()
        steppers, susceptances = [np.empty(0, STEPPER)], np.empty(0)
        if shunts := self._shunts:
            present = np.repeat(shunts.values(shunts.initial), np.diff(shunts.starts))
            susceptances = (shunts.levels - present) / self.prepared.case["baseMVA"]
            steppers.append(self._steppers(shunts, shunts.buses, -1, 0))
        if taps := self._taps:
            tails, places = self.prepared.branches.tails[taps.branches], self._branch_places
            steppers.append(self._steppers(taps, tails, places[taps.branches], len(places)))
        firsts = np.unique(self._targets, return_index=True)[1]
        return Devices(
            controls=self._controls(pattern),
            group_starts=np.append(firsts, len(self._members)),
            members=self._layout.positions[self._members],
            steppers=np.concatenate(steppers, dtype=STEPPER),
            susceptances=susceptances,
            hazards=self._hazards(),
        )

    def _controls(self, pattern: Pattern) -> Table:
        size, positions, groups = self.prepared.size, self._layout.positions, self._groups
        loads = self.prepared.varying or VaryingLoads.of_shunts(np.zeros(size))
        held_by, largest = np.full(size, -1), np.zeros(size)
        held_by[self._targets] = np.unique(self._targets, return_inverse=True)[1]
        np.maximum.at(largest, groups.targets, groups.shares)
        droops = np.zeros(size)
        droops[self._members] = _DROOP * largest[self._targets] / groups.shares[self._members]
        return table(
            CONTROL,
            constant=loads.constants,
            current=loads.currents,
            admittance=loads.admittances,
            target=positions[groups.targets],
            slot=sparse_lu.slots(pattern, positions, positions[groups.targets]),
            group=np.where(groups.members, held_by[groups.targets], -1),
            held_by=held_by,
            share=groups.shares,
            droop=droops,
        )[self._layout.buses]

    def _steppers(self, of: Stepper, buses: Indices, branches: Indices | int, first: int) -> Table:
        return table(
            STEPPER,
            target=self._layout.positions[of.regulated],
            low=of.bands.low[of.regulated],
            high=of.bands.high[of.regulated],
            locked_at=of.bands.locked_at[of.regulated],
            bus=self._layout.positions[buses],
            branch=branches,
            direction=of.directions,
            initial=of.initial,
            count=np.diff(of.starts),
            ladder=first + of.starts[:-1],
        )[np.argsort(of.regulated, kind="stable")]

    def _hazards(self) -> Table:
        hazards = [*self._on_the_way_to_targets(), *self._in_disputed_bands()]
        hazards += ((-1, -1, bus, -1) for bus in np.flatnonzero(self._in_the_way()).tolist())
        if self._may_part_from_targets():
            hazards += ((branch, branch, -1, -1) for branch in range(len(self._branch_places)))
        branches, twins, buses, witnesses = np.array(hazards, dtype=np.intp).reshape(-1, 4).T
        places, positions = (
            np.append(self._branch_places, -1),
            np.append(self._layout.positions, -1),
        )
        return table(
            HAZARD,
            branch=places[branches],
            twin=places[twins],
            bus=positions[buses],
            witness=positions[witnesses],
        )

    def _may_part_from_targets(self) -> bool:
        """Could a split leave a shunt or a tap in one energized part, and its bus in another?"""
        system, shunts, taps = self.prepared, self._shunts, self._taps
        is_remote = bool(shunts and (shunts.buses != shunts.regulated).any())
        if taps:
            ends = system.branches.tails[taps.branches], system.branches.heads[taps.branches]
            is_remote |= bool((taps.regulated != ends).all(axis=0).any())
        return is_remote and system.references.sum() > len(system.leaders)

    def _on_the_way_to_targets(self) -> list[_Hazard]:
        """The branches of one path from each member to its target that passes no held voltage."""
        system, branches, hazards = self.prepared, self.prepared.branches, []
        is_remote = self._members != self._targets
        if not is_remote.any():
            return []
        pairs = np.sort(np.column_stack([branches.tails, branches.heads])).tolist()
        circuits: dict[tuple[int, int], list[int]] = {}
        for branch, (first, second) in enumerate(pairs):
            circuits.setdefault((first, second), []).append(branch)
        onward = None
        for member, bus in np.column_stack([self._members, self._targets])[is_remote].tolist():
            before: dict[int, int] | Indices = {bus: member}
            if (min(member, bus), max(member, bus)) not in circuits:
                if onward is None:
                    onward = sparse.diags(1.0 - system.holds_voltage) @ abs(system.admittance)
                before = csgraph.breadth_first_order(onward, member)[1]
            while bus != member and (last := int(before[bus])) >= 0:
                parallel = circuits[min(last, bus), max(last, bus)]
                hazards.append((parallel[0], parallel[-1], -1, member))
                bus = last
        return hazards

    def _in_disputed_bands(self) -> list[_Hazard]:
        """The devices whose bus would have another band without them."""
        system, acting = self.prepared, self._solution.settings.controls
        shunts, taps = switched_shunts(system.case), tap_changers(system.case)
        bands: dict[int, set[tuple[float, float]]] = {}
        for name, given in (("shunts", shunts), ("taps", taps)):
            targets = system.index[given.regulated].tolist() if name in acting else []
            for target, low, high in zip(targets, given.low, given.high, strict=False):
                bands.setdefault(target, set()).add((low, high))
        hazards = []
        if self._shunts:
            pairs = zip(self._shunts.buses, self._shunts.regulated, strict=True)
            hazards += [(-1, -1, bus, target) for bus, target in pairs if bus != target]
        if self._taps:
            pairs = zip(self._taps.branches, self._taps.regulated, strict=True)
            hazards += [(branch, branch, -1, target) for branch, target in pairs]
        return [hazard for hazard in hazards if len(bands[hazard[-1]]) > 1]

    def _in_the_way(self) -> Mask:
        """The buses without whose control a frozen device would act, or a set point would move."""
        system, groups, acting = self.prepared, self._groups, self._solution.settings.controls
        case, index, units = system.case, system.index, system.generators
        marked = np.zeros(system.size + 1, dtype=bool)  # the last stands for no bus
        if "shunts" in acting:
            given, shunts = switched_shunts(case), self._solution.controls.find(ContinuousShunts)
            buses, targets = (
                index[at[given.is_continuous]] for at in (given.buses, given.regulated)
            )
            aims = np.full(len(marked), -1)
            if shunts:
                aims[shunts.buses] = shunts.targets
            is_idle = (buses >= 0) & (aims[buses] != targets)
            if (buses != targets)[is_idle].any():
                return system.regulated
            marked[targets[is_idle]] = True
            if shunts:
                marked[shunts.targets[shunts.targets != shunts.buses]] = True
        if "remote" in acting:
            plants = remote_plants(case)
            buses, targets = index[plants.buses], index[plants.regulated]
            runs = (buses >= 0) & (self._solution.system.regulated & ~system.references)[buses]
            if (runs & (targets >= 0) & ~groups.members[buses]).any():
                return system.regulated
            wanted = system.set_points.copy()
            wanted[units.buses] = case["gen"][units.rows, VG]
            wanted[buses[runs]] = plants.set_points[runs]
            differs = groups.members & (np.abs(wanted - system.set_points) > 1e-7)
            marked[groups.targets[differs]] = True
        return system.regulated & marked[groups.targets]
