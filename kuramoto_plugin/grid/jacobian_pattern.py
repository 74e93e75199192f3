"""Where the power flow's Jacobian has entries, in an order that keeps its factors sparse."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kuramoto_plugin.core.arrays import Complexes, Indices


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
