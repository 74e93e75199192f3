"""Find the buses and branches that a statement names."""

import re
from functools import cached_property

from pypower.idx_brch import F_BUS
from pypower.idx_bus import BUS_I

from kuramoto_plugin.cases import Case, multi_section_lines, name_key
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.lists.finding import Bus, Finder
from kuramoto_plugin.lists.psse.statements import Statement, is_quoted, unquoted

_CIRCUIT = "(?:CKT|CIRCUITS?|CIRCUT)"
_ENDS = r"(?P<start>\S+) TO (?:BUS )?(?P<end>\S+)(?: TO (?:BUS )?(?P<third>\S+))?"

BRANCH = rf"BUS {_ENDS}(?: {_CIRCUIT} (?P<circuit>\S+))?"
"""How a sentence names a branch. ``References.branch`` takes the match."""

_LISTED_BRANCHES = (
    re.compile(
        rf"(?:MONITOR )?(?:(?:BRANCH|LINE) )?(?:FROM )?(?:BUS )?{_ENDS}"
        rf"(?: (?:{_CIRCUIT} )?(?P<circuit>\S+))?"
    ),
    re.compile(
        r"(?P<start>[0-9\0]\S*) (?P<end>[0-9\0]\S*)"
        rf"(?: (?P<third>[0-9\0]\S*)(?= \S))?(?: (?:{_CIRCUIT} )?(?P<circuit>\S+))?"
    ),
)


def listed_branch(statement: Statement) -> re.Match[str]:
    """A line of a block of branches, in a form that ``References.branch`` takes."""
    for pattern in _LISTED_BRANCHES:
        if match := pattern.fullmatch(statement.text):
            return match
    raise statement.unsupported("a branch, as in 1 2 or 1 TO 2 CIRCUIT 1, or END may stand here")


class References:
    """Its errors have the place of their statement."""

    def __init__(self, case: Case) -> None:
        self.case, self.finder = case, Finder(case)

    def bus(self, statement: Statement, word: str) -> Bus:
        name = unquoted(word)
        with errors_at(statement.place):
            if re.fullmatch("[0-9]{1,16}", name) and not (statement.has_names and is_quoted(word)):
                return self.finder.bus_numbered(int(name))
            return self.finder.bus_named(name)

    def ends(self, statement: Statement, match: re.Match[str]) -> list[Bus]:
        third = [match["third"]] * (match["third"] not in (None, "0"))
        return [self.bus(statement, word) for word in (match["start"], match["end"], *third)]

    def branch(self, statement: Statement, match: re.Match[str]) -> list[int]:
        """The rows of a branch, of a transformer's windings or of a line's sections.

        The first of them is the one at the bus that is named first.
        """
        buses, circuit = self.ends(statement, match), unquoted(match["circuit"] or "")
        if sections := self._sections.get((*(bus.number for bus in buses), name_key(circuit))):
            return sections
        with errors_at(statement.place):
            if not circuit and len(self.finder.branches_between(buses, exactly=True)) > 1:
                circuit = "1"
            rows = self.finder.branch(buses, circuit)
        return sorted(rows, key=lambda row: not self.starts_at(row, buses[0]))

    def starts_at(self, row: int, bus: Bus) -> bool:
        return bool(self.case["branch"][row, F_BUS] == self.case["bus"][bus.row, BUS_I])

    @cached_property
    def _sections(self) -> dict[tuple[float | str, ...], list[int]]:
        """The rows of each multi-section line, from either end."""
        return {
            (*(line.start, line.end)[::step], name_key(line.circuit)): line.rows[::step]
            for line in multi_section_lines(self.case)
            for step in (1, -1)
        }
