"""How the flows on some branches follow the power that is injected at each bus."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import OutageRule
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.grid.criteria import LOADING
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.remedies.linearization import Linearization
from kuramoto_plugin.remedies.variants import solution_after, with_outputs

LEAST_LEVERAGE = 0.03
"""Power that changes a flow by less than this part of itself hardly affects it."""


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivities(Result):
    """Exact derivatives of the AC power flow, at its solution."""

    branches: Indices
    power: Floats
    """MW into each branch's from end, for 1 MW injected at each bus row and taken by the slack.

    It is 0 for a branch that is open, and NaN for a bus that is not energized.
    """
    outage: Outage | None


class Lever(NamedTuple):
    """A unit that moves a flow."""

    row: int
    factor: float
    """The MVA that the flow gains for 1 MW more from the unit."""
    room_mw: float
    """How far the unit can go in the direction that relieves the flow."""


class Levers(NamedTuple):
    """The units with the most effect on one branch's loading, strongest first."""

    branch: int
    raising: list[Lever]
    relieving: list[Lever]


def solution_to_linearize(grid: Grid, baseline: Baseline, outage: Outage | None) -> AcSolution:
    """The grid after an outage, if there is one, under the slack that the user chose."""
    if outage is None:
        return grid.solution
    if not (solution := solution_after(baseline, outage)):
        raise SolveError("no AC solution was found after the outage, so it has no sensitivities")
    if grid.settings.slack == "reference":
        return solution
    outputs = OutageRule(solution, "reference").output
    return Grid(with_outputs(solution.case, solution, outputs), grid.settings).solution


def sensitivities_of(
    solution: AcSolution, branches: Indices, outage: Outage | None = None
) -> Sensitivities:
    linear, system = Linearization(solution), solution.system
    closed = np.flatnonzero(np.isin(branches, system.branches.rows))
    places = np.searchsorted(system.branches.rows, branches[closed])
    index = system.index
    power, done = np.zeros((len(branches), len(index))), 0
    for block in linear.gradients(linear.flow_probes(places, 0, 1.0, linear.state)):
        power[closed[done : done + len(block)]] = block[:, index]
        done += len(block)
    power[:, index < 0] = np.nan
    return Sensitivities(branches, power, outage)


def levers_of(solution: AcSolution, branches: Indices, most: int = 3) -> list[Levers]:
    """For each of these closed branches, the ``most`` units that raise and relieve it most."""
    linear, system = Linearization(solution), solution.system
    rule, units = OutageRule(solution, "reference"), system.generators
    places = np.searchsorted(system.branches.rows, branches)
    probes = linear.reading_probes(np.full(len(places), LOADING), places, linear.state)
    base_mva = system.case["baseMVA"]

    def strongest(factors: Floats, sign: int, room: Floats) -> list[Lever]:
        able = np.flatnonzero((sign * factors >= LEAST_LEVERAGE) & rule.producing)
        # Units of one plant tie, and the one with the most room says the most.
        able = able[np.lexsort((-room[able], -sign * factors[able].round(3)))][:most]
        return [
            Lever(int(units.rows[u]), float(factors[u]), float(room[u] * base_mva)) for u in able
        ]

    rows = (row for block in linear.gradients(probes) for row in block[:, units.buses])
    return [
        Levers(branch, strongest(factors, 1, rule.footroom), strongest(factors, -1, rule.headroom))
        for branch, factors in zip(branches.tolist(), rows, strict=True)
    ]
