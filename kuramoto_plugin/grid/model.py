"""A case as a Kuramoto model, and what it says about the grid."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from pypower.idx_bus import BUS_TYPE, PV, REF, VA, VM
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, phasors, sums
from kuramoto_plugin.core.checks import DEFAULT_ORDER, check_gamma, check_order
from kuramoto_plugin.core.graph import centred, largest
from kuramoto_plugin.core.margin import exact_margin
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import DISPLAY_TOLERANCE, Screening, Verdict, screen
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.controls.reactive_limits import with_held_buses
from kuramoto_plugin.grid.diagnosis import diagnose, diagnose_data
from kuramoto_plugin.grid.equations.system import reference_rows
from kuramoto_plugin.grid.results import Diagnosis, GridScreening, Model
from kuramoto_plugin.grid.solution import AcSolution


class Grid(AcSolution):
    """A checked case with its operating point and its Kuramoto model."""

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """Why the case as a whole has no AC solution, if it has none."""
        if self.settled and not len(self.system.stranded_rows):
            return None
        return diagnose_data(self) or diagnose(self)

    def model(self) -> Model:
        return Model(
            network=Network._wrap(self.graph),
            omega=self.omega,
            branch_rows=self.system.branches.rows,
            bus_rows=self.system.bus_rows[self.node_map.buses],
            settled=self.settled,
        )

    def screen(self, gamma: float, order: int = DEFAULT_ORDER) -> GridScreening:
        gamma, order = check_gamma(gamma), check_order(order)
        start = self.node_map.to_phases(self.state.angles) if self.settled else None
        found = screen(
            self.graph, self.omega, gamma, order, self.words, DISPLAY_TOLERANCE, start=start
        )
        found = self._for_the_grid(found)
        system, rows = self.system, self.system.branches.rows
        cut = found.cut and replace(
            found.cut, nodes=self.node_map.bus_rows_of(found.cut.nodes), edges=rows[found.cut.edges]
        )
        phases = centred(self.node_map.to_angles(found.phases))
        return GridScreening(
            verdict=found.verdict,
            certified=found.certified,
            max_angle=found.max_angle,
            critical_edge=int(rows[found.critical_edge]) if found.critical_edge >= 0 else -1,
            error_bound=found.error_bound,
            gamma=gamma,
            reason=found.reason,
            edge_angles=_by_row(found.edge_angles, rows, len(self.case["branch"])),
            phases=_by_row(phases, system.bus_rows, len(self.case["bus"])),
            cut=cut,
            stable=found.stable,
            settled=self.settled,
            stranded_buses=system.stranded_rows,
            diagnosis=self.diagnosis,
        )

    def margin(self, gamma: float) -> float:
        gamma = check_gamma(gamma)
        return (
            0.0 if len(self.system.stranded_rows) else exact_margin(self.graph, self.omega, gamma)
        )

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

    def _for_the_grid(self, found: Screening) -> Screening:
        """The model's verdict, unless the AC power flow makes it misleading."""
        if self.diagnosis is None:
            if found.verdict is not Verdict.NO_SYNC:
                return found
            widest = largest(self.graph.angles(self.node_map.to_phases(self.state.angles)))
            solves = f" The AC power flow does solve, with an angle of {degrees(widest)}."
            return replace(found, reason=found.reason + solves) if widest > math.pi / 2 else found
        found = replace(found, reason=self.diagnosis.message)
        if len(self.system.stranded_rows):
            return replace(found, verdict=Verdict.ISLANDED, certified=True)
        if found.verdict is Verdict.NO_SYNC:
            return found
        return replace(
            found,
            verdict=Verdict.UNDECIDED,
            certified=False,
            max_angle=math.nan,
            critical_edge=-1,
            error_bound=math.inf,
            edge_angles=np.full_like(found.edge_angles, np.nan),
            phases=np.full_like(found.phases, np.nan),
            stable=None,
        )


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


def _by_row(values: Floats, rows: Indices, count: int) -> Floats:
    spread = np.full(count, np.nan)
    spread[rows] = values
    return spread
