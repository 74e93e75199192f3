"""Solve with different rows of the Jacobian changed in each lane, on the same factors.

Adding vᵀ to the two rows of a bus gives LU + evᵀ = L(I + pqᵀ)U, with p = L⁻¹e and qᵀ = vᵀU⁻¹. Both
live on a few paths of the elimination tree, the lane's *reach*. So the change is undone there,
between the two triangular solves, by the formula of Sherman and Morrison. Each change is a term on
top of those before it, and so one can be added in the middle of an iteration.
"""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.blocks import (
    Block,
    block,
    block_array,
    diagonal,
    entries,
    get,
    inverse,
    is_zero,
    less_product,
    product,
    put,
)
from kuramoto_plugin.core.kernels.lanes import LANES, Singles
from kuramoto_plugin.core.kernels.sparse_lu import Pattern, triangles
from kuramoto_plugin.core.kernels.vectors import Unsigned, kernel

MOST_TERMS = 64
"""With more in a lane, factoring afresh is faster."""

_SPARE_PLACES = 4096


class Terms(NamedTuple):
    reach: Unsigned
    """By lane: its buses, each after its parent in the tree."""
    places: Unsigned
    """By lane and bus: its place in the reach, which counts only if the reach agrees."""
    lengths: Indices
    counts: Indices
    """By lane: how many terms it has."""
    spans: Indices
    """By lane and term: where it starts and ends in ``p`` and ``q``, which follow the reach."""
    used: Indices
    """Its one element is where the next term starts."""
    flipped: Indices
    """Its one element is the lanes whose terms change the sign of the determinant."""
    p: Floats
    """Scaled and amended, as ``q`` is, so that I − Σpqᵀ undoes all of a lane's terms."""
    q: Floats
    weights: Floats
    """A block for each term."""
    scratch: Floats

    @classmethod
    def allocate(cls, size: int) -> "Terms":
        return cls(
            reach=np.zeros((LANES, size), dtype=np.uint32),
            places=np.zeros((LANES, size), dtype=np.uint32),
            lengths=np.zeros(LANES, dtype=np.intp),
            counts=np.zeros(LANES, dtype=np.intp),
            spans=np.zeros((LANES, MOST_TERMS, 2), dtype=np.intp),
            used=np.zeros(1, dtype=np.intp),
            flipped=np.zeros(1, dtype=np.intp),
            p=block_array(LANES * (size + _SPARE_PLACES)),
            q=block_array(LANES * (size + _SPARE_PLACES)),
            weights=block_array(2 * MOST_TERMS),
            scratch=block_array(size),
        )


@kernel
def clear(terms: Terms) -> None:
    terms.used[0] = terms.flipped[0] = 0
    for lane in range(LANES):
        terms.lengths[lane] = terms.counts[lane] = 0


@kernel
def open_term(terms: Terms, lane: int) -> bool:
    """Start with v = 0, to add entries to, solve and close. False if there is no room."""
    start = terms.used[0]
    if terms.counts[lane] == MOST_TERMS or start + len(terms.scratch) > len(terms.q):
        return False
    for place in range(start, start + terms.lengths[lane]):
        put(terms.p, place, diagonal(0.0, 0.0))
        put(terms.q, place, diagonal(0.0, 0.0))
    return True


@kernel
def add_entry(pattern: Pattern, terms: Terms, lane: int, bus: int, value: Block) -> None:
    """Add to the open term's vᵀ in the columns of ``bus``."""
    reach, places, start = terms.reach[lane], terms.places[lane], terms.used[0]
    first = end = terms.lengths[lane]
    node = np.intp(bus)
    while not (places[node] < first and reach[places[node]] == node):
        reach[end] = node
        end += 1
        if pattern.starts[node] == pattern.starts[node + 1]:
            break
        node = np.intp(pattern.columns[pattern.starts[node]])  # its parent
    for place in range(first, end):
        mirror = first + end - 1 - place
        if place < mirror:
            reach[place], reach[mirror] = reach[mirror], reach[place]
        places[reach[place]] = place
        put(terms.p, start + place, diagonal(0.0, 0.0))
        put(terms.q, start + place, diagonal(0.0, 0.0))
    terms.lengths[lane] = end
    put(terms.q, start + places[bus], get(terms.q, start + places[bus]) + value)


