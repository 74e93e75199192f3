"""Solve with hundreds of buses switched between holding a voltage and holding a limit.

A case that was saved with its limits enforced has many buses on the corner between the two, and
any outage tips those near it. A switch changes one row of the Jacobian, in the same way in every
outage. So its p and q (see ``row_changes``) are kept in *stock*, with the product qᵀp of each pair.
A lane looks up the matrix I + QᵀP of Woodbury's formula, whose LDU factors gain a row and a column
with each switch. Switching back is one more switch, with −q.
"""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import row_changes
from kuramoto_plugin.contingency.engines.ac.kernels.row_changes import MOST_TERMS, Terms
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.kernels.blocks import block, diagonal, entries, get
from kuramoto_plugin.core.kernels.lanes import (
    ALL_LANES,
    LANES,
    Singles,
    lane_array,
    load,
    single,
    spread,
    store,
    without,
)
from kuramoto_plugin.core.kernels.vectors import Table, Unsigned, aligned, inlined, kernel, reserved

# With more in a lane, factoring afresh is faster. An odd number spreads the factors over the cache.
_MOST_SWITCHES = 767

NODE = np.dtype([("bus", np.uint32), *((name, np.float32) for name in ("p0", "p1", "q0", "q1"))])
"""A switch's p and q in the two rows of one bus."""


class Stock(NamedTuple):
    """The switches that are prepared in the base case. All threads share them."""

    buses: Indices
    starts: Unsigned
    """Switch i has ``nodes[starts[i]:starts[i + 1]]``."""
    nodes: Table
    products: Singles
    """QᵀP of them all, transposed."""

    @classmethod
    def empty(cls, buses: Indices) -> "Stock":
        products = np.empty((len(buses), len(buses)), dtype=np.float32)
        return cls(buses, np.zeros(len(buses) + 1, dtype=np.uint32), np.empty(0, NODE), products)


_MEMBER = np.dtype(
    [("switch", np.uint32), ("sign", np.float32), ("inverse_pivot", np.float32)], align=True
)
_L_COLUMNS, _U_ROWS, _U_COLUMNS = range(3)


