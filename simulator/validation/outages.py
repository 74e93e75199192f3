"""A grid from the instant of an outage on: the model after it, at the angles before it."""

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import Aftermath
from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.grid.wording import megawatts, name_buses

from .grid_or_network import GridSubject
from .machines import Machines
from .measurements import unwound_phases


class OutageSubject(GridSubject):
    """After a blackout there is no model, and the intact grid only lends its names."""

    def __init__(
        self,
        intact: Baseline,
        outage: Outage,
        machines: Machines | None,
        algebraic: bool | Mask | None = None,
    ) -> None:
        before, aftermath = intact.solution, intact.rule.aftermath(outage)
        self.outage, self.blackout = outage, bool(aftermath.dead.all())
        self.lost_rows = before.system.bus_rows[aftermath.dead]
        grid = Grid.of_solution(before)
        if not self.blackout:
            grid = Grid(intact.rule.case_after(aftermath), before.settings)
        super().__init__(grid, machines, algebraic)
        after = grid.solution
        # A branch that closes may energize buses that the intact grid does not have.
        widened = aftermath.restored[0].solution if aftermath.restored else before
        self.start = _carried_over(widened, after)
        self.stranded = ""
        self.settled = before.found and after.found
        self.preface = self._losses(before.case, aftermath)
        if not (self.settled or self.blackout):
            when, unsolved = (
                ("after", grid) if before.found else ("before", Grid.of_solution(before))
            )
            self.preface += f" No AC solution was found {when} the outage, so nothing is confirmed."
            self.preface += f" {unsolved.diagnosis.message}" if unsolved.diagnosis else ""

    def _losses(self, case: Case, aftermath: Aftermath) -> str:
        amounts = {"load": aftermath.lost_load, "generation": aftermath.lost_generation}
        base = case["baseMVA"]
        lost = [f"{megawatts(power * base)} of {kind}" for kind, power in amounts.items() if power]
        effects = [f"takes away {' and '.join(lost)}"] if lost else []
        if self.blackout:
            effects.insert(0, "leaves no bus energized")
        elif len(self.lost_rows):
            effects.insert(0, f"cuts off {name_buses(case, self.lost_rows)}")
        sentences = [f"The outage {', and '.join(effects)}."] if effects else []
        if lost and self.machines and not self.blackout:
            sentences.append(
                "The other units are redispatched at once, so the run does not show "
                "how far the grid's frequency would move."
            )
        if aftermath.shortfall and not self.blackout:
            shortfall = megawatts(aftermath.shortfall * base)
            sentences.append(f"The run assumes {shortfall} more than the other units can give.")
        return " ".join(sentences)


def _carried_over(before: AcSolution, after: AcSolution) -> Floats:
    """The phases of ``after`` at which every remaining branch has its angle of ``before``."""
    system = after.system
    angles = before.state.angles[np.searchsorted(before.system.bus_rows, system.bus_rows)]
    # Each island turns as a whole, to where its reference, which may be a new one, is held.
    turns = (system.stored_angles - angles)[system.leaders]
    return unwound_phases(
        after.model.graph, after.node_map.to_phases(angles + turns[system.islands])
    )
