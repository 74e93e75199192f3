"""Solve a system with its controls acting."""

from dataclasses import replace
from functools import partial

from kuramoto_plugin.grid.controls.loads import ZipLoads
from kuramoto_plugin.grid.controls.loop import Control, Controls, Outcome, Point, Regulation
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.controls.remote import RemoteRegulation
from kuramoto_plugin.grid.controls.shunts import ContinuousShunts, DiscreteShunts
from kuramoto_plugin.grid.controls.steps import Bands
from kuramoto_plugin.grid.controls.taps import TapChangers
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.solvers.operating_point import nearby_solution, operating_point
from kuramoto_plugin.grid.solvers.sweeps import Sweeps

_RETREATS = 3


def controls_of(system: System, settings: Settings) -> Controls:
    """The controls that the settings let act, in the order in which they do."""
    acting, bands = settings.controls, Bands(system)
    members: list[Control] = [ZipLoads(system)] if "loads" in acting else []
    if "remote" in acting:
        members.append(RemoteRegulation(system))
    with_plants = Controls(tuple(members)).prepared(system)
    if settings.q_limits:
        members.append(ReactiveLimits.of(system))
    if "shunts" in acting:
        members += ContinuousShunts(with_plants), DiscreteShunts(system, bands)
    if "taps" in acting:
        members.append(TapChangers(system, bands))
    frozen = tuple(device for control in members for device in control.frozen)
    return Controls(tuple(filter(len, members)), frozen)


def solve_from(
    system: System,
    controls: Controls,
    start: Point,
    sweeps: Sweeps | None = None,
    is_solved: bool = False,
) -> Regulation:
    """Solve the prepared ``system`` from a nearby point, unless it ``is_solved``, and regulate."""
    system_of = partial(controls.applied, system)

    def solve(near: Point) -> Point | None:
        state = nearby_solution(sweeps, system_of(near), near.state)
        return replace(near, state=state) if state else None

    if not (first := start if is_solved else solve(start)):
        return Regulation(Outcome.NO_SOLUTION, start)
    return controls.regulate(first, system_of, solve, _RETREATS)


def direct_solution(system: System, controls: Controls, factor: float = 1.0) -> Point | None:
    """The operating point of a prepared system, if it is found without a start or a curve."""
    sweeps = Sweeps(
        NodeMap(system if system.is_plain else system.changed(varying=None, groups=None))
    )
    state, found = operating_point(sweeps)
    start, is_frozen = controls.start(state, factor), acts_only_on_limits(controls)
    if is_frozen and not found:
        return None
    return solve_from(system, controls, start, sweeps, is_solved=is_frozen).solution


def acts_only_on_limits(controls: Controls) -> bool:
    """Is the solution without controls also their first, before any of them has moved?"""
    return not controls.without(ReactiveLimits)
