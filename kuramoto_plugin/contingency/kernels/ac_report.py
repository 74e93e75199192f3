"""The angles, loadings and voltages of a batch of AC solutions."""

import math
from typing import Any

from kuramoto_plugin.contingency.kernels.batch import (
    KINDS,
    Masks,
    record_severity,
    with_branch,
)
from kuramoto_plugin.contingency.kernels.islands import Topology
from kuramoto_plugin.contingency.kernels.lanes import (
    absolute,
    if_greater,
    in_lane,
    kernel,
    load,
    maximum,
    root,
    spread,
    store,
    without,
)
from kuramoto_plugin.contingency.kernels.newton import Circuit
from kuramoto_plugin.contingency.limits import Limits
from kuramoto_plugin.contingency.records import ANGLE, VOLTAGE, Records
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.operating_point import DEAD_VOLTAGE


@kernel
def report(
    topology: Topology,
    circuit: Circuit,
    limits: Limits,
    gamma: float,
    masks: Masks,
    voltages: Floats,
    magnitudes: Floats,
    batch: Indices,
    converged: int,
    rows: Records,
) -> None:
    """Fill the rows of the converged lanes. ``magnitudes`` is scratch space."""
    severity = inverse_lowest = widest = loading = spread(0.0)
    limit = critical = spread(-1.0)
    for bus in range(len(circuit.voltages)):
        e, f = load(voltages, 2 * bus), load(voltages, 2 * bus + 1)
        magnitude = root(e * e + f * f)
        store(magnitudes, bus, magnitude)
        inverse_lowest = maximum(without(1.0 / magnitude, masks.buses[bus]), inverse_lowest)
        above = magnitude - limits.centres[bus]
        stress = maximum(above * limits.new_rises[bus], above * -limits.new_falls[bus])
        stress = without(stress, masks.buses[bus])
        limit = if_greater(stress, severity, KINDS * bus + VOLTAGE, limit)
        severity = maximum(stress, severity)

    # Angles are compared as tan(|angle|/2), which rises all the way to 180°.
    at_gamma = math.tan(gamma / 2)
    for branch in range(len(topology.tails)):
        tail, head, y = topology.tails[branch], topology.heads[branch], circuit.stamps[branch]
        e, f = load(voltages, 2 * tail), load(voltages, 2 * tail + 1)
        g, h = load(voltages, 2 * head), load(voltages, 2 * head + 1)
        at_tail, at_head = load(magnitudes, tail), load(magnitudes, head)
        real, imaginary = _times(circuit.unshifts[branch], e * g + f * h, f * g - e * h)
        angle = without(absolute(imaginary) / (at_tail * at_head + real), masks.branches[branch])
        entering = at_tail * at_tail * _squared_current(y[0], y[1], e, f, g, h)
        leaving = at_head * at_head * _squared_current(y[2], y[3], e, f, g, h)
        flow = without(root(maximum(entering, leaving)), masks.branches[branch])

        critical, widest = if_greater(angle, widest, branch, critical), maximum(angle, widest)
        loading = maximum(flow * limits.ratings[branch], loading)
        by_angle = angle * (limits.new_angles[branch] * gamma / at_gamma)
        by_flow = flow * limits.new_ratings[branch]
        severity, limit = with_branch(severity, limit, branch, by_angle, by_flow)

    for lane, item in enumerate(batch):
        if converged >> lane & 1 and 0 < in_lane(inverse_lowest, lane) < 1 / DEAD_VOLTAGE:
            row = rows[item]
            row["converged"], row["min_voltage"] = True, 1 / in_lane(inverse_lowest, lane)
            row["max_angle"] = 2 * math.atan(in_lane(widest, lane))
            row["critical_edge"], row["max_loading"] = (
                in_lane(critical, lane),
                in_lane(loading, lane),
            )
            record_severity(row, severity, limit, lane)
            if row["limit"] == ANGLE:
                row["severity"] = 2 * math.atan(row["severity"] * at_gamma) / gamma


@kernel
def _times(factor: complex, real: Any, imaginary: Any) -> tuple[Any, Any]:
    return (
        factor.real * real - factor.imag * imaginary,
        factor.real * imaginary + factor.imag * real,
    )


@kernel
def _squared_current(first: complex, second: complex, e: Any, f: Any, g: Any, h: Any) -> Any:
    """|first·(e + if) + second·(g + ih)|²."""
    (a, b), (c, d) = _times(first, e, f), _times(second, g, h)
    return (a + c) * (a + c) + (b + d) * (b + d)
