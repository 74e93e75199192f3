"""Read an oscillator network from a table of edges and one of frequencies."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.files.headings import Columns, synonyms
from kuramoto_plugin.files.rows import Row, is_total
from kuramoto_plugin.files.table import read_table
from kuramoto_plugin.files.text import quoted
from kuramoto_plugin.files.warning import warn_about

_NODE_COLUMNS = synonyms(
    node="name, id, node name, node id, oscillator, vertex, bus",
    frequency="omega, ω, freq, natural frequency, injection, power",
)
_EDGE_COLUMNS = synonyms(
    **{"from": "source, src, from node, from bus, start, node 1, i, u"},
    to="target, dst, destination, to node, to bus, end, node 2, j, v",
    weight="w, k, coupling, strength, coupling strength, capacity",
    shift="phase shift, shift deg, shift degrees, phase shift deg, phase shift degrees",
    radians="shift rad, shift radians, phase shift rad, phase shift radians",
)
_NODES = Columns(_NODE_COLUMNS, {"node", "frequency"}.issubset, "node and frequency")
_EDGES = Columns(_EDGE_COLUMNS, {"from", "to"}.issubset, "from and to")


@dataclass(frozen=True, eq=False)
class NamedNetwork:
    """The arrays of a network. Nodes are in the order of the frequencies, shifts in radians."""

    names: tuple[str, ...]
    edges: Indices
    weights: Floats
    shifts: Floats
    omega: Floats


def read_network(edges_path: Path, frequencies_path: Path) -> NamedNetwork:
    """Read ``from,to[,weight][,shift]`` and ``node,frequency``. Shifts are written in degrees."""
    frequencies = _read_frequencies(frequencies_path)
    nodes = _Nodes(list(frequencies), frequencies_path)
    table = read_table(edges_path, _EDGES)
    edges, weights, shifts = [], [], []
    for row in table:
        start, end = nodes.index(row, "from"), nodes.index(row, "to")
        if start == end:
            raise row.error(f"the edge joins {quoted(row.text('from'))} to itself")
        edges.append((start, end))
        weights.append(row.number("weight") if "weight" in table.columns else 1.0)
        shifts.append(_shift(row))
    table.warn_of_unread()
    for index, name in enumerate(frequencies):
        if is_total(name) and not any(index in edge for edge in edges):
            fault = f"node {quoted(name)} has no edge; if it is a row of totals, remove it"
            warn_about(str(frequencies_path), fault)
    return NamedNetwork(
        names=tuple(frequencies),
        edges=np.array(edges, dtype=np.intp),
        weights=np.array(weights),
        shifts=np.array(shifts),
        omega=np.array(list(frequencies.values())),
    )


def _read_frequencies(path: Path) -> dict[str, float]:
    table = read_table(path, _NODES)
    frequencies: dict[str, float] = {}
    for row in table:
        name = _name(row, "node")
        if name in frequencies:
            raise row.error(f"node {quoted(name)} is listed twice")
        frequencies[name] = row.number("frequency")
    table.warn_of_unread()
    return frequencies


def _name(row: Row, column: str) -> str:
    return row.name(column) or row.required(column)


def _shift(row: Row) -> float:
    if row.text("shift") and row.text("radians"):
        raise row.error("the shift is given both in degrees and in radians")
    if row.text("shift"):
        return math.radians(row.number("shift"))
    return row.number("radians") if row.text("radians") else 0.0


class _Nodes:
    """Finds a node by its name, in any letter case as long as only one node fits."""

    def __init__(self, names: list[str], path: Path) -> None:
        self._path = path
        self._exact = {name: index for index, name in enumerate(names)}
        self._folded = defaultdict(list)
        for index, name in enumerate(names):
            self._folded[name.casefold()].append(index)

    def index(self, row: Row, column: str) -> int:
        name = _name(row, column)
        if name in self._exact:
            return self._exact[name]
        matches = self._folded[name.casefold()]
        if len(matches) != 1:
            fault = "fits several nodes" if matches else "has no frequency"
            raise row.error(f"node {quoted(name)} {fault} in {self._path}")
        return matches[0]
