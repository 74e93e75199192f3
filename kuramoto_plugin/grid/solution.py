"""The AC solution of a case under some settings."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pypower.idx_bus import BUS_TYPE, PV, REF, VA, VM
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Complexes, phasors, sums
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.controls.loop import Controls, Outcome, Point
from kuramoto_plugin.grid.controls.reactive_limits import Held, ReactiveLimits, with_held_buses
from kuramoto_plugin.grid.controls.solving import controls_of, direct_solution, solve_from
from kuramoto_plugin.grid.curve.continuation import Curve, End, follow
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System, reference_rows
from kuramoto_plugin.grid.model import KuramotoModel
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solvers.newton import Stepping, solve_power_flow
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.solvers.operating_point import operating_point
from kuramoto_plugin.grid.solvers.sweeps import Sweeps

# From the top down, since light load can be harder: a surplus meant for losses has nowhere to go.
_FOOTHOLDS = (0.95, 0.75, 0.5, 0.25, 0.05, 0.0)
# Units may be unable to absorb what the lines give at light load, which leaves a narrow window.
_FINER_FOOTHOLDS = (0.85, 0.65, 0.35, 0.15, 0.9, 0.8, 0.7, 0.6, 0.55, 0.45, 0.4, 0.3)
# A target may lie close to the case, so that a light load is many of its differences away.
_FURTHER_FOOTHOLDS = (-1.0, -4.0, -16.0, -64.0, -256.0, -1024.0)
_POLISHING = Stepping(most=3, patience=1)


@dataclass(frozen=True)
class FrozenSolution:
    """The first step under any settings: the search for a solution with no control acting."""

    node_map: NodeMap
    state: State
    """The solution, or else the series' angles at the set points."""
    found: bool


