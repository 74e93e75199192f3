"""A grid renumbered for the kernels: buses in elimination order, branches in the order of those."""

import numpy as np
from pypower.idx_bus import PD
from pypower.idx_gen import PMAX

from kuramoto_plugin.contingency.kernels import islands
from kuramoto_plugin.contingency.kernels.batch import Items
from kuramoto_plugin.contingency.kernels.islands import Aftermath, Topology
from kuramoto_plugin.contingency.outages import OutageList
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.grid.system import System


class Layout:
    def __init__(self, system: System) -> None:
        self.system = system
        tails, heads = system.branches.tails, system.branches.heads
        wiring = Laplacian(tails, heads, np.zeros(system.size, dtype=bool))
        self.buses = wiring.factor(np.ones(len(tails)), 1.0).ordering()
        """For each bus of the kernels, that of the system."""
        positions = _inverse(self.buses, system.size)
        tails, heads = positions[tails], positions[heads]
        self.branches = np.argsort(np.minimum(tails, heads), kind="stable")
        """For each branch of the kernels, that of the system."""
        self.bus_rows = system.bus_rows[self.buses]
        self.branch_rows = system.branches.rows[self.branches]
        self.topology = self._topology(
            tails[self.branches], heads[self.branches], positions[system.generators.buses]
        )

    def items(self, outages: OutageList, scenarios: Indices, changes: Floats) -> Items:
        """Equipment that is not energized drops out. ``changes`` is in MW for each bus row."""
        case = self.system.case
        branches = outages.branches.renumbered(_inverse(self.branch_rows, len(case["branch"])))
        units = outages.generators.renumbered(
            _inverse(self.system.generators.rows, len(case["gen"]))
        )
        changes = changes.take(self.bus_rows, axis=1) / case["baseMVA"]
        return Items(branches.starts, branches.rows, units.starts, units.rows, scenarios, changes)

    def stranded_rows(self, outage: OutageList) -> Indices:
        """The rows of the buses that the one outage in a list strands."""
        no_changes = np.empty((0, len(self.system.case["bus"])))
        items = self.items(outage, np.zeros(1, dtype=np.intp), no_changes)
        return np.sort(self.bus_rows[self.aftermath(items.branches, items.generators).dead])

    def aftermath(self, branches: Indices, generators: Indices) -> Aftermath:
        after = Aftermath.allocate(self.topology)
        islands.apply(self.topology, after, branches, generators)
        return after

    def stamp_places(self) -> tuple[Indices, Indices]:
        """For each branch, the rows and columns of its four entries in a nodal matrix."""
        f, t = self.topology.tails, self.topology.heads
        return np.column_stack([f, f, t, t]), np.column_stack([f, t, f, t])

    def _topology(self, tails: Indices, heads: Indices, generator_buses: Indices) -> Topology:
        system, ends = self.system, np.concatenate([tails, heads])
        link_starts = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=system.size))])
        words = np.iinfo(np.int64)
        topology = Topology(
            tails=tails,
            heads=heads,
            link_starts=link_starts,
            links=np.tile(np.arange(len(tails)), 2)[np.argsort(ends)],
            cycle_labels=np.random.default_rng(0).integers(words.min, words.max, len(tails)),
            islands=system.islands[self.buses],
            island_sizes=np.bincount(system.islands),
            references=system.references[self.buses],
            loads=system.case["bus"][self.bus_rows, PD],
            generator_buses=generator_buses,
            generator_output=system.generators.output,
            generators_by_size=np.argsort(
                -system.case["gen"][system.generators.rows, PMAX], kind="stable"
            ),
            generator_counts=np.bincount(generator_buses, minlength=system.size),
        )
        islands.label_cycles(topology, np.zeros((3, system.size), dtype=np.int64))
        return topology


def _inverse(chosen: Indices, size: int) -> Indices:
    """For each of ``size`` things, its place in ``chosen`` or −1."""
    places = np.full(size, -1, dtype=np.intp)
    places[chosen] = np.arange(len(chosen))
    return places
