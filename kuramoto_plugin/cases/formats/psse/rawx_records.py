"""The records of a RAWX file, which is JSON with a table for each section."""

import json
from collections.abc import Iterator
from typing import Any

from kuramoto_plugin.cases.formats.drafting.record import RECORD_CELLS, Record
from kuramoto_plugin.cases.formats.psse.layouts import SPOKEN
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.text import quoted, reason

_FIRST = ("caseid", "bus")
_DEFAULT_CASEID: dict[str, Any] = {"fields": [], "data": [[]]}
# Versions and writers differ in these names.
_SECTIONS = {"voltagedroop": "droop", "swdratset": "ratingset"}
_FIELDS = {"nbrdg": "n", "status": "stat", "bcode": "bc", "swrem": "swreg"}


def rawx_records(text: str) -> Iterator[tuple[str, Record]]:
    """Pairs of a section's name and a record, ``caseid`` first."""
    try:
        document = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON: {reason(error)}") from None
    network = document.get("network") if isinstance(document, dict) else None
    if not isinstance(network, dict) or "bus" not in network:
        raise InputError("it holds no network with buses")
    network.setdefault("caseid", _DEFAULT_CASEID)
    budget = Budget(len(text))
    for key in dict.fromkeys([*_FIRST, *network]):
        section, (names, rows) = _SECTIONS.get(key, key), _table(key, network[key])
        names = [str(name).lower() for name in names]
        layout = {_FIELDS.get(name, name): position for position, name in enumerate(names)}
        for number, row in enumerate(rows, 1):
            budget.allocate(RECORD_CELLS)
            fields = list(map(_as_in_raw, row))
            yield section, Record(SPOKEN.get(section, section), f"row {number}", fields, layout)


def _table(section: str, table: Any) -> tuple[list[Any], list[list[Any]]]:
    names, rows = (table.get("fields"), table.get("data")) if isinstance(table, dict) else (0, 0)
    if not (isinstance(names, list) and isinstance(rows, list)) or (section in _FIRST and not rows):
        raise InputError(f"its table {quoted(section)} needs a list of fields and one of data")
    return names, rows if all(isinstance(row, list) for row in rows) else [rows]


def _as_in_raw(value: Any) -> str:
    return "" if value is None else f"'{value}'" if isinstance(value, str) else str(value)
