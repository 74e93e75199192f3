"""The parts of a grid that statements select, by themselves or through a ``.sub`` file."""

import re
from collections import deque
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
from pypower.idx_bus import BASE_KV, BUS_AREA, ZONE

from kuramoto_plugin.cases import source_buses
from kuramoto_plugin.cases.inventory import OWNERS
from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.errors import InputError, UnknownName
from kuramoto_plugin.core.wording import likewise
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.text import errors_at, format_suffix, quoted
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.lists.psse.references import References
from kuramoto_plugin.lists.psse.statements import NUMBER, Statement, read_statements, unquoted
from kuramoto_plugin.lists.subsystem import Part

_SELECTOR = (
    rf"(?:AREAS|ZONES|OWNERS|BUSES|KVRANGE) {NUMBER} {NUMBER}|(?:AREA|ZONE|OWNER|KV) {NUMBER}"
    r"|BUS \S+"
)
_TERM = rf"(?:SUB)?SYSTEM \S+|ALL BUSES|{_SELECTOR}"

SELECTION = rf"(?:{_TERM})(?: (?:IN )?(?:{_TERM})){{0,4}}"
"""How a ``.con`` or ``.mon`` file names a part. Its terms narrow each other."""

_OPENING = re.compile(r"(?:SUB)?SYSTEM (\S+) ?(.*)")
_ITEM = re.compile(rf"(?:(?:SKIP )?(?:{_SELECTOR})|JOIN(?: (?!{_SELECTOR})\S+)?|\S+)(?!\S)")
_KINDS = ("AREA", "ZONE", "OWNER", "BUS", "KV")
_ADVICE = "a subsystem may hold AREA, ZONE, OWNER, BUS, KV, their ranges, JOIN and SKIP BUS"
_BUSES_PER_STEP = 1000

_Items: TypeAlias = deque[tuple[Statement, str]]
_Group: TypeAlias = dict[str, Mask]
"""For each kind of selector, the buses that any of that kind names."""


