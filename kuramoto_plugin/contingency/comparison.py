"""The violations that a project brings, worsens and relieves."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pypower.idx_brch import F_BUS, SHIFT, T_BUS

from kuramoto_plugin.cases import bus_rows
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.matching import Matching, matched
from kuramoto_plugin.contingency.results.violations import whereabouts
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Outcomes, Records
from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.results import Result, jsonable
from kuramoto_plugin.grid.criteria import (
    ANGLE,
    INTERFACE,
    LIMITS,
    LOADING,
    ON_THE_LIMIT,
    VOLTAGE,
)
from kuramoto_plugin.grid.equations.state import wrapped

CHANGES = ("new", "worse", "relieved")
NEW, WORSE, RELIEVED = range(len(CHANGES))

# What an entry can fail without breaking a limit, with its field. Their codes count down from −1.
_FAILURES = {"lost_load": "lost_mw", "shortfall": "shortfall_mw", "no_solution": "converged"}
_KINDS = np.array([*LIMITS, *reversed(_FAILURES)], dtype=object)
_LEAST_MW = 1e-3
# The same entry, solved in two cases that differ elsewhere, has the same stress to within this.
_ROUNDING = 1e-4

_DIFFERENCE = np.dtype(
    [
        *((name, np.intp) for name in ("change", "entry", "kind", "row", "before_row")),
        *((name, np.float64) for name in ("before", "after", "limit", "stress")),
    ]
)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """An item for each violation that differs between two cases, intact or after an outage.

    The new come first, then the worse and the relieved, each worst first. Values are in radians, MW
    or MVA, and per unit. Index it with a slice, a mask or positions for some of the items.
    """

    change: NDArray[np.object_]
    """One of "new", "worse" and "relieved"."""
    entry: Indices
    """The place in ``outages``, or −1 for the intact grid."""
    kind: NDArray[np.object_]
    """A kind of ``Violations``, or "no_solution", "shortfall" or "lost_load"."""
    name: NDArray[np.object_]
    """Of the branch, the bus or the interface."""
    row: Indices
    """Its row in the case after the project, or −1."""
    before_row: Indices
    before: Floats
    """NaN where the equipment is missing or out of service, or there is no solution."""
    after: Floats
    limit: Floats
    area: Indices
    zone: Indices
    kv: Floats
    outages: Sequence[Outage] = field(repr=False)
    """In rows of the case after the project. A label tells of equipment that only the other has."""
    skipped: tuple[str, ...] = field(repr=False)
    """The entries of the lists that name unknown equipment. Nothing is known of them."""

    @property
    def new(self) -> Self:
        return self[self.change == "new"]

    @property
    def worse(self) -> Self:
        return self[self.change == "worse"]

    @property
    def relieved(self) -> Self:
        return self[self.change == "relieved"]

    def __len__(self) -> int:
        return len(self.entry)

    def __getitem__(self, items: slice | ArrayLike) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[items])  # type: ignore[index]
        return replace(
            self, **{f.name: getattr(self, f.name)[chosen] for f in fields(self) if f.repr}
        )

    def __repr__(self) -> str:
        counts = ", ".join(f"{(self.change == name).sum()} {name}" for name in CHANGES)
        skipped = f"; {len(self.skipped)} skipped" * bool(self.skipped)
        return f"Comparison({len(self.outages)} outages: {counts}{skipped})"

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"outages": jsonable(list(self.outages))}


class Comparer:
    """Gathers the differences, from baselines that keep every voltage and every rated flow.

    It looks at the limits that either case's own study lists. So a limit that is broken in the
    intact grid stands there once, and again only after the outages that worsen it.
    """

    def __init__(self, before: Baseline, after: Baseline) -> None:
        self._sides = before, after
        cases = before.solution.case, after.solution.case
        names = [_interface_names(side) for side in self._sides]
        self._forward = _rows_by_kind(Matching.of(*cases), matched(*names))
        self._back = _rows_by_kind(Matching.of(*cases[::-1]), matched(*names[::-1]))
        self._found = [self._differences(_intact(before), _intact(after), intact=True)]
        self._found[0]["entry"] = -1

    def add(self, start: int, before: Outcomes, after: Outcomes) -> None:
        """The same entries in both cases, from the place ``start`` of the list on."""
        self._found.append(found := self._differences(before, after, intact=False))
        found["entry"] += start

    def result(self, outages: Sequence[Outage], skipped: tuple[str, ...]) -> Comparison:
        found = np.concatenate(self._found)
        found = found[np.lexsort((found["entry"], -found["stress"], found["change"]))]
        places = {name: np.zeros(len(found), np.intp) for name in ("area", "zone")}
        columns: dict[str, Any] = places | {"kv": np.full(len(found), np.nan)}
        columns["name"] = np.full(len(found), "", dtype=object)
        is_gone = found["row"] < 0
        for side, rows, own in zip(
            self._sides, ("before_row", "row"), (is_gone, ~is_gone), strict=True
        ):
            chosen = own & (found["kind"] >= 0)
            kinds, at = found["kind"][chosen], found[rows][chosen]
            for name, values in whereabouts(side.solution.case, kinds, at).items():
                columns[name][chosen] = values
            pairs = list(zip(kinds.tolist(), at.tolist(), strict=True))
            names = {pair: side.name_place(*pair) for pair in set(pairs)}
            columns["name"][chosen] = [names[pair] for pair in pairs]
        for name in ("entry", "row", "before_row", "before", "after", "limit"):
            columns[name] = found[name].copy()
        change = np.array(CHANGES, dtype=object)[found["change"]]
        return Comparison(
            change, kind=_KINDS[found["kind"]], outages=outages, skipped=skipped, **columns
        )

    def _differences(self, before: Outcomes, after: Outcomes, intact: bool) -> Records:
        parts = [self._failures(before.rows, after.rows)]
        for kind in range(len(LIMITS)):
            old, new = (one.violations[one.violations["kind"] == kind] for one in (before, after))
            listed = [
                [old["entry"], old["row"], self._forward[kind][old["row"]]],
                [new["entry"], self._back[kind][new["row"]], new["row"]],
            ]
            entries, *rows = np.unique(np.hstack(listed), axis=1)
            found = np.zeros(len(entries), dtype=_DIFFERENCE)
            found["entry"], found["kind"], (found["before_row"], found["row"]) = entries, kind, rows
            (found["before"], old_limit, was), (found["after"], limit, now) = (
                _judged(side, one, kind, entries, at, intact)
                for side, one, at in zip(self._sides, (before, after), rows, strict=True)
            )
            if kind == VOLTAGE:  # too low and then too high are two violations
                is_flipped = (found["before"] - old_limit) * (found["after"] - limit) < 0
                was = np.where(is_flipped & (was > 1) & (now > 1), 0.0, was)
            found["limit"] = np.where(now > 1, limit, old_limit)
            found["stress"] = np.where(now > 1, now, was)
            # Without a solution, nothing has been relieved.
            parts.append(self._changed(found, was, now)[after.rows["converged"][entries]])
        found = np.concatenate(parts)
        return found[found["change"] >= 0]

    def _failures(self, before: Records, after: Records) -> Records:
        found = np.zeros((len(_FAILURES), len(after)), dtype=_DIFFERENCE)
        found["entry"], found["row"], found["before_row"] = np.arange(len(after)), -1, -1
        found["before"] = found["after"] = found["limit"] = np.nan
        for code, (own, name) in enumerate(zip(found, _FAILURES.values(), strict=True), 1):
            own["kind"], own["stress"] = -code, np.inf
            if name == "converged":
                self._changed(own, 2.0 * ~before[name], 2.0 * ~after[name])
            else:
                own["before"], own["after"], own["limit"] = before[name], after[name], 0.0
                self._changed(own, before[name] / _LEAST_MW, after[name] / _LEAST_MW)
        return found.ravel()

    def _changed(self, found: Records, was: Floats, now: Floats) -> Records:
        """Fill in the change from these stresses, with −1 for none."""
        is_worse = now > was * (1 + max(self._sides[1].options.worsening, _ROUNDING))
        cases = [(now > 1) & (was <= 1), (now > 1) & is_worse, (now <= 1) & (was > 1)]
        found["change"] = np.select(cases, [NEW, WORSE, RELIEVED], -1)
        return found


def _intact(baseline: Baseline) -> Outcomes:
    rows = records.blank_records(1)
    rows["converged"] = True
    return Outcomes(rows, baseline.standing_violations(), baseline.states)


def _rows_by_kind(matching: Matching, interfaces: Indices) -> list[Indices]:
    return [matching.branch] * VOLTAGE + [matching.bus] * (INTERFACE - VOLTAGE) + [interfaces]


def _interface_names(baseline: Baseline) -> list[str]:
    monitor = baseline.options.watched
    return [one.name for one in monitor.interfaces] if monitor else []


def _judged(
    baseline: Baseline, found: Outcomes, kind: int, entries: Indices, rows: Indices, intact: bool
) -> tuple[Floats, Floats, Floats]:
    """The values, their limits as they are stated, and their stresses, which are 0 for NaN."""
    values, limits, stresses = np.full((3, len(rows)), np.nan)
    keeping, system, known = baseline.keeping, baseline.solution.system, rows >= 0
    states, entries, rows = found.states_or_nan(keeping.width), entries[known], rows[known]
    base_mva, voltages = system.case["baseMVA"], keeping.voltages(states)
    if kind == INTERFACE:
        ratings = (baseline.normal_interfaces if intact else baseline.interfaces).ratings[rows]
        values[known] = np.abs(keeping.interfaces(states)[entries, rows]) * base_mva
        limits[known] = ratings * base_mva
        return values, limits, np.nan_to_num(values / limits / (1 + ON_THE_LIMIT))
    criteria = baseline.criteria_by_row(intact)
    if kind == ANGLE:
        branch = system.case["branch"][rows]
        tails, heads = bus_rows(system.case, branch[:, [F_BUS, T_BUS]]).T
        across = np.angle(voltages[entries, tails] * voltages[entries, heads].conj())
        own = np.abs(wrapped(across - np.radians(branch[:, SHIFT])))
        own[np.isnan(keeping.flows(states)[entries, rows])] = np.nan
    elif kind == LOADING:
        own = keeping.flows(states)[entries, rows] / base_mva
    else:
        own = np.abs(voltages[entries, rows])
    assert baseline.states is not None
    base = np.abs(keeping.voltages(baseline.states)[0, rows]) if kind > VOLTAGE else own
    unit = base_mva if kind == LOADING else 1.0
    values[known], limits[known] = own * unit, criteria.broken_limit(kind, rows, own, base) * unit
    stresses[known] = criteria.stress(kind, rows, own, base)
    return values, limits, np.nan_to_num(stresses)
