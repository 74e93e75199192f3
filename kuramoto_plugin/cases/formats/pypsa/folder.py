"""The components of a folder, with the values that they have in its first snapshot."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.rows import one_spelling
from kuramoto_plugin.files.text import errors_at, quoted, read_text, reason

# What may vary in time and matters to a power flow. The last four are results.
_SERIES = (
    *("p_set", "q_set", "v_mag_pu_set", "phase_shift", "s_max_pu", "p_min_pu", "p_max_pu"),
    *("efficiency", "efficiency2", "efficiency3", "efficiency4", "p", "p0", "v_mag_pu", "v_ang"),
)
_NOT_PYPSAS = "as in PyPSA, it must begin with its headings, with commas between them"


@dataclass(frozen=True, slots=True)
class Component:
    """PyPSA writes no column in which every value is the default."""

    name: str
    path: Path
    cells: dict[str, str]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {quoted(self.name)} {message}")

    def text(self, attribute: str, default: str = "") -> str:
        return one_spelling(self.cells.get(attribute, "")) or default

    def number(self, attribute: str, default: float = 0.0) -> float:
        text = self.cells.get(attribute, "").strip() or "nan"
        try:
            return default if math.isnan(value := float(text)) else value
        except ValueError:
            raise self.error(f"has {attribute} {quoted(text)}, which is not a number") from None

    def capacity(self, attribute: str) -> float:
        """What an optimization built, if there was one."""
        return self.number(f"{attribute}_opt") or self.number(attribute)

    @property
    def is_active(self) -> bool:
        text = self.text("active", "true")
        if text.lower() not in ("true", "false", "1", "0", "1.0", "0.0"):
            raise self.error(f"has active {quoted(text)}, which is neither True nor False")
        return text.lower() in ("true", "1", "1.0")


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.snapshots = 1
        """The most that a series of those read has."""
        self._room = limits.FILE_BYTES
        try:  # a file that is passed over for its letter case would silently be an empty one
            self._files = {file.name.lower(): file for file in sorted(path.glob("*"))}
        except OSError as error:
            raise InputError(f"cannot read {path}: {reason(error)}") from None

    def has(self, kind: str) -> bool:
        return f"{kind}.csv" in self._files

    def components(self, kind: str) -> list[Component]:
        if not self.has(kind):
            return []
        path = self._files[f"{kind}.csv"]
        records = self._records(path)
        with errors_at(path):
            found = _named_rows(path, kind, records)
        for attribute in _SERIES if found else ():
            if series := self._files.get(f"{kind}-{attribute}.csv"):
                records = self._records(series)
                with errors_at(series):
                    self._take_first_snapshot(records, found, attribute, kind)
        return list(found.values())

    def _take_first_snapshot(
        self, records: Iterator[list[str]], found: dict[str, Component], attribute: str, kind: str
    ) -> None:
        header, first = _header(records), next(records, None)
        if first is None:
            return
        count = 1
        for record in records:
            if len(record) != len(header):
                raise InputError(f"snapshot {quoted(record[0])} needs {len(header)} cells")
            count += 1
        if len(first) != len(header):
            raise InputError(f"its first snapshot needs {len(header)} cells")
        self.snapshots = max(self.snapshots, count)
        for name, text in zip(map(one_spelling, header[1:]), first[1:], strict=True):
            if name in found:
                # For a generator a gap means that no set point is given.
                if kind == "loads" and text.strip().lower() in ("", "nan"):
                    raise InputError(f"{quoted(name)} has no value in the first snapshot")
                found[name].cells[attribute] = text
            elif (name or text) and name != "timestep":  # which is part of a snapshot's name
                raise InputError(f"{quoted(name)} is not in {kind}.csv")

    def _records(self, path: Path) -> Iterator[list[str]]:
        text = read_text(path)
        self._room -= len(text)
        if self._room < 0:
            megabytes = limits.FILE_BYTES >> 20
            raise InputError(f"{self.path} is larger than the limit of {megabytes} MB")
        return _filled_records(text)


def _filled_records(text: str) -> Iterator[list[str]]:
    try:
        for record in csv.reader(io.StringIO(text), skipinitialspace=True, strict=True):
            if any(map(str.strip, record)):
                yield record
    except csv.Error as error:
        raise InputError(f"it is not valid CSV: {error}") from None


def _header(records: Iterator[list[str]]) -> list[str]:
    """A spreadsheet may have put its own delimiter or a title there."""
    header = next(records, ["name"])
    if re.search(r"[;\t|]|^sep=", header[0]) or (len(header) > 1 and not any(header[1:])):
        raise InputError(_NOT_PYPSAS)
    return header


def _named_rows(path: Path, kind: str, records: Iterator[list[str]]) -> dict[str, Component]:
    header, found = _attributes(_header(records)), dict[str, Component]()
    if header[0] == "scenario":
        raise InputError("stochastic networks are not read; export one scenario")
    # Older versions head the names with the component's own, such as "StorageUnit", or nothing.
    if "name" not in header and not kind.replace("_", "").startswith(header[0].replace("_", "")):
        raise InputError(f"it has no column name; {_NOT_PYPSAS}")
    place = header.index("name") if "name" in header else 0
    for record in records:
        if len(record) != len(header):
            raise InputError(f"{quoted(record[0])} needs {len(header)} cells")
        if (name := one_spelling(record[place])) in found:
            raise InputError(f"{quoted(name)} appears twice")
        found[name] = Component(name, path, dict(zip(header, record, strict=True)))
    return found


def _attributes(header: list[str]) -> list[str]:
    """``P Set`` is ``p_set``, unless that has a column. Else it would silently get its default."""
    exact = set(header)
    plain = ("_".join(heading.lower().replace("-", " ").split()) for heading in header)
    return [old if new in exact else new for old, new in zip(header, plain, strict=True)]
