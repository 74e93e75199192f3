"""What an engine has to offer."""

from typing import Protocol

from kuramoto_plugin.contingency.inputs.outages import OutageList
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices


class Engine(Protocol):
    """Turns the outages and scenarios of one ``Baseline`` into records.

    An engine is never changed after it is built, so threads may share it. An entry's answer does
    not depend on the other entries, nor on ``threads``. ``Baseline.finish`` completes the records.
    """

    def run(
        self, outages: OutageList, scenarios: Indices, changes: Floats, threads: int
    ) -> Outcomes:
        """Solve outage i under ``changes[scenarios[i]]``, which is in MW for each bus row.

        The outages name no buses, and put nothing into service. In AC there are no ``changes``.
        """

    def intact(self, stopped: OutageList, changes: Complexes, threads: int) -> Outcomes:
        """Solve the intact grid in AC under each row of ``changes``, and list what it breaks.

        Each has its ``stopped`` units, of which none is at a reference.
        """
