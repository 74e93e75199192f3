"""The voltages and flows that are kept of each entry."""

from dataclasses import dataclass

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, sums
from kuramoto_plugin.grid.criteria import at_ends, is_rated_by_current
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System


@dataclass(frozen=True)
class Keeping:
    """The columns of the states, which are one row of floats for each entry.

    First come the real and imaginary parts of voltages, then the MVA at each branch's heavier end,
    and last the active flow of each interface, in per unit. What is not energized has NaN.
    """

    bus_rows: Indices
    branch_rows: Indices
    members: Indices
    """For each member of an interface: its branch row, its end, and the interface."""
    interface_count: int
    as_rated: bool = False
    """A flow is the current, as MVA at 1 p.u., where the rating is."""

    @classmethod
    def of(cls, case: Case, options: Options) -> "Keeping":
        """The monitored rows if states are asked for, and the interfaces in any case."""
        buses, branches = (np.full(len(case[name]), options.states) for name in ("bus", "branch"))
        interfaces = monitor.interfaces if (monitor := options.watched) else ()
        if monitor:
            buses, branches = buses & monitor.buses, branches & monitor.branches
        members = [(*end, index) for index, one in enumerate(interfaces) for end in one.ends]
        table = np.array(members, dtype=np.intp).reshape(-1, 3)
        return cls(np.flatnonzero(buses), np.flatnonzero(branches), table, len(interfaces))

    @property
    def width(self) -> int:
        return 2 * len(self.bus_rows) + len(self.branch_rows) + self.interface_count

    def blank(self, count: int) -> Floats | None:
        """The states of entries without a solution, or None if nothing is kept."""
        return np.full((count, self.width), np.nan) if self.width else None

    def voltages(self, states: Floats) -> Complexes:
        """This and the next two are views."""
        return states[:, : 2 * len(self.bus_rows)].view(np.complex128)

    def flows(self, states: Floats) -> Floats:
        return states[:, 2 * len(self.bus_rows) : self.width - self.interface_count]

    def interfaces(self, states: Floats) -> Floats:
        return states[:, self.width - self.interface_count :]

    def of_solution(self, system: System, state: State) -> Floats | None:
        """The states of one entry in AC."""
        if not self.width:
            return None
        voltages, currents = at_ends(system, state)
        powers = voltages * currents.conj()
        sizes = np.where(self.as_rated & is_rated_by_current(system), abs(currents), abs(powers))
        found = self.of_powers(system.branches.rows, powers.real, len(system.case["branch"]))
        assert found is not None
        self.voltages(found)[0] = np.append(state.voltages, complex(np.nan, np.nan))[
            system.index[self.bus_rows]
        ]
        by_row = np.full(len(system.case["branch"]), np.nan)
        by_row[system.branches.rows] = sizes.max(axis=0) * system.case["baseMVA"]
        self.flows(found)[0] = by_row[self.branch_rows]
        return found

    def of_powers(self, rows: Indices, powers: Floats, branch_count: int) -> Floats | None:
        """Only the interfaces, from what enters these branches: a row for tails, one for heads."""
        if (found := self.blank(1)) is not None:
            by_row, (branches, ends, owners) = np.zeros((2, branch_count)), self.members.T
            by_row[:, rows] = powers
            self.interfaces(found)[0] = sums(owners, by_row[ends, branches], self.interface_count)
        return found
