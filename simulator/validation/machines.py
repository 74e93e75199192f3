"""The inertia and damping that put a grid's run in seconds."""

import math
from dataclasses import dataclass

import numpy as np
from pypower.idx_bus import PD

from kuramoto_plugin.core.algebraic import beside_negative_weights, negative_eigenvalues
from kuramoto_plugin.core.arrays import Floats, Mask, sums
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.graph import Graph
from kuramoto_plugin.grid.solution import AcSolution

from ..dynamics.events import is_finite_number
from ..dynamics.masses import Masses
from ..ratings import rated_mw

_DROOP = 0.05


@dataclass(frozen=True)
class Machines:
    """Every unit has one inertia constant and a 5% droop, both on its rating.

    Loads change by 1% for 1% of frequency. A bus with neither a unit nor a load is algebraic.
    """

    inertia_constant: float
    nominal_frequency: float

    @classmethod
    def of(cls, inertia_constant: float | None, nominal_frequency: float) -> "Machines | None":
        """Checks both. Without an inertia constant, a run is of the first-order model."""
        hertz = check_positive("nominal_frequency", nominal_frequency, "Hz")
        if inertia_constant is None:
            return None
        return cls(check_positive("inertia_constant", inertia_constant, "seconds"), hertz)

    def hertz(self, speeds: Floats) -> Floats:
        """The frequencies of phases that turn at ``speeds`` against the nominal one."""
        return self.nominal_frequency + speeds / (2 * math.pi)

    def masses(self, solution: AcSolution) -> Masses:
        system, nodes, size = solution.system, solution.node_map.nodes, solution.model.graph.size
        rated = rated_mw(system.case["gen"][system.generators.rows]) / system.case["baseMVA"]
        capacity = sums(nodes[system.generators.buses], rated, size)
        demand = (
            np.maximum(solution.case["bus"][system.bus_rows, PD], 0.0) / solution.case["baseMVA"]
        )
        if not capacity.any():
            raise InputError("inertia_constant applies to PMAX, which is zero for every unit")
        speed = 2 * math.pi * self.nominal_frequency
        return Masses(
            inertia=2 * self.inertia_constant * capacity / speed,
            damping=(capacity / _DROOP + sums(nodes, demand, size)) / speed,
        )


def sparing_units(graph: Graph, masses: Masses) -> Mask:
    """The nodes beside negative weights, less those with inertia if stability can spare them."""
    beside = beside_negative_weights(graph)
    if not masses.inertia[beside].any():
        return beside
    fewer = beside & (masses.inertia == 0) | (masses.damping == 0)
    needed, held = (negative_eigenvalues(graph, graph.weights, nodes) for nodes in (beside, fewer))
    return fewer if held >= needed else beside


def check_positive(name: str, value: float, unit: str) -> float:
    if not is_finite_number(value) or value <= 0:
        flag = name.replace("_", "-")
        raise InputError(f"{name} (--{flag}) must be a positive number of {unit}, not {value!r}")
    return float(value)
