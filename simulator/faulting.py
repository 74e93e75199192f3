"""``transient``, ``clearing_time`` and ``stability``: do the machines stay in synchronism?"""

import cmath
import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Complex
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from kuramoto_plugin.contingency.inputs.listing import OutagesLike, check_outage
from kuramoto_plugin.contingency.inputs.outages import Outage, OutageList
from kuramoto_plugin.contingency.running.executors import (
    check_executor,
    check_threads,
    solve_chunks,
)
from kuramoto_plugin.core.checks import is_integer
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.grid.settings import ControlsLike, Settings, Slack
from kuramoto_plugin.host.case_input import CaseLike, open_grid
from kuramoto_plugin.host.manager import check_plugins, hooks
from kuramoto_plugin.host.studies import Progress, list_outages
from kuramoto_plugin.lists.stale import Stale

from .availability import require_jax
from .dynamics.events import is_finite_number
from .transients.base_case import Loss, check_simulated
from .transients.dynamic_grid import DynamicGrid, Dynamics
from .transients.measures import Ending, Horizon, damping_ratios
from .transients.network import Disturbance
from .transients.results import StabilityTable, Trajectories
from .transients.study import LONGEST_FAULT, Entry, Study, clearing_times
from .validation.defaults import CLEARING, FAULT_IMPEDANCE, T_END

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OutageLike: TypeAlias = int | Sequence[int] | Outage | None

_BOLTED = 1e-8j
_LONGEST_RUN = 600.0


@dataclass(frozen=True, repr=False)
class Fault(Result):
    """A three-phase fault at a bus row, from time 0 until ``clearing`` seconds.

    ``impedance`` is to ground, in per unit on the case's base.
    """

    bus: int
    clearing: float = CLEARING
    impedance: complex = FAULT_IMPEDANCE

    def __post_init__(self) -> None:
        if not is_integer(self.bus) or self.bus < 0:
            raise InputError(f"a fault's bus must be a row of the bus table, not {self.bus!r:.60}")
        given: Any = self.impedance
        is_number = isinstance(given, Complex) and not isinstance(given, bool)
        value = complex(given) if is_number else complex(math.nan)
        if not cmath.isfinite(value) or min(value.real, value.imag) < 0:
            raise InputError(f"impedance must be R + jX, with neither negative, not {given!r:.60}")
        object.__setattr__(self, "bus", int(self.bus))
        object.__setattr__(self, "clearing", _check_clearing(self.clearing))
        object.__setattr__(self, "impedance", value)

    def to_dict(self) -> dict[str, Any]:
        parts = {"real": self.impedance.real, "imag": self.impedance.imag}
        return vars(self) | {"impedance": parts}


class TransientRun(Trajectories):
    """One disturbance in time."""

    def figure(self) -> "Figure":
        """Rotor angles, frequencies and voltages, on a figure that needs no pyplot."""
        from .presentation.machine_plots import overview

        return overview(self)


def transient(
    case: CaseLike,
    dynamics: Dynamics,
    outage: OutageLike = None,
    *,
    fault: Fault | None = None,
    t_end: float = T_END,
    max_spread: float | None = None,
    slack: Slack = "reference",
    q_limits: bool = False,
    controls: ControlsLike = None,
    nominal_frequency: float | None = None,
    plugins: Iterable[object] = (),
) -> TransientRun:
    """Follow the machines from the AC solution through a fault and an outage.

    ``dynamics`` is the path of a ``.dyr`` file, or None for an estimate with typical machines. The
    outage happens as the fault clears, or without one at time 0. Synchronism is lost, and the run
    ends, once two rotors of one island have moved a full turn against each other or are more than
    ``max_spread`` radians apart. ``nominal_frequency`` is by default the case's, or else 60 Hz.
    ``slack``, ``q_limits`` and ``controls`` shape the AC solution, and do not act in the run.
    """
    if not (fault is None or isinstance(fault, Fault)):
        raise InputError(f"fault must be a simulator.Fault, not {fault!r:.60}")
    horizon = check_horizon(t_end, max_spread, fault.clearing if fault else 0.0)
    opened = open_grid(case, Settings.of(slack, q_limits, controls), plugins)
    return run_once(DynamicGrid(opened, dynamics, nominal_frequency), outage, fault, horizon)