@kernel
def solve_term(pattern: Pattern, values: Floats, terms: Terms, lane: int, bus: int) -> None:
    """Find p and q of the open term, for the rows of ``bus``, which must be among its entries."""
    reach, places, start = terms.reach[lane], terms.places[lane], terms.used[0]
    p, q = terms.p[start:], terms.q[start:]
    upper, lower = triangles(pattern, values)
    put(p, places[bus], diagonal(1.0, 1.0))
    for place in range(terms.lengths[lane] - 1, -1, -1):
        node, left, right = reach[place], get(p, place), get(q, place)
        if is_zero(left) and is_zero(right):
            continue
        right = product(right, get(values, node))
        put(q, place, right)
        for entry in range(pattern.starts[node], pattern.starts[node + 1]):
            target = places[pattern.columns[entry]]
            put(p, target, less_product(get(p, target), get(lower, entry), left))
            put(q, target, less_product(get(q, target), right, get(upper, entry)))


@kernel
def close_term(terms: Terms, lane: int) -> None:
    """Put the solved term on top of the lane's others."""
    start, length, count = terms.used[0], terms.lengths[lane], terms.counts[lane]
    p, q, weights = terms.p[start:], terms.q[start:], terms.weights
    for term in range(count):
        first, size = span(terms, lane, term)
        put(weights, term, _inner(terms.q[first:], p, size))
        put(weights, count + term, _inner(q, terms.p[first:], size))
    _subtract(terms, lane, p)
    scale = inverse(diagonal(1.0, 1.0) + _inner(q, p, length))
    a, b, c, d = entries(scale)
    terms.flipped[0] ^= (a * d < b * c) << lane
    for place in range(length):
        put(p, place, product(get(p, place), scale))
    for term in range(count):
        (first, size), weight = span(terms, lane, term), get(weights, count + term)
        for place in range(size):
            put(q, place, less_product(get(q, place), weight, get(terms.q, first + place)))
    terms.spans[lane, count, 0], terms.spans[lane, count, 1] = start, start + length
    terms.used[0], terms.counts[lane] = start + length, count + 1


@kernel
def weigh(terms: Terms, lane: int, x: Singles) -> None:
    """Give the first column of each term's weight its qᵀx. ``subtract`` must follow."""
    reach, scratch = terms.reach[lane], terms.scratch
    for place in range(terms.lengths[lane]):
        row = 2 * reach[place]
        put(scratch, place, block(x[row, lane], 0.0, x[row + 1, lane], 0.0))
    for term in range(terms.counts[lane]):
        first, size = span(terms, lane, term)
        put(terms.weights, term, _inner(terms.q[first:], scratch, size))


@kernel
def subtract(terms: Terms, lane: int, x: Singles) -> None:
    """Take each term's p times its weight from x, which undoes the terms."""
    reach, scratch = terms.reach[lane], terms.scratch
    _subtract(terms, lane, scratch)
    for place in range(terms.lengths[lane]):
        first, _, second, _ = entries(get(scratch, place))
        x[2 * reach[place], lane], x[2 * reach[place] + 1, lane] = first, second


@kernel
def _subtract(terms: Terms, lane: int, x: Floats) -> None:
    for term in range(terms.counts[lane]):
        (first, size), weight = span(terms, lane, term), get(terms.weights, term)
        for place in range(size):
            put(x, place, less_product(get(x, place), get(terms.p, first + place), weight))


@kernel
def span(terms: Terms, lane: int, term: int) -> tuple[int, int]:
    """A term's first place, and its size."""
    return terms.spans[lane, term, 0], terms.spans[lane, term, 1] - terms.spans[lane, term, 0]


@kernel
def _inner(q: Floats, x: Floats, length: int) -> Block:
    total = diagonal(0.0, 0.0)
    for place in range(length):
        total = less_product(total, get(q, place), get(x, place))
    return total * -1.0
