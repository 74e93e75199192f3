"""A transfer's source and sink, and the case with some power moved between them."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from pypower.idx_bus import PD
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case, describe_bus, static_units
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.outage_rule import NEGLIGIBLE, UNLIMITED
from kuramoto_plugin.core.arrays import Floats, Mask, sums
from kuramoto_plugin.core.checks import check_row, is_integer
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solution import AcSolution, with_voltages
from kuramoto_plugin.lists.subsystem import Part, Subsystem
from kuramoto_plugin.remedies.variants import solved_dispatch

Terminal: TypeAlias = int | Subsystem
"""A bus row, or the units of a part of the grid."""


class _Side(NamedTuple):
    """A terminal in the system's numbering. One of the two masks is empty."""

    buses: Mask
    units: Mask


@dataclass(frozen=True)
class Shift:
    """What 1 MW of transfer adds to each running unit's output, and to each bus's injection."""

    case: Case
    system: System
    by_unit: Floats
    by_bus: Floats
    most_mw: float
    """Where the units of one side reach their limits."""
    exhausted: str
    """That side: "source" or "sink"."""

    @classmethod
    def of(cls, case: Case, baseline: Baseline, source: Terminal, sink: Terminal) -> "Shift":
        """Units rise by their headroom, and fall by their room above PMIN.

        Where one subsystem holds the other, the larger stands for the rest of itself.
        """
        system, rule = baseline.solution.system, solved_dispatch(baseline)
        rising, falling = _apart(_side(system, "source", source), _side(system, "sink", sink))
        rising, falling = _facing(system, rising, falling), _facing(system, falling, rising)
        is_free = ~static_units(case)[system.generators.rows]
        by_unit, rooms = np.zeros(len(is_free)), {}
        for name, side, room, sign in (
            ("source", rising, rule.headroom, 1),
            ("sink", falling, rule.footroom, -1),
        ):
            room = room * side.units * (is_free | system.references[system.generators.buses])
            total = room.sum() * (room.sum() > NEGLIGIBLE)
            by_unit += sign * room / (total or np.inf)
            is_bounded = side.units.any() and total < UNLIMITED / 2
            rooms[name] = float(total * case["baseMVA"]) if is_bounded else np.inf
        exhausted = min(rooms, key=rooms.__getitem__)
        by_bus = rising.buses.astype(np.float64) - falling.buses
        shift = cls(case, system, by_unit, by_bus, rooms[exhausted], exhausted)
        if shift.most_mw:
            shift._check_path()
        return shift

    @property
    def injections(self) -> Floats:
        return self.by_bus + sums(self.system.generators.buses, self.by_unit, self.system.size)

    def case_at(self, mw: float, near: AcSolution) -> Case:
        """A shallow copy, which starts from the voltages of ``near``."""
        case = with_voltages({**self.case, "gen": self.case["gen"].copy()}, near.voltages())
        case["gen"][self.system.generators.rows, PG] += mw * self.by_unit
        case["bus"][self.system.bus_rows, PD] -= mw * self.by_bus
        return case

    def _check_path(self) -> None:
        injections = self.injections
        if np.abs(sums(self.system.islands, injections)).max() > NEGLIGIBLE:
            raise InputError("the source and the sink are not in one island, so no power can pass")
        if np.abs(injections[~self.system.references]).max(initial=0.0) < NEGLIGIBLE:
            raise InputError(
                "the source and the sink are at one bus, or both at references, "
                "so the transfer changes no flow"
            )


def _side(system: System, name: str, terminal: Terminal) -> _Side:
    case, units = system.case, system.generators
    if isinstance(terminal, Subsystem):
        with errors_at(f"the {name}"):
            chosen = Part.of(case, terminal).units[units.rows]
        if not chosen.any():
            raise InputError(
                f"the {name} has no running unit; to move power at a bus, name the bus"
            )
        return _Side(np.zeros(system.size, dtype=bool), chosen)
    if not is_integer(terminal):
        raise InputError(f"the {name} must be a bus row or a Subsystem, not {terminal!r:.60}")
    with errors_at(f"the {name}"):
        check_row("bus", terminal, len(case["bus"]))
    if terminal not in system.bus_rows:
        raise InputError(f"the {name}, {describe_bus(case, terminal)}, is not energized")
    return _Side(system.bus_rows == terminal, np.zeros(len(units.rows), dtype=bool))


def _facing(system: System, side: _Side, other: _Side) -> _Side:
    """A side without its units in islands that the other is not in, unless that is all of them."""
    islands = system.islands[system.generators.buses]
    reached = np.concatenate([system.islands[other.buses], islands[other.units]])
    units = side.units & np.isin(islands, reached)
    return side._replace(units=units) if units.any() else side


def _apart(source: _Side, sink: _Side) -> tuple[_Side, _Side]:
    if (source.buses == sink.buses).all() and (source.units == sink.units).all():
        raise InputError("the source is the same as the sink, so there is nothing to transfer")
    if not (shared := source.units & sink.units).any():
        return source, sink
    if (shared == source.units).all():
        return source, sink._replace(units=sink.units & ~shared)
    if (shared == sink.units).all():
        return source._replace(units=source.units & ~shared), sink
    raise InputError(
        f"the source and the sink share {shared.sum():,} of their units; "
        "they must be apart, or one must hold the other"
    )
