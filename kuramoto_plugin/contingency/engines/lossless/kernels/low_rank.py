"""Solve with a different low-rank change to the screen's matrix in each lane, on the same factors.

LDU + Σuvᵀ = L(D + Σpqᵀ)U with p = L⁻¹u and q = U⁻ᵀv. For an outage u and v have a few entries, so
p and q live on short paths of the elimination tree. Woodbury's identity is applied there, between
the two triangular solves, and no dense column is ever formed.
"""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.lanes import LANES, lane_array, load, spread, store
from kuramoto_plugin.core.kernels.sparse_lu import Pattern, backward, forward, triangles
from kuramoto_plugin.core.kernels.vectors import Unsigned, kernel

SUPPORT = 2
"""The most entries in one term's u and v."""

# Past this amplification the changed matrix is too near singular to trust the update.
_LARGEST_INVERSE = 1e7


class Update(NamedTuple):
    counts: Indices
    """How many terms each lane has."""
    places: Indices
    """By lane and term: the unknowns at which u and v have entries."""
    u: Floats
    v: Floats
    everywhere: Unsigned
    reach: Unsigned
    """The unknowns on the paths of all lanes, ascending."""
    positions: Indices
    """For each unknown, its place in ``reach``, or −1."""
    extent: Indices
    """The rank of the batch, and the length of ``reach``."""
    p: Floats
    """By term and place in ``reach``: D⁻¹p."""
    q: Floats
    inverse: Floats
    """(I + qᵀD⁻¹p)⁻¹."""
    products: Floats
    elimination: Floats

    @classmethod
    def allocate(cls, size: int, rank: int) -> "Update":
        terms = (LANES, rank, SUPPORT)
        return cls(
            counts=np.zeros(LANES, dtype=np.intp),
            places=np.zeros(terms, dtype=np.intp),
            u=np.zeros(terms),
            v=np.zeros(terms),
            everywhere=np.arange(size, dtype=np.uint32),
            reach=np.zeros(size, dtype=np.uint32),
            positions=np.full(size, -1, dtype=np.intp),
            extent=np.zeros(2, dtype=np.intp),
            p=lane_array(rank, size),
            q=lane_array(rank, size),
            inverse=lane_array(rank, rank),
            products=lane_array(rank),
            elimination=np.zeros((rank, 2 * rank)),
        )


Pair = tuple[float, float]


@kernel
def add_term(update: Update, lane: int, places: tuple[int, int], u: Pair, v: Pair) -> None:
    """Add uvᵀ to a lane's matrix. With more terms than were allocated, ``prepare`` fails."""
    term = update.counts[lane]
    update.counts[lane] += 1
    if term < len(update.p):
        for k in range(SUPPORT):
            update.places[lane, term, k] = places[k]
            update.u[lane, term, k], update.v[lane, term, k] = u[k], v[k]


@kernel
def prepare(pattern: Pattern, values: Floats, update: Update) -> int:
    """Get ready to solve with the terms added, and forget them. Returns the lanes that cannot."""
    failed = rank = 0
    for lane in range(LANES):
        if update.counts[lane] > len(update.p):
            update.counts[lane] = 0
            failed |= 1 << lane
        rank = max(rank, update.counts[lane])
    length = _find_reach(pattern, update)
    update.extent[0], update.extent[1] = rank, length
    for term in range(rank):
        _substitute(pattern, values, update, term)
    for i in range(rank):
        for j in range(rank):
            q, p, total = update.q[i], update.p[j], spread(1.0 if i == j else 0.0)
            for place in range(length):
                total += load(q, place) * load(p, place)
            store(update.inverse[i], j, total)
    for lane in range(LANES):
        if not _invert(update, lane, update.counts[lane]):
            failed |= 1 << lane
        update.counts[lane] = 0
    return failed


@kernel
def solve(pattern: Pattern, values: Floats, update: Update, x: Floats, is_local: bool) -> None:
    """Overwrite each lane of ``x`` with the solution for that lane's matrix.

    ``is_local`` promises that ``x`` has entries only where the terms do, as an outage's first
    residual has.
    """
    rank, reach = update.extent[0], update.reach[: update.extent[1]]
    forward(pattern, values, x, reach if is_local else update.everywhere)
    for term in range(rank):
        q, total = update.q[term], spread(0.0)
        for place, row in enumerate(reach):
            total += load(q, place) * load(x, row)
        store(update.products, term, total)
    for term in range(rank):
        p, weight = update.p[term], spread(0.0)
        for other in range(rank):
            weight += load(update.inverse[term], other) * load(update.products, other)
        for place, row in enumerate(reach):
            store(x, row, load(x, row) - weight * load(p, place))
    backward(pattern, values, x)


@kernel
def _find_reach(pattern: Pattern, update: Update) -> int:
    positions = update.positions
    for row in update.reach[: update.extent[1]]:
        positions[row] = -1
    for lane in range(LANES):
        for term in range(update.counts[lane]):
            for row in update.places[lane, term]:
                while positions[row] < 0:
                    positions[row] = 0
                    if pattern.starts[row] < pattern.starts[row + 1]:
                        row = np.intp(pattern.columns[pattern.starts[row]])  # its parent
    length = 0
    for row in range(len(positions)):
        if positions[row] == 0:
            update.reach[length], positions[row] = row, length
            length += 1
    return length


@kernel
def _substitute(pattern: Pattern, values: Floats, update: Update, term: int) -> None:
    p, q, length = update.p[term], update.q[term], update.extent[1]
    for place in range(length):
        store(p, place, spread(0.0))
        store(q, place, spread(0.0))
    for lane in range(LANES):
        if term < update.counts[lane]:
            for k in range(SUPPORT):
                place = update.positions[update.places[lane, term, k]]
                p[place, lane] += update.u[lane, term, k]
                q[place, lane] += update.v[lane, term, k]
    upper, lower = triangles(pattern, values)
    for place, row in enumerate(update.reach[:length]):
        left, right = load(p, place), load(q, place)
        for entry in range(pattern.starts[row], pattern.starts[row + 1]):
            target = update.positions[pattern.columns[entry]]
            store(p, target, load(p, target) - lower[entry] * left)
            store(q, target, load(q, target) - upper[entry] * right)
        store(p, place, left * values[row])


@kernel
def _invert(update: Update, lane: int, rank: int) -> bool:
    """Gauss-Jordan elimination with row pivoting, on one lane's small matrix."""
    work = update.elimination
    for i in range(rank):
        for j in range(rank):
            work[i, j], work[i, rank + j] = update.inverse[i, j, lane], i == j
    for k in range(rank):
        best = k
        for i in range(k + 1, rank):
            if abs(work[i, k]) > abs(work[best, k]):
                best = i
        scale = 1 / work[best, k]
        for j in range(k, 2 * rank):
            work[best, j], work[k, j] = work[k, j], work[best, j] * scale
        for i in range(rank):
            multiple = work[i, k] if i != k else 0.0
            for j in range(k, 2 * rank):
                work[i, j] -= multiple * work[k, j]
    regular = True
    for i in range(rank):
        for j in range(rank):
            update.inverse[i, j, lane] = work[i, rank + j]
            regular &= abs(work[i, rank + j]) < _LARGEST_INVERSE
    return regular
