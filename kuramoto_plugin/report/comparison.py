"""A comparison of two cases as plain values, in words and in rows of text."""

import math

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.comparison import CHANGES, Comparison
from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.report.outage_values import Names, Values, identify, located, unit_of
from kuramoto_plugin.report.outages import (
    WHERE,
    TextTable,
    amount,
    as_table,
    describe_skipped,
    limit_name,
    where,
)

_CAPTIONS = {"new": "New violations", "worse": "Violations that are worse", "relieved": "Relieved"}


def differences(found: Comparison, after: Case) -> list[Values]:
    """Plain values for each item, in the numbers of the case ``after`` the project."""
    names, listed = Names(after), []
    for item, place in enumerate(located(found.area, found.zone, found.kv)):
        kind, entry, row = found.kind[item], int(found.entry[item]), int(found.row[item])
        outage = found.outages[entry] if entry >= 0 else None
        scale = math.degrees(1) if kind == "angle" else 1.0
        values = {name: getattr(found, name)[item] * scale for name in ("before", "after", "limit")}
        listed.append(
            {"change": found.change[item]}
            | (identify(outage, names) if outage else {"label": "", "equipment": "none"})
            | {"outage": names.outage_in_brief(outage) if outage else "none", "kind": kind}
            | {"at": None if kind == "interface" else names.place(kind, row)[0]}
            | {"name": found.name[item], "unit": None if kind == "no_solution" else unit_of(kind)}
            | jsonable(values)
            | place
        )
    return listed


def describe_comparison(found: Comparison) -> str:
    new, worse, relieved = ((found.change == change).sum() for change in CHANGES)
    count = len(found.outages)
    return (
        f"Intact and after {count:,} outage{'s' * (count != 1)}: {new:,} new "
        f"violation{'s' * int(new != 1)}, {worse:,} worse and {relieved:,} relieved."
        + describe_skipped(found.skipped)
    )


def comparison_tables(listed: list[Values], most: int) -> list[tuple[str, TextTable]]:
    """For each kind of change, a caption and a row for each of the ``most`` worst limits."""
    tables = []
    for change, caption in _CAPTIONS.items():
        groups: dict[str, list[Values]] = {}
        for item in listed:
            if item["change"] == change:
                groups.setdefault(limit_name(item), []).append(item)
        rows = [
            {"limit": name, "entries": f"{len(items):,}"}
            | {key: _amount(items[0], key) for key in ("before", "after")}
            | {"allowed": _amount(items[0], "limit"), "worst after": items[0]["outage"]}
            | {WHERE: where(items[0], brief=True)}
            for name, items in list(groups.items())[:most]
        ]
        if rows:
            shown = f"; the worst {most} of {len(groups):,} limits" * (len(groups) > most)
            tables.append((caption + shown, as_table(rows)))
    return tables


def _amount(item: Values, key: str) -> str:
    return amount(item[key], item["unit"]) if item["unit"] else ""
