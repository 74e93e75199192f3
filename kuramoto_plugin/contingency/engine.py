"""A grid, factored once, that turns outages into records."""

import math

import numpy as np

from kuramoto_plugin.contingency import records
from kuramoto_plugin.contingency.layout import Layout
from kuramoto_plugin.contingency.lossless import LosslessScreen
from kuramoto_plugin.contingency.outages import OutageList
from kuramoto_plugin.contingency.power_flows import PowerFlows
from kuramoto_plugin.contingency.records import Records
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.model import Grid


class Engine:
    """Never changed after it is built, so threads may share it."""

    def __init__(self, grid: Grid, gamma: float, ac: bool) -> None:
        self.layout, self._gamma = Layout(grid.system), gamma
        self._screen = LosslessScreen(grid, self.layout, gamma)
        self._flows = PowerFlows(grid, self.layout, gamma) if ac else None
        self.violations = (self._flows or self._screen).violations

    def run(
        self, outages: OutageList, scenarios: Indices, changes: Floats, threads: int
    ) -> Records:
        """Outage i under ``changes[scenarios[i]]``. The records hold rows of the case."""
        items = self.layout.items(outages, scenarios, changes)
        rows = self._screen.run(items, threads)
        if self._flows:
            rows = self._judged(self._flows.run(items, threads), rows)
        rows["verdict"][rows["islanded"]] = records.ISLANDED
        rows["certified"] |= rows["islanded"]
        if not self._screen.has_ratings:
            rows["max_loading"] = np.nan

        # With −1 at the end, −1 stands for itself.
        branch_rows = np.append(self.layout.branch_rows, -1)
        rows["critical_edge"] = branch_rows[rows["critical_edge"]]
        at_bus = rows["limit"] == records.VOLTAGE
        rows["limit_row"][at_bus] = self.layout.bus_rows[rows["limit_row"][at_bus]]
        rows["limit_row"][~at_bus] = branch_rows[rows["limit_row"][~at_bus]]
        return rows

    def _judged(self, solved: Records, screened: Records) -> Records:
        """The verdict goes by the AC angle, and is proven only where the screen proved the same."""
        widest = solved["max_angle"]
        solved["verdict"] = np.select(
            [widest <= self._gamma, widest < math.pi / 2, solved["converged"]],
            [records.SYNCHRONIZED, records.EXCEEDS_GAMMA, records.NO_SYNC],
            np.where(screened["verdict"] == records.NO_SYNC, records.NO_SYNC, records.UNDECIDED),
        )
        solved["certified"] = screened["certified"] & (screened["verdict"] == solved["verdict"])
        return solved