class Selections:
    """The parts that the statements of one file name."""

    def __init__(self, path: Path, references: References) -> None:
        self._path, self._references, self._case = path, references, references.case
        self._budget = limits.Budget(0)
        self._parts: dict[tuple[str, bool], Part] = {}
        self._files: dict[Path, dict[str, list[Statement]]] = {}
        self._subsystems: dict[str, Mask] = {}

    def part(self, statement: Statement, selection: str) -> Part:
        self._charge(statement, len(self._case["branch"]))
        if (key := (selection, statement.has_names)) not in self._parts:
            chosen = np.ones(len(self._case["bus"]), dtype=bool)
            for term in re.findall(rf"(?:{_TERM})(?!\S)", selection):
                if term.startswith(("SUBSYSTEM", "SYSTEM")):
                    chosen &= self._subsystem(statement, unquoted(term.split()[1]))
                elif term != "ALL BUSES":
                    chosen &= self._marked(self._selected(statement, term))
            if not chosen.any():
                fault = "the case has no bus in that part of the grid"
                raise UnknownName(f"{statement.place}: {fault}")
            self._parts = {key: Part(self._case, chosen)}  # neighbouring statements share it
        return self._parts[key]

    def buses(self, statement: Statement, selection: str) -> Indices:
        """The rows of ``part``'s buses. A file may name every bus on a line of its own."""
        if re.fullmatch(r"BUS \S+", selection):
            return self._selected(statement, selection)
        return np.flatnonzero(self.part(statement, selection).buses)

    def _selected(self, statement: Statement, selector: str) -> Indices:
        keyword, *words = selector.split()
        if keyword == "BUS":
            return np.array([self._references.bus(statement, words[0]).row])
        self._charge(statement, 0)
        low, high = float(words[0]), float(words[-1])
        if low > high:
            raise statement.error(f"the range of {keyword} runs from {low:g} down to {high:g}")
        values, rows = self._columns[_kind(selector)]
        if keyword.startswith("OWNER") and not values.any():
            raise statement.error("the case does not say who owns its buses; a RAW file does")
        return rows[(low <= values) & (values <= high)]

    def _subsystem(self, asking: Statement, name: str) -> Mask:
        """From the ``.sub`` file with this file's name, or else from any other beside it."""
        if name in self._subsystems:
            return self._subsystems[name]
        stem = _stem(self._path)
        own = [path for path in self._beside if _stem(path) == stem and name in self._read(path)]
        paths = own[:1] or [path for path in self._beside if name in self._read(path)]
        if not self._beside:
            where = self._path.with_name(f"{stem}.sub")
            fault = f"needs its definition in {where}, or in another .sub file in that folder"
            raise asking.error(f"subsystem {quoted(name)} {fault}")
        if not paths:
            files = ", ".join(map(str, self._beside))
            verb = "defines" if len(self._beside) == 1 else "define"
            raise asking.error(f"{files} {verb} no subsystem {quoted(name)}")
        first, *others = (self._defined(self._read(path)[name]) for path in paths)
        if differing := [at for at, other in enumerate(others, 1) if (other != first).any()]:
            raise asking.error(
                f"{paths[0]} and {paths[differing[0]]} differ on subsystem {quoted(name)}; "
                f"name the one that is meant {stem}.sub"
            )
        self._subsystems[name] = first
        return first

    def _read(self, path: Path) -> dict[str, list[Statement]]:
        """Each subsystem's statements, up to the next one's. Only those in use must make sense."""
        if path not in self._files:
            found, own = dict[str, list[Statement]](), list[Statement]()
            for statement in read_statements(path):
                if match := _OPENING.fullmatch(statement.text):
                    found.setdefault(unquoted(match[1]), own := [])
                own.append(statement)
            self._files[path] = found
        return self._files[path]

    def _defined(self, statements: list[Statement]) -> Mask:
        opening, *body = statements
        texts = [(opening, _OPENING.sub(r"\2", opening.text)), *((s, s.text) for s in body)]
        items = deque((s, item) for s, text in texts for item in _ITEM.findall(text))
        loose, joined, skipped, lacking = _Group(), self._marked([]), self._marked([]), list[str]()
        for statement, item in _until_end(opening, items, "subsystem"):
            if item.partition(" ")[0] == "JOIN":
                group = _Group()
                for inner in _until_end(statement, items, "JOIN"):
                    self._add(group, *inner, lacking)
                joined |= bool(group) & np.all(list(group.values()), axis=0)
            elif item == "PARTICIPATE":  # the shares of a transfer, which choose no bus
                deque(_until_end(statement, items, item), maxlen=0)
            elif item.startswith("SKIP "):
                self._add({_kind(item[5:]): skipped}, statement, item[5:], lacking)
            else:
                self._add(loose, statement, item, lacking)
        if lacking:
            more = likewise(len(lacking) - 1)
            warn_about(lacking[0], f"this names no bus of the case, and adds none{more}")
        return _combined(opening, loose, joined) & ~skipped

    def _add(self, group: _Group, statement: Statement, item: str, lacking: list[str]) -> None:
        if not re.fullmatch(_SELECTOR, item):
            raise statement.unsupported(_ADVICE)
        if _kind(item) not in group:
            self._charge(statement, 0)
            group[_kind(item)] = self._marked([])
        try:
            rows = self._selected(statement, item)
        except UnknownName:
            rows = np.empty(0, dtype=np.intp)
        group[_kind(item)][rows] = True
        lacking += [statement.place] * (not len(rows))

    def _marked(self, rows: Indices | list[int]) -> Mask:
        marked = np.zeros(len(self._case["bus"]), dtype=bool)
        marked[rows] = True
        return marked

    def _charge(self, statement: Statement, branches: int) -> None:
        """A short statement can ask for a pass over the whole grid."""
        with errors_at(statement.place):
            self._budget.step(1 + (len(self._case["bus"]) + branches) // _BUSES_PER_STEP)

    @cached_property
    def _beside(self) -> list[Path]:
        try:
            paths = sorted(self._path.parent.iterdir())
        except OSError as error:
            raise InputError(f"cannot look for .sub files in {self._path.parent}") from error
        return [path for path in paths if format_suffix(path) == ".sub" and path.is_file()]

    @cached_property
    def _columns(self) -> dict[str, tuple[Floats, Indices]]:
        """For each kind of selector, the values to compare and the bus row of each."""
        bus, source = self._case["bus"], source_buses(self._case)
        columns = {"AREA": bus[:, BUS_AREA], "ZONE": bus[:, ZONE], "KV": bus[:, BASE_KV]}
        columns["OWNER"] = OWNERS.read(self._case)[:, 0]
        own = {kind: (values, np.arange(len(bus))) for kind, values in columns.items()}
        return own | {"BUS": (source.numbers, source.rows)}


def _combined(opening: Statement, loose: _Group, joined: Mask) -> Mask:
    """Outside a JOIN, places add up and voltages narrow them, as in ``kp.Subsystem``.

    Other programs take the union of all kinds, or their intersection, so a difference is told of.
    """
    masks, places = list(loose.values()), [loose[kind] for kind in loose if kind != "KV"]
    if not masks:
        return joined
    ours: Mask = joined | (np.any(places or masks, axis=0) & loose.get("KV", True))
    united, shared = (joined | combine(masks, axis=0) for combine in (np.any, np.all))
    if (united != shared).any():
        warn_about(
            opening.place,
            f"this subsystem mixes {' and '.join(loose)} outside a JOIN, which programs read "
            f"differently. Here it has {ours.sum():,} buses; their union has {united.sum():,} and "
            f"their intersection {shared.sum():,}. Put those that narrow each other in a JOIN",
        )
    return ours


def _until_end(opening: Statement, items: _Items, noun: str) -> Iterable[tuple[Statement, str]]:
    while items:
        if (item := items.popleft())[1] == "END":
            return
        yield item
    raise opening.error(f"this {noun} has no END")


def _kind(selector: str) -> str:
    return next(filter(selector.startswith, _KINDS))


def _stem(path: Path) -> str:
    return Path(re.sub(r"(?i)\.gz$", "", path.name)).stem
