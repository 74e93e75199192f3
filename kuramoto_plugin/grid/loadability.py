"""How far a grid's load can grow before the AC power flow has no solution."""

import math

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.grid.calibration import Calibration, follow_from_below
from kuramoto_plugin.grid.continuation import Curve, End, follow
from kuramoto_plugin.grid.gaps import without_gaps
from kuramoto_plugin.grid.loading import Loading, Point
from kuramoto_plugin.grid.results import Cause, Loadability, no_rows
from kuramoto_plugin.grid.weakness import weakness
from kuramoto_plugin.grid.wording import (
    describe_island,
    describe_shortfall,
    megawatts,
    name_rule,
    rounded_down,
)


def limit_of(
    grid: Calibration, target: Case | None = None, *, plotted: bool = False
) -> Loadability:
    """Towards ``target``, which is trusted to have the case's rows; ``check_target`` checks one.

    A curve that may be ``plotted`` gets points where it would otherwise leap.
    """
    loading = Loading.of(grid.system, grid.limits, target)
    if len(stranded := grid.system.stranded_rows):
        return _without_a_curve(grid, loading, Cause.ISLAND, stranded, describe_island(grid.system))
    if grid.settled:
        curve: Curve | None = follow(loading, Point(grid.state, 1.0, grid.held))
    else:
        curve = grid.curve if target is None else follow_from_below(loading, stop=math.inf)
    if curve is None:
        weak = weakness(grid, None)
        reason = f"{describe_shortfall(None, grid.q_limits, weak.place)} {weak.sentence}"
        return _without_a_curve(grid, loading, weak.cause, weak.buses, reason)

    points = (without_gaps(curve) if plotted and curve.end is not End.NEVER else curve).points
    factors = np.array([point.factor for point in points])
    voltages = np.full((len(points), len(grid.case["bus"])), np.nan, dtype=np.complex128)
    for row, point in zip(voltages, points, strict=True):
        row[grid.system.bus_rows] = point.state.voltages
    if curve.end is End.NEVER:
        extra = math.copysign(math.inf, loading.load_mw) if loading.load_mw else 0.0
        reason = f"AC limit {name_rule(grid.q_limits)}: there is none in this direction."
        return Loadability(math.inf, extra, None, no_rows(), factors, voltages, reason)

    factor, weak = curve.last.factor, weakness(grid, curve)
    extra = (factor - 1) * loading.load_mw
    if factor < 1 and target is None:
        lead = describe_shortfall(factor, grid.q_limits, weak.place)
    else:
        size = f"{rounded_down(factor)} times this load and generation"
        if target is not None:
            size = f"a factor of {rounded_down(factor)}, where 1 is the case and 2 the target"
        lead = (
            f"AC limit {name_rule(grid.q_limits)}: {size} ({megawatts(abs(extra))} "
            f"{'less' if extra < 0 else 'more'} load); the grid is weakest at {weak.place}."
        )
        lead = lead if factor >= 1 else f"The AC power flow does not solve. {lead}"
    reason = f"{lead} {weak.sentence}"
    return Loadability(factor, extra, weak.cause, weak.buses, factors, voltages, reason)


def _without_a_curve(
    grid: Calibration, loading: Loading, cause: Cause, buses: Indices, reason: str
) -> Loadability:
    voltages = np.empty((0, len(grid.case["bus"])), dtype=np.complex128)
    return Loadability(0.0, -loading.load_mw, cause, buses, np.empty(0), voltages, reason)
