"""Outages from a PSS/E contingency description file, ``.con``."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.errors import InputError, UnknownName
from kuramoto_plugin.core.wording import likewise
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.lists.outage_entry import OutageEntry
from kuramoto_plugin.lists.psse.automatic import AUTOMATIC, Expander
from kuramoto_plugin.lists.psse.events import Events, Inventory, events_of
from kuramoto_plugin.lists.psse.references import References, listed_branch
from kuramoto_plugin.lists.psse.statements import (
    Statement,
    block,
    read_statements,
    rest_as_written,
)
from kuramoto_plugin.lists.psse.subsystems import Selections
from kuramoto_plugin.lists.stale import Stale

_ADVICE = "CONTINGENCY, SKIP, or SINGLE, DOUBLE, BUSDOUBLE or PARALLEL of a part may stand here"


def read_con(path: Path, case: Case, stale: Stale) -> list[OutageEntry]:
    """One list serves the cases of many seasons, so it may name what is out of service."""
    references, statements = References(case), read_statements(path)
    inventory, skipped, doubts = Inventory(references), set[int](), dict[str, list[str]]()
    # SKIP holds for the whole file, so the automatic statements wait for its end.
    found: list[OutageEntry | tuple[Statement, re.Match[str]]] = []
    known_stale = len(stale.entries)
    for statement in statements:
        if statement.keyword == "CONTINGENCY":
            label, events = rest_as_written(statement), Events(references, inventory, doubts)
            listed = events_of(statement, statements)
            with stale.noting(label):
                for event in listed:
                    events.read(*event)
                found.append(_entry(label, statement, events))
        elif match := AUTOMATIC.fullmatch(statement.text):
            found.append((statement, match))
        elif re.fullmatch("SKIP(?: BRANCH(?:ES)?| LINES?)?", statement.text):
            for line in block(statement, statements, "SKIP"):
                try:
                    skipped.update(references.branch(line, listed_branch(line)))
                except UnknownName:
                    doubts.setdefault("the case has no such branch to skip", []).append(line.place)
        elif statement.text != "END":  # files that were joined have one in the middle
            raise statement.unsupported(_ADVICE)

    entries: list[OutageEntry] = []
    expander = Expander(references, Selections(path, references), skipped)
    for item in found:
        if isinstance(item, OutageEntry):
            entries.append(item)
            continue
        with stale.noting():
            count = len(entries)
            entries += islice(expander.entries(*item), max(limits.LISTED_OUTAGES + 1 - count, 0))
            if len(entries) > limits.LISTED_OUTAGES:
                raise item[0].error(f"it makes more than {limits.LISTED_OUTAGES:,} outages")
    if not entries and len(stale.entries) == known_stale:
        raise InputError(f"{path} holds no contingency")
    for message, (place, *more) in doubts.items():
        warn_about(place, message + likewise(len(more)))
    return entries


def read_known_events(path: Path, case: Case) -> list[OutageEntry]:
    """Each CONTINGENCY, without its events that name what the case lacks."""
    references, statements, entries = References(case), read_statements(path), []
    inventory = Inventory(references)
    for statement in statements:
        if statement.keyword == "CONTINGENCY":
            events = Events(references, inventory, {})
            for event in events_of(statement, statements):
                with suppress(UnknownName):
                    events.read(*event)
            entries.append(_entry(rest_as_written(statement), statement, events))
    return entries


def _entry(label: str, opening: Statement, events: Events) -> OutageEntry:
    branches, units, buses = map(tuple, (events.branches, events.units, events.buses))
    return OutageEntry(label, branches, units, opening.place, buses, True, tuple(events.changes))
