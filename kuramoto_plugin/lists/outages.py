"""Read a list of outages from a CSV file or a MATPOWER change table."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from pypower.idx_brch import F_BUS, T_BUS

from kuramoto_plugin.cases.case import Case, describe_branch
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.table import Row, read_table, synonyms
from kuramoto_plugin.files.text import format_suffix
from kuramoto_plugin.lists.change_table import Change, read_change_table

_COLUMNS = synonyms(
    label="name, outage, contingency",
    branch="branches, branch number, branch no, branch id, line",
    generator="generators, generator number, generator no, generator id, gen",
    circuit="ckt, circuit id",
    to="to bus, t bus",
    **{"from": "from bus, f bus"},
)
_SWITCHES = {("CT_TBRCH", "BR_STATUS"), ("CT_TGEN", "GEN_STATUS")}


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


def read_outages(path: Path, case: Case) -> list[OutageEntry]:
    """The outages in a ``.m`` change table or a CSV file, in the order of the file.

    Every row exists in ``case``. It may be repeated or out of service already. The label is ""
    where the file gives none. Rows with one label, in any letter case, fail together.
    """
    if format_suffix(path) == ".m":
        table = read_change_table(path, case)
        return [_from_changes(label, changes, path) for label, changes in table.items()]
    return _read_csv(path, case)


def _from_changes(label: str, changes: list[Change], path: Path) -> OutageEntry:
    for change in changes:
        is_off = change.value == 0 and change.kind != "CT_ADD"
        if not (is_off and change.row and (change.table, change.column) in _SWITCHES):
            fault = f"{change} is not the outage of one branch or generator"
            raise InputError(f"{change.place(path)}: {fault}")
    branches = tuple(change.row - 1 for change in changes if change.table == "CT_TBRCH")
    generators = tuple(change.row - 1 for change in changes if change.table == "CT_TGEN")
    return OutageEntry(label, branches, generators, changes[0].place(path), (), True)


def _names_equipment(columns: set[str]) -> bool:
    return "branch" in columns or "generator" in columns or {"from", "to"} <= columns


def _read_csv(path: Path, case: Case) -> list[OutageEntry]:
    table = read_table(path, _COLUMNS, _names_equipment, "branch, generator, or from and to")
    circuits: dict[frozenset[float], list[int]] = defaultdict(list)
    if "from" in table.columns:
        for index, ends in enumerate(case["branch"][:, [F_BUS, T_BUS]].tolist()):
            circuits[frozenset(ends)].append(index)

    outages: dict[str | int, tuple[str, list[int], list[int], str]] = {}
    for row in table:
        label = row.label()
        _, branches, generators, _ = outages.setdefault(
            label.casefold() or row.line, (label, [], [], row.place)
        )
        branch = _branch(row, case, circuits)
        generator = _numbered(row, "generator", len(case["gen"]))
        if not branch and not generator:
            raise row.error("it names no branch and no generator")
        branches += branch
        generators += generator
    table.warn_of_unknown_columns()
    return [
        OutageEntry(label, tuple(branches), tuple(generators), place)
        for label, branches, generators, place in outages.values()
    ]


def _numbered(row: Row, column: str, count: int) -> list[int]:
    """The 0-based row that a cell gives by its 1-based number, or none for an empty cell."""
    if not row.text(column):
        return []
    number = row.integer(column)
    if not 1 <= number <= count:
        raise row.error(f"there is no {column} {number}; the numbers run from 1 to {count}")
    return [number - 1]


def _branch(row: Row, case: Case, circuits: dict[frozenset[float], list[int]]) -> list[int]:
    numbered = _numbered(row, "branch", len(case["branch"]))
    if not row.text("from") and not row.text("to"):
        return numbered
    start, end = row.integer("from"), row.integer("to")
    parallel, buses = circuits[frozenset((start, end))], f"buses {start} and {end}"
    if numbered:
        if numbered[0] not in parallel:
            raise row.error(f"{describe_branch(case, numbered[0])} does not join {buses}")
        return numbered
    if not parallel:
        raise row.error(f"no branch joins {buses}")
    if circuit := _numbered(row, "circuit", len(parallel)):
        return [parallel[circuit[0]]]
    if len(parallel) > 1:
        numbers = ", ".join(str(index + 1) for index in parallel[:10])
        fix = f"add a column circuit, with 1 to {len(parallel)}"
        raise row.error(f"{buses} are joined by branches {numbers}; {fix}")
    return parallel
