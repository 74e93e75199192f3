"""Reasons in a case's own terms: its bus numbers, 1-based branch numbers and MW."""

from pypower.idx_bus import PD

from kuramoto_plugin.cases import Case, describe_branch, describe_bus
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.wording import Vocabulary, listing
from kuramoto_plugin.grid.coupling import Coupling
from kuramoto_plugin.grid.system import System


class GridVocabulary(Vocabulary):
    edge_nouns = ("branch", "branches")
    negative_weight = "negative reactance"

    def __init__(self, coupling: Coupling) -> None:
        self._coupling, self._system = coupling, coupling.system

    def nodes(self, nodes: Indices) -> str:
        return name_buses(self._system.case, self._coupling.bus_rows_of(nodes))

    def edge(self, edge: int) -> str:
        row = int(self._system.branches.rows[edge])
        return describe_branch(self._system.case, row).removeprefix("branch ")

    def flow(self, amount: float) -> str:
        return megawatts(amount * self._system.case["baseMVA"])


def name_buses(case: Case, rows: Indices) -> str:
    return listing(("bus", "buses"), rows, lambda row: describe_bus(case, row).removeprefix("bus "))


def megawatts(power: float) -> str:
    return f"{power:,.0f} MW" if abs(power) >= 100 else f"{power:.3g} MW"


def describe_island(system: System) -> str:
    rows = system.stranded_rows
    load = megawatts(system.case["bus"][rows, PD].sum())
    return (
        f"No branch in service joins {name_buses(system.case, rows)}, with {load} of load, "
        "to a reference bus."
    )
