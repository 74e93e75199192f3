"""How much power can be moved from a source to a sink."""

from dataclasses import dataclass, field

import numpy as np

from kuramoto_plugin.cases import Case, describe_bus
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList, Pairs
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.wording import counted
from kuramoto_plugin.grid.criteria import LIMITS
from kuramoto_plugin.grid.wording import rounded_down
from kuramoto_plugin.remedies.breaches import (
    Breach,
    breaches_of,
    failures_of,
    name_limit,
    name_outage,
    worst_broken,
)
from kuramoto_plugin.remedies.linearization import Linearization
from kuramoto_plugin.remedies.shift import Shift, Terminal
from kuramoto_plugin.remedies.survey import Found, Progress, Surveyor, Tolerance
from kuramoto_plugin.remedies.transfer_search import COLLAPSE, FEW, Crossing, TransferSearch
from kuramoto_plugin.remedies.variants import solution_after

_HARDLY_AFFECTED = "The transfer adds little or nothing to it."
_FED = "The transfer adds to it too."
_ALREADY_FAILS = "It sets no limit."


@dataclass(frozen=True, repr=False, eq=False)
class Barrier(Result):
    """A limit that a growing transfer meets."""

    mw: float
    kind: str
    """A kind of ``kp.Violations``, "collapse", "shortfall", or "headroom" of one side's units."""
    row: int
    """The branch or bus. For a collapse it is the weakest bus, and for the last two −1."""
    name: str
    """That of the branch, the bus or the interface."""
    outage: Outage | None
    """``None`` for the intact grid."""


@dataclass(frozen=True, repr=False, eq=False)
class TransferLimit(Barrier):
    """The first limit. At ``mw``, the grid and every outage were solved in AC and met no other."""

    following: tuple[Barrier, ...] = field(repr=False)
    """The next few, were the earlier ones lifted. Their levels are estimates."""
    already_broken: tuple[Breach, ...] = field(repr=False)
    """What else is broken with no transfer."""
    reason: str = field(repr=False)
    skipped: tuple[str, ...] = field(default=(), repr=False)
    """The entries of the lists that ``skip_unknown`` left out."""


def find_transfer_limit(
    case: Case,
    baseline: Baseline,
    source: Terminal,
    sink: Terminal,
    outages: OutageList | Pairs,
    threads: int,
    progress: Progress | None = None,
) -> TransferLimit:
    """``baseline`` is the checked one of ``case``."""
    shift, growth = Shift.of(case, baseline, source, sink), baseline.options.worsening
    surveyor = Surveyor(baseline, outages, Tolerance(growth, growth), threads, progress)
    search = TransferSearch(shift, baseline.options, surveyor)
    crossings = search.run() if shift.most_mw else []
    barriers = [_barrier(search, surveyor, shift, crossing) for crossing in crossings]
    if search.has_reached(shift.most_mw):
        barriers.append(Barrier(shift.most_mw, "headroom", -1, "", None))

    origin, broken = surveyor.origin, worst_broken(surveyor.origin)
    was_broken = bool(crossings) and _was_broken(surveyor, crossings[0])
    apart = broken.take(broken.gauges != crossings[0].gauge) if was_broken else broken
    whys = np.where(np.isin(apart.gauges, search.fed), _FED, _HARDLY_AFFECTED).tolist()
    standing = breaches_of(surveyor, origin, apart, whys)
    standing += failures_of(surveyor, origin, _ALREADY_FAILS)
    surveyor.finish()

    first, *following = barriers[:FEW]
    reason = _describe(case, shift, first, was_broken) + _caveats(surveyor)
    return TransferLimit(
        first.mw,
        first.kind,
        first.row,
        first.name,
        first.outage,
        tuple(following),
        tuple(standing),
        reason,
    )


def _was_broken(surveyor: Surveyor, crossing: Crossing) -> bool:
    """With no transfer, and after the same outage: another's violation is another matter."""
    pair = Found(np.array([crossing.entry]), np.array([crossing.gauge]), *np.zeros((2, 1)))
    return crossing.gauge != COLLAPSE and bool(surveyor.allowed(pair)[0] > 1)


def _barrier(search: TransferSearch, surveyor: Surveyor, shift: Shift, found: Crossing) -> Barrier:
    outage, gauges = surveyor.outage(found.entry), surveyor.origin.normal
    if found.gauge != COLLAPSE:
        kind, row = int(gauges.kinds[found.gauge]), int(gauges.rows[found.gauge])
        name = surveyor.origin.baseline.name_place(kind, row)
        return Barrier(found.mw, LIMITS[kind], row, name, outage)
    if search.falls_short(found.entry):
        return Barrier(found.mw, "shortfall", -1, "", outage)
    baseline = search.baselines[max(level for level in search.baselines if level <= found.mw)]
    weakest = -1
    if solution := solution_after(baseline, outage) if outage else baseline.solution:
        rows, injections = solution.system.bus_rows, shift.injections.astype(np.complex128)
        response = Linearization(solution).jacobian.response(injections[shift.system.index[rows]])
        weakest = int(rows[response.magnitudes.argmin()]) if response.magnitudes.min() < 0 else -1
    name = describe_bus(shift.case, weakest) if weakest >= 0 else ""
    return Barrier(found.mw, "collapse", weakest, name, outage)


def _describe(case: Case, shift: Shift, limit: Barrier, was_broken: bool) -> str:
    lead = (
        f"{rounded_down(limit.mw)} MW can be transferred"
        if limit.mw
        else "Nothing can be transferred"
    )
    if limit.kind == "headroom":
        bound = "PMAX" if shift.exhausted == "source" else "PMIN"
        units = f"{shift.exhausted}'s units"
        if not limit.mw:
            return f"{lead}: the {units} have no headroom, since they are at {bound}."
        return f"{lead}. The {units} are then at {bound}, with no limit of the grid met."
    when = (
        f"after the outage of {name_outage(case, limit.outage)}"
        if limit.outage
        else "with no outage"
    )
    if limit.kind == "shortfall":
        return f"{lead}. Beyond that, the units that are left {when} cannot cover the load."
    what = name_limit(limit.kind, limit.name)
    if not was_broken:
        return f"{lead}. The limit is the {what}, {when}."
    effect = "the transfer adds to it" if not limit.mw else "this transfer makes it count as worse"
    return f"{lead}. The {what} is past its limit already, {when}, and {effect}."


def _caveats(surveyor: Surveyor) -> str:
    origin, caveats = surveyor.origin, ""
    if not origin.has_ratings:
        caveats += " No monitored branch has a rating, so overloads are not checked."
    if unsolved := len(origin.unsolved):
        caveats += f" It leaves out {counted(unsolved, 'outage')} with no solution even now."
    return caveats
