"""What a case knows of its generators beyond PYPOWER's table. Every key is optional.

| key | columns after the bus (see ``row_data``) |
| --- | --- |
| ``gen_impedance`` | R and X of the machine, R, X and ratio of its step-up transformer; on MBASE |
| ``base_frequency`` | one number, in Hz |
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.cases.row_data import RowData
from kuramoto_plugin.core.arrays import Complexes, Floats
from kuramoto_plugin.core.errors import InputError

IMPEDANCES = RowData("gen_impedance", "gen", {"ZR": 0, "ZX": 0, "RT": 0, "XT": 0, "GTAP": 1})


class MachineImpedances(NamedTuple):
    """By generator row, in per unit on its MBASE. A power flow uses none of them."""

    source: Complexes
    """What the machine's inner voltage stands behind, or 0 where the case does not say."""
    step_up: Complexes
    """Of a transformer between the machine and its bus that is no branch of the case, or 0."""
    step_up_ratio: Floats
    """That transformer's ratio, which stands at the bus."""


def machine_impedances(case: Mapping[str, Any]) -> MachineImpedances:
    zr, zx, rt, xt, ratio = IMPEDANCES.read(case).T
    return MachineImpedances(zr + 1j * zx, rt + 1j * xt, np.where(ratio > 0, ratio, 1.0))


def base_frequency(case: Mapping[str, Any]) -> float | None:
    """In Hz, or None if the case does not say."""
    if case.get("base_frequency") is None:
        return None
    value = np.asarray(case["base_frequency"])
    if value.size != 1 or value.dtype.kind not in "iuf" or not 0 < value.item() < np.inf:
        raise InputError("base_frequency must be one positive number, in Hz")
    return float(value.item())
