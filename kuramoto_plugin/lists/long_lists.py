"""Long tables of outages, read a column at a time.

Plain row numbers and labels are handled by Arrow. Every other kind of row goes to the reader of
single rows, once however often it stands, so both ways give the same outages and the same errors.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Indices, Mask
from kuramoto_plugin.core.errors import UnknownName
from kuramoto_plugin.files.csv_reading import release_arrow_memory
from kuramoto_plugin.files.rows import TOTALS, Row, Table
from kuramoto_plugin.lists.outage_entry import OutageColumns, RowLists, row_lists

Members: TypeAlias = tuple[list[int], list[int], list[int]]
"""The rows of the branches, generators and buses that a row of a table names."""

_Pairs: TypeAlias = tuple[Indices, Indices]
"""Rows of the table, and for each a row of the case."""

# In the order in which a row's members are taken, with the kind of member and the case's table.
_NUMBERED = {
    "branches": (0, "branch"),
    "branch": (0, "branch"),
    "generators": (1, "gen"),
    "generator": (1, "gen"),
}
_NO_EQUIPMENT = ("label", "scenario", "format version", "changes")
_LONGEST_NUMBER = 9


def long_list(table: Table, case: Case, members: Callable[[Row], Members]) -> OutageColumns | None:
    """The outages, whose rows share a label, or None for a table that is short or irregular."""
    if (found := table.texts_at_once(table)) is None:
        return None
    cells = _Cells(table, *found)
    labels, owners = cells.labels() if "label" in cells.columns else (None, np.arange(cells.count))
    return cells.outages(case, members, labels, owners, tolerates_open=False)


def long_results(
    table: Table, case: Case, members: Callable[[Row], Members], version: str
) -> OutageColumns | None:
    """Likewise for results, which have a row for each outage, and again for each scenario."""
    if (found := table.texts_at_once(table)) is None:
        return None
    import pyarrow.compute as pc

    lines, columns = found
    if pc.not_equal(columns["format version"], version).true_count:
        return None
    if "changes" in columns and _is_filled(columns["changes"]).any():
        return None
    names = ("label", "branches", "generators", "buses")
    kept = {name: columns[name] for name in (*names, "format version") if name in columns}
    if "scenario" in columns and (is_again := _is_filled(columns["scenario"])).any():
        is_again[_firsts(_codes(kept.values()))] = False
        lines, kept = lines[~is_again], {name: kept[name].filter(~is_again) for name in kept}
    labels = kept.get("label")
    if labels is not None and pc.starts_with(labels, "'").true_count:
        labels = pc.replace_substring_regex(labels, r"^'(\s*[=+@-])", r"\1")
    cells = _Cells(table, lines, kept)
    return cells.outages(case, members, labels, np.arange(len(lines)), tolerates_open=True)


@dataclass(frozen=True)
class _Cells:
    table: Table
    lines: Indices
    columns: dict[str, Any]

    @property
    def count(self) -> int:
        return len(self.lines)

    def rows(self, indices: Indices, names: Iterable[str]) -> list[Row]:
        """With only these columns filled."""
        cells = [[""] * len(indices)] * self.table.header.width
        for name in names:
            cells[self.table.columns[name]] = self.columns[name].take(indices).to_pylist()
        lines = self.lines[indices].tolist()
        return [Row(self.table, line, row) for line, *row in zip(lines, *cells, strict=True)]

    def labels(self) -> tuple[Any, Indices]:
        """Each row's label and the number of its outage. A row without a label is alone."""
        import pyarrow
        import pyarrow.compute as pc

        labels = self.columns["label"]
        keys = pc.ascii_lower(labels)
        if not _are_tidy(labels) or pc.is_in(keys, pyarrow.array(TOTALS)).true_count:
            codes = _codes([labels])
            tidy = [row.label() for row in self.rows(_firsts(codes), ["label"])]
            labels = pyarrow.array(tidy).take(codes)
            keys = pyarrow.array([label.casefold() for label in tidy]).take(codes)
        owners, has_label = _codes([keys]), _is_filled(keys)
        if not has_label.all():
            owners = _codes([pyarrow.array(np.where(has_label, owners, ~np.arange(self.count)))])
        return labels, owners

    def outages(
        self,
        case: Case,
        members: Callable[[Row], Members],
        labels: Any,
        owners: Indices,
        tolerates_open: bool,
    ) -> OutageColumns | None:
        """None if any row is stale, since only the reader of single rows can name them all."""
        release_arrow_memory()
        firsts = _firsts(owners)
        try:
            branches, units, buses = (
                _by_outage(pairs, owners, len(firsts)) for pairs in self._members(case, members)
            )
        except UnknownName:
            return None
        release_arrow_memory()
        texts = np.broadcast_to(np.array("", dtype=object), len(firsts))
        if labels is not None:
            texts = labels.take(firsts).to_numpy(zero_copy_only=False)
        lines_of, lines = self.table.lines_of, self.lines[firsts]
        return OutageColumns(
            texts, branches, units, buses, lambda at: f"{lines_of} {lines[at]}", tolerates_open
        )

    def _members(self, case: Case, members: Callable[[Row], Members]) -> list[list[_Pairs]]:
        numbered, is_other, has_numbers = [], *np.zeros((2, self.count), dtype=bool)
        for name in sorted(self.columns.keys() - _NO_EQUIPMENT, key=_order):
            is_filled = _is_filled(self.columns[name])
            if name not in _NUMBERED:
                is_other |= is_filled
            elif is_filled.any():
                kind, table = _NUMBERED[name]
                at, numbers = _numbers(self.columns[name], is_filled, is_list=name.endswith("s"))
                is_other[at[(numbers < 1) | (numbers > len(case[table]))]] = True
                has_numbers |= is_filled
                numbered.append((kind, at, numbers - 1))
        is_other |= ~has_numbers
        found: list[list[_Pairs]] = [[], [], []]
        for kind, at, rows in numbered:
            is_kept = ~is_other[at] if is_other.any() else slice(None)
            found[kind].append((at[is_kept], rows[is_kept]))
        if len(others := np.flatnonzero(is_other)):
            names = [name for name in self.columns if name not in ("label", "scenario")]
            codes = _codes(self.columns[name].filter(is_other) for name in names)
            distinct = map(members, self.rows(others[_firsts(codes)], names))
            for kind, lists in enumerate(zip(*distinct, strict=True)):
                found[kind].append(_repeated(row_lists(lists), codes, others))
        return found


