"""What a case knows of its equipment beyond PYPOWER's tables.

| key | holds |
| --- | --- |
| ``bus_name``, ``branch_circuit``, ``gen_id`` | a text for each row of its table |
| ``branch_shunt`` | for each branch, its part of GS and BS at the from bus, then at the to bus |
| ``star_bus`` | a column with the number of the middle bus of each three-winding transformer |
| ``line_section`` | see ``LINE_SECTIONS``; a branch's line is a number from 1, or 0 for none |
| ``line_circuit`` | the circuit of each of those lines, as a text |

Every key is optional. A list of texts that does not fit its table is passed over.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_gen import GEN_BUS

from kuramoto_plugin.cases.case import one_line, texts_of
from kuramoto_plugin.cases.row_data import RowData
from kuramoto_plugin.core.arrays import Complexes, Indices
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.rows import one_spelling

FURTHER_CIRCUIT = " #"
"""The second circuit of an element ``line 3`` that has several is ``line 3 #2``."""

LINE_SECTIONS = RowData("line_section", "branch", {"line": 0, "section": 0, "near bus": 0})

_KILOVOLTS = re.compile(r"([0-9]+\.?[0-9]*)(?: ?kv)?")
_LONGEST_KILOVOLTS = 12


class MultiSectionLine(NamedTuple):
    """Branches in series that one pair of breakers opens."""

    start: float
    end: float
    """Bus numbers."""
    circuit: str
    rows: list[int]


class BusDirectory:
    """Finds buses by their names, which their base voltage may follow, as in ``MILL 230``."""

    def __init__(self, names: Iterable[str], levels: Sequence[float]) -> None:
        self._levels = levels
        self._of_name: defaultdict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            if key := name_key(name):
                self._of_name[key].append(index)

    @property
    def has_names(self) -> bool:
        return bool(self._of_name)

    def find(self, name: str) -> list[int]:
        """The places in ``names`` that fit. PSS/E may write no space before the voltage."""
        if (key := name_key(name)) in self._of_name:
            return self._of_name[key]
        found = set[int]()
        for start in range(max(1, len(key) - _LONGEST_KILOVOLTS), len(key)):
            if match := _KILOVOLTS.fullmatch(key, start):
                named = self._of_name.get(key[:start].rstrip(), ())
                found.update(i for i in named if abs(self._levels[i] - float(match[1])) < 0.051)
        return sorted(found)


def name_key(name: str) -> str:
    """What two spellings of one name have in common."""
    return one_spelling(name).casefold()


def bus_names(case: Mapping[str, Any]) -> list[str]:
    """The name of each bus, or "" where it has none. Names need not be distinct."""
    return _texts(case, "bus_name", "bus") or [""] * len(case["bus"])


def circuits(case: Mapping[str, Any]) -> list[str]:
    """The circuit of each branch. Without any, those between two buses count from "1"."""
    ends = np.sort(case["branch"][:, [F_BUS, T_BUS]], axis=1)
    return _texts(case, "branch_circuit", "branch") or _counted(map(tuple, ends.tolist()))


def machine_ids(case: Mapping[str, Any]) -> list[str]:
    """The identifier of each generator. Without any, those of a bus count from "1"."""
    return _texts(case, "gen_id", "gen") or _counted(case["gen"][:, GEN_BUS].tolist())


def branch_shunts(case: Mapping[str, Any]) -> Complexes:
    """Each branch's own shunts at its from and to bus: (branches, 2), as GS + j·BS in MW and MVAr.

    The buses' GS and BS include them, so that PYPOWER solves the case as it stands. Whoever opens
    a branch takes them out of there, and sets the branch's row of ``branch_shunt`` to zero.
    """
    count = len(case["branch"])
    if not np.size(table := case.get("branch_shunt", ())):
        return np.zeros((count, 2), dtype=np.complex128)
    table = np.asarray(table)
    if table.shape != (count, 4) or table.dtype.kind not in "iuf" or not np.isfinite(table).all():
        raise InputError(
            f"branch_shunt must hold 4 finite numbers for each of the {count} branches: "
            "add and delete its rows with theirs, or delete it"
        )
    return np.ascontiguousarray(table, dtype=np.float64).view(np.complex128).copy()


def three_winding_rows(case: Mapping[str, Any]) -> Indices:
    """The branch rows of each three-winding transformer: (transformers, 3), in winding order.

    Each winding is a branch from its own bus to the star bus, with the transformer's circuit.
    """
    ends = case["branch"][:, T_BUS]
    rows = np.flatnonzero(np.isin(ends, np.ravel(case.get("star_bus", ()))))
    rows = rows[np.argsort(ends[rows], kind="stable")]
    _, star, windings = np.unique(ends[rows], return_inverse=True, return_counts=True)
    return rows[windings[star] == 3].reshape(-1, 3)


def find_three_winding(case: Mapping[str, Any], buses: Sequence[float]) -> Indices:
    """Those of ``three_winding_rows`` that join three bus numbers, given in any order."""
    rows = three_winding_rows(case)
    return rows[(np.sort(case["branch"][rows, F_BUS], axis=1) == sorted(buses)).all(axis=1)]


def multi_section_lines(case: Mapping[str, Any]) -> list[MultiSectionLine]:
    table, names = LINE_SECTIONS.read(case), case.get("line_circuit")
    names, found = dict(enumerate(names if isinstance(names, list) else (), 1)), []
    sections = defaultdict(list)
    for row in sorted(np.flatnonzero(table[:, 0]).tolist(), key=lambda row: table[row, 1]):
        sections[table[row, 0]].append(row)
    for line, rows in sorted(sections.items()):
        end = case["branch"][rows[-1], [F_BUS, T_BUS]].sum() - table[rows[-1], 2]
        circuit = one_line(names.get(line))
        found.append(MultiSectionLine(float(table[rows[0], 2]), float(end), circuit, rows))
    return found


def _texts(case: Mapping[str, Any], key: str, table: str) -> list[str]:
    texts = texts_of(case, key, table)
    return [] if texts is None else [one_line(text) for text in texts]


def _counted(places: Iterable[Hashable]) -> list[str]:
    seen: Counter[Hashable] = Counter()
    numbers = []
    for place in places:
        seen[place] += 1
        numbers.append(str(seen[place]))
    return numbers