class Switches(NamedTuple):
    """The switches that each lane has made, its *members*. Sixteen of those fill a vector."""

    lanes: Unsigned
    """For each bus, the lanes in which it stands switched."""
    counts: Indices
    members: Table
    factored: Indices
    """By lane: how many members the factors hold, and on top of how many terms."""
    triangles: Singles
    """By lane, kind, vector and member: L and U without their diagonals."""
    crossings: Singles
    """By lane, term, row and member: two rows of its qᵀ times the term's p, and two vice versa."""
    weights: Singles
    """By switch and lane, for ``correct``."""
    column: Singles
    row: Singles

    @classmethod
    def allocate(cls, size: int, stock: Stock) -> "Switches":
        most = min(4 * len(stock.buses) + 1, _MOST_SWITCHES)
        vectors = -(-most // LANES)
        return cls(
            lanes=np.zeros(size, dtype=np.uint32),
            counts=np.zeros(LANES, dtype=np.intp),
            members=np.empty((LANES, most), dtype=_MEMBER),
            factored=np.zeros((LANES, 2), dtype=np.intp),
            triangles=reserved((LANES, 3, vectors * most, LANES), np.float32),
            crossings=reserved((LANES, MOST_TERMS, 4, vectors * LANES), np.float32),
            weights=lane_array(len(stock.buses), dtype=np.float32),
            column=aligned((vectors * LANES,), np.float32),
            row=aligned((vectors * LANES,), np.float32),
        )


@kernel
def clear(stock: Stock, switches: Switches) -> None:
    for bus in stock.buses:
        switches.lanes[bus] = 0
    for lane in range(LANES):
        switches.counts[lane] = switches.factored[lane, 0] = switches.factored[lane, 1] = 0


@kernel
def toggle(stock: Stock, switches: Switches, switch: int, lane: int) -> bool:
    """Make a switch, or take it back. False if the lane has no room. ``refresh`` must follow."""
    bus, count = stock.buses[switch], switches.counts[lane]
    if count == switches.members.shape[1]:
        return False
    switches.lanes[bus] ^= 1 << lane
    member, switches.counts[lane] = switches.members[lane, count], count + 1
    member.switch, member.sign = switch, 1.0 if switches.lanes[bus] >> lane & 1 else -1.0
    return True


@kernel
def refresh(stock: Stock, switches: Switches, terms: Terms, lane: int) -> None:
    """Bring a lane's factors up to date with its switches and its terms."""
    done = switches.factored[lane, 0]
    if switches.factored[lane, 1] != terms.counts[lane]:
        done = count = 0
        for switch in range(len(stock.buses) if switches.counts[lane] else 0):
            if switches.lanes[stock.buses[switch]] >> lane & 1:
                member = switches.members[lane, count]
                member.switch, member.sign = switch, 1.0
                count += 1
        switches.counts[lane] = count
    for new in range(done, switches.counts[lane]):
        _cross(stock, switches, terms, lane, new)
        _look_up(stock, switches, terms, lane, new)
        _border(switches, lane, new)
    switches.factored[lane, 0] = switches.counts[lane]
    switches.factored[lane, 1] = terms.counts[lane]


@kernel
def _cross(stock: Stock, switches: Switches, terms: Terms, lane: int, new: int) -> None:
    reach, places = terms.reach[lane], terms.places[lane]
    switch = switches.members[lane, new].switch
    for term in range(terms.counts[lane]):
        start, size = row_changes.span(terms, lane, term)
        p, q = terms.p[start:], terms.q[start:]
        left = right = diagonal(0.0, 0.0)
        for entry in range(stock.starts[switch], stock.starts[switch + 1]):
            node = stock.nodes[entry]
            place = places[node.bus]
            if place < size and reach[place] == node.bus:
                left += block(node.q0, node.q0, node.q1, node.q1) * get(p, place)
                right += block(node.p0, node.p1, node.p0, node.p1) * get(q, place)
        (a, b, c, d), (e, f, g, h) = entries(left), entries(right)
        found = switches.crossings[lane, term]
        found[0, new], found[1, new], found[2, new], found[3, new] = a + c, b + d, e + f, g + h


@kernel
def _look_up(stock: Stock, switches: Switches, terms: Terms, lane: int, new: int) -> None:
    """The new member's column and row of I + QᵀP, once the lane's terms are undone."""
    members, column, row = switches.members[lane], switches.column, switches.row
    switch, count = members[new].switch, np.uint32(new + 1)
    for old in range(count):
        column[old] = stock.products[switch, members[old].switch]
        row[old] = stock.products[members[old].switch, switch]
    for term in range(terms.counts[lane]):
        found = switches.crossings[lane, term]
        _less(column, new + 1, found[0], found[2, new], found[1], found[3, new])
        _less(row, new + 1, found[2], found[0, new], found[3], found[1, new])
    for old in range(count):
        column[old] *= members[old].sign
        row[old] *= members[new].sign
    row[new] += 1


@inlined
def _less(x: Singles, count: int, first: Singles, a: float, second: Singles, b: float) -> None:
    for vector in range((count + LANES - 1) // LANES):
        store(x, vector, load(x, vector) - a * load(first, vector) - b * load(second, vector))


@kernel
def _border(switches: Switches, lane: int, new: int) -> None:
    members, column, row = switches.members[lane], switches.column, switches.row
    lower, upper = switches.triangles[lane, _L_COLUMNS], switches.triangles[lane, _U_ROWS]
    part, place, most, pivot = new // LANES, new % LANES, len(members), np.float64(row[new])
    for old in range(new if place else 0, new + 1):
        store(lower, part * most + old, single(spread(0.0)))
        store(upper, part * most + old, single(spread(0.0)))
    for old in range(new):
        _eliminate(lower, most, old, old // LANES, part + 1, column)
        _eliminate(upper, most, old, old // LANES, part + 1, row)
    for old in range(np.uint32(new)):
        column[old] *= members[old].inverse_pivot
        pivot -= column[old] * row[old]
        lower[part * most + old, place] = row[old] * members[old].inverse_pivot
        upper[part * most + old, place] = column[old]
    members[new].inverse_pivot = 1 / pivot
    for vector in range(part + 1):
        known = without(load(column, vector), ALL_LANES << place if vector == part else 0)
        store(switches.triangles[lane, _U_COLUMNS], vector * most + new, known)


@inlined
def _eliminate(triangle: Singles, most: int, member: int, first: int, end: int, x: Singles) -> None:
    """One step of a triangular solve, on these vectors of x."""
    known = x[np.uint32(member)]
    for vector in range(first, end):
        store(x, vector, load(x, vector) - known * load(triangle, vector * most + member))


@kernel
def correct(stock: Stock, switches: Switches, terms: Terms, lanes: int, x: Singles) -> None:
    """Between the two triangular solves, this makes them solve with each lane's own matrix."""
    weights = switches.weights
    for switch in range(len(stock.buses)):
        switched = switches.lanes[stock.buses[switch]] & lanes
        first = second = single(spread(0.0))
        if switched:
            for entry in range(stock.starts[switch], stock.starts[switch + 1]):
                node = stock.nodes[entry]
                first += node.q0 * load(x, 2 * node.bus)
                second += node.q1 * load(x, 2 * node.bus + 1)
        store(weights, switch, without(first + second, ~switched))
    for lane in range(LANES):
        if lanes >> lane & 1:
            row_changes.weigh(terms, lane, x)
            _solve_weights(switches, terms, lane)
            row_changes.subtract(terms, lane, x)
    for switch in range(len(stock.buses)):
        switched = switches.lanes[stock.buses[switch]] & lanes
        if switched:
            weight = without(load(weights, switch), ~switched)
            for entry in range(stock.starts[switch], stock.starts[switch + 1]):
                node = stock.nodes[entry]
                store(x, 2 * node.bus, load(x, 2 * node.bus) - node.p0 * weight)
                store(x, 2 * node.bus + 1, load(x, 2 * node.bus + 1) - node.p1 * weight)


@kernel
def _solve_weights(switches: Switches, terms: Terms, lane: int) -> None:
    """Turn each qᵀx into the weight of that switch's or that term's p."""
    count, members, x = switches.counts[lane], switches.members[lane], switches.column
    for k in range(np.uint32(count)):
        x[k] = switches.weights[members[k].switch, lane]
    for term in range(terms.counts[lane]):
        found = switches.crossings[lane, term]
        _less(x, count, found[0], terms.weights[term, 0], found[1], terms.weights[term, 2])
    for k in range(np.uint32(count)):
        x[k] *= members[k].sign
        switches.weights[members[k].switch, lane] = 0.0

    lower, upper = switches.triangles[lane, _L_COLUMNS], switches.triangles[lane, _U_COLUMNS]
    for k in range(count):
        _eliminate(lower, len(members), k, k // LANES, (count + LANES - 1) // LANES, x)
    for k in range(np.uint32(count)):
        x[k] *= members[k].inverse_pivot
    for k in range(count - 1, 0, -1):
        _eliminate(upper, len(members), k, np.intp(0), k // LANES + 1, x)

    for k in range(count):
        switches.weights[members[k].switch, lane] += x[k]
    for term in range(terms.counts[lane]):
        found, first, second = switches.crossings[lane, term], 0.0, 0.0
        for k in range(count):
            first, second = first + found[2, k] * x[k], second + found[3, k] * x[k]
        terms.weights[term, 0] -= first
        terms.weights[term, 2] -= second