@dataclass(frozen=True)
class AcSolution:
    """A case's operating point, or as much as is known where it has none."""

    settings: Settings
    frozen: FrozenSolution
    node_map: NodeMap
    controls: Controls
    point: Point
    outcome: Outcome
    curve: Curve | None = None
    """If there is no solution, how far one was followed up from a lighter load."""

    @classmethod
    def of(
        cls, case: Case, settings: Settings, frozen: FrozenSolution | None = None
    ) -> "AcSolution":
        """Solve the case. ``frozen`` is the first step, if it has been taken with this slack."""
        node_map = frozen.node_map if frozen else NodeMap(System.of(case, settings.slack))
        controls, sweeps = controls_of(node_map.system, settings), Sweeps(node_map)
        frozen = frozen or FrozenSolution(node_map, *operating_point(sweeps))
        system, start = controls.prepared(node_map.system), controls.start(frozen.state)
        outcome, last = Outcome.NO_SOLUTION, start
        if frozen.found or not system.is_plain:
            is_solved = frozen.found and system.is_plain
            outcome, last = solve_from(system, controls, start, sweeps, is_solved)
        if outcome is not Outcome.AT_REST:
            ramp = Ramp.of(system, controls)
            curve = follow_from_below(ramp, stop=1.0)
            if curve is None or curve.end is not End.REACHED:
                return cls(settings, frozen, node_map, controls, start, outcome, curve)
            last = replace(curve.last, factor=1.0)
            polished = solve_power_flow(ramp.system_of(last), last.state, _POLISHING)
            last = replace(last, state=polished or last.state)
        return cls(settings, frozen, node_map, controls, last, Outcome.AT_REST)

    @property
    def found(self) -> bool:
        return self.outcome is Outcome.AT_REST

    @property
    def system(self) -> System:
        """The case's equations with its controls frozen. A held bus is still regulated in them."""
        return self.node_map.system

    @property
    def case(self) -> Case:
        return self.system.case

    @property
    def state(self) -> State:
        return self.point.state

    @property
    def limits(self) -> ReactiveLimits | None:
        return self.controls.find(ReactiveLimits)

    @property
    def held(self) -> Held:
        none = np.zeros(self.system.size, dtype=np.int8)
        return self.point.positions.get(ReactiveLimits.name, none)

    @cached_property
    def model(self) -> KuramotoModel:
        return KuramotoModel(self.node_map, self.state, self.found)

    def voltages(self) -> Complexes:
        """The warm start for each bus row. Buses that are not energized keep a usable value."""
        if self.system.size == len(self.case["bus"]):
            return self.state.voltages.copy()
        voltages = stored_voltages(self.case)
        voltages[self.system.bus_rows] = self.state.voltages
        return voltages

    def dispatched(self, lossless: bool = False) -> Case:
        """The case for solvers that know neither a distributed slack nor reactive limits."""
        return with_held_buses(self._with_shared_slack(lossless), self.system, self.held)

    def _with_shared_slack(self, lossless: bool) -> Case:
        if self.system.slack == "reference":
            return self.case
        system, generators = self.system, self.system.generators
        imbalance = self.state.imbalance
        if lossless:
            imbalance = sums(system.islands, system.shunts.real - system.injections.real)
        extra = system.generator_shares * imbalance[system.islands[generators.buses]]
        gen, bus = self.case["gen"].copy(), self.case["bus"].copy()
        gen[generators.rows, PG] += extra * self.case["baseMVA"]
        # An island's further references become PV buses: only its first holds an angle.
        followers = system.bus_rows[system.regulated & ~system.references]
        bus[followers, BUS_TYPE] = PV
        bus[system.bus_rows[system.references], BUS_TYPE] = REF
        return {**self.case, "gen": gen, "bus": bus}

    def with_single_slack(self) -> "AcSolution":
        """The same solution, of the case in whose dispatch a distributed slack is written."""
        if self.settings.slack == "reference":
            return self
        case = with_voltages(self._with_shared_slack(lossless=False), self.voltages())
        settings = replace(self.settings, slack="reference")
        return self.restated(case, settings) if self.found else AcSolution.of(case, settings)

    def restated(self, case: Case, settings: Settings) -> "AcSolution":
        """This solution as that of another case, which the caller knows it to solve."""
        node_map = NodeMap(System.of(case, settings.slack))
        controls = controls_of(node_map.system, settings)
        point = controls.start(replace(self.state, imbalance=0 * self.state.imbalance))
        point = point.placing(ReactiveLimits.name, self.held) if settings.q_limits else point
        return replace(self, settings=settings, node_map=node_map, controls=controls, point=point)


def follow_from_below(ramp: Ramp, stop: float) -> Curve | None:
    """The curve from the first of some factors below 1 that solves. ``None`` if none does."""
    finer = _FINER_FOOTHOLDS if ramp.controls else ()
    for factor in (*_FOOTHOLDS, *finer, *(() if ramp.proportional else _FURTHER_FOOTHOLDS)):
        if start := direct_solution(ramp.at(factor), ramp.controls, factor):
            with suppress(SolveError):
                return follow(ramp, start, stop)
    return None


def stored_voltages(case: Case) -> Complexes:
    """VM and VA as phasors, with 1 p.u. and 0° in place of whatever cannot start a solver."""
    magnitudes, angles = case["bus"][:, VM], np.radians(case["bus"][:, VA])
    magnitudes = np.where(np.isfinite(magnitudes) & (magnitudes > 0), magnitudes, 1.0)
    return magnitudes * phasors(np.where(np.isfinite(angles), angles, 0.0))


def with_voltages(case: Case, voltages: Complexes) -> Case:
    """A shallow copy that starts from ``voltages``, except for the angles that references hold."""
    bus, held = case["bus"].copy(), reference_rows(case)
    bus[:, VM], bus[:, VA] = np.abs(voltages), np.angle(voltages, deg=True)
    bus[held, VA] = np.nan_to_num(case["bus"][held, VA])
    return {**case, "bus": bus}
