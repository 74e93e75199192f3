"""LU factors of the AC Jacobian, in blocks on the pattern of the buses.

The values lie as in ``sparse_lu``. L has a unit diagonal, and U's is stored inverted.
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
    absolute,
    maximum,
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
