"""Read a list of outages of any known kind."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kuramoto_plugin.cases import Case, source_buses
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import likewise
from kuramoto_plugin.files.text import format_suffix
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.lists.change_table import TableChange, read_change_table
from kuramoto_plugin.lists.outage_entry import OutageColumns, OutageEntry
from kuramoto_plugin.lists.outage_results import read_json_results
from kuramoto_plugin.lists.outage_table import read_outage_table
from kuramoto_plugin.lists.psse.con import read_con
from kuramoto_plugin.lists.stale import Stale

__all__ = ["OutageColumns", "OutageEntry", "read_outages"]

_SWITCHES = {("CT_TBRCH", "BR_STATUS"), ("CT_TGEN", "GEN_STATUS")}


def read_outages(path: Path, case: Case, stale: Stale | None = None) -> Sequence[OutageEntry]:
    """The outages of a file, in its order.

    Every row exists in ``case``. It may be repeated or out of service already. The label is ""
    where the file gives none. Entries that name unknown equipment go into ``stale``, for the caller
    to settle; without it they are an error.
    """
    readers = {".m": _read_changes, ".con": read_con, ".json": read_json_results}
    noted = stale or Stale()
    entries = readers.get(format_suffix(path), read_outage_table)(path, case, noted)
    if not stale:
        noted.settle()
    _mind_merged_buses(entries, case)
    return entries


def _mind_merged_buses(entries: Sequence[OutageEntry], case: Case) -> None:
    """A switch is no branch of the case, so it cannot open to spare the bus behind it."""
    if "merged_bus" in case:
        columns, merged = OutageColumns.of(entries), source_buses(case).rows[len(case["bus"]) :]
        starts, rows = columns.buses
        if len(found := np.flatnonzero(np.isin(rows, merged))):
            place = columns.place(int(np.searchsorted(starts, found[0], side="right")) - 1)
            more = likewise(len(found) - 1)
            warn_about(place, f"the buses that closed switches join to this one fail with it{more}")


def _read_changes(path: Path, case: Case, stale: Stale) -> list[OutageEntry]:
    table = read_change_table(path, case, stale)
    return [_from_changes(label, changes, path) for label, changes in table.items()]


def _from_changes(label: str, changes: list[TableChange], path: Path) -> OutageEntry:
    for change in changes:
        is_off = change.value == 0 and change.kind != "CT_ADD"
        if not (is_off and change.row and (change.table, change.column) in _SWITCHES):
            fault = f"{change} is not the outage of one branch or generator"
            raise InputError(f"{change.place(path)}: {fault}")
    branches = tuple(change.row - 1 for change in changes if change.table == "CT_TBRCH")
    generators = tuple(change.row - 1 for change in changes if change.table == "CT_TGEN")
    # A change table sets a status to zero, whatever it was. MATPOWER's own rely on that.
    return OutageEntry(label, branches, generators, changes[0].place(path), tolerates_open=True)
