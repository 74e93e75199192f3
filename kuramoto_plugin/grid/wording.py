"""Reasons in a case's own terms: its bus numbers, 1-based branch numbers and MW."""

import math

from pypower.idx_bus import PD

from kuramoto_plugin.cases import Case, describe_branch, describe_bus
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.wording import Vocabulary, degrees, listing
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solvers.node_map import NodeMap


class GridVocabulary(Vocabulary):
    edge_nouns = ("branch", "branches")
    negative_weight = "negative reactance"

    def __init__(self, node_map: NodeMap) -> None:
        self._node_map, self._system = node_map, node_map.system

    def nodes(self, nodes: Indices) -> str:
        return name_buses(self._system.case, self._node_map.bus_rows_of(nodes))

    def edge(self, edge: int) -> str:
        row = int(self._system.branches.rows[edge])
        return describe_branch(self._system.case, row).removeprefix("branch ")

    def flow(self, amount: float) -> str:
        return megawatts(amount * self._system.case["baseMVA"])


def name_buses(case: Case, rows: Indices) -> str:
    return listing(("bus", "buses"), rows, lambda row: describe_bus(case, row).removeprefix("bus "))


def megawatts(power: float) -> str:
    return f"{power:,.0f} MW" if abs(power) >= 100 else f"{power:.3g} MW"


def rounded_down(factor: float, digits: int = 4) -> str:
    """A factor as text, rounded down so that the loading that it names does solve."""
    decimals = max(digits - 1 - math.floor(math.log10(abs(factor) or 1.0)), 0)
    return f"{math.floor(round(factor * 10**decimals, 4)) / 10**decimals:,.{decimals}f}"


def name_rule(q_limits: bool) -> str:
    return f"{'with' if q_limits else 'without'} reactive limits"


def describe_margin(margin: float, gamma: float) -> str:
    return (
        f"The model's margin, at fixed voltages: an angle reaches {degrees(gamma)} "
        f"at {margin:.4g} times these injections."
    )


def describe_island(system: System) -> str:
    rows = system.stranded_rows
    load = megawatts(system.case["bus"][rows, PD].sum())
    return (
        f"No branch in service joins {name_buses(system.case, rows)}, with {load} of load, "
        "to a reference bus."
    )
