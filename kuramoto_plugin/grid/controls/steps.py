"""What switched shunts and tap changers share: a band to keep, and positions to step through."""

from collections.abc import Sequence

import numpy as np

from kuramoto_plugin.cases.controls import LOCKED_BUSES
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.controls.loop import Control, Lock, Position, Review
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System

# A voltage this far outside its band, in per unit, is still inside it.
BAND_ALLOWANCE = 1e-6
# Devices that were locked stay so while their bus moves by less. They would only hunt again.
LOCK_RANGE = 1e-3
# A present value this close to a level is on it.
_SAME_LEVEL = 1e-6


class Bands:
    """The band of each regulated bus: what the bands of all its devices have in common.

    So the devices of one bus never pull it in two directions.
    """

    def __init__(self, system: System) -> None:
        self.low, self.high = np.full(system.size, -np.inf), np.full(system.size, np.inf)
        self.locked_at = LOCKED_BUSES.read(system.case)[system.bus_rows, 0]
        """The voltage at which an earlier solve locked a bus's devices, or 0."""

    def join(self, bus: int, low: float, high: float) -> bool:
        """Narrow a bus's band to a further device's, unless none would be left of it."""
        low, high = max(self.low[bus], low), min(self.high[bus], high)
        if low <= high:
            self.low[bus], self.high[bus] = low, high
        return bool(low <= high)


class Stepper(Control):
    """Devices that each take one step a round, while their bus is outside its band.

    A device waits while something else holds that bus's voltage. Its position counts its levels,
    among which its present value is put if it is on none.
    """

    may_hunt = True
    moves_together: bool
    """Whether all devices of a bus step at once, or only the first that can."""

    def __init__(
        self,
        regulated: Indices,
        bands: Bands,
        directions: Floats,
        levels: Sequence[Floats],
        present: Floats,
    ) -> None:
        """``directions`` are +1 where a higher level raises the voltage, and else −1."""
        self.regulated, self.bands, self.directions = regulated, bands, directions.astype(np.intp)
        ladders = [
            np.sort(np.append(own[np.abs(own - value) > _SAME_LEVEL], value))
            for own, value in zip(levels, present, strict=True)
        ]
        self.starts = np.cumsum([0, *map(len, ladders)])
        self.levels = np.concatenate([np.empty(0), *ladders])
        """Those of device i are ``levels[starts[i]:starts[i + 1]]``, rising."""
        self.initial = np.array([*map(np.searchsorted, ladders, present)], dtype=np.intp)

    def __len__(self) -> int:
        return len(self.regulated)

    def name_of(self, device: int) -> str:
        """A device as a message names it."""
        raise NotImplementedError

    def values(self, position: Position) -> Floats:
        return self.levels[self.starts[:-1] + position]

    def review(self, system: System, state: State, position: Position) -> Review:
        at = self.regulated
        unlocked = np.abs(state.magnitudes[at] - self.bands.locked_at[at]) - LOCK_RANGE
        return self._steps(system, state, position, np.maximum(unlocked, 0.0))

    def locked(self, system: System, state: State, position: Position) -> list[Lock]:
        outside = np.flatnonzero(self._steps(system, state, position, np.inf).breach).tolist()
        return [Lock(self.name_of(device), int(self.regulated[device])) for device in outside]

    def _steps(
        self, system: System, state: State, position: Position, most: Floats | float
    ) -> Review:
        """The review, with each device's breach taken for at ``most`` so much."""
        at = self.regulated
        lack = np.clip(state.magnitudes[at], self.bands.low[at], self.bands.high[at])
        lack = np.clip(lack - state.magnitudes[at], -most, most)
        lack *= (np.abs(lack) > BAND_ALLOWANCE) & ~system.holds_voltage[at]
        wanted = position + self.directions * np.sign(lack).astype(np.intp)
        moving = np.flatnonzero(
            (wanted != position) & (wanted >= 0) & (wanted < np.diff(self.starts))
        )
        if not self.moves_together:
            moving = moving[np.unique(at[moving], return_index=True)[1]]
        moves = np.isin(np.arange(len(at)), moving)
        return Review(np.where(moves, wanted, position), np.abs(lack) * moves)
