"""What the controls of a case have done, and what a user should know of those that did not act."""

from dataclasses import dataclass

import numpy as np
from pypower.idx_brch import TAP
from pypower.idx_bus import PD
from pypower.idx_gen import VG

from kuramoto_plugin.cases import (
    Case,
    describe_generator,
    remote_plants,
    switched_shunts,
    tap_changers,
    varying_loads,
)
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.grid.controls.shunts import name_shunt
from kuramoto_plugin.grid.controls.taps import name_tap
from kuramoto_plugin.grid.settings import Settings

NOUNS = {
    "shunts": "switched shunts",
    "taps": "tap changers",
    "loads": "voltage-dependent loads",
    "remote": "plants with remote regulation",
}

# Each control's unit, and the decimals that are shown of it. A smaller change is no move.
_UNITS = {"shunts": ("MVAr", 1), "taps": ("p.u.", 5), "remote": ("p.u.", 4), "loads": ("MW", 1)}


@dataclass(frozen=True)
class Move:
    control: str
    device: str
    before: float
    after: float
    unit: str

    def __str__(self) -> str:
        before, after = (
            f"{value:z,.{_UNITS[self.control][1]}f}" for value in (self.before, self.after)
        )
        return f"{self.device}: from {before} to {after} {self.unit}"


def moves_between(before: Case, after: Case) -> list[Move]:
    """The devices that stand elsewhere in the solved case, kind by kind and largest move first."""
    shunts, loads = switched_shunts(before), varying_loads(before).buses
    branches, units = tap_changers(before).branches, range(len(before["gen"]))

    def listed(control: str, names: list[str], old: Floats, new: Floats) -> list[Move]:
        (unit, decimals), sizes = _UNITS[control], np.abs(new - old)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes.round(decimals))]
        return [Move(control, names[k], float(old[k]), float(new[k]), unit) for k in order]

    cases = before, after
    ratios = (
        np.where(case["branch"][branches, TAP], case["branch"][branches, TAP], 1.0)
        for case in cases
    )
    terminals = [f"the voltage of {describe_generator(before, row)}" for row in units]
    return [
        *listed(
            "shunts",
            [name_shunt(before, row) for row in shunts.buses],
            shunts.present,
            switched_shunts(after).present,
        ),
        *listed("taps", [name_tap(before, row) for row in branches], *ratios),
        *listed("remote", terminals, *(case["gen"][:, VG] for case in cases)),
        *listed(
            "loads",
            ["the loads that follow their voltage"],
            *(case["bus"][loads, PD].sum(keepdims=True) for case in cases),
        ),
    ]


def describe_idle_controls(case: Case, settings: Settings) -> str:
    """That the case has controls which the settings keep frozen, or nothing."""
    counts = _counts(case)
    idle = [f"{NOUNS[name]} ({counts[name]:,})" for name in counts if name not in settings.controls]
    if not idle:
        return ""
    return (
        f"The case's {', '.join(idle)} are frozen, and could change these voltages; "
        "--controls all lets them act."
    )


def describe_following(case: Case, settings: Settings) -> str:
    """Which of the case's controls act along a curve and which are held, if any is to act."""
    present = _counts(case) if settings.controls else {}
    following = [name for name in present if name in settings.controls and name != "taps"]
    groups = {
        "Following the curve": following,
        "Held where the base case has them": [name for name in present if name not in following],
    }
    return " ".join(
        f"{state}: {', '.join(map(NOUNS.__getitem__, names))}."
        for state, names in groups.items()
        if names
    )


def _counts(case: Case) -> dict[str, int]:
    """How many devices the case has of each control, if any."""
    counts = {
        "shunts": len(switched_shunts(case).rows),
        "taps": len(tap_changers(case).branches),
        "loads": len(varying_loads(case).buses),
        "remote": len(remote_plants(case).buses),
    }
    return {name: count for name, count in counts.items() if count}
