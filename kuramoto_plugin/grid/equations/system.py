"""The energized part of a case in per unit, read as PYPOWER reads it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BS, BUS_TYPE, GS, NONE, PD, PV, QD, REF, VA
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, QG, VG
from scipy import sparse

from kuramoto_plugin.cases import Case, bus_rows, slack_weights
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, sums
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.equations.branches import Branches
from kuramoto_plugin.grid.equations.ordering import Ordering
from kuramoto_plugin.grid.equations.regulation import Groups, Sharing, VaryingLoads
from kuramoto_plugin.grid.settings import Slack

_OF_THE_NETWORK = "unsorted_admittance", "admittance", "stiffness", "leaders", "shares", "ordering"


@dataclass(frozen=True)
class Generators:
    """The running generators."""

    rows: Indices
    buses: Indices
    output: Complexes
    capacity: Floats
    """What a distributed slack is shared by: the case's weights, or PMAX, or else the output."""


@dataclass(frozen=True)
class System:
    """The buses that a path joins to a reference, numbered from zero in row order."""

    case: Case
    slack: Slack
    bus_rows: Indices
    stranded_rows: Indices
    """The rows of buses that are in service but have no path to a reference."""
    branches: Branches
    generators: Generators
    injections: Complexes
    """Scheduled generation less load."""
    shunts: Complexes
    regulated: Mask
    """PV and reference buses, whose reactive power is free so that they hold a set point."""
    set_points: Floats
    """VG at regulated buses, 1 elsewhere."""
    references: Mask
    """The buses that hold their angle."""
    islands: Indices
    stored_angles: Floats
    varying: VaryingLoads | None = None
    """What the buses draw beyond ``injections``, where that follows their voltage."""
    groups: Groups | None = None
    """The regulated buses whose set point is for another bus, or is shared."""

    @classmethod
    def of(cls, case: Case, slack: Slack = "reference") -> "System":
        bus, gen, branch = case["bus"], case["gen"], case["branch"]
        in_service = bus[:, BUS_TYPE] != NONE
        gen_rows_at, running = _running(case)
        tails, heads = bus_rows(case, np.stack([branch[:, F_BUS], branch[:, T_BUS]]))
        closed = (branch[:, BR_STATUS] > 0) & in_service[tails] & in_service[heads]
        regulated, references = bus_kinds(bus, gen_rows_at[running])
        parts = components(len(bus), tails[closed], heads[closed])
        supplied = np.bincount(parts[references], minlength=parts.max() + 1) > 0
        energized = supplied[parts]
        rows, index = np.flatnonzero(energized), np.cumsum(energized) - 1

        set_points = np.ones(len(bus))
        # Where generators at one bus disagree, the last in PYPOWER's own sort order wins.
        ranked = running[np.argsort(gen_rows_at[running].astype(np.float64))]
        set_points[gen_rows_at[ranked]] = gen[ranked, VG]

        running = running[energized[gen_rows_at[running]]]
        generators = _generators(case, running, index[gen_rows_at[running]])
        injections = -(bus[rows, PD] + 1j * bus[rows, QD]) / case["baseMVA"]
        np.add.at(injections, generators.buses, generators.output)

        islands = (np.cumsum(supplied) - 1)[parts[rows]]
        references = references[rows]
        if slack == "distributed":
            references = np.isin(np.arange(len(rows)), _first_in_each_island(islands, references))
        live = np.flatnonzero(closed & energized[tails])
        return cls(
            case=case,
            slack=slack,
            bus_rows=rows,
            stranded_rows=np.flatnonzero(in_service & ~energized),
            branches=Branches.of(branch, live, index[tails[live]], index[heads[live]]),
            generators=generators,
            injections=injections,
            shunts=(bus[rows, GS] + 1j * bus[rows, BS]) / case["baseMVA"],
            regulated=regulated[rows],
            set_points=np.where(regulated, set_points, 1.0)[rows],
            references=references,
            islands=islands,
            stored_angles=np.radians(np.nan_to_num(bus[rows, VA])),
        )

    @property
    def size(self) -> int:
        return len(self.bus_rows)

    @property
    def scheduled_power(self) -> Floats:
        """Active generation less load, with shunts drawing what they do at the set points."""
        return self.injections.real - self.shunts.real * self.set_points**2

    @property
    def index(self) -> Indices:
        """For each bus row, its bus, or −1 if it is not energized."""
        index = np.full(len(self.case["bus"]), -1)
        index[self.bus_rows] = np.arange(self.size)
        return index

    @property
    def is_plain(self) -> bool:
        """Are its equations PYPOWER's, with constant loads and local voltage control?"""
        return self.varying is None and self.groups is None

    @cached_property
    def fixed(self) -> Mask:
        """The regulated buses that hold their own voltage, each by itself."""
        return self.regulated & ~self.groups.members if self.groups else self.regulated

    @property
    def holds_voltage(self) -> Mask:
        """The buses whose voltage is held, by their own units or from afar."""
        held = self.fixed.copy()
        if self.sharing:
            held[self.sharing.targets] = True
        return held

    @cached_property
    def sharing(self) -> Sharing | None:
        return self.groups.sharing(self.regulated) if self.groups else None

    @cached_property
    def unsorted_admittance(self) -> sparse.coo_matrix:
        """The admittance matrix for products alone, which spares the time of sorting it."""
        return self.branches.matrix(self.shunts)

    @cached_property
    def admittance(self) -> sparse.csr_matrix:
        return self.unsorted_admittance.tocsr()

    @cached_property
    def stiffness(self) -> Floats:
        """For each bus, the mismatch that an error of 1 p.u. in its voltage causes."""
        return np.abs(self.unsorted_admittance.diagonal())

    @cached_property
    def ordering(self) -> Ordering:
        return Ordering(self.unsorted_admittance, self.references)

    @cached_property
    def leaders(self) -> Indices:
        """The first reference of each island."""
        return _first_in_each_island(self.islands, self.references)

    @cached_property
    def generator_shares(self) -> Floats:
        """Each generator's part of its island's imbalance, when the slack is distributed."""
        islands, capacity = self.islands[self.generators.buses], self.generators.capacity
        capacity = np.where(sums(islands, capacity)[islands] > 0, capacity, 1.0)
        return capacity / sums(islands, capacity)[islands]

    @cached_property
    def shares(self) -> Floats:
        """Each bus's part of its island's imbalance. It is zero unless the slack is distributed."""
        if self.slack == "reference":
            return np.zeros(self.size)
        return sums(self.generators.buses, self.generator_shares, self.size)

    def changed(self, **conditions: Any) -> "System":
        """The same network, and the same admittance matrix, with other values of some fields."""
        other = replace(self, **conditions)
        for name in _OF_THE_NETWORK:
            vars(other)[name] = getattr(self, name)
        return other

    def drawing(self, loads: VaryingLoads) -> "System":
        """The same network with these varying loads added to its own."""
        return self.changed(varying=self.varying.plus(loads) if self.varying else loads)

    def rewired(self, branches: Branches) -> "System":
        """The same buses and links with other parameters. The elimination order is kept."""
        other = replace(self, branches=branches)
        other.ordering.adopt(self.ordering.order)
        return other

    def scaled(self, factor: float) -> "System":
        """The same grid with all load and generation multiplied by ``factor``."""
        return self.changed(injections=factor * self.injections)


