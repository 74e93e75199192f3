"""Apply an outage to a lane: what is lost, and who makes up for it, as in ``outage_rule``."""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology, inject
from kuramoto_plugin.contingency.engines.kernels.islands import Search, strand
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.kernels.vectors import Table, kernel

_BALANCE = np.dtype(
    [
        *((name, np.float64) for name in ("deficit", "headroom", "footroom", "excess")),
        ("alive", np.bool_),
    ],
    align=True,
)


class Losses(NamedTuple):
    search: Search
    balances: Table
    """For each island. The excess is that of its references over their PMAX."""

    @classmethod
    def allocate(cls, topology: Topology) -> "Losses":
        return cls(Search.allocate(topology), np.empty(len(topology.island_loads), _BALANCE))


@kernel
def take_out(
    topology: Topology,
    batch: Batch,
    after: Losses,
    branches: Indices,
    units: Indices,
    lane: int,
    row: Any,
) -> None:
    """Powers go into ``row`` in per unit, and only if the outage changes the balance."""
    bit, balances = 1 << lane, after.balances
    stranded = strand(topology, batch, after.search, branches, units, bit)
    if not (stranded or len(units) or batch.has_changes[lane]):
        return
    row.islanded, row.reference_excess_mw = stranded > 0, 0.0
    for unit in units:
        inject(batch, topology.units[unit].bus, lane, -topology.units[unit].scheduled)

    row.lost_mw += batch.shed[lane]
    for island, balance in enumerate(balances):
        balance.headroom = balance.footroom = balance.excess = 0.0
        balance.deficit, balance.alive = batch.deficits[island, lane], False
    for bus in after.search.stranded[:stranded]:
        _lose(-topology.loads[bus], np.bool_(True), balances[topology.islands[bus]], row)
    for index, unit in enumerate(topology.units):
        balance = balances[unit.island]
        if batch.stopped[index] & bit:
            _lose(unit.output, not unit.producing, balance, row)
            continue
        balance.alive = True
        balance.headroom += unit.headroom
        balance.footroom += unit.footroom
        if batch.references[unit.bus] & bit:
            balance.excess += unit.output - unit.capacity

    if topology.shares_pickup:
        _share(topology.units, batch, balances, lane)
    for balance in balances:
        if balance.alive:
            row.shortfall_mw += max(balance.deficit - balance.headroom, 0.0)
            row.reference_excess_mw += max(balance.excess + balance.deficit, 0.0)


@kernel
def _lose(power: float, is_load: bool, balance: Any, row: Any) -> None:
    balance.deficit += power
    row.lost_generation_mw += max(power, 0.0)
    row.lost_mw += max(-power, 0.0) * is_load


@kernel
def _share(units: Table, batch: Batch, balances: Table, lane: int) -> None:
    """References take their part with the rest of the imbalance."""
    for index, unit in enumerate(units):
        balance = balances[unit.island]
        rising = balance.deficit > 0
        room = unit.headroom if rising else unit.footroom
        if room and not (batch.stopped[index] | batch.references[unit.bus]) >> lane & 1:
            total = balance.headroom if rising else balance.footroom
            extra = room * balance.deficit / max(total, abs(balance.deficit))
            inject(batch, unit.bus, lane, complex(extra))
            balance.excess -= extra
