"""Which units run in each scenario."""

import numpy as np
from pypower.idx_bus import BUS_TYPE, NONE, PQ, PV, REF
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PMAX, QG

from kuramoto_plugin.cases import Case, bus_rows, describe_generator
from kuramoto_plugin.cases.inventory import real_units
from kuramoto_plugin.core.arrays import Floats, Indices, Mask, sums
from kuramoto_plugin.core.wording import likewise


class Commitment:
    """``statuses`` has a row for each scenario, and a column for each of the ``units``."""

    def __init__(self, case: Case, units: Indices, statuses: Mask) -> None:
        self.units, self.statuses = units, statuses
        self.base: Mask = case["gen"][:, GEN_STATUS] > 0
        self._buses, self._size = bus_rows(case, case["gen"][units, GEN_BUS]), len(case["bus"])
        is_scheduled = case["bus"][self._buses, BUS_TYPE] == PQ
        self._mvar = np.where(is_scheduled, np.nan_to_num(case["gen"][units, QG]), 0.0)
        self.moves_mvar = bool(self._mvar.any())
        is_live = case["bus"][self._buses, BUS_TYPE] != NONE
        self.switches = bool(((statuses != self.base[units]) & is_live).any())
        """Does any scenario differ from the case?"""

    def running(self, indices: Indices | list[int]) -> Mask:
        """For each of these scenarios, every generator row."""
        running = np.tile(self.base, (len(indices), 1))
        running[:, self.units] = self.statuses[indices]
        return running

    def ever_running(self) -> Mask:
        """The generator rows that run in the case or in any scenario."""
        running = self.base.copy()
        running[self.units] |= self.statuses.any(axis=0)
        return running

    def reactive_change(self, index: int) -> Floats:
        """The MVAr that each bus gains as units with a scheduled QG start and stop."""
        steps = self.statuses[index].astype(np.float64) - self.base[self.units]
        return sums(self._buses, steps * self._mvar, self._size)


def regulating_plants(case: Case) -> Mask:
    """The units that hold a voltage, and that would be off if they gave no power."""
    kinds = case["bus"][bus_rows(case, case["gen"][:, GEN_BUS]), BUS_TYPE]
    return real_units(case) & (case["gen"][:, PMAX] > 0) & np.isin(kinds, (PV, REF))


def describe_idle(case: Case, unit: int, count: int, remedy: str) -> str:
    others = likewise(count - 1)
    return (
        f"{describe_generator(case, unit)} is left running at 0 MW, so it goes on holding its "
        f"voltage{others}. To switch a unit off, or to confirm that it runs, use {remedy}"
    )
