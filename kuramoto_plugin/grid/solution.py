"""A case's AC operating point, and the Kuramoto model that is calibrated there."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, centred
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits, none_held
from kuramoto_plugin.grid.curve.continuation import Curve, End, follow
from kuramoto_plugin.grid.curve.ramp import Point, Ramp
from kuramoto_plugin.grid.equations.system import Slack, System
from kuramoto_plugin.grid.solvers.newton import newton
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.solvers.operating_point import limited_point, operating_point
from kuramoto_plugin.grid.solvers.sweeps import Sweeps
from kuramoto_plugin.grid.wording import GridVocabulary

# However small its reactance, a branch is no stronger than if x were this fraction of r.
_LEAST_X_OVER_R = 0.25
# From the top down, since light load can be harder: a surplus meant for losses has nowhere to go.
_FOOTHOLDS = (0.95, 0.75, 0.5, 0.25, 0.05, 0.0)
# Units may be unable to absorb what the lines give at light load, which leaves a narrow window.
_FINER_FOOTHOLDS = (0.85, 0.65, 0.35, 0.15, 0.9, 0.8, 0.7, 0.6, 0.55, 0.45, 0.4, 0.3)
# A target may lie close to the case, so that a light load is many of its differences away.
_FURTHER_FOOTHOLDS = (-1.0, -4.0, -16.0, -64.0, -256.0, -1024.0)


class AcSolution:
    """A branch weighs |Vf||Vt|/(x·tap), and ω is what those lossless branches carry.

    At an AC solution that is the scheduled injection less the bus's part of the losses. Without
    one (``settled`` is False) the model stays at the voltage set points, with estimated losses.
    """

    def __init__(self, case: Case, slack: Slack = "reference", q_limits: bool = False) -> None:
        self.case = case
        self.system = System.of(case, slack)
        """The case as given: a held bus is still regulated in it."""
        self.node_map = NodeMap(self.system)
        self.words = GridVocabulary(self.node_map)
        self.limits = ReactiveLimits.of(self.system) if q_limits else None
        self.curve: Curve | None = None
        """If there is no AC solution, how far one was followed up from a lighter load."""

        sweeps = Sweeps(self.node_map)
        self.state, self.solves_without_limits = operating_point(sweeps)
        point = Point(self.state, 1.0, none_held(self.system))
        solution = _within(self.limits, sweeps, point) if self.solves_without_limits else None
        solution = solution or self._reached_from_below()
        self.settled = solution is not None
        self.state, self.held = (solution or point).state, (solution or point).held

    @property
    def q_limits(self) -> bool:
        return self.limits is not None

    def _reached_from_below(self) -> Point | None:
        ramp = Ramp.of(self.system, self.limits)
        curve = follow_from_below(ramp, stop=1.0)
        if curve is None or curve.end is not End.REACHED:
            self.curve = curve
            return None
        last = curve.last
        polished = newton(ramp.at(1.0, last.held), last.state, max_steps=3, patience=1)
        return Point(polished or last.state, 1.0, last.held)

    @cached_property
    def graph(self) -> Graph:
        phases = self.node_map.to_phases(self.state.angles) if self.settled else None
        return self.node_map.graph(_weights(self.system, self.state.magnitudes), phases)

    @cached_property
    def omega(self) -> Floats:
        graph, node_map = self.graph, self.node_map
        if self.settled:
            angles = graph.angles(node_map.to_phases(self.state.angles))
            return centred(graph.outflow(graph.weights * np.sin(angles)))
        try:
            return node_map.schedule(graph)[0]
        except SolveError:  # the reactances cancel, so there are no flows to lose power
            return centred(node_map.lossless_schedule())


def follow_from_below(ramp: Ramp, stop: float) -> Curve | None:
    """The curve from the first of some factors below 1 that solves. ``None`` if none does."""
    finer = _FINER_FOOTHOLDS if ramp.limits else ()
    for factor in (*_FOOTHOLDS, *finer, *(() if ramp.proportional else _FURTHER_FOOTHOLDS)):
        if start := direct_solution(ramp.at(factor), ramp.limits, factor):
            with suppress(SolveError):
                return follow(ramp, start, stop)
    return None


def direct_solution(
    system: System, limits: ReactiveLimits | None, factor: float = 1.0
) -> Point | None:
    """The operating point, if it is found without continuation."""
    sweeps = Sweeps(NodeMap(system))
    state, solved = operating_point(sweeps)
    return _within(limits, sweeps, Point(state, factor, none_held(system))) if solved else None


def _within(limits: ReactiveLimits | None, sweeps: Sweeps, unlimited: Point) -> Point | None:
    if limits is None:
        return unlimited
    found = limited_point(sweeps, limits, unlimited.state)
    return found and Point(found[0], unlimited.factor, found[1])


def _weights(system: System, magnitudes: Floats) -> Floats:
    branches = system.branches
    r, x = branches.impedances.real, branches.impedances.imag
    reactances = np.where(x < 0, -1.0, 1.0) * np.maximum(np.abs(x), _LEAST_X_OVER_R * np.abs(r))
    return magnitudes[branches.tails] * magnitudes[branches.heads] / (reactances * branches.taps)