def clearing_time(
    case: CaseLike,
    dynamics: Dynamics,
    outage: OutageLike,
    bus: int,
    *,
    t_end: float = T_END,
    max_spread: float | None = None,
    slack: Slack = "reference",
    q_limits: bool = False,
    controls: ControlsLike = None,
    nominal_frequency: float | None = None,
    plugins: Iterable[object] = (),
) -> float:
    """The longest fault at a bus row, in seconds, after which the machines stay in synchronism.

    It is 0 if the outage alone loses synchronism, and ``inf`` if a fault of one second does not.
    """
    fault, horizon = Fault(bus), check_horizon(t_end, max_spread, searches=True)
    opened = open_grid(case, Settings.of(slack, q_limits, controls), plugins)
    grid = DynamicGrid(opened, dynamics, nominal_frequency)
    (seconds,) = clearing_times(grid, [_disturbance(grid, outage, fault)[0]], horizon)
    if math.isnan(seconds):
        raise SolveError("the solver failed in a run of the search, so the time is not known")
    return seconds


def stability(
    case: CaseLike,
    dynamics: Dynamics,
    outages: OutagesLike | None = None,
    *,
    clearing: float = CLEARING,
    clearing_times: bool = False,
    t_end: float = T_END,
    max_spread: float | None = None,
    slack: Slack = "reference",
    q_limits: bool = False,
    controls: ControlsLike = None,
    nominal_frequency: float | None = None,
    skip_unknown: bool = False,
    executor: Any = None,
    threads: int | None = None,
    progress: Progress | None = None,
    plugins: Iterable[object] = (),
) -> StabilityTable:
    """Run each outage, by default that of each branch, with a fault at each of its buses.

    An entry is the worst of those runs. A ``clearing`` of 0 is no fault. ``clearing_times`` adds
    the search of ``clearing_time``, which takes about ten times as long. ``skip_unknown``,
    ``executor``, ``threads`` and ``progress`` are as for ``kp.contingencies``.
    """
    check_executor(executor)
    threads = check_threads(threads, in_process=executor is None)
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function of two counts, not {progress!r:.60}")
    clearing, plugins = _check_clearing(clearing), check_plugins(plugins)
    horizon = check_horizon(t_end, max_spread, clearing, bool(clearing_times))
    opened = open_grid(case, Settings.of(slack, q_limits, controls), plugins)
    listed = list_outages(opened.case, outages, hooks(plugins), stale := Stale(skip_unknown))
    if isinstance(listed, OutageList) and listed.changes is not None:
        for index, outage in enumerate(listed):
            check_simulated(outage, f"outage {index + 1} of the list")
    grid = DynamicGrid(opened, dynamics, nominal_frequency)
    study = Study(grid, listed, clearing, bool(clearing_times), horizon)
    table, skipped = run_study(study, executor, threads, progress), tuple(stale.entries)
    notes = (*table.notes, *(f"Skipped: {entry}." for entry in skipped))
    return replace(table, notes=notes, _skipped=skipped)


def run_study(
    study: Study, executor: Any, threads: int, progress: Progress | None
) -> StabilityTable:
    entries: list[Entry] = []
    with closing(solve_chunks(study, study.chunks(threads), executor, threads)) as solved:
        for found in solved:
            entries += found
            if progress:
                progress(len(entries), len(study.outages))
    return _table(study, entries)


def check_horizon(
    t_end: float, max_spread: float | None, clearing: float = 0.0, searches: bool = False
) -> Horizon:
    if not (is_finite_number(t_end) and 0 < t_end <= _LONGEST_RUN):
        limit = f"above 0 and at most {_LONGEST_RUN:g} seconds"
        raise InputError(f"t_end (--t-end) must be {limit}, not {t_end!r:.60}")
    if clearing >= t_end:
        raise InputError(f"the fault clears at {clearing:g} s, but the run ends at {t_end:g} s")
    if searches and t_end <= LONGEST_FAULT:
        raise InputError(
            f"the search for a clearing time tries faults of up to {LONGEST_FAULT:g} s, "
            f"so t_end (--t-end) must be longer than that, not {t_end:g}"
        )
    if max_spread is None:
        return Horizon(float(t_end), math.inf)
    if not (is_finite_number(max_spread) and 0 < max_spread <= 4 * math.pi):
        hint = "; 180° is math.pi" if is_finite_number(max_spread) and max_spread > 0 else ""
        raise InputError(f"max_spread must be in (0, 4π] radians, not {max_spread!r:.60}{hint}")
    return Horizon(float(t_end), float(max_spread))


