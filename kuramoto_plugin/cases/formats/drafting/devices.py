"""Switched shunts and tap changers, on their way into the tables of ``cases.controls``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.controls import MOST_BLOCKS, TAP_CHANGERS, Mode
from kuramoto_plugin.core.arrays import Complexes, Floats

MOST_POSITIONS = 9_999
"""Of one tap changer, as in PSS/E."""


@dataclass(frozen=True, slots=True)
class Shunt:
    """A switched shunt, in MVAr at 1 p.u."""

    bus: int
    mode: Mode
    regulated_bus: float
    band: tuple[float, float]
    present: float
    blocks: Sequence[tuple[float, float]]
    """The number of steps of each, and their size."""
    share: float = 100.0
    in_any_order: bool = False

    def as_row(self) -> list[float]:
        blocks = [value for block in self.blocks for value in block]
        settings = *self.band, self.present, self.share, self.in_any_order
        padding = [0.0] * (2 * MOST_BLOCKS - len(blocks))
        return [self.bus, self.mode, self.regulated_bus, *settings, *blocks, *padding]


@dataclass(frozen=True, slots=True)
class Tap:
    mode: Mode
    regulated_bus: float = 0
    band: tuple[float, float] = (0, 0)
    direction: int = 0
    """+1 if a higher ratio raises the regulated voltage, −1 if it lowers it, 0 if unknown."""
    ratios: Floats = field(default_factory=lambda: np.empty(0))
    factors: Complexes | float = 1.0
    """What the impedance at each ratio is proportional to."""

    def over(self, ratio: float) -> "Tap":
        return replace(self, ratios=self.ratios / ratio)


def add_devices(case: Case, shunts: Sequence[Shunt], taps: Sequence[Tap | None]) -> None:
    """``taps`` has an entry for each branch. Equal tap changers share one set of positions."""
    if shunts:
        case["switched_shunt"] = np.array([shunt.as_row() for shunt in shunts], dtype=np.float64)
    table, sets = np.zeros((len(taps), len(TAP_CHANGERS.neutral))), list[Floats]()
    numbers: dict[bytes, int] = {}
    for row, tap in enumerate(taps):
        if tap is not None:
            factors = np.broadcast_to(tap.factors, tap.ratios.shape)
            positions = np.column_stack([tap.ratios, factors.real, factors.imag])
            if (number := numbers.setdefault(positions.tobytes(), len(sets) + 1)) > len(sets):
                sets.append(np.insert(positions, 0, number, axis=1))
            table[row] = tap.mode, tap.regulated_bus, *tap.band, tap.direction, number
    TAP_CHANGERS.write(case, table)
    if any(map(len, sets)):
        case["tap_position"] = np.vstack(sets)
