"""The admittance matrix as the kernels read it, and the Jacobian that it gives."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.kernels.blocks import block, diagonal, get, put
from kuramoto_plugin.core.kernels.sparse_lu import Pattern, analyse, slots
from kuramoto_plugin.core.kernels.vectors import Unsigned, entry_kernel, kernel


class Admittances(NamedTuple):
    """Compressed rows, with the buses in the order of elimination."""

    starts: Unsigned
    columns: Unsigned
    admittances: Complexes
    slots: Unsigned
    """For each admittance, its block among the factors."""


class Conditions(NamedTuple):
    """Each bus's voltage and kind, in the order of elimination."""

    voltages: Complexes
    regulated: Mask
    references: Mask


def network_of(matrix: sparse.csr_matrix) -> tuple[Admittances, Pattern]:
    """An admittance matrix in the kernels' form, with the pattern of its factors."""
    size = matrix.shape[0]
    rows: Indices = np.repeat(np.arange(size), np.diff(matrix.indptr))
    below = rows > matrix.indices
    pattern = analyse(size, rows[below], matrix.indices[below].astype(np.intp))
    indices = matrix.indptr, matrix.indices, slots(pattern, rows, matrix.indices)
    starts, columns, places = (part.astype(np.uint32) for part in indices)
    return Admittances(starts, columns, matrix.data, places), pattern


@kernel
def current(network: Admittances, bus: int, voltages: Complexes) -> complex:
    total = 0j
    for entry in range(network.starts[bus], network.starts[bus + 1]):
        total += network.admittances[entry] * voltages[network.columns[entry]]
    return total


@entry_kernel
def assemble(network: Admittances, conditions: Conditions, values: Floats) -> None:
    """Blocks of P and Q by an angle and a relative magnitude, into ``values`` that are zero."""
    voltages, regulated, references = conditions
    for bus in range(len(voltages)):
        if references[bus]:
            put(values, bus, diagonal(1.0, 1.0))
            continue
        free, total = 0.0 if regulated[bus] else 1.0, 0j
        for entry in range(network.starts[bus], network.starts[bus + 1]):
            other = voltages[network.columns[entry]]
            term = voltages[bus].conjugate() * network.admittances[entry] * other
            a, b = term.real, term.imag
            put(values, network.slots[entry], block(-b, a, -a * free, -b * free))
            total += term
        p, q = total.real, -total.imag
        put(values, bus, get(values, bus) + block(-q, p, p * free, q * free + (1.0 - free)))
