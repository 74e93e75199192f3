"""A grid renumbered for the kernels: buses in elimination order, and the rest in their order."""

import numpy as np

from kuramoto_plugin.contingency.engines.kernels import islands
from kuramoto_plugin.contingency.engines.kernels.batch import UNIT, Items, Topology
from kuramoto_plugin.contingency.engines.kernels.findings import Kept
from kuramoto_plugin.contingency.inputs.outages import OutageList
from kuramoto_plugin.contingency.rule.outage_rule import NEGLIGIBLE, OutageRule
from kuramoto_plugin.contingency.rule.states import Keeping
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, places_in, sums
from kuramoto_plugin.core.kernels import sparse_lu
from kuramoto_plugin.core.kernels.vectors import Unsigned, table
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.grid.criteria import VOLTAGE


class Layout:
    """The kernels' numbering. For each of their buses, branches and units, it has the system's."""

    def __init__(self, rule: OutageRule, keeping: Keeping) -> None:
        self._rule, self._keeping = rule, keeping
        self.system = system = rule.system
        tails, heads = system.branches.tails, system.branches.heads
        wiring = Laplacian(tails, heads, np.zeros(system.size, dtype=bool))
        self.buses = wiring.factor(np.ones(len(tails)), 1.0).ordering()
        self.positions = places_in(self.buses, system.size)
        """For each bus of the system, that of the kernels."""
        tails, heads = self.positions[tails], self.positions[heads]
        self.branches = np.argsort(np.minimum(tails, heads), kind="stable")
        self.units = np.argsort(self.positions[system.generators.buses], kind="stable")
        tails, heads = tails[self.branches], heads[self.branches]
        self.ends = np.argsort(np.concatenate([tails, heads]), kind="stable")
        """For each link, its place among all tails and then all heads."""

        self.bus_rows = system.bus_rows[self.buses]
        self.branch_rows = system.branches.rows[self.branches]
        self.topology = self._topology(rule, tails, heads)
        self.pattern = sparse_lu.analyse(system.size, tails, heads)
        self.slots = sparse_lu.slots(
            self.pattern,
            np.column_stack([tails, tails, heads, heads]),
            np.column_stack([tails, heads, tails, heads]),
        )
        """For each branch, where its four entries in a nodal matrix lie in the factors."""

    def items(self, outages: OutageList, scenarios: Indices, changes: Floats | Complexes) -> Items:
        """Equipment that is not energized drops out. ``changes`` is in MW for each bus row.

        The outages' own changes are only of load and injections.
        """
        case, unit_rows = self.system.case, self.system.generators.rows[self.units]
        branches = outages.branches.renumbered(places_in(self.branch_rows, len(case["branch"])))
        units = outages.generators.renumbered(places_in(unit_rows, len(case["gen"])))
        buses = places_in(self.bus_rows, len(case["bus"]))
        counts, shed = np.zeros(len(outages) + 1, dtype=np.intp), np.zeros(len(outages))
        rows, draws = list[int](), list[complex]()
        for place, own in outages.changing():
            found, shed[place] = self._rule.load_changes(own)
            counts[place + 1] = len(found)
            rows += found
            draws += found.values()
        return Items(
            branch_starts=branches.starts,
            branches=branches.rows,
            unit_starts=units.starts,
            units=units.rows,
            scenarios=np.ascontiguousarray(scenarios, dtype=np.intp),
            changes=np.ascontiguousarray(changes[..., np.newaxis]).view(np.float64),
            buses=buses,
            base_mva=float(case["baseMVA"]),
            added_starts=np.cumsum(counts),
            added_buses=buses[rows],
            added_powers=np.array(draws, dtype=np.complex128) / -case["baseMVA"],
            shed=shed / case["baseMVA"],
        )

    def kept(self, count: int) -> Kept:
        """Room for the states of so many items. Those that do not solve leave theirs undefined."""
        keeping, case = self._keeping, self.system.case
        states = np.empty((count, keeping.width))
        keeping.interfaces(states)[:] = 0.0
        branches, used = (
            places_in(self.branch_rows, len(case["branch"])),
            slice(None if count else 0),
        )
        members = keeping.members[used].copy()
        members[:, 2] += keeping.width - keeping.interface_count
        members[:, 0] = branches[members[:, 0]]
        return Kept(
            states=states,
            buses=places_in(self.bus_rows, len(case["bus"]))[keeping.bus_rows[used]],
            branches=branches[keeping.branch_rows[used]],
            members=members[members[:, 0] >= 0],
            as_rated=keeping.as_rated,
            base_mva=float(case["baseMVA"]),
        )

    def case_rows(self, kinds: Indices, places: Indices) -> Indices:
        """The bus or branch row that each limit of these kinds is at. −1 stands for itself."""
        rows = np.concatenate([self.branch_rows, self.bus_rows, [-1]])
        return rows[places + len(self.branch_rows) * (kinds >= VOLTAGE)]

    def _topology(self, rule: OutageRule, tails: Indices, heads: Indices) -> Topology:
        system, words = self.system, np.iinfo(np.int64)
        units = table(
            UNIT,
            bus=self.positions[system.generators.buses],
            island=rule.islands,
            scheduled=system.generators.output,
            output=rule.output,
            capacity=rule.capacity,
            headroom=rule.headroom,
            footroom=rule.footroom,
            strength=rule.strength,
            producing=rule.producing,
            forming=rule.forming,
        )[self.units]
        by_size = np.lexsort((self.units, -units["capacity"]))
        topology = Topology(
            tails=tails.astype(np.uint32),
            heads=heads.astype(np.uint32),
            link_starts=_starts(np.concatenate([tails, heads]), system.size),
            links=np.tile(np.arange(len(tails), dtype=np.uint32), 2)[self.ends],
            neighbours=np.concatenate([heads, tails])[self.ends].astype(np.uint32),
            cycle_labels=np.random.default_rng(0).integers(words.min, words.max, len(tails)),
            islands=system.islands[self.buses],
            island_loads=sums(system.islands, np.maximum(rule.loads, 0.0)),
            island_strengths=sums(rule.islands, rule.strength, len(system.leaders)),
            negligible=NEGLIGIBLE,
            seniority=self.buses,
            references=system.references[self.buses],
            loads=rule.loads[self.buses],
            unit_starts=_starts(units["bus"], system.size),
            units=units,
            succession=by_size[units["forming"][by_size]],
            shares_pickup=rule.pickup == "shared",
        )
        islands.label_cycles(topology, np.zeros((3, system.size), dtype=np.int64))
        return topology


def _starts(buses: Indices, size: int) -> Unsigned:
    """Where each bus begins once ``buses`` is sorted."""
    return np.concatenate([[0], np.cumsum(np.bincount(buses, minlength=size))]).astype(np.uint32)