def _order(name: str) -> int:
    return list(_NUMBERED).index(name) if name in _NUMBERED else -1


def _are_tidy(labels: Any) -> bool:
    """Whether all are printable ASCII with single spaces, and none can be a formula's error."""
    import pyarrow.compute as pc

    data = bytes(labels.buffers()[2] or b"")
    is_plain = not data.translate(None, bytes(range(0x20, 0x7F))) and b"  " not in data
    return is_plain and not pc.starts_with(labels, "#").true_count


def _is_filled(column: Any) -> Mask:
    import pyarrow.compute as pc

    return pc.binary_length(column).to_numpy() > 0


def _numbers(column: Any, is_filled: Mask, is_list: bool) -> _Pairs:
    """The whole numbers of each filled cell, with 0 for a word that is no plain one."""
    import pyarrow
    import pyarrow.compute as pc

    at = np.flatnonzero(is_filled)
    words = column if is_filled.all() else column.take(at)
    if is_list:
        lists = pc.ascii_split_whitespace(words)
        at, words = at[lists.value_parent_indices().to_numpy()], lists.flatten()
    is_plain = pc.and_not(pc.ascii_is_decimal(words), pc.starts_with(words, "0"))
    is_plain = pc.and_(is_plain, pc.less_equal(pc.binary_length(words), _LONGEST_NUMBER))
    if is_plain.false_count:
        words = pc.if_else(is_plain, words, "0")
    return at, words.cast(pyarrow.int64()).to_numpy()


def _codes(columns: Iterable[Any]) -> Indices:
    """A number for each row, equal where the cells are, and counting up as new ones appear."""
    import pyarrow

    def combined(codes: Indices, more: Indices) -> Indices:
        return _codes([pyarrow.array(codes.astype(np.int64) * (int(more.max()) + 1) + more)])

    return reduce(combined, (column.dictionary_encode().indices.to_numpy() for column in columns))


def _firsts(codes: Indices) -> Indices:
    """Where each of ``_codes`` appears first."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def _repeated(lists: RowLists, choices: Indices, at: Indices) -> _Pairs:
    """The rows ``at`` of the table, each with the members of the list that it chooses."""
    starts, rows = lists
    lengths = np.diff(starts)[choices]
    offsets = np.repeat(starts[choices] - (np.cumsum(lengths) - lengths), lengths)
    return np.repeat(at, lengths), rows[offsets + np.arange(len(offsets))]


def _by_outage(pairs: list[_Pairs], owners: Indices, count: int) -> RowLists:
    """Each outage's members, in the order of the table."""
    nothing = np.empty(0, dtype=np.intp)
    pairs = [pair for pair in pairs if len(pair[0])] or [(nothing, nothing)]
    at, rows = pairs[0] if len(pairs) == 1 else map(np.concatenate, zip(*pairs, strict=True))
    own = owners[at]
    if len(pairs) > 1 or (own[1:] < own[:-1]).any():
        rows = rows[np.lexsort((at, own))]
    return np.concatenate([[0], np.cumsum(np.bincount(own, minlength=count))]), rows
