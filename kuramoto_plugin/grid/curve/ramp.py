"""A grid whose injections move along a line: base + (f − 1)(target − base)."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pypower.idx_bus import BS, BUS_I, BUS_TYPE, GS, PD, QD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, QG, QMAX, QMIN, VG

from kuramoto_plugin.cases import (
    Case,
    describe_branch,
    describe_bus,
    describe_generator,
    varying_loads,
)
from kuramoto_plugin.core.arrays import Complexes
from kuramoto_plugin.core.engine_choice import EngineChoice, forced_engine
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.controls.loads import ZipLoads, loads_of
from kuramoto_plugin.grid.controls.loop import Controls, Point
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.controls.solving import acts_only_on_limits
from kuramoto_plugin.grid.controls.taps import TapChangers
from kuramoto_plugin.grid.equations.regulation import VaryingLoads
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.settings import Settings

if TYPE_CHECKING:
    from kuramoto_plugin.grid.curve.compiled_jacobian import Kernels

_NETWORK = {
    "bus": {"BUS_I": BUS_I, "BUS_TYPE": BUS_TYPE, "GS": GS, "BS": BS},
    "gen": {"GEN_BUS": GEN_BUS, "GEN_STATUS": GEN_STATUS, "VG": VG},
    "branch": {
        "F_BUS": F_BUS,
        "T_BUS": T_BUS,
        "BR_STATUS": BR_STATUS,
        "BR_R": BR_R,
        "BR_X": BR_X,
        "BR_B": BR_B,
        "TAP": TAP,
        "SHIFT": SHIFT,
    },
}
_DESCRIBE = {"bus": describe_bus, "gen": describe_generator, "branch": describe_branch}
# Numbers that went through a file with fewer digits are still the same.
_SAME = 1e-7

_CURVES = EngineChoice(
    "kuramoto_plugin.grid.curve.kernels.series.expand",
    compiling_seconds=1.0,
    notice="Compiling the kernels for the AC limit of large grids. "
    "This takes some seconds, once on a machine.",
)
# From this many buses the kernels are faster, and from the next one curve repays their loading.
_LARGE, _VERY_LARGE = 1_000, 10_000
# Between those a curve is charged so little that a command's two do not wait for the kernels.
_SECONDS_A_CURVE = 0.5


@dataclass(frozen=True)
class Ramp:
    """The line along which a grid's injections move, as a function of one factor."""

    system: System
    """The grid at factor 1, prepared for the controls."""
    direction: Complexes
    """What each bus's injection gains as the factor grows by 1."""
    load_mw: float
    """What the load gains."""
    controls: Controls
    """The controls that follow the curve. Tap changers stay where they are."""
    proportional: bool
    """All load and generation grow by the factor."""
    growth: VaryingLoads | None = None
    """What the varying loads gain."""
    kernels: "Kernels | None" = None
    """They factor the Jacobians, if they are given."""

    @classmethod
    def of(cls, system: System, controls: Controls, target: Case | None = None) -> "Ramp":
        """Towards a ``target`` with the same rows, or with every PD, QD and PG in proportion."""
        bus, gen, units = system.case["bus"], system.case["gen"], system.generators
        loads, outputs = bus[:, [PD, QD]], gen[:, [PG, QG]] * [1, 0]
        if target is not None:
            loads = target["bus"][:, [PD, QD]] - loads
            outputs = target["gen"][:, [PG, QG]] - gen[:, [PG, QG]]
        outputs = outputs[units.rows]
        outputs[system.regulated[units.buses], 1] = 0.0  # a result of the power flow, not an input
        direction = -loads[system.bus_rows] @ [1, 1j]
        np.add.at(direction, units.buses, outputs @ [1, 1j])
        load_mw = float(loads[system.bus_rows, 0].sum())
        direction, controls, growth = (
            direction / system.case["baseMVA"],
            controls.without(TapChangers),
            None,
        )
        if zip_loads := controls.find(ZipLoads):
            own = zip_loads.loads
            growth = own if target is None else loads_of(target, system).plus(own, -1.0)
        return cls(controls.prepared(system), direction, load_mw, controls, target is None, growth)

    @property
    def is_plain(self) -> bool:
        """Are reactive limits the only control? The series then tells exactly where each binds."""
        return acts_only_on_limits(self.controls)

    @property
    def limits(self) -> ReactiveLimits | None:
        return self.controls.find(ReactiveLimits)

    def with_kernels(self) -> "Ramp":
        """The same ramp for one curve, with the kernels if they are worth the wait."""
        size = self.system.size
        if self.system.slack != "reference" or not self.is_plain:
            return self
        if size < _LARGE and not forced_engine():
            return self
        if not _CURVES.prefers_compiled(_SECONDS_A_CURVE if size < _VERY_LARGE else np.inf):
            return self
        _CURVES.announce_loading()
        from kuramoto_plugin.grid.curve.compiled_jacobian import Kernels  # numba is slow to import

        return replace(self, kernels=Kernels(self.system))

    def injections(self, factor: float) -> Complexes:
        return self.system.injections + (factor - 1) * self.direction

    def at(self, factor: float) -> System:
        """The system at a factor, before its controls are applied."""
        system = self.system.changed(injections=self.injections(factor))
        if self.growth and system.varying:
            return system.changed(varying=system.varying.plus(self.growth, factor - 1))
        return system

    def direction_at(self, state: State) -> Complexes:
        """What the injections gain at these voltages, as the factor grows by 1."""
        return self.direction - self.growth.at(state.magnitudes) if self.growth else self.direction

    def system_of(self, point: Point) -> System:
        return self.controls.applied(self.at(point.factor), point)


def check_target(case: Case, target: Case, settings: Settings) -> Case:
    """Refuse a target that differs from the case in its network, or in nothing else."""
    if target["baseMVA"] != case["baseMVA"]:
        raise _another_network(f"its baseMVA is {target['baseMVA']:g}, not {case['baseMVA']:g}")
    limits = {"QMAX": QMAX, "QMIN": QMIN} if settings.q_limits else {}
    for table, columns in (_NETWORK | {"gen": _NETWORK["gen"] | limits}).items():
        if len(target[table]) != len(case[table]):
            counts = len(target[table]), len(case[table])
            raise _another_network("its {} table has {} rows, not {}".format(table, *counts))
        for name, column in columns.items():
            ours, theirs = case[table][:, column], target[table][:, column]
            tolerance = 0.0 if "BUS" in name else _SAME
            if len(rows := np.flatnonzero(~np.isclose(theirs, ours, tolerance, 0, equal_nan=True))):
                place, row = _DESCRIBE[table](case, rows[0]), rows[0]
                raise _another_network(
                    f"{name} of {place} is {theirs[row]:.10g}, not {ours[row]:.10g}"
                )
    if "loads" in settings.controls and not np.array_equal(
        varying_loads(case).buses, varying_loads(target).buses
    ):
        raise _another_network("its loads vary with the voltage at other buses")
    if not Ramp.of(System.of(case), Controls(), target).direction.any():
        raise InputError(
            "the target is equal to the case in PD, QD, PG and scheduled QG at every energized "
            "bus, so it gives no direction"
        )
    return target


def _another_network(difference: str) -> InputError:
    return InputError(f"the target must have the case's network, but {difference}")
