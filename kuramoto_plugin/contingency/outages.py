"""Outages, and lists of them as flat arrays."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.checks import is_integer
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.results import Result


@dataclass(frozen=True, repr=False)
class Outage(Result):
    """Equipment that fails together, as 0-based rows of ``case["branch"]`` and ``case["gen"]``."""

    branches: Sequence[int] = ()
    generators: Sequence[int] = ()
    label: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "branches", _as_rows(self.branches))
        object.__setattr__(self, "generators", _as_rows(self.generators))
        object.__setattr__(self, "label", str(self.label))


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

    def __getitem__(self, index: int) -> Indices:
        return self.rows[self.starts[index] : self.starts[index + 1]]

    def take(self, indices: Indices) -> "Ragged":
        lengths = self.starts[indices + 1] - self.starts[indices]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        offsets = np.repeat(self.starts[indices] - starts[:-1], lengths)
        return Ragged(starts, self.rows[offsets + np.arange(starts[-1])])

    def renumbered(self, numbers: Indices) -> "Ragged":
        """With ``numbers[row]`` for each row, leaving out those whose number is negative."""
        rows = numbers[self.rows]
        kept_before = np.concatenate([[0], np.cumsum(rows >= 0)])
        return Ragged(kept_before[self.starts], rows[rows >= 0])


@dataclass(frozen=True)
class OutageList(Sequence[Outage]):
    branches: Ragged
    generators: Ragged
    labels: NDArray[np.object_]

    @classmethod
    def of_branches(cls, table: Indices) -> "OutageList":
        """An unlabelled outage for each row of a table of branches."""
        labels = np.broadcast_to(np.array("", dtype=object), len(table))
        return cls(Ragged.of_table(table), Ragged.of_table(table[:, :0]), labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: Any) -> Any:
        place = range(len(self))[index]
        if isinstance(place, range):
            return self.take(np.array(place, dtype=np.intp))
        rows = self.branches[place].tolist(), self.generators[place].tolist()
        return Outage(*rows, self.labels[place])

    def __repr__(self) -> str:
        return f"<{len(self)} outages>"

    def take(self, indices: Indices) -> "OutageList":
        parts = self.branches.take(indices), self.generators.take(indices)
        return OutageList(*parts, self.labels[indices])

    def digest(self) -> bytes:
        digest = hashlib.sha256(ascii(self.labels.tolist()).encode())
        for part in (self.branches, self.generators):
            digest.update(np.concatenate([part.starts, part.rows]).astype("<i8").tobytes())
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
