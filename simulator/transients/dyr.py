"""Read the records of a PSS/E ``.dyr`` file: ``BUS 'MODEL' ID parameters… /``."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import quoted, read_text

from .models import MODELS

FILE_BYTES = 64 * 2**20
RECORDS = 500_000
FIELDS = 2_000
"""Of one record. The longest of PSS/E's library has a few hundred."""
LARGEST = 1e12

_FIELD = re.compile(r"""'[^']*'|"[^"]*"|/|@!|[^\s,/'"]+|['"]""")
_TYPED = str.maketrans("‘’“”\u2212\u2013", "''\"\"--")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([ED][+-]?[0-9]+)?")
_BUS = re.compile(r"[+-]?[0-9]{1,15}(\.0*)?")
_NAME = re.compile(r"[A-Z][A-Z0-9_$-]{1,31}")
_ENDINGS = (["0"], ["Q"], ["END"])
_IDENTIFIERS = ("M",)


@dataclass(frozen=True, slots=True)
class Record:
    line: int
    bus: int | None
    """None if the record is not about a bus."""
    model: str
    """For a user's model, its own name, and not USRMDL."""
    identifier: str
    fields: tuple[str, ...]

    def place(self, path: Path) -> str:
        return f"{path}, line {self.line}: {self.model} at bus {self.bus}, unit {self.identifier}"

    def values(self) -> list[float]:
        """The parameters of a model that we have, checked."""
        model = MODELS[self.model]
        names = [*model.names, *["a field after the last parameter"] * len(self.fields)]
        values = [_number(name, text) for name, text in zip(names, self.fields, strict=False)]
        for fault in model.faults(values):
            raise InputError(fault)
        return values


def read_records(path: Path) -> list[Record]:
    records: list[Record] = []
    try:
        for line, fields in _split(read_text(path, FILE_BYTES)):
            if len(records) == RECORDS:
                raise _LineError(line, f"the file has more than its limit of {RECORDS:,} records")
            records.append(_record(line, fields))
    except _LineError as error:
        raise InputError(f"{path}, line {error.args[0]}: {error.args[1]}") from None
    if not records:
        raise InputError(f"{path} has no records of dynamic models")
    return records


class _LineError(Exception):
    """Its arguments are the line's number, and what is wrong there."""


def _split(text: str) -> Iterator[tuple[int, list[str]]]:
    """The first line and the fields of each record. What follows its slash is a comment."""
    fields, first = list[str](), 0
    for number, line in enumerate(text.translate(_TYPED).upper().split("\n"), 1):
        if line.lstrip().startswith(("#", "!")):
            continue
        for match in _FIELD.finditer(line):
            if (field := match[0]) == "@!":
                break
            if field == "/":
                if fields and fields not in _ENDINGS:
                    yield first, fields
                fields = []
                break
            if field in ("'", '"'):
                raise _LineError(number, "a quotation mark is not closed")
            if len(fields) == FIELDS:
                raise _LineError(first, f"a record has more than its limit of {FIELDS:,} fields")
            first = first if fields else number
            fields.append(field)
    if fields and fields not in _ENDINGS:
        if not text[-1].isspace():  # its last number may have lost digits
            raise _LineError(first, "the file ends within this record, which has no slash")
        yield first, fields


def _record(line: int, fields: list[str]) -> Record:
    texts = [field.strip("'\"").strip() for field in fields]
    bus = abs(int(float(texts[0]))) if _BUS.fullmatch(texts[0]) else None
    is_named = len(texts) > 1 and _NAME.fullmatch(texts[1])
    if not is_named or (bus is None and texts[1] == fields[1]):
        found = quoted(" ".join(fields[:3]))
        raise _LineError(line, f"a record begins with a bus and a 'MODEL', not with {found}")
    model, identifier, rest = texts[1], "".join(texts[2:3]), texts[3:]
    if model.startswith("USR") and rest and _NAME.fullmatch(rest[0]):
        model = f"{model} {rest[0]}"
    elif swallowed := next((text for text in rest if text in MODELS), None):
        fault = f"{model} at bus {texts[0]:.20} runs into a {swallowed} record: a slash is missing"
        raise _LineError(line, fault)
    return Record(line, bus, model, identifier[:20], tuple(rest))


def _number(name: str, text: str) -> float:
    if name in _IDENTIFIERS:
        return 0.0
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{name} is {quoted(text)}, which is not a number")
    if not abs(value := float(text.replace("D", "E"))) <= LARGEST:
        raise InputError(f"{name} is {quoted(text)}, which is beyond the limit of {LARGEST:g}")
    return value
