"""A grid, factored once, that turns outages into records."""

import numpy as np

from kuramoto_plugin.contingency import records
from kuramoto_plugin.contingency.baseline import Baseline
from kuramoto_plugin.contingency.layout import Layout
from kuramoto_plugin.contingency.lossless import LosslessScreen
from kuramoto_plugin.contingency.outages import OutageList
from kuramoto_plugin.contingency.power_flows import PowerFlows
from kuramoto_plugin.contingency.records import Outcomes
from kuramoto_plugin.core.arrays import Floats, Indices


class Engine:
    """Never changed after it is built, so threads may share it."""

    def __init__(self, baseline: Baseline) -> None:
        self.layout, self._gamma = Layout(baseline.grid.system), baseline.options.gamma
        self._screen = LosslessScreen(baseline, self.layout)
        self._flows = PowerFlows(baseline, self.layout) if baseline.options.ac else None

    def run(
        self, outages: OutageList, scenarios: Indices, changes: Floats, threads: int
    ) -> Outcomes:
        """Outage i under ``changes[scenarios[i]]``. The records hold rows of the case."""
        items = self.layout.items(outages, scenarios, changes)
        rows = self._screen.run(items, threads)
        if self._flows:
            screened, rows = rows, self._flows.run(items, threads)
            records.judge(rows, screened, self._gamma)

        # With −1 at the end, −1 stands for itself.
        branch_rows = np.append(self.layout.branch_rows, -1)
        rows["critical_edge"] = branch_rows[rows["critical_edge"]]
        at_bus = rows["limit"] >= records.VOLTAGE
        rows["limit_row"][at_bus] = self.layout.bus_rows[rows["limit_row"][at_bus]]
        rows["limit_row"][~at_bus] = branch_rows[rows["limit_row"][~at_bus]]
        return Outcomes(rows, np.empty(0, dtype=records.VIOLATION))
