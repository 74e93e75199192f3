"""Transformers whose tap changers keep a voltage in its band."""

from dataclasses import replace

import numpy as np
from pypower.idx_brch import TAP

from kuramoto_plugin.cases import Case, Frozen, describe_branch, move_taps, tap_changers
from kuramoto_plugin.core.arrays import Complexes
from kuramoto_plugin.grid.controls.loop import Position
from kuramoto_plugin.grid.controls.steps import Bands, Stepper
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System


class TapChangers(Stepper):
    """The transformers that regulate one bus step together, so that none circulates power."""

    name, moves_together = "taps", True

    def __init__(self, system: System, bands: Bands) -> None:
        given, branches, index = tap_changers(system.case), system.branches, system.index
        self._system, self._given, usable, frozen = system, given, [], list(given.frozen)
        places = np.searchsorted(branches.rows, given.branches)
        for tap in np.flatnonzero(np.isin(given.branches, branches.rows)).tolist():
            target, island = (
                index[given.regulated[tap]],
                system.islands[branches.tails[places[tap]]],
            )
            device = name_tap(system.case, given.branches[tap])
            if target < 0 or system.islands[target] != island:
                frozen.append(Frozen(device, "its regulated bus is cut off", True))
            elif bands.join(target, given.low[tap], given.high[tap]):
                usable.append(tap)
            else:
                reason = "its band has nothing in common with another device's at that bus"
                frozen.append(Frozen(device, reason, True))
        self._chosen = chosen = np.array(usable, dtype=np.intp)
        self.branches, self.frozen = places[chosen], tuple(frozen)
        ratios, present = [given.ratios[tap] for tap in chosen], branches.taps[self.branches]
        super().__init__(
            index[given.regulated[chosen]], bands, given.directions[chosen], ratios, present
        )
        factors = [
            np.interp(self.levels[start:end], given.ratios[tap], given.factors[tap])
            for tap, start, end in zip(chosen, self.starts[:-1], self.starts[1:], strict=True)
        ]
        self.factors: Complexes = np.concatenate([np.empty(0, dtype=np.complex128), *factors])
        """For each of ``levels``, the branch's impedance there over its present one."""

    def name_of(self, device: int) -> str:
        return name_tap(self._system.case, self._given.branches[self._chosen[device]])

    def applied(self, system: System, position: Position) -> System:
        if np.array_equal(position, self.initial):
            return system
        old, factors = system.branches, self.factors[self.starts[:-1] + position]
        taps, impedances, charging = old.taps.copy(), old.impedances.copy(), old.charging.copy()
        taps[self.branches] = self.values(position)
        impedances[self.branches] *= factors
        charging[self.branches] /= np.abs(factors)
        return system.rewired(replace(old, taps=taps, impedances=impedances, charging=charging))

    def written(self, case: Case, system: System, state: State, position: Position) -> Case:
        ratios = case["branch"][self._given.branches, TAP]
        ratios[ratios == 0], ratios[self._chosen] = 1.0, self.values(position)
        move_taps(case := dict(case), self._given, ratios)
        return case


def name_tap(case: Case, branch_row: int) -> str:
    return f"the tap changer of {describe_branch(case, branch_row)}"
