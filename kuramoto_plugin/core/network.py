"""The public face of a network of Kuramoto oscillators."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.checks import (
    DEFAULT_GAMMA,
    DEFAULT_ORDER,
    check_array,
    check_gamma,
    check_order,
)
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.graph import Graph, centred
from kuramoto_plugin.core.guarantee import Guarantee, guarantee, projection_norm
from kuramoto_plugin.core.labels import in_node_order
from kuramoto_plugin.core.margin import exact_margin, series_margin
from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.core.screening import Screening, screen
from kuramoto_plugin.core.series import Series, expand
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.core.wording import Vocabulary

ByNode: TypeAlias = ArrayLike | Mapping[Any, float]


class Network:
    """A connected graph of oscillators that obey θ̇ = ω − B𝒜 sin(Bᵀθ − shifts).

    ``edges`` holds pairs of node indices and may repeat a pair. ``weights`` are non-zero, and may
    be negative. ``names`` label the nodes in reasons and errors.
    With ``algebraic``, the nodes beside negative weights have no dynamics of their own, as at a
    grid's series capacitors. That changes no manifold, only which of them are stable.

    A network is immutable, and factors its Laplacian once, on first use. Every method removes the
    mean of ``omega``, which is the synchronous frequency. Values by node may be a dict or a
    pandas Series, whose labels are matched to ``names``.
    """

    def __init__(
        self,
        edges: ArrayLike,
        weights: ArrayLike,
        shifts: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        algebraic: bool = False,
    ) -> None:
        if not isinstance(algebraic, bool | np.bool_):
            raise InputError(f"algebraic must be True or False, not {algebraic!r}")
        tails, heads = _check_edges(edges).T
        weights = check_array("weights", weights, tails.shape)
        if not weights.all():
            raise InputError(f"weights[{np.argmin(weights != 0)}] is zero; leave that edge out")
        if np.abs(weights).max() > np.finfo(np.float64).max / weights.size / 2:
            raise InputError("the weights are too large to add up; scale them and omega down")
        shifts = np.zeros(len(tails)) if shifts is None else shifts
        size = int(max(tails.max(), heads.max())) + 1
        if names is not None and len(names) < size:
            raise InputError(f"names has {len(names)} entries, but the edges join {size} nodes")
        self._names = None if names is None else tuple(map(str, names))
        size = size if names is None else len(names)
        shifts = check_array("shifts", shifts, tails.shape)
        self._graph = Graph(size, tails, heads, weights, shifts, bool(algebraic))
        self._check_connected()

    @classmethod
    def from_adjacency(cls, matrix: Any) -> Self:
        """The network of a symmetric NumPy or SciPy matrix. The diagonal is ignored."""
        if not sparse.issparse(matrix):
            matrix = check_array("the adjacency matrix", matrix, (None, None))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"the adjacency matrix must be square, not of shape {matrix.shape}")
        entries = sparse.csr_matrix(matrix, copy=True)
        entries.data = check_array("the adjacency matrix's data", entries.data, (None,))
        skew = abs(entries - entries.T) > 1e-12 * abs(entries)
        if skew.nnz:
            i, j = (int(indices[0]) for indices in skew.nonzero())
            raise InputError(
                f"the adjacency matrix is not symmetric: entry [{i}, {j}] is {entries[i, j]:g} "
                f"and entry [{j}, {i}] is {entries[j, i]:g}"
            )
        tails, heads, weights = sparse.find(sparse.triu(entries, 1))
        names = [str(node) for node in range(matrix.shape[0])]
        return cls(np.column_stack([tails, heads]), weights, names=names)

    @classmethod
    def from_networkx(cls, graph: Any, weight: str = "weight") -> Self:
        """The network of an undirected networkx graph or multigraph, in its nodes' order.

        An edge without the attribute ``weight`` weighs 1. Self-loops are ignored.
        """
        if graph.is_directed():
            raise InputError("the graph is directed; coupling is mutual, so use to_undirected()")
        index = {node: position for position, node in enumerate(graph.nodes)}
        links = [link for link in graph.edges(data=weight, default=1.0) if link[0] != link[1]]
        edges = np.reshape([(index[tail], index[head]) for tail, head, _ in links], (-1, 2))
        return cls(edges, [value for *_, value in links], names=list(index))

    @classmethod
    def _wrap(cls, graph: Graph) -> Self:
        """A network around a graph of the package's own, which may have loops or a single node."""
        network = cls.__new__(cls)
        network._graph, network._names = graph, None
        return network

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self._graph.size

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._names

    @cached_property
    def edges(self) -> Indices:
        return _read_only(np.column_stack([self._graph.tails, self._graph.heads]))

    @property
    def weights(self) -> Floats:
        return _read_only(self._graph.weights)

    @property
    def shifts(self) -> Floats:
        """An edge's angle is θ[from] − θ[to] − shift."""
        return _read_only(self._graph.shifts)

    @property
    def algebraic(self) -> bool:
        return self._graph.algebraic

    def project(self, edge_values: ArrayLike) -> Floats:
        """The cutset projection 𝒫 = BᵀL†B𝒜, applied to one value for each edge."""
        return self._graph.project(check_array("edge_values", edge_values, self.weights.shape))

    def kuramoto_map(self, phases: ByNode) -> Floats:
        """𝒫 sin(Bᵀx − shifts), which equals BᵀL†ω on the manifold of ω."""
        angles = self._graph.angles(self._by_node("phases", phases))
        return self._graph.project(np.sin(angles))

    def series(self, omega: ByNode, order: int = DEFAULT_ORDER) -> Series:
        """The Taylor series of the inverse Kuramoto map, up to an odd ``order``."""
        return expand(self._graph, self._balanced(omega), check_order(order))

    def guarantee(self, omega: ByNode) -> Guarantee:
        """The paper's theorem. The first call finds ‖𝒫‖∞, at one solve for each edge."""
        return guarantee(self._graph, self._balanced(omega), self._projection_norm)

    def screen(
        self, omega: ByNode, gamma: float = DEFAULT_GAMMA, order: int = DEFAULT_ORDER
    ) -> Screening:
        """Is there a manifold in S^G(γ)? Starts at ``order`` and refines only until it knows."""
        return self._screen(omega, gamma, order, tolerance=np.inf)

    def margin(
        self, omega: ByNode, gamma: float = DEFAULT_GAMMA, order: int | None = None
    ) -> float:
        """The largest K with a manifold of K·ω in S^G(γ), or with ``order`` the threshold of T_k.

        Infinite if ω is uniform, and zero if phase shifts leave no K that passes.
        """
        omega, gamma = self._balanced(omega), check_gamma(gamma)
        if order is None:
            return exact_margin(self._graph, omega, gamma)
        return series_margin(self._graph, omega, gamma, check_order(order))

    def to_dict(self) -> dict[str, Any]:
        """Plain values from which ``Network(**values)`` builds the same network."""
        keys = ("edges", "weights", "shifts", "names", *(["algebraic"] if self.algebraic else []))
        return {key: jsonable(getattr(self, key)) for key in keys}

    def __repr__(self) -> str:
        return f"Network({self.size} nodes, {len(self.weights)} edges)"

    @cached_property
    def _projection_norm(self) -> float:
        return projection_norm(self._graph)

    @property
    def _words(self) -> Vocabulary:
        return Vocabulary(self._graph, self._names)

    def _screen(self, omega: ByNode, gamma: float, order: int, tolerance: float) -> Screening:
        omega, gamma, order = self._balanced(omega), check_gamma(gamma), check_order(order)
        return screen(self._graph, omega, gamma, order, self._words, tolerance)

    def _balanced(self, omega: ByNode) -> Floats:
        return centred(self._by_node("omega", omega))

    def _by_node(self, name: str, values: ByNode) -> Floats:
        return check_array(name, in_node_order(name, values, self._names, self.size), (self.size,))

    def _check_connected(self) -> None:
        parts = components(self.size, self._graph.tails, self._graph.heads)
        if parts.any():
            in_main_part = parts == np.argmax(np.bincount(parts))
            apart = self._words.nodes(np.flatnonzero(~in_main_part))
            raise InputError(
                f"the graph is disconnected: no path joins {apart} "
                f"to node {self._words.node(int(np.argmax(in_main_part)))}"
            )


def _check_edges(edges: ArrayLike) -> Indices:
    ends = check_array("edges", edges, (None, 2))
    if not len(ends):
        raise InputError("edges is empty; a network needs at least one edge")
    faults = {
        "is not a pair of node indices (whole numbers from 0)": ((ends < 0) | (ends % 1 != 0)),
        "joins a node to itself": ends[:, :1] == ends[:, 1:],
        # Refused here, before anything is allocated by the largest index.
        "leaves the graph disconnected: too few edges reach so high an index": ends > ends.size,
    }
    for fault, found in faults.items():
        if found.any():
            row = np.argmax(found.any(axis=1))
            raise InputError(f"edges[{row}] = ({ends[row, 0]:g}, {ends[row, 1]:g}) {fault}")
    return ends.astype(np.intp)


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view
