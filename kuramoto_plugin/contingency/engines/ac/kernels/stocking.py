"""Fill the stock of switches, once for a base case."""

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import row_changes
from kuramoto_plugin.contingency.engines.ac.kernels.changed_buses import enter_rows
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    AT_LOWER,
    AT_UPPER,
    REGULATING,
    Circuit,
)
from kuramoto_plugin.contingency.engines.ac.kernels.row_changes import Terms
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.kernels.lanes import LANES, in_lane, load, spread, store
from kuramoto_plugin.core.kernels.vectors import entry_kernel, kernel


@entry_kernel
def fill_stock(
    topology: Topology, circuit: Circuit, intact: Batch, terms: Terms, scratch: Floats
) -> None:
    """Without room for the nodes, it only counts them. ``scratch`` is zero, two rows for a bus."""
    stock, lane = circuit.stock, np.intp(0)
    for switch in range(len(stock.buses)):
        bus, start = stock.buses[switch], stock.starts[switch]
        facts = circuit.buses[bus]
        nearer = AT_UPPER if facts.high < -facts.low else AT_LOWER
        before, after = facts.state, nearer if facts.state == REGULATING else REGULATING
        row_changes.clear(terms)
        enter_rows(topology, circuit, intact, terms, bus, lane, before, after, np.bool_(False))
        stock.starts[switch + 1] = start + terms.lengths[lane]
        if len(stock.nodes):
            row_changes.solve_term(circuit.pattern, circuit.factors, terms, lane, bus)
            for place in range(terms.lengths[lane]):
                node, p, q = stock.nodes[start + place], terms.p[place], terms.q[place]
                node.bus = terms.reach[lane, place]
                node.p0, node.p1, node.q0, node.q1 = p[1], p[3], q[2], q[3]
    if len(stock.nodes):
        _multiply(circuit, scratch)


@kernel
def _multiply(circuit: Circuit, x: Floats) -> None:
    """Each lane takes one p."""
    stock, count = circuit.stock, len(circuit.stock.buses)
    for first in range(0, count, LANES):
        last = min(first + LANES, count)
        for row in range(first, last):
            for entry in range(stock.starts[row], stock.starts[row + 1]):
                node = stock.nodes[entry]
                x[2 * node.bus, row - first], x[2 * node.bus + 1, row - first] = node.p0, node.p1
        for column in range(count):
            total = spread(0.0)
            for entry in range(stock.starts[column], stock.starts[column + 1]):
                node = stock.nodes[entry]
                total += node.q0 * load(x, 2 * node.bus) + node.q1 * load(x, 2 * node.bus + 1)
            for row in range(first, last):
                stock.products[row, column] = in_lane(total, row - first)
        for entry in range(stock.starts[first], stock.starts[last]):
            store(x, 2 * stock.nodes[entry].bus, spread(0.0))
            store(x, 2 * stock.nodes[entry].bus + 1, spread(0.0))
