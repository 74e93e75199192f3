"""The network as the kernels solve it: factored once, and corrected in each lane.

Currents enter only at the machines, and only their voltages are wanted, so most rows of the
triangular solves drop out. A fault or an outage is a correction of low rank (Alsaç, Stott and
Tinney, Sparsity-oriented compensation methods for modified network solutions, 1983).
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from kuramoto_plugin.core.arrays import Complexes

from ..equations import Equations
from ..network import Change, Network

_Terms: TypeAlias = list[tuple[int, complex]]
"""Wires that hold phasors, each with its coefficient."""


class Sums:
    """The intact network's solve, as a list of sums: a target wire and its terms for each."""

    def __init__(self, network: Network, equations: Equations) -> None:
        factors = network.factors
        self._sums: list[tuple[int, _Terms]] = []
        self.wire_count = len(equations.wires)
        """With the wires that hold partial results."""

        known = defaultdict[int, _Terms](list)
        sources = factors.perm_r[network.machine_buses].tolist()
        for row, wire in zip(sources, equations.current_wires.tolist(), strict=True):
            known[row].append((wire, 1.0))
        forward: dict[int, tuple[int, complex]] = {}
        for row, entries in enumerate(_rows(sparse.tril(factors.L, -1))):
            terms = known.get(row, []) + _substituted(entries, forward, -1.0)
            if terms:
                forward[row] = self._kept(terms)

        upper, pivots = _rows(sparse.triu(factors.U, 1)), factors.U.diagonal().tolist()
        outputs = factors.perm_c[equations.terminals].tolist()
        targets = dict(zip(outputs, equations.voltage_wires.tolist(), strict=True))
        wanted = set(outputs)
        for row, entries in enumerate(upper):
            if row in wanted:
                wanted.update(column for column, _ in entries)
        backward: dict[int, tuple[int, complex]] = {}
        for row in sorted(wanted, reverse=True):
            terms = _substituted([(row, 1.0)], forward, 1 / pivots[row])
            terms += _substituted(upper[row], backward, -1 / pivots[row])
            if terms:
                backward[row] = self._kept(terms, targets.get(row))

    def fields(self) -> dict[str, Any]:
        terms = [term for _, some in self._sums for term in some]
        return {
            "sum_count": len(self._sums),
            "targets": np.array([target for target, _ in self._sums], dtype=np.uint32),
            "ends": np.cumsum([0, *(len(some) for _, some in self._sums)], dtype=np.uint32),
            "terms": np.array([wire for wire, _ in terms], dtype=np.uint32),
            "coefficients": np.array([factor for _, factor in terms], dtype=np.complex128),
        }

    def _kept(self, terms: _Terms, target: int | None = None) -> tuple[int, complex]:
        """One term that stands for a sum. A sum of one term needs no wire of its own."""
        if target is None:
            if len(terms) == 1:
                return terms[0]
            target, self.wire_count = self.wire_count, self.wire_count + 2
        self._sums.append((target, terms))
        return target, 1.0


def corrections(
    network: Network, equations: Equations, changes: Sequence[Change]
) -> tuple[Complexes, Complexes]:
    """G and S, by change and rank, such that the terminals' voltages fall by Sᵀ(G·currents)."""
    rank = max(len(change.buses) for change in changes)
    buses = np.zeros((len(changes), rank), dtype=np.intp)
    added = np.zeros((len(changes), rank, rank), dtype=np.complex128)
    for lane, change in enumerate(changes):
        size = len(change.buses)
        buses[lane, :size], added[lane, :size, :size] = change.buses, change.admittance
    distinct, places = np.unique(buses, return_inverse=True)
    picks = np.zeros((network.matrix.shape[0], len(distinct)), dtype=np.complex128, order="F")
    picks[distinct, np.arange(len(distinct))] = 1.0
    columns, rows = (network.factors.solve(picks, trans) for trans in "NT")

    among = columns[buses[:, :, np.newaxis], places[:, np.newaxis, :]]
    gather = np.linalg.solve(np.eye(rank) + added @ among, added)
    return gather @ rows[network.machine_buses].T[places], columns[equations.terminals].T[places]


def _rows(matrix: Any) -> list[_Terms]:
    matrix = sparse.csr_matrix(matrix)
    matrix.eliminate_zeros()
    entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    starts = matrix.indptr.tolist()
    return [entries[start:end] for start, end in pairwise(starts)]


def _substituted(entries: _Terms, known: dict[int, tuple[int, complex]], scale: complex) -> _Terms:
    """Entries of a row as terms. An unknown that is not ``known`` is zero."""
    found = ((known[column], entry) for column, entry in entries if column in known)
    return [(wire, factor * entry * scale) for (wire, factor), entry in found]
