"""An order of the buses that keeps the factors of the power flow's Jacobian sparse."""

from functools import cached_property

import numpy as np
from scipy import sparse

from kuramoto_plugin.core.arrays import Indices, Mask
from kuramoto_plugin.core.laplacian import Laplacian
from kuramoto_plugin.grid.jacobian_pattern import JacobianPattern


class Ordering:
    """Most solves need none, and all conditions of one network share it, so it is lazy."""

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
        """With rows and columns by place."""
        ordered = self._admittance.tocsr()[self.order]
        ordered.indices = self.places[ordered.indices].astype(ordered.indices.dtype)
        ordered.has_sorted_indices = False
        return ordered

    @cached_property
    def jacobian_pattern(self) -> JacobianPattern:
        return JacobianPattern.of(self.admittance.sorted_indices(), self.order, self.places)

    def _with_references_last(self, buses: Indices) -> Indices:
        return np.concatenate([buses[~self._references[buses]], np.flatnonzero(self._references)])
