"""What a PSS/E monitored element file, ``.mon``, watches."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pypower.idx_brch import F_BUS

from kuramoto_plugin.cases import Case, bus_rows, three_winding_rows
from kuramoto_plugin.cases.inventory import star_buses
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.lists.monitor import Interface, Monitor
from kuramoto_plugin.lists.psse.references import BRANCH, References, listed_branch
from kuramoto_plugin.lists.psse.statements import (
    NUMBER,
    Statement,
    as_written,
    block,
    read_statements,
)
from kuramoto_plugin.lists.psse.subsystems import SELECTION, Selections
from kuramoto_plugin.lists.stale import Stale

_BRANCHES = "(?:BRANCHES|LINES)"
_BLOCK = re.compile(rf"MONITOR {_BRANCHES}")
_ALL = re.compile(rf"MONITOR ALL {_BRANCHES}")
_ONE = re.compile(rf"MONITOR (?:BRANCH|LINE) FROM {BRANCH}")
_INSIDE = re.compile(
    rf"MONITOR {_BRANCHES} (?:IN|FROM) (?P<part>{SELECTION})(?P<low> 3WLOWVOLTAGE)?"
)
_TIES = re.compile(
    rf"MONITOR TIES (?:IN|FROM) (?P<part>{SELECTION}?)(?: TO (?P<other>{SELECTION}?))?"
    rf"(?: IN (?P<levels>KV {NUMBER}|KVRANGE {NUMBER} {NUMBER}))?"
)
_INTERFACE = re.compile(
    rf"MONITOR INTERFACE (?P<name>\S+)(?: RATINGS?(?P<ratings>(?: {NUMBER}){{1,12}})(?: ?MW)?)?"
)
_VOLTAGE = re.compile(
    rf"MONITOR VOLTAGE (?P<kind>RANGE|DEVIATION|LIMITS?) (?:IN )?(?P<part>{SELECTION})"
    rf"(?P<values>(?: {NUMBER}){{0,2}})"
)
_ADVICE = "a file may MONITOR BRANCHES, TIES, an INTERFACE, or a VOLTAGE RANGE, DEVIATION or LIMIT"
_HIGHEST_VOLTAGE = 10.0


def read_mon(path: Path, case: Case, stale: Stale) -> Monitor:
    """Where statements overlap, the tighter limit holds."""
    reader, known_stale = _Reader(path, case, stale), len(stale.entries)
    for statement in reader.statements:
        if statement.text != "END":
            reader.read(statement)
    monitor = reader.monitor()
    is_empty = not (monitor.branches.any() or monitor.buses.any() or monitor.interfaces)
    if is_empty and (stale.skips or len(stale.entries) == known_stale):
        raise InputError(f"{path} monitors nothing that the case has")
    return monitor


class _Reader:
    def __init__(self, path: Path, case: Case, stale: Stale) -> None:
        self.statements, self._case, self._stale = read_statements(path), case, stale
        self._references = References(case)
        self._selections = Selections(path, self._references)
        self._found, self._interfaces = Monitor.of_nothing(case), list[Interface]()
        self._has_own_limits, self._is_star = np.zeros(len(case["bus"]), bool), star_buses(case)

    def monitor(self) -> Monitor:
        """A bus that has no range of the file's has the case's, if VOLTAGE LIMIT names it."""
        found = self._found
        for limits in (found.lowest, found.highest):
            limits[self._has_own_limits & np.isinf(limits)] = np.nan
        return replace(found, interfaces=tuple(self._interfaces))

    def read(self, statement: Statement) -> None:
        text = statement.text
        if " VOLTAGE " in text and re.search(r"\s[01],[0-9]{2}", statement.line):
            raise statement.error("a comma parts two values here; write no decimal comma")
        if _BLOCK.fullmatch(text):
            for line in block(statement, self.statements, "list of branches"):
                with self._stale.noting():
                    self._found.branches[self._references.branch(line, listed_branch(line))] = True
        elif match := _INTERFACE.fullmatch(text):
            self._interface(statement, match)
        else:
            with self._stale.noting():
                if match := _VOLTAGE.fullmatch(text):
                    self._voltages(statement, match)
                else:
                    self._found.branches[self._branches(statement)] = True

    def _branches(self, statement: Statement) -> list[int]:
        if match := _ONE.fullmatch(statement.text):
            return self._references.branch(statement, match)
        if _ALL.fullmatch(statement.text):
            chosen = self._selections.part(statement, "ALL BUSES").branches
        elif match := _INSIDE.fullmatch(statement.text):
            part = self._selections.part(statement, match["part"])
            chosen = part.by_lowest_winding() if match["low"] else part.inner_branches
        elif match := _TIES.fullmatch(statement.text):
            return [row for row, _ in self._ties(statement, match)]
        else:
            raise statement.unsupported(_ADVICE)
        return np.flatnonzero(chosen).tolist()

    def _ties(self, statement: Statement, match: re.Match[str]) -> list[tuple[int, bool]]:
        """Their rows, and whether each begins inside the part."""
        part = self._selections.part(statement, match["part"])
        other = match["other"] and self._selections.part(statement, match["other"])
        chosen = part.ties_to(other) if other else part.ties
        if match["levels"]:
            chosen &= self._selections.part(statement, match["levels"]).branches
        rows = np.flatnonzero(chosen)
        starts = bus_rows(self._case, self._case["branch"][rows, F_BUS])
        return list(zip(rows.tolist(), part.chosen[starts].tolist(), strict=True))

    def _interface(self, opening: Statement, match: re.Match[str]) -> None:
        """Without one of its branches it would be another interface, so it is stale as a whole."""
        name, lines = (
            as_written(opening, match["name"]),
            block(opening, self.statements, "interface"),
        )
        ratings = [*map(float, (match["ratings"] or "").split()), 0.0, 0.0, 0.0]
        if min(ratings) < 0:
            raise opening.error("an interface's rating holds in both directions, and is positive")
        if not (members := list(lines)):
            raise opening.error("this interface has no branch")
        with self._stale.noting(name):
            ends = tuple(dict.fromkeys(end for line in members for end in self._ends(line)))
            self._interfaces.append(Interface(name, ends, (ratings[0], ratings[1], ratings[2])))

    def _ends(self, line: Statement) -> Iterator[tuple[int, int]]:
        """Power counts as it leaves the bus that is named first, or the part that has the tie."""
        if match := _TIES.fullmatch(
            line.text if line.keyword == "MONITOR" else f"MONITOR {line.text}"
        ):
            windings = set(three_winding_rows(self._case).ravel().tolist())
            for row, starts_inside in self._ties(line, match):
                if starts_inside or row not in windings:
                    yield row, int(not starts_inside)
        else:
            row = self._references.branch(line, match := listed_branch(line))[0]
            yield (
                row,
                int(not self._references.starts_at(row, self._references.ends(line, match)[0])),
            )

    def _voltages(self, statement: Statement, match: re.Match[str]) -> None:
        kind, values = match["kind"], [float(word) for word in match["values"].split()]
        if kind.startswith("LIMIT") == bool(values):
            raise statement.unsupported("RANGE and DEVIATION take one or two values, LIMIT none")
        first, second = (*values, np.inf, np.inf)[:2]
        if not all(
            0 <= value < (1 if kind == "DEVIATION" else _HIGHEST_VOLTAGE) for value in values
        ):
            raise statement.error("voltages are in per unit here, as in 0.95 1.05 or 0.03 0.06")
        if kind == "RANGE" and first >= second:
            raise statement.error(f"the range from {first:g} to {second:g} p.u. is empty")
        found, rows = self._found, self._selections.buses(statement, match["part"])
        rows = rows[~self._is_star[rows]]
        found.buses[rows] = True
        if kind == "RANGE":
            found.lowest[rows] = np.maximum(found.lowest[rows], first or -np.inf)
            found.highest[rows] = np.minimum(found.highest[rows], second)
        elif kind == "DEVIATION":  # a zero is no limit
            found.drops[rows] = np.minimum(found.drops[rows], first or np.inf)
            found.rises[rows] = np.minimum(found.rises[rows], second or np.inf)
        else:
            self._has_own_limits[rows] = True
