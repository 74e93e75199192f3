"""Switched shunts: those that move in steps, and those that hold a voltage continuously."""

import numpy as np

from kuramoto_plugin.cases import (
    Case,
    Frozen,
    SwitchedShunts,
    describe_bus,
    move_shunts,
    switched_shunts,
)
from kuramoto_plugin.core.arrays import Floats, Indices, sums
from kuramoto_plugin.grid.controls.loop import Control, Position, Review
from kuramoto_plugin.grid.controls.reactive_limits import Held, ReactiveLimits
from kuramoto_plugin.grid.controls.remote import LEAST_SHARE, out_of_reach, reaches
from kuramoto_plugin.grid.controls.steps import Bands, Stepper
from kuramoto_plugin.grid.equations.regulation import Groups, VaryingLoads
from kuramoto_plugin.grid.equations.state import State, surplus
from kuramoto_plugin.grid.equations.system import System

# A continuous shunt this close to an end of its range, in per unit, starts there.
_AT_THE_END = 1e-9


class DiscreteShunts(Stepper):
    """Banks of capacitors and reactors. Those of one regulated bus switch one at a time."""

    name, moves_together = "shunts", False

    def __init__(self, system: System, bands: Bands) -> None:
        given, index = switched_shunts(system.case), system.index
        self._system, self._given, usable, frozen = system, given, [], list(given.frozen)
        for shunt in np.flatnonzero(~given.is_continuous & (index[given.buses] >= 0)).tolist():
            own, target = index[given.buses[shunt]], index[given.regulated[shunt]]
            if target < 0 or system.islands[own] != system.islands[target]:
                frozen.append(_frozen(system, given, shunt, "its regulated bus is cut off"))
            elif bands.join(target, given.low[shunt], given.high[shunt]):
                usable.append(shunt)
            else:
                reason = "its band has nothing in common with another device's at that bus"
                frozen.append(_frozen(system, given, shunt, reason))
        self._chosen = chosen = np.array(usable, dtype=np.intp)
        self.buses, self.frozen = index[given.buses[chosen]], tuple(frozen)
        levels, present = [given.levels[shunt] for shunt in chosen], given.present[chosen]
        super().__init__(
            index[given.regulated[chosen]], bands, np.ones(len(chosen)), levels, present
        )

    def name_of(self, device: int) -> str:
        return name_shunt(self._system.case, self._given.buses[self._chosen[device]])

    def applied(self, system: System, position: Position) -> System:
        change = (self.values(position) - self.values(self.initial)) / system.case["baseMVA"]
        if not change.any():
            return system
        return system.drawing(VaryingLoads.of_shunts(sums(self.buses, change, system.size)))

    def written(self, case: Case, system: System, state: State, position: Position) -> Case:
        return _with_outputs(case, self._chosen, self.values(position))


class ContinuousShunts(Control):
    """Each holds the middle of its band as a unit would, between limits that grow with V².

    Its position is its bus's, as for reactive limits. It stays frozen where units are in charge.
    """

    name = "continuous shunts"

    def __init__(self, system: System) -> None:
        """``system`` has been prepared for the plants' remote regulation."""
        given, index, size = switched_shunts(system.case), system.index, system.size
        chosen = np.flatnonzero(given.is_continuous & (index[given.buses] >= 0))
        buses, targets = index[given.buses[chosen]], index[given.regulated[chosen]]
        aims = np.full(size, -1)
        aims[buses[::-1]] = targets[::-1]  # the first shunt of a bus decides for it
        is_taken = system.regulated[buses] | (system.holds_voltage[targets] & (targets >= 0))
        is_taken |= aims[buses] != targets
        acts = reaches(system, np.where(is_taken, -1, buses), targets)
        self.frozen = tuple(
            Frozen(
                name_shunt(system.case, given.buses[shunt]),
                "another device holds that voltage"
                if taken
                else out_of_reach(system.case, given.regulated[shunt]),
                not taken,
            )
            for shunt, taken in zip(chosen[~acts], is_taken[~acts], strict=True)
        )
        self._chosen, self._at, targets = chosen[acts], buses[acts], targets[acts]
        self._ends = np.array([given.levels[shunt][[0, -1]] for shunt in self._chosen]).reshape(
            -1, 2
        )
        room = (self._ends - given.present[self._chosen, None]) / system.case["baseMVA"]
        has_shunt = np.isin(np.arange(size), self._at)
        self.low = np.where(has_shunt, sums(self._at, room[:, 0], size), -np.inf)
        """For each bus, the least susceptance that its shunts may add to their present one."""
        self.high = np.where(has_shunt, sums(self._at, room[:, 1], size), np.inf)
        self.initial = (1 * (self.high < _AT_THE_END) - (self.low > -_AT_THE_END)).astype(np.int8)

        self.buses = np.flatnonzero(has_shunt)
        self.targets = aims[self.buses]
        middles = np.zeros(size)
        middles[targets[::-1]] = ((given.low + given.high) / 2)[self._chosen[::-1]]
        self.set_points = middles[self.targets]
        shares = sums(self._at, given.shares[self._chosen], size)[self.buses]
        self._shares = np.maximum(shares, LEAST_SHARE)

    def __len__(self) -> int:
        return len(self._chosen)

    def prepared(self, system: System) -> System:
        regulated, set_points = system.regulated.copy(), system.set_points.copy()
        regulated[self.buses], set_points[self.buses] = True, self.set_points
        groups, shared = (
            system.groups,
            np.isin(self.targets, self.targets[self.targets != self.buses]),
        )
        if shared.any():
            members = self.buses[shared], self.targets[shared], self._shares[shared]
            groups = (groups or Groups.none(system.size)).joined(*members)
        return system.changed(regulated=regulated, set_points=set_points, groups=groups)

    def applied(self, system: System, position: Held) -> System:
        if not position.any():
            return system
        at_ends = VaryingLoads.of_shunts(ReactiveLimits(self.low, self.high).extra(position))
        return system.changed(regulated=system.regulated & (position == 0)).drawing(at_ends)

    def review(self, system: System, state: State, position: Held) -> Review:
        squares = state.magnitudes**2
        return ReactiveLimits(self.low * squares, self.high * squares).review(
            system, state, position
        )

    def written(self, case: Case, system: System, state: State, position: Held) -> Case:
        """The shunts of one bus end at the same part of their ranges."""
        at = self._at
        added = surplus(system, state).imag[at] / state.magnitudes[at] ** 2
        parts = np.clip((added - self.low[at]) / (self.high - self.low)[at], 0.0, 1.0)
        parts = np.where(position[at], position[at] > 0, parts)
        return _with_outputs(
            case, self._chosen, self._ends[:, 0] + parts * np.ptp(self._ends, axis=1)
        )


def name_shunt(case: Case, bus_row: int) -> str:
    return f"the switched shunt at {describe_bus(case, bus_row)}"


def _frozen(system: System, given: SwitchedShunts, shunt: int, reason: str) -> Frozen:
    return Frozen(name_shunt(system.case, given.buses[shunt]), reason, True)


def _with_outputs(case: Case, chosen: Indices, mvar: Floats) -> Case:
    shunts = switched_shunts(case)
    outputs = shunts.present.copy()
    outputs[chosen] = mvar
    move_shunts(case := dict(case), shunts, outputs)
    return case
