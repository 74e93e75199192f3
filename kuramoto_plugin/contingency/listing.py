"""Turn whatever names outages into a checked list."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from pypower.idx_brch import BR_STATUS
from pypower.idx_gen import GEN_STATUS

from kuramoto_plugin.cases import Case, describe_branch, describe_generator, locate
from kuramoto_plugin.contingency.outages import Outage, OutageList, Pairs, Ragged
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.lists.outages import read_outages

OutagesLike: TypeAlias = Iterable[int | Sequence[int] | Outage] | str | os.PathLike[str]
"""Branch rows, tuples of them and ``Outage``s; "N-0", "N-1" or "N-2"; or the path of a list."""


def check_outages(case: Case, outages: OutagesLike, name: str = "outages") -> OutageList | Pairs:
    """``name`` is what errors call a list that came from Python."""
    in_service = np.flatnonzero(case["branch"][:, BR_STATUS] > 0)
    match outages.upper() if isinstance(outages, str) else None:
        case "N-0":
            return OutageList.of_branches(np.empty((1, 0), dtype=np.intp))
        case "N-1":
            return OutageList.of_branches(in_service[:, np.newaxis])
        case "N-2":
            return Pairs(in_service)
    if isinstance(outages, str | os.PathLike):
        path = locate(outages)
        entries = read_outages(path, case)
        placed = ((e.place, Outage(e.branches, e.generators, e.label)) for e in entries)
        # A change table sets a status to zero, whatever it was. MATPOWER's own rely on that.
        return _Checker(case, tolerates_open=path.suffix.lower() == ".m").collect(placed)
    if isinstance(outages, Mapping | bytes) or not np.iterable(outages):
        raise InputError(f"{name} must be a sequence of outages, not {outages!r:.60}")
    numbered = ((f"{name}[{index}]", item) for index, item in enumerate(outages))
    return _Checker(case, shows_rows=True).collect(numbered)


class _Checker:
    def __init__(self, case: Case, shows_rows: bool = False, tolerates_open: bool = False) -> None:
        self._case, self._shows_rows, self._tolerates_open = case, shows_rows, tolerates_open
        self._in_service = {
            "branch": (case["branch"][:, BR_STATUS] > 0).tolist(),
            "generator": (case["gen"][:, GEN_STATUS] > 0).tolist(),
        }
        self._already_open: list[tuple[str, str]] = []

    def collect(self, placed: Iterable[tuple[str, Any]]) -> OutageList:
        branches, generators, labels, seen, repeats = [], [], [], set(), []
        for place, item in placed:
            try:
                outage = item if isinstance(item, Outage) else Outage(item)
                self._check_rows("branch", outage.branches, place)
                self._check_rows("generator", outage.generators, place)
            except InputError as error:
                named = self._shows_rows and isinstance(item, Outage) and item.label
                raise InputError(f"{place}{f' ({named!r})' if named else ''}: {error}") from None
            key = (*sorted(outage.branches), -1, *sorted(outage.generators))
            if key in seen:
                repeats.append((place, "this outage is repeated, and is screened again"))
            seen.add(key)
            branches.append(outage.branches)
            generators.append(outage.generators)
            labels.append(outage.label)
        for (place, message), *more in filter(None, (self._already_open, repeats)):
            warn_about(place, message + (f"; likewise {len(more):,} more" if more else ""))
        return OutageList(
            Ragged.of(branches), Ragged.of(generators), np.array(labels, dtype=object)
        )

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
        name = (describe_branch if noun == "branch" else describe_generator)(self._case, row)
        return f"row {row}, {name}," if self._shows_rows else name