def reference_rows(case: Case) -> Indices:
    """The buses whose angles PYPOWER holds."""
    gen_rows_at, running = _running(case)
    return np.flatnonzero(bus_kinds(case["bus"], gen_rows_at[running])[1])


def _running(case: Case) -> tuple[Indices, Indices]:
    """The bus row of every generator, and the rows of those that run."""
    rows_at = bus_rows(case, case["gen"][:, GEN_BUS])
    running = (case["gen"][:, GEN_STATUS] > 0) & (case["bus"][rows_at, BUS_TYPE] != NONE)
    return rows_at, np.flatnonzero(running)


def bus_kinds(bus: Floats, generating: Indices) -> tuple[Mask, Mask]:
    """The regulated and the reference buses. Either kind needs a running generator."""
    generates = np.zeros(len(bus), dtype=bool)
    generates[generating] = True
    references = generates & (bus[:, BUS_TYPE] == REF)
    regulated = references | generates & (bus[:, BUS_TYPE] == PV)
    if not regulated.any():
        raise InputError("the case has no reference: no generator runs at a reference or PV bus")
    if not references.any():
        references[np.argmax(regulated)] = True
    return regulated, references


def _first_in_each_island(islands: Indices, references: Mask) -> Indices:
    return np.flatnonzero(references)[np.unique(islands[references], return_index=True)[1]]


def _generators(case: Case, rows: Indices, buses: Indices) -> Generators:
    gen = case["gen"][rows] / case["baseMVA"]
    capacity = np.where(np.isfinite(gen[:, PMAX]), gen[:, PMAX], gen[:, PG])
    if (weights := slack_weights(case)) is not None:
        capacity = weights[rows]
    return Generators(rows, buses, gen[:, PG] + 1j * gen[:, QG], np.maximum(capacity, 0.0))
