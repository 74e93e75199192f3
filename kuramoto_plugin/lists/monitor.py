"""What a study watches. Nothing else can be a violation."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.lists.subsystem import Part


class Interface(NamedTuple):
    """Branches whose active flows have one limit on their sum, in either direction."""

    name: str
    ends: tuple[tuple[int, int], ...]
    """A branch row, and where the power entering it is measured: 0 at its from bus, 1 at its to."""
    ratings: tuple[float, float, float]
    """A, B and C in MW, and zero where there is none."""


@dataclass(frozen=True, eq=False)
class Monitor:
    """Arrays by the rows of one case."""

    branches: Mask
    buses: Mask
    """Those whose voltage is watched in any way."""
    lowest: Floats
    """NaN where the case's own limit applies, and minus infinity where none does."""
    highest: Floats
    drops: Floats
    """The most that a voltage may fall from the base case. It is infinite without a limit."""
    rises: Floats
    interfaces: tuple[Interface, ...] = ()
    skipped: tuple[str, ...] = ()
    """What its file names and the case lacks."""

    @classmethod
    def of_part(cls, part: Part) -> "Monitor":
        """Its buses and its branches with their ties, at the case's own limits."""
        lowest, highest = (np.where(part.buses, np.nan, none) for none in (-np.inf, np.inf))
        return cls(part.branches, part.buses, lowest, highest, *np.full((2, len(lowest)), np.inf))

    @classmethod
    def of_nothing(cls, case: Case) -> "Monitor":
        size = len(case["bus"])
        branches, buses = np.zeros(len(case["branch"]), dtype=bool), np.zeros(size, dtype=bool)
        return cls(branches, buses, np.full(size, -np.inf), *np.full((3, size), np.inf))

    def to_dict(self) -> dict[str, int | str]:
        """Its size, and a digest that tells it from any other."""
        digest = hashlib.sha256(ascii(self.interfaces).encode())
        for values in (
            self.branches,
            self.buses,
            self.lowest,
            self.highest,
            self.drops,
            self.rises,
        ):
            digest.update(np.nan_to_num(values, nan=-1.0).astype("<f8").tobytes())
        return {
            "branches": int(self.branches.sum()),
            "buses": int(self.buses.sum()),
            "interfaces": len(self.interfaces),
            "digest": digest.hexdigest(),
        }
