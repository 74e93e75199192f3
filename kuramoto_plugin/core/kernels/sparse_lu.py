"""Sparse LDU factors on a fixed, symmetric pattern, for refactoring and for solves in lanes.

Unknowns arrive in elimination order, and nothing is pivoted. One array holds all values: the
diagonal, then the upper triangle by rows, then the lower triangle by columns on the same pattern.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.lanes import load, store
from kuramoto_plugin.core.kernels.vectors import Unsigned, entry_kernel, kernel

# A pivot below this fraction of its row is raised to it. The factors are then inexact, which
# slows an iteration a little and does not change what it converges to.
PIVOT_FLOOR = 1e-9


class Pattern(NamedTuple):
    starts: Unsigned
    """Row i of the upper triangle is ``columns[starts[i]:starts[i + 1]]``, ascending."""
    columns: Unsigned
    above_starts: Unsigned
    """The same for each column: the rows that have an entry in it, and where that entry is."""
    above_rows: Unsigned
    above_entries: Unsigned

    @property
    def value_count(self) -> int:
        return len(self.starts) - 1 + 2 * len(self.columns)


def analyse(size: int, rows: Indices, columns: Indices) -> Pattern:
    """The pattern of the factors of a matrix with these entries, their mirrors and a diagonal."""
    later, earlier = np.maximum(rows, columns), np.minimum(rows, columns)
    row_starts = np.concatenate([[0], np.cumsum(np.bincount(later, minlength=size))])
    links = row_starts, earlier[np.argsort(later)]
    starts, parents = np.zeros(size + 1, dtype=np.uint32), np.full(size, -1)
    _trace_fill(*links, parents, np.full(size, -1), starts[1:], np.empty(0, dtype=np.uint32))
    np.cumsum(starts, out=starts)
    filled = np.empty(starts[-1], dtype=np.uint32)
    _trace_fill(*links, parents, np.full(size, -1), starts[:-1].copy(), filled)
    by_column = sparse.csr_matrix((np.arange(len(filled)), filled, starts), (size, size)).tocsc()
    above = by_column.indptr, by_column.indices, by_column.data
    return Pattern(starts, filled, *(part.astype(np.uint32) for part in above))


def slots(pattern: Pattern, rows: Indices, columns: Indices) -> Indices:
    """Where the entries (row, column) lie in the array of values."""
    found = np.empty(rows.size, dtype=np.intp)
    _find_slots(pattern, rows.ravel().astype(np.intp), columns.ravel().astype(np.intp), found)
    return found.reshape(rows.shape)


@entry_kernel
def _trace_fill(
    starts: Indices,
    neighbours: Indices,
    parents: Indices,
    seen: Indices,
    ends: Unsigned,
    out: Unsigned,
) -> None:
    """Walk each row's part of the elimination tree; count its entries, or list them in ``out``."""
    for row in range(len(parents)):
        seen[row] = row
        for node in neighbours[starts[row] : starts[row + 1]]:
            while node < row and seen[node] != row:
                seen[node] = row
                if len(out):
                    out[ends[node]] = row
                ends[node] += 1
                if parents[node] < 0:
                    parents[node] = row
                node = parents[node]


@entry_kernel
def _find_slots(pattern: Pattern, rows: Indices, columns: Indices, found: Indices) -> None:
    size = len(pattern.starts) - 1
    for k in range(len(rows)):
        first, last = min(rows[k], columns[k]), max(rows[k], columns[k])
        if first == last:
            found[k] = first
            continue
        entry = np.intp(pattern.starts[first])
        while pattern.columns[entry] != last:
            entry += 1
        found[k] = size + entry + (len(pattern.columns) if rows[k] > columns[k] else 0)


@kernel
def triangles(pattern: Pattern, values: Any) -> tuple[Any, Any]:
    """The upper and the lower part of the values."""
    size, count = len(pattern.starts) - 1, len(pattern.columns)
    return values[size : size + count], values[size + count :]


@entry_kernel
def factor(pattern: Pattern, values: Floats, scratch: Floats) -> bool:
    """Crout's method in place, leaving inverse pivots on the diagonal. False if one was raised.

    ``scratch`` has a row of two floats for each unknown.
    """
    starts, columns = pattern.starts, pattern.columns
    upper, lower = triangles(pattern, values)
    exact = True
    for k in range(len(starts) - 1):
        pivot = values[k]
        scale = abs(pivot)
        for p in range(starts[k], starts[k + 1]):
            scratch[columns[p], 0], scratch[columns[p], 1] = upper[p], lower[p]
            scale = max(scale, abs(upper[p]))
        for q in range(pattern.above_starts[k], pattern.above_starts[k + 1]):
            i, entry = pattern.above_rows[q], pattern.above_entries[q]
            left, above = lower[entry] / values[i], upper[entry] / values[i]
            pivot -= left * upper[entry]
            for p in range(np.uint32(entry + 1), starts[i + 1]):
                scratch[columns[p], 0] -= left * upper[p]
                scratch[columns[p], 1] -= above * lower[p]
        if not abs(pivot) > PIVOT_FLOOR * scale:
            pivot, exact = PIVOT_FLOOR * (scale or 1.0), False
        values[k] = 1 / pivot
        for p in range(starts[k], starts[k + 1]):
            upper[p] = scratch[columns[p], 0] * values[k]
            lower[p] = scratch[columns[p], 1] * values[k]
    return exact


@entry_kernel
def invert_on_pattern(pattern: Pattern, values: Floats, inverse: Floats, scratch: Floats) -> None:
    """The diagonal and the upper triangle of a symmetric inverse, by Takahashi's recurrence.

    ``scratch`` has a row of two zeros for each unknown.
    """
    starts, columns = pattern.starts, pattern.columns
    upper, found = triangles(pattern, values)[0], triangles(pattern, inverse)[0]
    for i in range(len(starts) - 2, -1, -1):
        for p in range(starts[i], starts[i + 1]):
            scratch[columns[p], 0], scratch[columns[p], 1] = upper[p], 0.0
        inverse[i] = values[i]
        for p in range(starts[i], starts[i + 1]):
            k = columns[p]
            total = scratch[k, 1] + upper[p] * inverse[k]
            for q in range(starts[k], starts[k + 1]):
                total += scratch[columns[q], 0] * found[q]
                scratch[columns[q], 1] += upper[p] * found[q]
            found[p], scratch[k, 0] = -total, 0.0
            inverse[i] += upper[p] * total


@kernel
def forward(pattern: Pattern, values: Floats, x: Floats, rows: Unsigned) -> None:
    """x ← D⁻¹L⁻¹x, in lanes. The result must be zero outside ``rows``, which ascend."""
    starts, columns = pattern.starts, pattern.columns
    _, lower = triangles(pattern, values)
    for i in rows:
        known = load(x, i)
        for p in range(starts[i], starts[i + 1]):
            store(x, columns[p], load(x, columns[p]) - lower[p] * known)
        store(x, i, known * values[i])


@kernel
def backward(pattern: Pattern, values: Floats, x: Floats) -> None:
    """x ← U⁻¹x, in lanes."""
    starts, columns = pattern.starts, pattern.columns
    upper, _ = triangles(pattern, values)
    for i in range(len(x) - 1, -1, -1):
        total = load(x, i)
        for p in range(starts[i], starts[i + 1]):
            total -= upper[p] * load(x, columns[p])
        store(x, i, total)
