"""LU factors of the AC Jacobian, in blocks on the pattern of the buses.

The values lie as in ``sparse_lu``. L has a unit diagonal, and U's is stored inverted. A vector
holds two rows for each bus.
"""

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.kernels.blocks import (
    Block,
    diagonal,
    entries,
    get,
    inverse,
    less_product,
    product,
    put,
)
from kuramoto_plugin.core.kernels.lanes import (
    Singles,
    absolute,
    load,
    maximum,
    store,
    where_greater,
)
from kuramoto_plugin.core.kernels.sparse_lu import PIVOT_FLOOR, Pattern, triangles
from kuramoto_plugin.core.kernels.vectors import entry_kernel, kernel


@entry_kernel
def factor(pattern: Pattern, values: Floats, scratch: Floats) -> None:
    """Crout's method in place. ``scratch`` has two blocks for each bus."""
    starts, columns = pattern.starts, pattern.columns
    upper, lower = triangles(pattern, values)
    for k in range(len(starts) - 1):
        pivot, largest = get(values, k), diagonal(0.0, 0.0)
        for p in range(starts[k], starts[k + 1]):
            put(scratch, 2 * columns[p], get(upper, p))
            put(scratch, 2 * columns[p] + 1, get(lower, p))
        for q in range(pattern.above_starts[k], pattern.above_starts[k + 1]):
            i, entry = pattern.above_rows[q], pattern.above_entries[q]
            left, above = get(lower, entry), get(upper, entry)
            pivot = less_product(pivot, left, above)
            for p in range(np.uint32(entry + 1), starts[i + 1]):
                j = 2 * columns[p]
                put(scratch, j, less_product(get(scratch, j), left, get(upper, p)))
                put(scratch, j + 1, less_product(get(scratch, j + 1), get(lower, p), above))
        for p in range(starts[k], starts[k + 1]):
            put(upper, p, get(scratch, 2 * columns[p]))
            largest = maximum(absolute(get(upper, p)), largest)
        pivot = inverse(_raised(pivot, PIVOT_FLOOR * max(entries(largest))))
        put(values, k, pivot)
        for p in range(starts[k], starts[k + 1]):
            put(lower, p, product(get(scratch, 2 * columns[p] + 1), pivot))


@kernel
def _raised(pivot: Block, floor: float) -> Block:
    a, b, c, d = entries(pivot)
    is_sound = abs(a * d - b * c) > floor * max(entries(absolute(pivot)))
    return pivot if is_sound else pivot + diagonal(floor, floor)


@kernel
def solve_one(pattern: Pattern, values: Floats, x: Floats) -> None:
    """Overwrite the first column of a block for each bus with the solution."""
    starts, columns = pattern.starts, pattern.columns
    upper, lower = triangles(pattern, values)
    for i in range(len(starts) - 1):
        known = get(x, i)
        for p in range(starts[i], starts[i + 1]):
            put(x, columns[p], less_product(get(x, columns[p]), get(lower, p), known))
    for i in range(len(starts) - 2, -1, -1):
        total = get(x, i)
        for p in range(starts[i], starts[i + 1]):
            total = less_product(total, get(upper, p), get(x, columns[p]))
        put(x, i, product(get(values, i), total))


@kernel
def forward(pattern: Pattern, values: Singles, x: Singles, is_sparse: bool) -> None:
    """x ← L⁻¹x, in lanes. If x ``is_sparse``, it pays to pass over zeros."""
    starts, columns = pattern.starts, pattern.columns
    _, lower = triangles(pattern, values)
    for i in range(len(starts) - 1):
        first, second = load(x, 2 * i), load(x, 2 * i + 1)
        if is_sparse and not where_greater(absolute(first) + absolute(second), 0.0):
            continue
        for p in range(starts[i], starts[i + 1]):
            j, a, b, c, d = 2 * columns[p], lower[p, 0], lower[p, 1], lower[p, 2], lower[p, 3]
            store(x, j, load(x, j) - a * first - b * second)
            store(x, j + 1, load(x, j + 1) - c * first - d * second)


@kernel
def backward(pattern: Pattern, values: Singles, x: Singles) -> None:
    """x ← U⁻¹x, in lanes."""
    starts, columns = pattern.starts, pattern.columns
    upper, _ = triangles(pattern, values)
    for back in range(len(starts) - 1):
        i = np.uint32(len(starts) - 2 - back)
        first, second = load(x, 2 * i), load(x, 2 * i + 1)
        for p in range(starts[i], starts[i + 1]):
            u, v = load(x, 2 * columns[p]), load(x, 2 * columns[p] + 1)
            first = first - upper[p, 0] * u - upper[p, 1] * v
            second = second - upper[p, 2] * u - upper[p, 3] * v
        store(x, 2 * i, values[i, 0] * first + values[i, 1] * second)
        store(x, 2 * i + 1, values[i, 2] * first + values[i, 3] * second)