def run_once(
    grid: DynamicGrid, outage: OutageLike, fault: Fault | None, horizon: Horizon
) -> TransientRun:
    disturbance, loss = _disturbance(grid, outage, fault)
    require_jax()
    from .transients.single_run import integrate  # only this needs JAX

    equations, case = grid.equations, grid.case
    path, found = integrate(equations, grid.network, disturbance, horizon)
    angles, hertz = np.full((2, len(path.t), len(case["gen"])), np.nan)
    gone = np.where(path.islands < 0, np.nan, 0.0)
    angles[:, grid.machine_rows] = path.angles + gone
    hertz[:, grid.machine_rows] = equations.nominal_frequency * (1 + path.speeds) + gone
    voltages = np.full((len(path.t), len(case["bus"])), complex(np.nan, np.nan))
    voltages[:, grid.base.bus_rows] = path.voltages
    voltages[np.ix_(path.t > disturbance.clearing, grid.base.bus_rows[loss.buses])] = 0.0
    inertias = np.zeros(len(case["gen"]))
    inertias[grid.machine_rows] = equations.inertias
    return TransientRun(
        **_of_machines(grid),
        stable=found.ending is Ending.STABLE,
        peak_spread=found.peak_spread,
        nadir=grid.nadir(found),
        damping_ratio=float(damping_ratios([found], equations.inertias)[0]),
        slipping=grid.slipping_rows(found),
        reason=grid.reason(found, loss, horizon),
        t=path.t,
        rotor_angles=angles,
        frequency=hertz,
        voltages=voltages,
        _inertias=inertias,
    )


def _check_clearing(clearing: float) -> float:
    if not is_finite_number(clearing) or clearing < 0:
        raise InputError(f"clearing (--clearing) must be 0 or more seconds, not {clearing!r:.60}")
    return float(clearing)


def _disturbance(
    grid: DynamicGrid, outage: OutageLike, fault: Fault | None
) -> tuple[Disturbance, Loss]:
    base, network = grid.base, grid.network
    checked = Outage() if outage is None else check_outage(grid.case, outage)
    check_simulated(checked)
    (loss,) = base.losses([checked])
    if fault is None:
        return Disturbance(network.intact, 0.0, network.after(loss)), loss
    during = network.faulted(base.bus(fault.bus), max(fault.impedance, _BOLTED, key=abs))
    return Disturbance(during, fault.clearing, network.after(loss)), loss


def _of_machines(grid: DynamicGrid) -> dict[str, Any]:
    return {
        "approximated_mw": grid.approximated_mw,
        "estimate": grid.is_estimate,
        "notes": grid.notes,
        "_remarks": grid.remarks,
        "_least_frequency": grid.least_frequency,
        "_case": grid.case,
    }


def _table(study: Study, entries: list[Entry]) -> StabilityTable:
    def column(values: Iterable[Any], dtype: Any = np.float64) -> Any:
        return np.fromiter(values, dtype, len(entries))

    grid, index = study.grid, np.arange(len(entries))
    found = [entry.findings for entry in entries]
    return StabilityTable(
        **_of_machines(grid),
        outages=study.outages.take(index),
        index=index,
        fault_bus=column((entry.fault_bus for entry in entries), np.intp),
        stable=column((run.ending is Ending.STABLE for run in found), bool),
        failed=column((run.ending is Ending.FAILED for run in found), bool),
        clearing_time=column(entry.clearing_time for entry in entries),
        peak_spread=column(run.peak_spread for run in found),
        nadir=column(map(grid.nadir, found)),
        damping_ratio=column(entry.damping_ratio for entry in entries),
        end_time=column(run.end_time for run in found),
        slipping=column(map(grid.slipping_rows, found), object),
        reason=column((entry.reason for entry in entries), object),
        lost_mw=column(entry.lost_mw for entry in entries),
        lost_generation_mw=column(entry.lost_generation_mw for entry in entries),
    )
