"""Outages, and lists of them as flat arrays."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.checks import is_integer
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.lists.changes import Change
from kuramoto_plugin.lists.outage_entry import ChangeLists, change_lists


@dataclass(frozen=True, repr=False)
class Outage(Result):
    """Equipment that fails together, as 0-based rows of the case's tables.

    A bus takes its branches, units and load with it. ``changes`` happen with the loss, in order.
    """

    branches: Sequence[int] = ()
    generators: Sequence[int] = ()
    label: str = ""
    buses: Sequence[int] = ()
    changes: Sequence[Change] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "branches", _as_rows(self.branches))
        object.__setattr__(self, "generators", _as_rows(self.generators))
        object.__setattr__(self, "label", str(self.label))
        object.__setattr__(self, "buses", _as_rows(self.buses))
        object.__setattr__(self, "changes", _as_changes(self.changes))

    def to_dict(self) -> dict[str, Any]:
        """``buses`` and ``changes`` are there only if there are any."""
        found = super().to_dict().items()
        return {key: value for key, value in found if value or key not in ("buses", "changes")}


@dataclass(frozen=True)
class Ragged:
    """Lists of rows: list i is ``rows[starts[i]:starts[i + 1]]``."""

    starts: Indices
    rows: Indices

    @classmethod
    def of(cls, lists: Sequence[Sequence[int]]) -> "Ragged":
        starts = np.cumsum([0, *map(len, lists)], dtype=np.intp)
        return cls(starts, np.fromiter(chain.from_iterable(lists), np.intp, starts[-1]))

    @classmethod
    def of_table(cls, table: Indices) -> "Ragged":
        return cls(table.shape[1] * np.arange(len(table) + 1), table.ravel())

    @classmethod
    def empty(cls, count: int) -> "Ragged":
        return cls.of_table(np.empty((count, 0), dtype=np.intp))

    @classmethod
    def grouped(cls, owners: Indices, rows: Indices, count: int) -> "Ragged":
        """List i holds the distinct ``rows`` whose owner is i, in order."""
        span = rows.max(initial=0) + 1
        owners, rows = np.divmod(np.unique(owners * span + rows), span)
        return cls(np.searchsorted(owners, np.arange(count + 1)), rows)

    @property
    def owners(self) -> Indices:
        """For each of ``rows``, its list."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def __getitem__(self, index: int) -> Indices:
        return self.rows[self.starts[index] : self.starts[index + 1]]

    def take(self, indices: Indices) -> "Ragged":
        lengths = self.starts[indices + 1] - self.starts[indices]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        offsets = np.repeat(self.starts[indices] - starts[:-1], lengths)
        return Ragged(starts, self.rows[offsets + np.arange(starts[-1])])

    def gathered(self, choices: "Ragged") -> "Ragged":
        """For each list of ``choices``, the lists that it names, run together."""
        taken = self.take(choices.rows)
        return Ragged(taken.starts[choices.starts], taken.rows)

    def united(self, other: "Ragged") -> "Ragged":
        owners = np.concatenate([self.owners, other.owners])
        return Ragged.grouped(owners, np.concatenate([self.rows, other.rows]), len(self.starts) - 1)

    def renumbered(self, numbers: Indices) -> "Ragged":
        """The lists with ``numbers[row]`` for each row, less the rows whose number is negative."""
        rows = numbers[self.rows]
        kept_before = np.concatenate([[0], np.cumsum(rows >= 0)])
        return Ragged(kept_before[self.starts], rows[rows >= 0])


