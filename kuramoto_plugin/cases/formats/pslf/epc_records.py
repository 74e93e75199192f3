"""The records of an EPC file. Each names its equipment, and gives its data after a colon."""

import re
from collections import defaultdict
from collections.abc import Iterator

from kuramoto_plugin.cases.formats.drafting.record import (
    RECORD_CELLS,
    Record,
    layout,
    numbered_lines,
)
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.limits import Budget

_FIELD = re.compile(r'"[^"]*"?|:|[^\s":,]+')
_HEADING = re.compile(r"([a-z][a-z_ ]{0,40}?) +data\b", re.IGNORECASE)
_FREE_TEXT = ("title", "comments")
_NAMING_FIELDS = 12
_LONGEST_RECORD = 1_000

# The fields before and after the colon. A bus is given by its number, name and voltage, and a dash
# is a field that is not read.
_FIELDS = {
    "bus": (
        "bus name kv",
        "type vsched volt angle area zone vmax vmin" + " -" * 9 + " last1 last2 last3 last4",
    ),
    "branch": (
        "from - - to - - ck section",
        "st r x b rate1 rate2 rate3 rate4 - - - - angle tap_from tap_to - - - - - "
        "rate5 rate6 rate7 rate8" + " -" * 16 + " ohms",
    ),
    "transformer": (
        "from - - to - - ck",
        "st type reg_bus - reg_kv ztable - - - tertiary - - - - "
        "tbase ps_r ps_x pt_r pt_x ts_r ts_x "
        "vnomp vnoms vnomt anglp gmag bmag ratep1 ratep2 ratep3 ratep4 - "
        "tmax tmin vtmax vtmin stepp "
        "tapp tapfp tapfs tapft"
        + " -" * 24
        + " ohms tbasept tbasets angls anglt rates1 rates2 rates3 ratet1 ratet2 ratet3",
    ),
    "generator": (
        "bus - kv id",
        "st reg_bus reg_name reg_kv - qrf - - pgen pmax pmin qgen qmax qmin mbase - - gen_r gen_x"
        + " -" * 10
        + " rtran xtran gtap"
        + " -" * 19
        + " basld",
    ),
    "load": ("bus", "st mw mvar mw_i mvar_i mw_z mvar_z"),
    "shunt": ("bus - - id to - - ck section", "st - - pu_mw pu_mvar"),
    "svd": (
        "bus",
        "st type reg_bus - - - - g b - - vband bmin bmax"
        + " -" * 12
        + "".join(f" steps{block} b{block}" for block in range(1, 11)),
    ),
    "dc converter": ("bus", "st" + " -" * 13 + " p q"),
    "solution parameters": ("name value", ""),
}
_LAYOUTS = {
    section: layout(naming) | {name: _NAMING_FIELDS + at for name, at in layout(data).items()}
    for section, (naming, data) in _FIELDS.items()
}


def epc_records(text: str) -> dict[str, list[Record]]:
    """The records of each section."""
    records: defaultdict[str, list[Record]] = defaultdict(list)
    section, budget = "", Budget(len(text))
    lines = numbered_lines(text)
    for number, line in lines:
        words = line.strip().lower()
        if section in _FREE_TEXT:
            section = "" if words == "!" else section
        elif words == "end":
            return records
        elif words in (*_FREE_TEXT, "solution parameters"):
            section = words
        elif heading := _HEADING.match(words):
            section = heading[1]
        elif words and words[0] not in "#!@":
            if not section:
                raise InputError(f"line {number} stands in no section, so it is not an EPC file")
            budget.allocate(RECORD_CELLS)
            fields, names = _fields(number, line, lines), _LAYOUTS.get(section, {})
            if section in _LAYOUTS and section != "solution parameters":
                fields = _aligned(number, fields)[: max(names.values()) + 1]
            records[section].append(
                Record(section, f"line {number}", fields if names else [], names)
            )
    raise InputError("it is cut off: its last line should be `end`")


def _fields(number: int, line: str, lines: Iterator[tuple[int, str]]) -> list[str]:
    """A slash at the end of a line continues the record on the next."""
    fields: list[str] = []
    while len(fields) < _LONGEST_RECORD:
        line = line.rstrip()
        fields += _FIELD.findall(line.removesuffix("/"))
        if not line.endswith("/"):
            return fields
        line = next(lines, (0, ""))[1]
    raise InputError(f"line {number}: the record has more than {_LONGEST_RECORD:,} fields")


def _aligned(number: int, fields: list[str]) -> list[str]:
    """Later versions name equipment with more fields, so the data get a place of their own."""
    if ":" not in fields:
        raise InputError(f"line {number}: the record has no colon before its data")
    colon = fields.index(":")
    return [*fields[:colon], *[""] * _NAMING_FIELDS][:_NAMING_FIELDS] + fields[colon + 1 :]
