"""The coefficients of the AC solution's Taylor series."""

from dataclasses import dataclass

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats
from kuramoto_plugin.grid.system import System

ORDER = 24


@dataclass(frozen=True)
class Terms:
    """Each has a row for each order, from 0."""

    logs: Complexes
    """log δ: the relative rise of each magnitude, and as imaginary part each angle's turn."""
    imbalances: Floats
    factors: Floats
    reactive: Floats
    """The reactive injections of some buses."""

    @classmethod
    def empty(cls, system: System, watched: int) -> "Terms":
        rows = ORDER + 1
        logs = np.empty((rows, system.size), dtype=np.complex128)
        logs[0] = 0.0
        imbalances = np.zeros((rows, len(system.leaders)))
        return cls(logs, imbalances, np.empty(rows), np.empty((rows, watched)))
