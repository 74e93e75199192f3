"""How far a grid's load can grow before the AC power flow has no solution."""

import math
from dataclasses import dataclass, replace

import numpy as np
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Indices, sums
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.grid.controls.moves import describe_following
from kuramoto_plugin.grid.curve.continuation import Curve, End, follow, without_gaps
from kuramoto_plugin.grid.curve.footholds import follow_from_below
from kuramoto_plugin.grid.curve.ramp import Ramp, check_target
from kuramoto_plugin.grid.results import Cause, Loadability, no_rows
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.grid.weakness import describe_failure, weakness
from kuramoto_plugin.grid.wording import (
    describe_island,
    megawatts,
    name_rule,
    rounded_down,
)

_ROUNDING = 1e-9


def limit_of(
    solution: AcSolution, target: Case | None = None, *, plotted: bool = False
) -> Loadability:
    """The AC limit in proportion, or towards a ``target`` that ``check_target`` has passed.

    A curve that may be ``plotted`` gets points where it would otherwise leap.
    """
    ramp = Ramp.of(solution.system, solution.controls, target)
    if len(stranded := solution.system.stranded_rows):
        return _without_a_curve(
            solution, ramp, Cause.ISLAND, stranded, describe_island(solution.system)
        )
    if solution.found:
        curve: Curve | None = follow(ramp, solution.point)
    else:
        curve = solution.curve if target is None else follow_from_below(ramp, stop=math.inf)
    if curve is None:
        weak = weakness(solution, None)
        reason = describe_failure(solution, None, weak)
        return _without_a_curve(solution, ramp, weak.cause, weak.buses, reason)

    points = (without_gaps(curve) if plotted and curve.end is not End.NEVER else curve).points
    factors = np.array([point.factor for point in points])
    voltages = np.full((len(points), len(solution.case["bus"])), np.nan, dtype=np.complex128)
    for row, point in zip(voltages, points, strict=True):
        row[solution.system.bus_rows] = point.state.voltages
    if curve.end is End.NEVER:
        extra = math.copysign(math.inf, ramp.load_mw) if ramp.load_mw else 0.0
        reason = (
            f"AC limit {name_rule(solution.settings.q_limits)}: there is none in this direction."
        )
        return Loadability(math.inf, extra, None, no_rows(), factors, voltages, reason)

    factor, weak = curve.last.factor, weakness(solution, curve)
    extra = (factor - 1) * ramp.load_mw
    shifted = 0.0 if target is None else (factor - 1) * _shift_mw(ramp, target)
    if factor < 1 and target is None:
        reason = describe_failure(solution, factor, weak)
    else:
        size = f"{rounded_down(factor)} times this load and generation"
        if target is not None:
            size = f"a factor of {rounded_down(factor)}, where 1 is the case and 2 the target"
        lead = (
            f"AC limit {name_rule(solution.settings.q_limits)}: {size} "
            f"({_describe_amounts(extra, shifted)}); the grid is weakest at {weak.place}."
        )
        reason = f"{'The AC power flow does not solve. ' * (factor < 1)}{lead} {weak.sentence}"
    reason = f"{reason} {describe_following(solution.case, solution.settings)}".rstrip()
    return Loadability(factor, extra, weak.cause, weak.buses, factors, voltages, reason, shifted)


def _shift_mw(ramp: Ramp, target: Case) -> float:
    """What some units give up and others take on, up to the target. The slack keeps the balance."""
    system, units = ramp.system, ramp.system.generators
    changes = target["gen"][units.rows, PG] - system.case["gen"][units.rows, PG]
    unbalanced = -sums(system.islands, ramp.direction.real) * system.case["baseMVA"]
    if system.slack == "distributed":
        changes += system.generator_shares * unbalanced[system.islands[units.buses]]
    else:
        changes[(units.buses == system.leaders[:, np.newaxis]).argmax(axis=1)] += unbalanced
    moved = float(min(changes.clip(min=0).sum(), -changes.clip(max=0).sum()))
    return moved if moved > _ROUNDING * np.abs(changes).sum() else 0.0


def _describe_amounts(extra: float, shifted: float) -> str:
    load = f"{megawatts(abs(extra))} {'less' if extra < 0 else 'more'} load"
    if not shifted:
        return load
    shift = f"{megawatts(abs(shifted))} of generation shifted{' back' * (shifted < 0)}"
    return f"{load}, and {shift}" if abs(extra) > _ROUNDING * abs(shifted) else shift


def _without_a_curve(
    solution: AcSolution, ramp: Ramp, cause: Cause, buses: Indices, reason: str
) -> Loadability:
    voltages = np.empty((0, len(solution.case["bus"])), dtype=np.complex128)
    return Loadability(0.0, -ramp.load_mw, cause, buses, np.empty(0), voltages, reason)


@dataclass(frozen=True)
class AcLimits:
    """The AC limit with and without reactive limits. If one is ``None``, ``obstacles`` tell why."""

    within: Loadability | None
    without: Loadability | None
    obstacles: tuple[str, ...] = ()

    @classmethod
    def of(cls, grid: Grid, target: Case | None = None, *, plotted: bool = True) -> "AcLimits":
        found: dict[bool, Loadability] = {}
        obstacles = []
        for q_limits in (True, False):
            try:
                other = grid.under(replace(grid.settings, q_limits=q_limits))
                aim = target and check_target(grid.case, target, other.settings)
                found[q_limits] = limit_of(other.solution, aim, plotted=plotted)
            except (InputError, SolveError) as error:
                obstacles.append(f"The AC limit {name_rule(q_limits)} is not known: {error}.")
        return cls(found.get(True), found.get(False), tuple(obstacles))

    @property
    def by_rule(self) -> dict[str, Loadability]:
        both = {name_rule(True): self.within, name_rule(False): self.without}
        return {rule: limit for rule, limit in both.items() if limit}

    def sentences(self) -> list[str]:
        """The reasons and the obstacles. An islanded grid has one reason for both limits."""
        return [*dict.fromkeys(limit.reason for limit in self.by_rule.values()), *self.obstacles]
