"""Turn whatever names outages into a checked list."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from pypower.idx_brch import BR_STATUS
from pypower.idx_bus import BUS_TYPE, NONE

from kuramoto_plugin.cases import Case, locate, three_winding_rows
from kuramoto_plugin.cases.inventory import real_units
from kuramoto_plugin.contingency.inputs.checking import Checker
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Pairs, Ragged
from kuramoto_plugin.core.arrays import Mask
from kuramoto_plugin.core.errors import InputError, UnknownName
from kuramoto_plugin.core.wording import listing
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.lists.finding import Finder
from kuramoto_plugin.lists.outages import OutageColumns, read_outages
from kuramoto_plugin.lists.stale import Stale
from kuramoto_plugin.lists.subsystem import Part, Subsystem, subsystem_in

OutagesLike: TypeAlias = Iterable[int | Sequence[int] | Outage] | Subsystem | str | os.PathLike[str]
"""Branch rows, tuples of them and ``Outage``s; a ``Subsystem``; "N-0", "N-1", "N-2", "units" or
"all"; or the path of a list."""

_ENDS = re.compile(r"([0-9]{1,16}) *[-–] *([0-9]{1,16})")
_NUMBERED = re.compile(r"(branch|bus|generator|gen|unit)? *([0-9]{1,16})")


def check_outages(
    case: Case, outages: OutagesLike, name: str = "outages", stale: Stale | None = None
) -> OutageList | Pairs:
    """``name`` is what errors call a list that came from Python.

    Entries that name unknown equipment go into ``stale``. Unless that skips them, they are an
    error, together with what it held before.
    """
    if (generated := generate_outages(case, outages, name)) is not None:
        return generated
    noted = stale or Stale()
    if isinstance(outages, str | os.PathLike):
        read = OutageColumns.of(read_outages(locate(outages), case, noted))
        members = Ragged(*read.branches), Ragged(*read.generators)
        listed = OutageList(*members, read.labels, Ragged(*read.buses), read.changes)
        checker, place = (
            Checker(case, tolerates_open=read.tolerates_open or noted.skips),
            read.place,
        )
    elif isinstance(outages, Mapping | bytes | Subsystem) or not np.iterable(outages):
        raise InputError(f"{name} must be a sequence of outages, not {outages!r:.60}")
    else:
        checker = Checker(case, shows_rows=True, tolerates_open=noted.skips)
        numbered = ((f"{name}[{index}]", item) for index, item in enumerate(outages))
        listed, place = checker.collect(numbered, noted)
    if not (stale and stale.skips):
        noted.settle()
    return checker.check(listed, place)


def generate_outages(
    case: Case, outages: object, name: str = "outages"
) -> OutageList | Pairs | None:
    """The list that a word or a subsystem stands for, or None if ``outages`` is neither."""
    is_closed = case["branch"][:, BR_STATUS] > 0
    with errors_at(name):
        if subsystem := subsystem_in(outages):
            part = Part.of(case, subsystem)
            return _single_outages(case, is_closed & part.branches, _units(case) & part.units)
    match outages.upper() if isinstance(outages, str) else None:
        case "N-0":
            return OutageList.of_branches(np.empty((1, 0), dtype=np.intp))
        case "N-1":
            return _single_outages(case, is_closed, np.zeros(0, dtype=bool))
        case "N-2":
            return Pairs(np.flatnonzero(is_closed))
        case "UNITS":
            return _single_outages(case, np.zeros_like(is_closed), _units(case))
        case "ALL":
            return _single_outages(case, is_closed, _units(case))
    return None


def _units(case: Case) -> Mask:
    return real_units(case) & Part(case, case["bus"][:, BUS_TYPE] != NONE).units


def _single_outages(case: Case, branches: Mask, units: Mask) -> OutageList:
    """Each branch, then each three-winding transformer as a whole, and then each unit."""
    singles = OutageList.of_branches(np.flatnonzero(branches)[:, np.newaxis])
    wholes = (rows[branches[rows]].tolist() for rows in three_winding_rows(case))
    others = [Outage(rows) for rows in wholes if len(rows) > 1]
    others += [Outage(generators=[row]) for row in np.flatnonzero(units).tolist()]
    return singles.followed_by(OutageList.of(others)) if others else singles


def check_outage(
    case: Case, outage: int | Sequence[int] | Outage, place: str = "outage", shows_rows: bool = True
) -> Outage:
    checker = Checker(case, shows_rows)
    checked: Outage = checker.check(*checker.collect([(place, outage)], None))[0]
    return checked


def find_outage(
    case: Case, name: str, outages: OutagesLike | None = None, skip_unknown: bool = False
) -> Outage:
    """The outage that a command's ``--outage`` names.

    That is a label in ``outages``, or else a branch by its number from 1, its name or its ends as
    in "16-17", "generator 3", or "bus 16" with the bus's own number.
    """
    stale = Stale(skip_unknown)
    listed = check_outages(case, () if outages is None else outages, stale=stale)
    stale.settle()
    wanted, place = name.strip().casefold(), f"--outage {name!r:.60}"
    labels = listed.labels.tolist() if isinstance(listed, OutageList) else []
    matches = [index for index, label in enumerate(labels) if label.casefold() == wanted]
    if wanted and len(matches) == 1:
        return listed.take(np.array(matches))[0]
    if wanted and matches:
        raise InputError(f"{place}: {len(matches)} outages have this label")
    with errors_at(place):
        outage = _named_equipment(Finder(case), wanted)
    if outage is None:
        close = difflib.get_close_matches(name, [label for label in labels if label])
        raise InputError(
            f"{place} is no label in the list of --outages, and none of the forms "
            "35 (a branch), 16-17 (its ends), 'generator 3' or 'bus 16'"
            + (f"; the closest labels are {', '.join(close)}" if close else "")
        )
    return check_outage(case, outage, place, shows_rows=False)


def _named_equipment(finder: Finder, name: str) -> Outage | None:
    if match := _ENDS.fullmatch(name):
        try:
            ends = [finder.bus_numbered(int(number)) for number in match.groups()]
            rows = [row for (row,) in finder.branches_between(ends, exactly=True)]
        except UnknownName:
            rows = []
        if len(rows) != 1:
            found = f"{listing(('branch', 'branches'), np.add(rows, 1))} join" if rows else ""
            raise InputError(f"{found} them; name one" if found else "no branch joins them")
        return Outage(rows)
    if match := _NUMBERED.fullmatch(name):
        noun, number = match[1] or "branch", int(match[2])
        if noun == "bus":
            return Outage(buses=[finder.bus_numbered(number).row])
        row = finder.numbered(noun, number)
        return Outage([row]) if noun == "branch" else Outage(generators=[row])
    if name and (rows := finder.named("branch", name)):
        return Outage(finder.in_service(rows))
    units = finder.named("generator", name) if name else []
    return Outage(generators=units) if units else None
