"""Check a list of outages against a case."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, SHIFT, TAP
from pypower.idx_bus import BUS_TYPE, NONE
from pypower.idx_gen import GEN_STATUS, PG, QG, VG

from kuramoto_plugin.cases import Case, describe_branch, describe_bus, describe_generator
from kuramoto_plugin.cases.inventory import switched_shunts_by_bus
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList
from kuramoto_plugin.core.checks import check_row
from kuramoto_plugin.core.errors import InputError, UnknownName
from kuramoto_plugin.core.wording import likewise
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.lists.changes import Change, noun_of
from kuramoto_plugin.lists.stale import Stale

Place: TypeAlias = Callable[[int], str]
"""Tells where an outage of a list stands, for a message."""

_Fault: TypeAlias = tuple[int, str]

_DESCRIBE = {"branch": describe_branch, "generator": describe_generator, "bus": describe_bus}


class Checker:
    """With ``tolerates_open``, an event that changes nothing gets a warning and no error."""

    def __init__(self, case: Case, shows_rows: bool = False, tolerates_open: bool = False) -> None:
        self._case, self._shows_rows, self._tolerates_open = case, shows_rows, tolerates_open
        self._in_service = {
            "branch": case["branch"][:, BR_STATUS] > 0,
            "generator": case["gen"][:, GEN_STATUS] > 0,
            "bus": case["bus"][:, BUS_TYPE] != NONE,
        }

    def collect(
        self, placed: Iterable[tuple[str, Any]], stale: Stale | None
    ) -> tuple[OutageList, Place]:
        """The outages whose rows exist. Others go into ``stale``, or without it are an error."""
        outages, places = [], []
        for place, item in placed:
            label = self._shows_rows and isinstance(item, Outage) and item.label
            named = f"{place} ({label!r})" if label else place
            try:
                self._check_range(outage := item if isinstance(item, Outage) else Outage(item))
            except InputError as error:
                if not (stale and isinstance(error, UnknownName)):
                    raise InputError(f"{named}: {error}") from None
                stale.add(UnknownName(f"{named}: {error}"))
            else:
                outages.append(outage)
                places.append(named)
        return OutageList.of(outages), places.__getitem__

    def check(self, outages: OutageList, place: Place) -> OutageList:
        """Every row of ``outages`` exists."""
        faults, idle, idle_count = list[_Fault](), list[_Fault](), 0
        # Outages are equal if the sums of their members' random marks are.
        marks, draw = np.zeros(len(outages), dtype=np.uint64), np.random.default_rng(0)
        for noun, lists in self._members(outages):
            in_service, owners, rows = self._in_service[noun], lists.owners, lists.rows
            keys = np.sort(owners * len(in_service) + rows)
            for key in keys[1:][keys[1:] == keys[:-1]][:1].tolist():
                index, row = divmod(key, len(in_service))
                faults.append((index, f"{self._name(noun, row)} is repeated"))
            idle_count += len(found := np.flatnonzero(~in_service[rows]))
            for at in found[:1]:
                fault = f"{self._name(noun, int(rows[at]))} is already out of service"
                idle.append((int(owners[at]), fault))
            own_marks = draw.integers(2**64, size=len(in_service), dtype=np.uint64)
            np.add.at(marks, owners, own_marks[rows])
        for index, changes in outages.changing():
            marks[index : index + 1] += np.uint64(hash(changes) % 2**64)
            for fault, is_idle in self._faults_of(outages, index, changes):
                (idle if is_idle else faults).append((index, fault))
                idle_count += is_idle
        if faults := faults + idle * (not self._tolerates_open):
            index, fault = min(faults)
            raise InputError(f"{place(index)}: {fault}")
        if idle:
            index, fault = min(idle)
            effect = "its outage changes nothing" if "out of" in fault else "that changes nothing"
            _warn(place(index), f"{fault}, so {effect}", idle_count)
        if not np.diff(np.sort(marks)).all():
            is_repeat = np.ones(len(marks), dtype=bool)
            is_repeat[np.unique(marks, return_index=True)[1]] = False
            message = "this outage is repeated, and is screened again"
            _warn(place(int(is_repeat.argmax())), message, int(is_repeat.sum()))
        return outages

    def _faults_of(
        self, outages: OutageList, index: int, changes: tuple[Change, ...]
    ) -> Iterator[tuple[str, bool]]:
        """Each fault of an outage's changes, and whether it is only that one has no effect."""
        for change in changes:
            noun, row = noun_of(change.kind), change.row
            if noun != "bus":
                failing = outages.branches if noun == "branch" else outages.generators
                if row in failing[index]:
                    yield f"{self._name(noun, row)} both fails and goes into service", False
                elif self._always_runs(noun, row):
                    yield f"{self._name(noun, row)} is already in service", True
                elif not self._can_run(noun, row):
                    yield f"{self._name(noun, row)} lacks the data to go into service", False
            elif (
                change.kind == "switched_shunt" and row not in switched_shunts_by_bus(self._case)[0]
            ):
                yield f"{self._name(noun, row)} has no switched shunt", True

    def _always_runs(self, noun: str, row: int) -> bool:
        is_ever_off = noun == "generator" and row in self._case.get("sometimes_off", ())
        return bool(self._in_service[noun][row]) and not is_ever_off

    def _can_run(self, noun: str, row: int) -> bool:
        """A case's equipment is checked only while it is in service."""
        if noun == "branch":
            data = self._case["branch"][row]
            return bool(
                np.isfinite(data[[BR_R, BR_X, BR_B, TAP, SHIFT]]).all() and data[[BR_R, BR_X]].any()
            )
        data = self._case["gen"][row, [PG, QG, VG]]
        return bool(np.isfinite(data).all() and data[-1] > 0)

    def _members(self, of: Any) -> Iterable[tuple[str, Any]]:
        """Of an ``Outage``, or of a list of them."""
        return zip(self._in_service, (of.branches, of.generators, of.buses), strict=True)

    def _check_range(self, outage: Outage) -> None:
        named = [(noun, row) for noun, rows in self._members(outage) for row in rows]
        for change in outage.changes:
            named += [(noun_of(change.kind), change.row), ("bus", change.to or 0)]
        for noun, row in named:
            check_row(noun, row, len(self._in_service[noun]))

    def _name(self, noun: str, row: int) -> str:
        name = _DESCRIBE[noun](self._case, row)
        return f"row {row}, {name}," if self._shows_rows else name


def _warn(place: str, message: str, count: int) -> None:
    warn_about(place, message + likewise(count - 1))
