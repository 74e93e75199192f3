"""What can be validated: a plain network, or a grid with its own numbering and words."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pypower.idx_bus import BUS_I

from kuramoto_plugin.cases import describe_branch
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.graph import Graph
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import Screening
from kuramoto_plugin.core.wording import Vocabulary
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.wording import describe_island

from ..dynamics.events import Event, Step
from ..dynamics.masses import Masses
from .machines import Machines, sparing_units


class Subject(ABC):
    """A graph with its ω. Callers know its nodes and edges by the rows of their own tables."""

    graph: Graph
    omega: Floats
    words: Vocabulary
    nodes: Indices
    """For each node row that is modelled, its node."""
    node_rows: Indices
    labels: NDArray[Any]
    """For every node row, what the user calls it."""
    edge_rows: Indices
    """For each edge, its row."""
    edge_row_count: int
    masses: Masses
    machines: Machines | None = None
    """With them, time is in seconds."""
    settled = True
    """False for a grid with no AC solution."""
    stranded = ""
    """What is cut off from the start, and so is not in the graph."""
    preface = ""
    """What to know before hearing of the run."""
    outage: Outage | None = None
    start: Floats | None = None
    """The phases at the instant of the outage."""
    lost_rows: Indices = np.empty(0, dtype=np.intp)
    blackout = False
    is_grid = False

    @property
    def is_transient(self) -> bool:
        """Is the way to the end state judged too?"""
        return self.outage is not None or self.machines is not None

    def rows_of(self, nodes: Indices) -> Indices:
        return self.node_rows[np.isin(self.nodes, nodes)]

    @abstractmethod
    def screen(self, gamma: float) -> Screening:
        """What the user would be told, by rows."""

    def translated(self, event: Event) -> Event:
        """``event`` with an index of the graph in place of a row."""
        return event

    def row_angles(self, phases: Floats) -> Floats:
        """The angle of each modelled row."""
        return phases


class NetworkSubject(Subject):
    def __init__(
        self, network: Network, omega: Floats, algebraic: bool | Mask | None = None
    ) -> None:
        self._network = network
        self.graph, self.omega, self.words = network._graph, omega, network._words
        self.nodes = self.node_rows = np.arange(network.size)
        self.labels = np.array(network.names or range(network.size))
        self.edge_row_count = len(network.weights)
        self.edge_rows = np.arange(self.edge_row_count)
        self.masses = Masses.first_order(network.size).with_algebraic(self.graph, algebraic)

    def screen(self, gamma: float) -> Screening:
        return self._network.screen(self.omega, gamma)


class GridSubject(Subject):
    is_grid = True

    def __init__(
        self, grid: Grid, machines: Machines | None = None, algebraic: bool | Mask | None = None
    ) -> None:
        """A mask in ``algebraic`` is by bus row."""
        self._grid, solution = grid, grid.solution
        system, model = solution.system, solution.model
        self.graph, self.omega, self.words = model.graph, model.omega, model.words
        self.nodes, self.node_rows = model.node_map.nodes, system.bus_rows
        self.labels = grid.case["bus"][:, BUS_I].astype(np.int64)
        self.edge_rows, self.edge_row_count = system.branches.rows, len(grid.case["branch"])
        if len(system.stranded_rows):
            self.stranded = describe_island(system)
        self.machines, self.settled = machines, solution.found
        if not solution.found:
            self.preface = "No AC solution was found, so the model is at the voltage set points."

        masses = machines.masses(solution) if machines else Masses.first_order(self.graph.size)
        if isinstance(algebraic, np.ndarray):
            algebraic = np.isin(np.arange(self.graph.size), self.nodes[algebraic[self.node_rows]])
        elif algebraic is not False:
            algebraic = sparing_units(self.graph, masses)
        self.masses = masses.with_algebraic(self.graph, algebraic)

    def screen(self, gamma: float) -> Screening:
        return self._grid.screen(gamma)

    def translated(self, event: Event) -> Event:
        case = self._grid.case
        if isinstance(event, Step):
            if event.node >= len(case["bus"]):
                raise InputError(f"{event}: the bus rows are 0 to {len(case['bus']) - 1}")
            if event.node not in self.node_rows:
                raise InputError(f"bus {case['bus'][event.node, BUS_I]:.0f} is not energized")
            return replace(event, node=self.nodes[np.searchsorted(self.node_rows, event.node)])
        if event.edge >= self.edge_row_count:
            raise InputError(f"{event}: the branch rows are 0 to {self.edge_row_count - 1}")
        if event.edge not in self.edge_rows:
            branch = describe_branch(case, event.edge)
            raise InputError(f"{branch} cannot switch: it is out of service or not energized")
        return replace(event, edge=int(np.searchsorted(self.edge_rows, event.edge)))

    def row_angles(self, phases: Floats) -> Floats:
        return self._grid.solution.node_map.to_angles(phases)
