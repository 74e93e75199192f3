"""What every reader of outage lists gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.lists.changes import Change

RowLists: TypeAlias = tuple[Indices, Indices]
"""Starts and rows: list i is ``rows[starts[i]:starts[i + 1]]``."""

ChangeLists: TypeAlias = NDArray[np.object_]
"""A tuple of changes for each outage."""


@dataclass(frozen=True)
class OutageEntry:
    """Equipment that fails together, as 0-based rows. ``place`` is where the file first has it."""

    label: str
    branches: tuple[int, ...]
    generators: tuple[int, ...]
    place: str
    buses: tuple[int, ...] = ()
    tolerates_open: bool = False
    """The file's format may name equipment that is out of service already."""
    changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class OutageColumns(Sequence[OutageEntry]):
    """Entries as flat arrays, since an object for each of a million takes too long to make."""

    labels: NDArray[np.object_]
    branches: RowLists
    generators: RowLists
    buses: RowLists
    place: Callable[[int], str]
    tolerates_open: bool
    changes: ChangeLists | None = None

    @classmethod
    def of(cls, entries: Sequence[OutageEntry]) -> "OutageColumns":
        if isinstance(entries, OutageColumns):
            return entries
        return cls(
            np.array([entry.label for entry in entries], dtype=object),
            row_lists([entry.branches for entry in entries]),
            row_lists([entry.generators for entry in entries]),
            row_lists([entry.buses for entry in entries]),
            lambda index: entries[index].place,
            any(entry.tolerates_open for entry in entries),
            change_lists([entry.changes for entry in entries]),
        )

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[one] for one in at]
        branches, units, buses = (
            tuple(rows[starts[at] : starts[at + 1]].tolist())
            for starts, rows in (self.branches, self.generators, self.buses)
        )
        changes = () if self.changes is None else self.changes[at]
        return OutageEntry(
            self.labels[at], branches, units, self.place(at), buses, self.tolerates_open, changes
        )


def row_lists(lists: Sequence[Sequence[int]]) -> RowLists:
    starts = np.cumsum([0, *map(len, lists)], dtype=np.intp)
    return starts, np.fromiter(chain.from_iterable(lists), np.intp, starts[-1])


def change_lists(lists: Sequence[tuple[Change, ...]]) -> ChangeLists | None:
    """None if there are no changes at all."""
    return np.fromiter(lists, dtype=object, count=len(lists)) if any(lists) else None
