"""The ``Grid`` that every call passes on, and what its Kuramoto model says of it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.checks import DEFAULT_ORDER, check_gamma, check_order
from kuramoto_plugin.core.graph import centred, largest
from kuramoto_plugin.core.margin import exact_margin
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import DISPLAY_TOLERANCE, Screening, Verdict, screen
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.diagnosis import diagnose, diagnose_data
from kuramoto_plugin.grid.results import Diagnosis, GridScreening, Model
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solution import AcSolution


class Grid:
    """A checked case under its settings. It is solved on first use, once, and then passed on."""

    def __init__(self, case: Case, settings: Settings | None = None) -> None:
        self.case, self.settings = case, settings or Settings()
        self._solutions: dict[Settings, AcSolution] = {}

    @classmethod
    def of_solution(cls, solution: AcSolution) -> "Grid":
        grid = cls(solution.case, solution.settings)
        grid._solutions[solution.settings] = solution
        return grid

    def under(self, settings: Settings) -> "Grid":
        """The same case under other settings. The two share whatever either has solved."""
        if settings == self.settings:
            return self
        other = Grid(self.case, settings)
        other._solutions = self._solutions
        return other

    @property
    def solution(self) -> AcSolution:
        solved, settings = self._solutions, self.settings
        if settings not in solved:
            alike = (one.frozen for one in solved.values() if one.settings.slack == settings.slack)
            solved[settings] = AcSolution.of(self.case, settings, next(alike, None))
        return solved[settings]

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """Why the case as a whole has no AC solution, if it has none."""
        solution = self.solution
        if solution.found and not len(solution.system.stranded_rows):
            return None
        return diagnose_data(solution) or diagnose(solution)

    def model(self) -> Model:
        model, system = self.solution.model, self.solution.system
        return Model(
            network=Network._wrap(model.graph),
            omega=model.omega,
            branch_rows=system.branches.rows,
            bus_rows=system.bus_rows[model.node_map.buses],
            settled=self.solution.found,
        )

    def screen(self, gamma: float, order: int = DEFAULT_ORDER) -> GridScreening:
        gamma, order, model = check_gamma(gamma), check_order(order), self.solution.model
        problem = model.graph, model.omega, gamma, order, model.words, DISPLAY_TOLERANCE
        found = self._for_the_grid(screen(*problem, start=model.phases))
        system, rows = self.solution.system, self.solution.system.branches.rows
        cut = found.cut and replace(
            found.cut,
            nodes=model.node_map.bus_rows_of(found.cut.nodes),
            edges=rows[found.cut.edges],
        )
        phases = centred(model.node_map.to_angles(found.phases))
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
            settled=self.solution.found,
            stranded_buses=system.stranded_rows,
            diagnosis=self.diagnosis,
        )

    def margin(self, gamma: float) -> float:
        gamma, model = check_gamma(gamma), self.solution.model
        is_islanded = len(self.solution.system.stranded_rows)
        return 0.0 if is_islanded else exact_margin(model.graph, model.omega, gamma)

    def _for_the_grid(self, found: Screening) -> Screening:
        """The model's verdict, unless the AC power flow makes it misleading."""
        if self.diagnosis is None:
            model = self.solution.model
            if found.verdict is not Verdict.NO_SYNC or model.phases is None:
                return found
            widest = largest(model.graph.angles(model.phases))
            solves = f" The AC power flow does solve, with an angle of {degrees(widest)}."
            return replace(found, reason=found.reason + solves) if widest > math.pi / 2 else found
        found = replace(found, reason=self.diagnosis.message)
        if len(self.solution.system.stranded_rows):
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


def _by_row(values: Floats, rows: Indices, count: int) -> Floats:
    spread = np.full(count, np.nan)
    spread[rows] = values
    return spread
