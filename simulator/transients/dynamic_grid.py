"""A solved case with its machines, ready for any number of runs."""

import os
import threading
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from kuramoto_plugin.cases import base_frequency, describe_generator
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import degrees, listing
from kuramoto_plugin.files.warning import warn_about
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.wording import megawatts

from ..validation.defaults import NOMINAL_FREQUENCY
from ..validation.machines import check_positive
from .base_case import BaseCase, Loss
from .equations import Equations
from .fleet import Fleet
from .measures import Ending, Findings, Horizon
from .network import Network

if TYPE_CHECKING:
    from .lanes.engine import Engine

Dynamics: TypeAlias = str | os.PathLike[str] | None
"""The path of a ``.dyr`` file, or None for typical classical machines."""

# Grid codes let units trip this far below the nominal frequency: 57 Hz, or 47.5 Hz.
_DEEP_FALL = 0.05

_building = threading.Lock()


class DynamicGrid:
    def __init__(self, grid: Grid, dynamics: Dynamics, nominal_frequency: float | None) -> None:
        if not (dynamics is None or isinstance(dynamics, str | os.PathLike)):
            raise InputError(f"dynamics must be a .dyr file's path or None, not {dynamics!r:.60}")
        if nominal_frequency is not None:
            nominal_frequency = check_positive("nominal_frequency", nominal_frequency, "Hz")
        base = BaseCase(grid)
        fleet = Fleet.typical(base) if dynamics is None else Fleet.read(base, Path(dynamics))
        self.base, self.case = base, base.case
        stated = nominal_frequency or base_frequency(base.case)
        self.equations = Equations.of(fleet, stated or NOMINAL_FREQUENCY)
        self.network = Network(base, self.equations)
        self.machine_rows = base.unit_rows[self.equations.units]
        self.approximated_mw, self.is_estimate = fleet.approximated_mw, fleet.is_estimate

        stranded = [f"{base.stranded} Only the rest of the grid is run."] * bool(base.stranded)
        assumed = [f"The case states no frequency, so it is {NOMINAL_FREQUENCY:g} Hz."] * (
            not stated
        )
        self.remarks = (*fleet.remarks, *assumed)
        self.notes = (*fleet.warnings, *stranded, *self.remarks)
        for source, warnings in ((dynamics, fleet.warnings), ("the case", stranded)):
            for warning in warnings:
                warn_about(str(source), warning)

    def __getstate__(self) -> dict[str, Any]:
        return {name: one for name, one in vars(self).items() if name not in ("_engine", "name")}

    @property
    def engine(self) -> "Engine":
        """It is built once in each process that needs it."""
        with _building:
            return self._engine

    @cached_property
    def _engine(self) -> "Engine":
        from .lanes.engine import Engine  # a single run needs no LLVM

        return Engine(self.equations, self.network)

    @cached_property
    def name(self) -> Any:
        """What a generator row is called."""
        return cache(partial(describe_generator, self.case))

    def nadir(self, found: Findings) -> float:
        return self.equations.nominal_frequency * (1 + found.lowest_speed)

    @property
    def least_frequency(self) -> float:
        """Below it, relays would have ended a run. Typical machines have no governor to hold it."""
        return 0.0 if self.is_estimate else self.equations.nominal_frequency * (1 - _DEEP_FALL)

    def slipping_rows(self, found: Findings) -> Indices:
        return self.machine_rows[np.array(found.slipping, dtype=np.intp)]

    def reason(self, found: Findings, loss: Loss, horizon: Horizon) -> str:
        moment, rows = f"{found.end_time:.2f} s", self.slipping_rows(found)
        units = listing(("", ""), rows, self.name).strip() if len(rows) else ""
        match found.ending:
            case Ending.STABLE:
                text = f"The machines stay in synchronism for {horizon.t_end:g} s."
                if (nadir := self.nadir(found)) < self.least_frequency:
                    text += f" But the frequency falls to {nadir:.2f} Hz, where relays trip them."
            case Ending.SLIPPED:
                verb = "slips" if len(rows) == 1 else "slip"
                text = f"Synchronism is lost at {moment}: {units} {verb} against the rest."
            case Ending.SPREAD:
                text = f"Synchronism is lost at {moment}: the rotors spread past "
                text += f"{degrees(horizon.max_spread)}" + f", as they part at {units}" * bool(
                    units
                )
                text += "."
            case Ending.FAILED:
                text = f"The solver failed at {moment}, so nothing is known beyond that."
            case Ending.NO_MACHINE:
                text = "The outage leaves no machine running."
        if len(loss.buses):
            amounts = f"{megawatts(loss.load_mw)} of load and {megawatts(loss.generation_mw)}"
            text += f" The outage cuts off {amounts} of generation, which leave the run."
        return text + " This is an estimate, with typical machines." * self.is_estimate
