"""The AC solution of a case under some settings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pypower.idx_bus import BUS_TYPE, PV, REF, VA, VM
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Complexes, phasors, sums
from kuramoto_plugin.grid.controls.loop import Controls, Outcome, Point
from kuramoto_plugin.grid.controls.reactive_limits import Held, ReactiveLimits, with_held_buses
from kuramoto_plugin.grid.controls.solving import acts_only_on_limits, controls_of, solve_from
from kuramoto_plugin.grid.curve.continuation import Curve, End
from kuramoto_plugin.grid.curve.footholds import Origin, follow_from_below
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System, reference_rows
from kuramoto_plugin.grid.model import KuramotoModel
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solvers.newton import Stepping, solve_power_flow
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.solvers.operating_point import hides_a_fold, operating_point
from kuramoto_plugin.grid.solvers.sweeps import Sweeps

# A curve that ends this close below the case's loading is finished by Newton's method.
_NEARLY_THERE = 1 - 1e-3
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
    """A case's operating point, or as much as is known where it has none.

    Its ``case`` and ``system`` have every device at its final position, so that whatever reads them
    need not know of controls. Only the buses that are ``held`` at a reactive limit are kept apart.
    """

    settings: Settings
    frozen: FrozenSolution
    node_map: NodeMap
    controls: Controls
    point: Point
    outcome: Outcome
    curve: Curve | None = None
    """If there is no solution, how far one was followed up from a lighter load."""
    approach: Curve | None = None
    """If there is no solution, how far one was followed from the stored voltages."""
    with_frozen_taps: State | None = None
    """A solution that exists until the tap changers move, if there is no other."""
    hunting: tuple[str, ...] = ()
    """The devices that were locked outside their band, since no position rests inside it."""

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
        is_frozen = acts_only_on_limits(controls)
        if frozen.found or not is_frozen:
            outcome, last = solve_from(system, controls, start, sweeps, is_solved=is_frozen)
        if outcome is Outcome.AT_REST and not frozen.found:
            is_false = hides_a_fold(sweeps, controls.applied(system, last), last.state)
            outcome = Outcome.NO_SOLUTION if is_false else outcome
        unsolved = cls(settings, frozen, node_map, controls, start, outcome)
        if outcome is Outcome.AT_REST:
            return unsolved._at(last)
        ramp = Ramp.of(node_map.system, controls)
        approach = origin.approach(ramp) if (origin := Origin.of(ramp)) else None
        if point := _arrival(system, controls, approach):
            return unsolved._at(point)
        curve = follow_from_below(ramp, 1.0, origin)
        if point := _arrival(system, controls, curve):
            return unsolved._at(point)
        if curve and curve.end is End.REACHED:
            return replace(unsolved, with_frozen_taps=curve.last.state)
        return replace(unsolved, curve=curve, approach=approach)

    def _at(self, point: Point) -> "AcSolution":
        """The solution at this point, with whatever the controls have done written in its case."""
        solved = replace(self, point=point, outcome=Outcome.AT_REST)
        if not self.settings.controls:
            return solved
        system = self.controls.prepared(self.system)
        case = self.controls.written(system, point)
        hunting = tuple(lock.device for lock in self.controls.locks(system, point))
        return replace(solved.restated(case, self.settings), hunting=hunting)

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
        still_shares = settings.slack == "distributed"  # or else the case's dispatch has it
        point = controls.start(replace(self.state, imbalance=self.state.imbalance * still_shares))
        point = point.placing(ReactiveLimits.name, self.held) if settings.q_limits else point
        return replace(self, settings=settings, node_map=node_map, controls=controls, point=point)


def _arrival(system: System, controls: Controls, curve: Curve | None) -> Point | None:
    """The solution of the prepared system, if ``curve`` leads to it."""
    if curve is None or curve.end is End.NEVER or curve.last.factor < _NEARLY_THERE:
        return None
    last = replace(curve.last, factor=1.0)
    if not curve.ramp.is_plain or len(controls.members) > len(curve.ramp.controls.members):
        positions = {**controls.start(last.state).positions, **last.positions}  # with the taps'
        return solve_from(system, controls, replace(last, positions=positions)).solution
    if curve.end is not End.REACHED:
        return None
    polished = solve_power_flow(controls.applied(system, last), last.state, _POLISHING)
    return replace(last, state=polished or last.state)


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
