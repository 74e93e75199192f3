"""The linear network that the machines feed, and the changes that faults and outages make to it.

Loads, and units without a machine, are admittances. A machine is a Norton source.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kuramoto_plugin.core.arrays import Complexes, Indices
from kuramoto_plugin.core.errors import SolveError

from .base_case import BaseCase, Loss
from .equations import Equations

# Any admittance to ground keeps a part that is cut off from floating.
_GROUND = 1 - 1j


@dataclass(frozen=True)
class Change:
    """The network during a fault or after an outage, as a change to the intact one."""

    buses: Indices
    admittance: Complexes
    """What is added to the matrix, among those buses."""
    islands: Indices
    """For each machine, the number of its island from 0, or −1 if it has tripped."""


@dataclass(frozen=True)
class Disturbance:
    """The network from time 0, and from ``clearing`` on."""

    during: Change
    clearing: float
    after: Change


class Network:
    def __init__(self, base: BaseCase, equations: Equations) -> None:
        self._base = base
        voltages, units = base.voltages, equations.units
        self.machine_buses = base.unit_buses[units]
        self._units = units
        self._unit_admittances = -base.outputs.conj() / np.abs(voltages[base.unit_buses]) ** 2
        # The loads take whatever the machines and the branches leave, so the start is exact.
        shunts = -(base.admittance @ voltages) / voltages
        np.add.at(shunts, self.machine_buses, equations.admittances - self._unit_admittances[units])
        self._unit_admittances[units] = equations.admittances
        self.matrix = (base.admittance + sparse.diags(shunts)).tocsc()
        none = np.empty(0, dtype=np.intp)
        islands = _renumbered(base.islands[self.machine_buses])
        self.intact = Change(none, np.empty((0, 0), dtype=np.complex128), islands)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "factors"}

    @cached_property
    def factors(self) -> Any:
        return _factored(self.matrix)

    def factors_with(self, change: Change) -> Any:
        rows, columns = np.meshgrid(change.buses, change.buses, indexing="ij")
        added = change.admittance.ravel(), (rows.ravel(), columns.ravel())
        return _factored(self.matrix + sparse.csc_matrix(added, self.matrix.shape))

    def faulted(self, bus: int, impedance: complex) -> Change:
        return Change(np.array([bus]), np.array([[1 / impedance]]), self.intact.islands)

    def after(self, loss: Loss) -> Change:
        """Only the rim of a part that is cut off needs to change."""
        base, branches, units, islands = self._base, loss.branches, loss.units, self.intact.islands
        if len(loss.buses):
            branches = branches[~np.isin(base.ends[branches], loss.buses).all(axis=1)]
            units = units[~np.isin(base.unit_buses[units], loss.buses)]
        if len(loss.units) or loss.islands is not base.islands:
            tripped = np.isin(self._units, loss.units)
            islands = np.full(len(tripped), -1)
            islands[~tripped] = _renumbered(loss.islands[self.machine_buses[~tripped]])

        ends, unit_buses = base.ends[branches].tolist(), base.unit_buses[units].tolist()
        buses = list(
            dict.fromkeys([*(bus for pair in ends for bus in pair), *unit_buses, *loss.shunts])
        )
        places = {bus: place for place, bus in enumerate(buses)}
        change = np.zeros((len(buses), len(buses)), dtype=np.complex128)
        for pair, block in zip(ends, base.branch_admittances[branches].tolist(), strict=True):
            for row, entries in zip(pair, block, strict=True):
                for column, entry in zip(pair, entries, strict=True):
                    change[places[row], places[column]] -= entry
        for bus, admittance in zip(unit_buses, self._unit_admittances[units], strict=True):
            change[places[bus], places[bus]] -= admittance
        for bus, admittance in loss.shunts.items():
            change[places[bus], places[bus]] += admittance
        for bus in places.keys() & loss.buses.tolist():
            change[places[bus], places[bus]] += _GROUND
        return Change(np.array(buses, dtype=np.intp), change, islands)


def _renumbered(islands: Indices) -> Indices:
    return np.unique(islands, return_inverse=True)[1]


def _factored(matrix: sparse.csc_matrix) -> Any:
    try:
        options = {"SymmetricMode": True}
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, options=options)
    except RuntimeError as error:
        raise SolveError(
            f"the network, with its loads as admittances, resonates: {error}"
        ) from None