@dataclass(frozen=True)
class OutageList(Sequence[Outage]):
    branches: Ragged
    generators: Ragged
    labels: NDArray[np.object_]
    buses: Ragged
    changes: ChangeLists | None = None

    @classmethod
    def of(cls, outages: Sequence[Outage]) -> "OutageList":
        return cls(
            Ragged.of([outage.branches for outage in outages]),
            Ragged.of([outage.generators for outage in outages]),
            np.array([outage.label for outage in outages], dtype=object),
            Ragged.of([outage.buses for outage in outages]),
            change_lists([tuple(outage.changes) for outage in outages]),
        )

    @classmethod
    def of_branches(cls, table: Indices) -> "OutageList":
        """An unlabelled outage for each row of a table of branches."""
        labels = np.broadcast_to(np.array("", dtype=object), len(table))
        nothing = Ragged.empty(len(table))
        return cls(Ragged.of_table(table), nothing, labels, nothing)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: Any) -> Any:
        place = range(len(self))[index]
        if isinstance(place, range):
            return self.take(np.array(place, dtype=np.intp))
        rows = self.branches[place].tolist(), self.generators[place].tolist()
        changes = () if self.changes is None else self.changes[place]
        return Outage(*rows, self.labels[place], self.buses[place].tolist(), changes=changes)

    def __repr__(self) -> str:
        return f"<{len(self)} outages>"

    def take(self, indices: Indices) -> "OutageList":
        parts = self.branches.take(indices), self.generators.take(indices)
        changes = None if self.changes is None else self.changes[indices]
        return OutageList(*parts, self.labels[indices], self.buses.take(indices), changes)

    def followed_by(self, others: "OutageList") -> "OutageList":
        pairs = zip(
            *((one.branches, one.generators, one.buses) for one in (self, others)), strict=True
        )
        branches, units, buses = (
            Ragged(np.append(a.starts, len(a.rows) + b.starts[1:]), np.append(a.rows, b.rows))
            for a, b in pairs
        )
        changes = [
            own
            for one in (self, others)
            for own in ([()] * len(one) if one.changes is None else one.changes)
        ]
        labels = np.concatenate([self.labels, others.labels])
        return OutageList(branches, units, labels, buses, change_lists(changes))

    def changing(self) -> list[tuple[int, tuple[Change, ...]]]:
        """The outages that have changes, by their place."""
        lists = () if self.changes is None else self.changes.tolist()
        return [(place, changes) for place, changes in enumerate(lists) if changes]

    def digest(self) -> bytes:
        digest = hashlib.sha256(ascii(self.labels.tolist()).encode())
        buses = [self.buses] if len(self.buses.rows) else []
        for part in (self.branches, self.generators, *buses):
            digest.update(np.concatenate([part.starts, part.rows]).astype("<i8").tobytes())
        for place, changes in self.changing():
            digest.update(ascii([place, *(vars(change) for change in changes)]).encode())
        return digest.digest()


@dataclass(frozen=True)
class Pairs:
    """Every pair of these branches, in lexical order, made only when asked for."""

    rows: Indices

    def __len__(self) -> int:
        return len(self.rows) * (len(self.rows) - 1) // 2

    def take(self, indices: Indices) -> OutageList:
        ends = np.cumsum(np.arange(len(self.rows))[::-1])
        firsts = np.searchsorted(ends, indices, side="right")
        seconds = len(self.rows) + indices - ends[firsts]
        return OutageList.of_branches(self.rows[np.column_stack([firsts, seconds])])

    def digest(self) -> bytes:
        return hashlib.sha256(b"pairs" + self.rows.astype("<i8").tobytes()).digest()


def _as_rows(rows: Any) -> tuple[int, ...]:
    items = tuple(rows) if np.iterable(rows) and not isinstance(rows, str | bytes) else (rows,)
    for item in items:
        if not is_integer(item):
            raise InputError(f"a row must be an integer, not {item!r:.60}")
    return tuple(map(int, items))


def _as_changes(changes: Any) -> tuple[Change, ...]:
    items = tuple(changes) if np.iterable(changes) else (changes,)
    for item in items:
        if not isinstance(item, Change):
            raise InputError(f"changes must each be a kp.Change, not {item!r:.60}")
    return items


def takes_anything(outages: OutageList | Pairs) -> bool:
    """Does any outage take something out? Only the list of the intact grid alone does not."""
    if len(outages) != 1:
        return True
    only = outages.take(np.zeros(1, dtype=np.intp))[0]
    return bool(only.branches or only.generators or only.buses or only.changes)
