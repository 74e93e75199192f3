"""Turn whatever names outages into a checked list."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BUS_TYPE, NONE
from pypower.idx_gen import GEN_STATUS

from kuramoto_plugin.cases import (
    Case,
    bus_rows,
    describe_branch,
    describe_bus,
    describe_generator,
    locate,
    three_winding_rows,
)
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Pairs
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import listing
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.lists.outages import read_outages

OutagesLike: TypeAlias = Iterable[int | Sequence[int] | Outage] | str | os.PathLike[str]
"""Branch rows, tuples of them and ``Outage``s; "N-0", "N-1" or "N-2"; or the path of a list."""

_DESCRIBE = {"branch": describe_branch, "generator": describe_generator, "bus": describe_bus}
_ENDS = re.compile(r"([0-9]{1,16}) *[-–] *([0-9]{1,16})")
_NUMBERED = re.compile(r"(branch|bus|generator|gen|unit)? *([0-9]{1,16})")


def check_outages(case: Case, outages: OutagesLike, name: str = "outages") -> OutageList | Pairs:
    """``name`` is what errors call a list that came from Python."""
    in_service = np.flatnonzero(case["branch"][:, BR_STATUS] > 0)
    match outages.upper() if isinstance(outages, str) else None:
        case "N-0":
            return OutageList.of_branches(np.empty((1, 0), dtype=np.intp))
        case "N-1":
            return _single_outages(case, in_service)
        case "N-2":
            return Pairs(in_service)
    if isinstance(outages, str | os.PathLike):
        path = locate(outages)
        entries = read_outages(path, case)
        placed = ((e.place, Outage(e.branches, e.generators, e.label, e.buses)) for e in entries)
        return _Checker(case, tolerates_open=any(e.tolerates_open for e in entries)).collect(placed)
    if isinstance(outages, Mapping | bytes) or not np.iterable(outages):
        raise InputError(f"{name} must be a sequence of outages, not {outages!r:.60}")
    numbered = ((f"{name}[{index}]", item) for index, item in enumerate(outages))
    return _Checker(case, shows_rows=True).collect(numbered)


def _single_outages(case: Case, in_service: Indices) -> OutageList:
    """Each branch, and after those each three-winding transformer as a whole."""
    singles, is_closed = (
        OutageList.of_branches(in_service[:, np.newaxis]),
        case["branch"][:, BR_STATUS] > 0,
    )
    wholes = [rows[is_closed[rows]].tolist() for rows in three_winding_rows(case)]
    if not (wholes := [rows for rows in wholes if len(rows) > 1]):
        return singles
    return OutageList.of([*singles, *map(Outage, wholes)])


def check_outage(case: Case, outage: int | Sequence[int] | Outage) -> Outage:
    checked: Outage = _Checker(case, shows_rows=True).collect([("outage", outage)])[0]
    return checked


def find_outage(case: Case, name: str, outages: OutagesLike | None = None) -> Outage:
    """The outage that a command's ``--outage`` names.

    That is a label in ``outages``, or else the number from 1 of a branch, its ends as in "16-17",
    "generator 3", or "bus 16" with the bus's own number.
    """
    listed = check_outages(case, () if outages is None else outages)
    wanted = name.strip().casefold()
    labels = listed.labels.tolist() if isinstance(listed, OutageList) else []
    matches = [place for place, label in enumerate(labels) if label.casefold() == wanted]
    if wanted and len(matches) == 1:
        return listed.take(np.array(matches))[0]
    if wanted and matches:
        raise InputError(f"--outage {name!r:.60}: {len(matches)} outages have this label")
    try:
        outage = _named_equipment(case, wanted)
    except InputError as error:
        raise InputError(f"--outage {name!r:.60}: {error}") from None
    if outage is None:
        close = difflib.get_close_matches(name, [label for label in labels if label])
        raise InputError(
            f"--outage {name!r:.60} is no label in the list of --outages, and none of the forms "
            "35 (a branch), 16-17 (its ends), 'generator 3' or 'bus 16'"
            + (f"; the closest labels are {', '.join(close)}" if close else "")
        )
    return _Checker(case).collect([(f"--outage {name!r:.60}", outage)])[0]


def _named_equipment(case: Case, name: str) -> Outage | None:
    if match := _ENDS.fullmatch(name):
        ends = np.sort(case["branch"][:, [F_BUS, T_BUS]], axis=1)
        rows = np.flatnonzero((ends == sorted(map(int, match.groups()))).all(axis=1))
        if len(rows) != 1:
            found = f"{listing(('branch', 'branches'), rows + 1)} join" if len(rows) else ""
            raise InputError(f"{found} them; name one" if found else "no branch joins them")
        return Outage(rows.tolist())
    if not (match := _NUMBERED.fullmatch(name)):
        return None
    noun, number = match[1] or "branch", int(match[2])
    if noun == "bus":
        return Outage(buses=bus_rows(case, [number]).tolist())
    count = len(case["branch" if noun == "branch" else "gen"])
    if not 1 <= number <= count:
        raise InputError(f"there is no {noun} {number}; the numbers run from 1 to {count}")
    return Outage([number - 1]) if noun == "branch" else Outage(generators=[number - 1])


class _Checker:
    def __init__(self, case: Case, shows_rows: bool = False, tolerates_open: bool = False) -> None:
        self._case, self._shows_rows, self._tolerates_open = case, shows_rows, tolerates_open
        self._in_service = {
            "branch": (case["branch"][:, BR_STATUS] > 0).tolist(),
            "generator": (case["gen"][:, GEN_STATUS] > 0).tolist(),
            "bus": (case["bus"][:, BUS_TYPE] != NONE).tolist(),
        }
        self._already_open: list[tuple[str, str]] = []

    def collect(self, placed: Iterable[tuple[str, Any]]) -> OutageList:
        outages, seen, repeats = [], set(), []
        for place, item in placed:
            try:
                outage = item if isinstance(item, Outage) else Outage(item)
                self._check_rows("branch", outage.branches, place)
                self._check_rows("generator", outage.generators, place)
                self._check_rows("bus", outage.buses, place)
            except InputError as error:
                named = self._shows_rows and isinstance(item, Outage) and item.label
                raise InputError(f"{place}{f' ({named!r})' if named else ''}: {error}") from None
            key = (*sorted(outage.branches), -1, *sorted(outage.generators))
            key += (-1, *sorted(outage.buses))
            if key in seen:
                repeats.append((place, "this outage is repeated, and is screened again"))
            seen.add(key)
            outages.append(outage)
        for (place, message), *more in filter(None, (self._already_open, repeats)):
            warn_about(place, message + (f"; likewise {len(more):,} more" if more else ""))
        return OutageList.of(outages)

    def _check_rows(self, noun: str, rows: Sequence[int], place: str) -> None:
        in_service, seen = self._in_service[noun], set()
        for row in rows:
            if not 0 <= row < len(in_service):
                last = len(in_service) - 1
                raise InputError(f"there is no {noun} row {row}; they run from 0 to {last}")
            if row in seen:
                raise InputError(f"{self._name(noun, row)} is repeated")
            seen.add(row)
            if not in_service[row]:
                fault = f"{self._name(noun, row)} is already out of service"
                if not self._tolerates_open:
                    raise InputError(fault)
                self._already_open.append((place, f"{fault}, so its outage changes nothing"))

    def _name(self, noun: str, row: int) -> str:
        name = _DESCRIBE[noun](self._case, row)
        return f"row {row}, {name}," if self._shows_rows else name
