"""An order of the buses that keeps the factors of the power flow's Jacobian sparse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kuramoto_plugin.core.arrays import Complexes, Indices, Mask
from kuramoto_plugin.core.laplacian import Laplacian


@dataclass(frozen=True)
class JacobianPattern:
    """The admittance matrix in elimination order, and the Jacobian's compressed rows.

    Each bus has a row for P and one for Q. Each admittance gives both a *pair* of neighbouring
    entries, for the angle and the magnitude, which are written together as one complex number.
    """

    order: Indices
    """For each place, its bus."""
    places: Indices
    """For each bus, its place."""
    rows: Indices
    """For each admittance, the bus of its row."""
    columns: Indices
    admittances: Complexes
    diagonal: Indices
    """For each bus, which admittance is its own."""
    active_pairs: Indices
    """For each admittance, which pair it gives the row for P."""
    reactive_pairs: Indices
    indices: NDArray[np.intc]
    starts: NDArray[np.intc]

    @classmethod
    def of(cls, ordered: sparse.csr_matrix, order: Indices, places: Indices) -> "JacobianPattern":
        counts = np.diff(ordered.indptr)
        rows, columns = np.repeat(order, counts), order[ordered.indices]
        active = np.arange(ordered.nnz) + np.repeat(ordered.indptr[:-1], counts)
        reactive = active + np.repeat(counts, counts)
        first_columns = np.empty(2 * ordered.nnz, dtype=np.intc)
        first_columns[active] = first_columns[reactive] = 2 * ordered.indices
        return cls(
            order=order,
            places=places,
            rows=rows,
            columns=columns,
            admittances=ordered.data,
            diagonal=np.flatnonzero(rows == columns)[places],
            active_pairs=active,
            reactive_pairs=reactive,
            indices=np.column_stack([first_columns, first_columns + 1]).ravel(),
            starts=np.append(0, np.cumsum(np.repeat(2 * counts, 2))).astype(np.intc),
        )


class Ordering:
    """The elimination order of one network. It is found on first use, which most solves skip."""

    def __init__(self, admittance: sparse.coo_matrix, references: Mask) -> None:
        self._admittance, self._references = admittance, references

    @cached_property
    def order(self) -> Indices:
        """For each place, its bus. References come last: a distributed slack's column is full."""
        links = sparse.triu(self._admittance, 1)
        ends = links.row.astype(np.intp), links.col.astype(np.intp)
        return self._with_references_last(
            Laplacian(*ends, self._references).factor(np.ones(links.nnz)).ordering()
        )

    def adopt(self, buses: Indices) -> None:
        """Save the search with an order that was found for a Laplacian of the same network."""
        vars(self).setdefault("order", self._with_references_last(buses))

    @cached_property
    def places(self) -> Indices:
        """For each bus, its place."""
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places))
        return places

    @cached_property
    def admittance(self) -> sparse.csr_matrix:
        """The admittance matrix, with its rows and columns in this order."""
        ordered = self._admittance.tocsr()[self.order]
        ordered.indices = self.places[ordered.indices].astype(ordered.indices.dtype)
        ordered.has_sorted_indices = False
        return ordered

    @cached_property
    def jacobian_pattern(self) -> JacobianPattern:
        return JacobianPattern.of(self.admittance.sorted_indices(), self.order, self.places)

    def _with_references_last(self, buses: Indices) -> Indices:
        return np.concatenate([buses[~self._references[buses]], np.flatnonzero(self._references)])
