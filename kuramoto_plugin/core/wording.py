"""How reasons name nodes, edges and flows."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.graph import Graph

_LISTED = 5


class Vocabulary:
    """Names for a plain graph. A power grid overrides them with buses, branches and MW."""

    node_nouns = ("node", "nodes")
    edge_nouns = ("edge", "edges")
    negative_weight = "negative weight"

    def __init__(self, graph: Graph, names: Sequence[str] | None = None) -> None:
        self._graph, self._names = graph, names

    def node(self, node: int) -> str:
        return str(node) if self._names is None else self._names[node]

    def edge(self, edge: int) -> str:
        ends = f"{self.node(self._graph.tails[edge])}–{self.node(self._graph.heads[edge])}"
        return f"{edge} ({ends})" if self._names is None else ends

    def flow(self, amount: float) -> str:
        return f"{amount:.6g}"

    def nodes(self, nodes: Indices) -> str:
        return listing(self.node_nouns, nodes, self.node)

    def edges(self, edges: Indices | Sequence[int]) -> str:
        return listing(self.edge_nouns, edges, self.edge)


def listing(
    nouns: tuple[str, str], items: Sequence[Any] | np.ndarray, name: Callable[[Any], str] = str
) -> str:
    """Name a few things, as in "buses 4 and 7" or "buses 1, 2, 3, 4, 5 and 12 more"."""
    names = [name(item) for item in items[:_LISTED]]
    if len(items) == 1:
        return f"{nouns[0]} {names[0]}"
    last = f"{len(items) - _LISTED} more" if len(items) > _LISTED else names.pop()
    return f"{nouns[1]} {', '.join(names)} and {last}"


def headline(verdict: str, certified: bool, stable: bool | None) -> str:
    proof = "proven for the model" if certified else "not proven"
    return f"{verdict} ({proof}){', but unstable' if stable is False else ''}"


def degrees(angle: float) -> str:
    return f"{math.degrees(angle):.4g}°"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def likewise(others: int) -> str:
    """What ends a message about the first few of many, or nothing if there are no others."""
    return f"; likewise {others:,} more" * (others > 0)
