"""One record of a power-flow file, whose fields are read by name."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.text import quoted

Layout: TypeAlias = Mapping[str, int]
"""The position of each field."""

QUOTES = ("'", '"')
RECORD_CELLS = 60
"""What a record takes of a file's ``Budget``."""
# The group is the first letter of the line's data.
_LINE = re.compile(r"^(?:[^\S\n]|,)*+([^\n/#!@])?.*$", re.MULTILINE)
_LONGEST_LINE = 10_000


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    idle = 0
    for number, match in enumerate(_LINE.finditer(text), 1):
        if match.end() - match.start() > _LONGEST_LINE:
            raise InputError(f"line {number} is longer than {_LONGEST_LINE:,} characters")
        if not match[1] and (idle := idle + 1) > limits.IDLE_LINES:
            raise InputError(f"more than {limits.IDLE_LINES:,} of its lines are empty or comments")
        yield number, match[0]


def layout(names: str) -> dict[str, int]:
    return {name: position for position, name in enumerate(names.split())}


@dataclass(slots=True)
class Record:
    """A field that is empty, or that the record or its layout lacks, takes the given default."""

    kind: str
    place: str
    fields: list[str]
    """As written, with their quotes."""
    layout: Layout

    def written(self, name: str) -> str:
        try:
            return self.fields[self.layout[name]]
        except LookupError:
            return ""

    def text(self, name: str, default: str = "") -> str:
        field = self.written(name)
        return (field[1:-1] if field.startswith(QUOTES) else field).strip() or default

    def number(self, name: str, default: float | None = None) -> float:
        if not math.isfinite(value := self.setting(name, default)):
            raise self.error(name, "a number")
        return value

    def setting(self, name: str, default: float | None) -> float:
        """A number that a plain power flow can do without, so that NaN stands for a faulty one."""
        field = self.written(name)
        try:
            return float(field) if field or default is None else default
        except ValueError:
            return _unusual_number(field)

    def whole(self, name: str, default: int | None = None) -> int:
        if (value := self.number(name, default)) % 1:
            raise self.error(name, "a whole number")
        return int(value)

    def code(self, name: str, default: int | None, lowest: int, highest: int) -> int:
        if not lowest <= (value := self.whole(name, default)) <= highest:
            raise self.error(name, f"from {lowest} to {highest}")
        return value

    def is_on(self, name: str = "stat") -> bool:
        return bool(self.code(name, 1, 0, 1))

    def positive(self, name: str, default: float | None = None) -> float:
        """Writers put a zero for a base or a ratio that they leave to its default."""
        value = self.number(name, default) or default or 0.0
        if value <= 0:
            raise self.error(name, "positive")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0.0), self.number(imaginary, 0.0))

    def error(self, name: str, wanted: str) -> InputError:
        field = self.written(name)
        fault = f"must be {wanted}, not {quoted(field)}" if field else "is missing"
        return InputError(f"{name.upper()} {fault}")


@contextmanager
def reading(record: Record) -> Iterator[None]:
    """Give the record's place to the errors that arise from it."""
    try:
        yield
    except (ValueError, ArithmeticError) as error:
        cause = error if isinstance(error, InputError) else "its values are out of range"
        raise InputError(f"{record.place}, {record.kind} data: {cause}") from None


def _unusual_number(field: str) -> float:
    """Fortran's ``1.5D-3``, or NaN."""
    try:
        return float(field.upper().replace("D", "E"))
    except ValueError:
        return math.nan
