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
from kuramoto_plugin.files.text import quoted, read_text

# What may vary in time and matters to a power flow. The last four are results.
_SERIES = (
    *("p_set", "q_set", "v_mag_pu_set", "phase_shift", "s_max_pu", "p_min_pu", "p_max_pu"),
    *("efficiency", "efficiency2", "efficiency3", "efficiency4", "p", "p0", "v_mag_pu", "v_ang"),
)


@dataclass(frozen=True, slots=True)
class Component:
    """PyPSA writes no column in which every value is the default."""

    name: str
    path: Path
    cells: dict[str, str]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {quoted(self.name)} {message}")

    def text(self, attribute: str, default: str = "") -> str:
        return self.cells.get(attribute) or default

    def number(self, attribute: str, default: float = 0.0) -> float:
        text = self.text(attribute, "nan")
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

    def components(self, kind: str) -> list[Component]:
        path, found = self.path / f"{kind}.csv", dict[str, Component]()
        header, *rows = self._rows(path) or [["name"]]
        if header[0] == "scenario":
            raise InputError(f"{path}: stochastic networks are not read; export one scenario")
        header = _attributes(header)
        for row in rows:
            if len(row) != len(header) or row[0] in found:
                fault = "appears twice" if row[0] in found else f"needs {len(header)} cells"
                raise InputError(f"{path}: {quoted(row[0])} {fault}")
            found[row[0]] = Component(row[0], path, dict(zip(header, row, strict=True)))
        for attribute in _SERIES if found else ():
            series = self.path / f"{kind}-{attribute}.csv"
            for name, text in self._first_snapshot(series):
                if name in found:
                    found[name].cells[attribute] = text
                elif name != "timestep":  # the second part of a snapshot's name
                    raise InputError(f"{series}: {quoted(name)} is not in {path.name}")
        return list(found.values())

    def _first_snapshot(self, path: Path) -> Iterator[tuple[str, str]]:
        rows = self._rows(path)
        if len(rows) > 1:
            if len(rows[0]) != len(rows[1]):
                raise InputError(f"{path}: its first snapshot needs {len(rows[0])} cells")
            self.snapshots = max(self.snapshots, len(rows) - 1)
            yield from zip(rows[0][1:], rows[1][1:], strict=True)

    def _rows(self, path: Path) -> list[list[str]]:
        if not path.exists():
            return []
        text = read_text(path)
        self._room -= len(text)
        if self._room < 0:
            raise InputError(
                f"{self.path} is larger than the limit of {limits.FILE_BYTES >> 20} MB"
            )
        is_series = "-" in path.name  # its later rows are only counted
        try:
            records = filter(any, csv.reader(io.StringIO(text), strict=True))
            rows = [row if index < 2 or not is_series else [] for index, row in enumerate(records)]
        except csv.Error as error:
            raise InputError(f"{path}: it is not valid CSV: {error}") from None
        if rows and _is_foreign(rows[0]):
            raise InputError(
                f"{path}: as in PyPSA, it must begin with its headings, with commas between them"
            )
        return rows


def _is_foreign(header: list[str]) -> bool:
    """Whether a spreadsheet has put its own delimiter or a title there."""
    return bool(re.search(r"[;\t|]|^sep=", header[0])) or (len(header) > 1 and not any(header[1:]))


def _attributes(header: list[str]) -> list[str]:
    """``P Set`` is ``p_set``, unless that has a column. Else it would silently get its default."""
    exact = set(header)
    plain = ("_".join(heading.lower().replace("-", " ").split()) for heading in header)
    return [old if new in exact else new for old, new in zip(header, plain, strict=True)]
