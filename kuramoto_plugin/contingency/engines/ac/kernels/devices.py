"""The data of the voltage controls, and where each lane's devices stand."""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.kernels.lanes import LANES
from kuramoto_plugin.core.kernels.vectors import Table, Unsigned

CONTROL = np.dtype(
    [
        # What the bus draws beyond its schedule, as a polynomial in its voltage's magnitude.
        *((name, np.complex128) for name in ("constant", "current", "admittance")),
        ("target", np.intp),  # the bus whose voltage it holds
        ("slot", np.intp),  # that of the target's column in the factors
        ("group", np.intp),  # the one that it is a member of, or −1
        ("held_by", np.intp),  # the group whose target it is, or −1
        ("share", np.float64),
        ("droop", np.float64),
    ],
    align=True,
)

STEPPER = np.dtype(
    [
        ("target", np.intp),
        *((name, np.float64) for name in ("low", "high")),  # the target's band
        ("locked_at", np.float64),  # as in ``Bands``
        ("bus", np.intp),  # a shunt's, or a transformer's tail
        ("branch", np.intp),  # −1 for a shunt
        ("direction", np.intp),
        *((name, np.intp) for name in ("initial", "count")),  # of its levels
        ("ladder", np.intp),  # where those start, in the susceptances or in the stamps
    ],
    align=True,
)

HAZARD = np.dtype([(name, np.intp) for name in ("branch", "twin", "bus", "witness")])
"""Losing this branch, or the control at this bus, changes which devices act or what they aim at.

The branch counts only with its twin, which is a parallel circuit or itself. A hazard matters only
while the witness is energized. −1 stands for none of each.
"""

_POSITION = np.dtype(
    [
        *((name, np.int32) for name in ("level", "direction", "reversals")),
        ("is_locked", np.bool_),
        ("last_breach", np.float64),
    ],
    align=True,
)


class Devices(NamedTuple):
    controls: Table
    """For each bus, or empty if only reactive limits act."""
    group_starts: Indices
    members: Indices
    steppers: Table
    """The shunts and then the taps, each by their target."""
    susceptances: Floats
    """Less the present one."""
    hazards: Table

    @classmethod
    def none(cls) -> "Devices":
        nobody = np.empty(0, dtype=np.intp)
        tables = np.empty(0, STEPPER), np.empty(0), np.empty(0, HAZARD)
        return cls(np.empty(0, CONTROL), np.zeros(1, dtype=np.intp), nobody, *tables)


class Positions(NamedTuple):
    steppers: Table
    """By stepper and lane."""
    susceptances: Floats
    """By bus and lane: what its banks have switched in."""
    tapped: Unsigned
    """For each branch, the lanes in which its tap has moved."""
    stamps: Indices
    """By branch and lane, where it has: the row of its stamp."""
    moved: Indices
    """The steppers that have just moved."""

    @classmethod
    def allocate(cls, devices: Devices, branches: int) -> "Positions":
        return cls(
            np.zeros((len(devices.steppers), LANES), dtype=_POSITION),
            np.zeros((len(devices.controls), LANES)),
            np.zeros(branches, dtype=np.uint32),
            np.empty((branches if len(devices.steppers) else 0, LANES), dtype=np.int32),
            np.empty(len(devices.steppers), dtype=np.intp),
        )
