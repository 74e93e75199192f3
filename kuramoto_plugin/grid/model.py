"""A case as a Kuramoto model, calibrated at its AC operating point."""

import math
from dataclasses import replace

import numpy as np
from pypower.idx_bus import BUS_TYPE, PV, REF, VA, VM
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums
from kuramoto_plugin.core.checks import DEFAULT_ORDER, check_gamma, check_order
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import centred, largest
from kuramoto_plugin.core.margin import exact_margin
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import DISPLAY_TOLERANCE, Verdict, screen
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.coupling import Coupling
from kuramoto_plugin.grid.operating_point import limited_point, operating_point
from kuramoto_plugin.grid.reactive_limits import ReactiveLimits, none_held, with_held_buses
from kuramoto_plugin.grid.results import GridScreening, Model
from kuramoto_plugin.grid.state import State
from kuramoto_plugin.grid.sweeps import Sweeps
from kuramoto_plugin.grid.system import Slack, System, reference_rows
from kuramoto_plugin.grid.wording import GridVocabulary, describe_island

# However small its reactance, a branch is no stronger than if x were this fraction of r.
_LEAST_X_OVER_R = 0.25

_UNSETTLED = (
    " No AC solution was found, so this is at the voltage set points, with estimated losses, "
    "and the power flow may fail."
)


class Grid:
    """A checked case with its operating point and its Kuramoto model.

    A branch weighs |Vf||Vt|/(x·tap). At an AC solution, ω is what those lossless branches carry at
    its angles: the scheduled injection less the bus's part of the losses.
    """

    def __init__(self, case: Case, slack: Slack = "reference", q_limits: bool = False) -> None:
        self.case = case
        self.system = System.of(case, slack)
        self.coupling = Coupling(self.system)
        self.words = GridVocabulary(self.coupling)
        self.limits = ReactiveLimits.of(self.system) if q_limits else None
        self.held = none_held(self.system)
        sweeps = Sweeps(self.coupling)
        self.state, self.settled = operating_point(sweeps)
        if self.limits and self.settled:
            limited = limited_point(sweeps, self.limits, self.state)
            self.settled = limited is not None
            self.state, self.held = limited or (self.state, self.held)

        weights = _weights(self.system, self.state.magnitudes)
        if self.settled:
            phases = self.coupling.to_phases(self.state.angles)
            self.graph = self.coupling.graph(weights, phases)
            self.omega = centred(self.graph.outflow(weights * np.sin(self.graph.angles(phases))))
        else:
            self.graph = self.coupling.graph(weights)
            try:
                self.omega = self.coupling.schedule(self.graph)[0]
            except SolveError:  # the reactances cancel, so there are no flows to lose power
                self.omega = centred(self.coupling.lossless_schedule())

    @property
    def q_limits(self) -> bool:
        return self.limits is not None

    def model(self) -> Model:
        return Model(
            network=Network._wrap(self.graph),
            omega=self.omega,
            branch_rows=self.system.branches.rows,
            bus_rows=self.system.bus_rows[self.coupling.buses],
            settled=self.settled,
        )

    def screen(self, gamma: float, order: int = DEFAULT_ORDER) -> GridScreening:
        gamma, order = check_gamma(gamma), check_order(order)
        found = screen(self.graph, self.omega, gamma, order, self.words, DISPLAY_TOLERANCE)
        system, rows = self.system, self.system.branches.rows
        cut = found.cut and replace(
            found.cut, nodes=self.coupling.bus_rows_of(found.cut.nodes), edges=rows[found.cut.edges]
        )
        phases = centred(self.coupling.to_angles(found.phases))
        islanded = len(system.stranded_rows) > 0
        return GridScreening(
            verdict=Verdict.ISLANDED if islanded else found.verdict,
            certified=islanded or found.certified,
            max_angle=found.max_angle,
            critical_edge=int(rows[found.critical_edge]) if found.critical_edge >= 0 else -1,
            error_bound=found.error_bound,
            gamma=gamma,
            reason=describe_island(system)
            if islanded
            else found.reason + self._caveat(found.verdict),
            edge_angles=_by_row(found.edge_angles, rows, len(self.case["branch"])),
            phases=_by_row(phases, system.bus_rows, len(self.case["bus"])),
            cut=cut,
            stable=found.stable,
            settled=self.settled,
            stranded_buses=system.stranded_rows,
        )

    def margin(self, gamma: float) -> float:
        gamma = check_gamma(gamma)
        return (
            0.0 if len(self.system.stranded_rows) else exact_margin(self.graph, self.omega, gamma)
        )

    def voltages(self) -> Complexes:
        """The warm start for each bus row. Buses that are not energized keep a usable value."""
        voltages = stored_voltages(self.case)
        voltages[self.system.bus_rows] = self.state.voltages
        return voltages

    def restarted(self, state: State) -> "Grid":
        """The same grid with ``state`` as its stored voltages."""
        voltages = stored_voltages(self.case)
        voltages[self.system.bus_rows] = state.voltages
        return Grid(with_voltages(self.case, voltages), self.system.slack, self.q_limits)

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

    def _caveat(self, verdict: Verdict) -> str:
        if not self.settled:
            return _UNSETTLED
        widest = largest(self.graph.angles(self.coupling.to_phases(self.state.angles)))
        if verdict is Verdict.NO_SYNC and widest > math.pi / 2:
            return f" The AC power flow does solve, with an angle of {degrees(widest)}."
        return ""


def stored_voltages(case: Case) -> Complexes:
    """VM and VA as phasors, with 1 p.u. and 0° in place of whatever cannot start a solver."""
    magnitudes, angles = case["bus"][:, VM], np.radians(case["bus"][:, VA])
    magnitudes = np.where(np.isfinite(magnitudes) & (magnitudes > 0), magnitudes, 1.0)
    return magnitudes * np.exp(1j * np.where(np.isfinite(angles), angles, 0.0))


def with_voltages(case: Case, voltages: Complexes) -> Case:
    """A shallow copy that starts from ``voltages``, except for the angles that references hold."""
    bus, held = case["bus"].copy(), reference_rows(case)
    bus[:, VM], bus[:, VA] = np.abs(voltages), np.angle(voltages, deg=True)
    bus[held, VA] = np.nan_to_num(case["bus"][held, VA])
    return {**case, "bus": bus}


def _weights(system: System, magnitudes: Floats) -> Floats:
    branches = system.branches
    r, x = branches.impedances.real, branches.impedances.imag
    reactances = np.where(x < 0, -1.0, 1.0) * np.maximum(np.abs(x), _LEAST_X_OVER_R * np.abs(r))
    return magnitudes[branches.tails] * magnitudes[branches.heads] / (reactances * branches.taps)


def _by_row(values: Floats, rows: Indices, count: int) -> Floats:
    spread = np.full(count, np.nan)
    spread[rows] = values
    return spread
