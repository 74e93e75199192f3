"""The grids that a search derives from the one that it was given."""

from dataclasses import replace

import numpy as np
from pypower.idx_brch import PF
from pypower.idx_bus import BUS_TYPE
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import OutageRule
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import AcSolution, with_voltages


def with_single_slack(options: Options) -> Options:
    """The options for a case in whose dispatch a distributed slack is already written."""
    return replace(options, settings=replace(options.settings, slack="reference"))


def grid_after(baseline: Baseline, outage: Outage) -> Grid | None:
    """The grid after an outage, as a study solves it. ``None`` if nothing stays energized."""
    after = baseline.rule.aftermath(outage)
    if after.dead.all():
        return None
    return Grid(baseline.rule.case_after(after), with_single_slack(baseline.options).settings)


def solution_after(baseline: Baseline, outage: Outage) -> AcSolution | None:
    grid = grid_after(baseline, outage)
    return grid.solution if grid and grid.solution.found else None


def solved_dispatch(baseline: Baseline) -> OutageRule:
    """Each running unit's output, headroom and footroom, with the slack's as it was solved."""
    if baseline.rule.solution is baseline.solution:
        return baseline.rule
    return OutageRule(baseline.solution, baseline.options.pickup)


def with_outputs(case: Case, solution: AcSolution, outputs: Floats) -> Case:
    """A shallow copy with these outputs of the solution's units, which starts from its voltages.

    The flows of an earlier solve are left out, since they are no longer this case's.
    """
    gen = case["gen"].copy()
    gen[solution.system.generators.rows, PG] = outputs * case["baseMVA"]
    branch = np.ascontiguousarray(case["branch"][:, :PF])
    return with_voltages({**case, "gen": gen, "branch": branch}, solution.voltages())


def with_references_of(case: Case, solution: AcSolution) -> Case:
    """A shallow copy with the solution's bus types: a distributed slack keeps one reference."""
    bus = case["bus"].copy()
    bus[:, BUS_TYPE] = solution.case["bus"][:, BUS_TYPE]
    return {**case, "bus": bus}
