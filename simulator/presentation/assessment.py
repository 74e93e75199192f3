"""The transient stability of a list of outages, as the report shows it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kuramoto_plugin.cases import describe_bus
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.grid.wording import megawatts
from kuramoto_plugin.report.outage_values import Names

from ..availability import has_jax
from ..faulting import Fault, check_horizon, run_once, run_study
from ..transients.base_case import obstacle
from ..transients.dynamic_grid import DynamicGrid
from ..transients.results import StabilityTable
from ..transients.study import LONGEST_FAULT, Study
from ..validation.defaults import CLEARING, T_END
from . import stability_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HORIZON = check_horizon(T_END, None)
_NARROWINGS = 8


class Assessment:
    """Fits ``hookspecs.StabilityAssessment``."""

    def __init__(
        self, grid: DynamicGrid, outages: Sequence[Outage], top: int, threads: int
    ) -> None:
        self._grid, self._top, self._threads = grid, top, threads
        self._outages = OutageList.of([outage for outage in outages if not obstacle(outage)])
        self._left_out = len(outages) - len(self._outages)
        self._table = self._run(np.arange(len(self._outages)), CLEARING)

    @property
    def unstable(self) -> int:
        return self._table._lost_count

    @property
    def doubts(self) -> list[str]:
        table, least = self._table, stability_values.POOR_DAMPING
        mw, failed, poor = (
            table.approximated_mw,
            table.failed.sum(),
            (table.damping_ratio < least).sum(),
        )
        fallen = len(stability_values.collapsing(table))
        clauses = {
            f"after {fallen:,} the frequency falls below {table._least_frequency:g} Hz": fallen,
            f"the solver failed on {failed:,}": failed,
            f"{self._left_out:,} had changes that cannot be simulated": self._left_out,
            f"units with {megawatts(mw)} have a model that is missing or left out": mw,
            f"after {poor:,} the main swing has less than {least:.0%} of damping": poor,
        }
        return [clause for clause, holds in clauses.items() if holds]

    @property
    def findings(self) -> list[str]:
        return stability_values.findings(self._table, CLEARING)

    @property
    def remarks(self) -> Sequence[str]:
        return self._table._remarks

    @property
    def shortest(self) -> tuple[list[str], list[list[str]]]:
        return stability_values.texts(self._shortest)

    def to_dict(self) -> dict[str, Any]:
        return {
            "count": len(self._table),
            "unstable": self.unstable,
            "failed": int(self._table.failed.sum()),
            "left_out": self._left_out,
            "clearing_s": CLEARING,
            "approximated_mw": self._table.approximated_mw,
            "findings": [*self.findings, *self.remarks],
            "notes": list(self._table.notes),
            "shortest": list(stability_values.entries(self._shortest)),
        }

    def worst_swing(self) -> "tuple[str, Figure] | None":
        worst = (self._shortest if len(self._shortest) else self._table).worst(1)
        if not (len(worst) and has_jax()):
            return None
        case, outage, bus = self._grid.case, worst.outages[0], int(worst.fault_bus[0])
        run = run_once(self._grid, outage, Fault(bus) if bus >= 0 else None, _HORIZON)
        cause = f", after a fault of {CLEARING:g} s at {describe_bus(case, bus)}" * (bus >= 0)
        return f"The loss of {Names(case).outage(outage)}{cause}.", run.figure()

    @cached_property
    def _shortest(self) -> StabilityTable:
        """Faults of one length for all sort out the few outages that are worth a search."""
        ranked = self._table.worst(len(self._table))
        chosen, open_, low, high = list[int](), ranked.index, -CLEARING, np.inf
        clearing, lost = CLEARING, ~ranked.stable
        for _ in range(_NARROWINGS if self._top else 0):
            if len(chosen) + lost.sum() >= self._top:
                open_, high = open_[lost], clearing
            else:
                chosen, open_, low = [*chosen, *open_[lost]], open_[~lost], clearing
            if len(chosen) + len(open_) <= 2 * self._top or low == LONGEST_FAULT or not high:
                break
            clearing = min(2 * low, LONGEST_FAULT) if high == np.inf else (low + high) / 2
            lost = ~self._run(open_, clearing).stable
        index = np.array([*chosen, *open_][: 2 * self._top], dtype=np.intp)
        return replace(self._run(index, CLEARING, searches=True), index=index).worst(self._top)

    def _run(self, index: Indices, clearing: float, searches: bool = False) -> StabilityTable:
        study = Study(self._grid, self._outages.take(index), clearing, searches, _HORIZON)
        return run_study(study, None, self._threads, None)
