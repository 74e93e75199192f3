"""What a case knows of its generators beyond PYPOWER's table. Every key is optional.

| key | holds; for the tables, see ``row_data`` |
| --- | --- |
| ``gen_impedance`` | R and X of the machine, R, X and ratio of its step-up transformer; on MBASE |
| ``base_frequency`` | one number, in Hz |
| ``slack_weight`` | a unit's weight in a distributed slack |
| ``static_unit`` | 1 for a unit that cannot hold up an island |
| ``static_q_limits`` | the lowest and highest MVAr of a unit whose QG is scheduled |
| ``static_q_excess`` | the MVAr beyond their limits of the units that a bus has as negative load |
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pypower.idx_bus import QD
from pypower.idx_gen import QG, QMAX, QMIN

from kuramoto_plugin.cases.case import Case, describe_generator
from kuramoto_plugin.cases.row_data import RowData
from kuramoto_plugin.core.arrays import Complexes, Floats, Mask
from kuramoto_plugin.core.errors import InputError

IMPEDANCES = RowData("gen_impedance", "gen", {"ZR": 0, "ZX": 0, "RT": 0, "XT": 0, "GTAP": 1})
SLACK_WEIGHTS = RowData("slack_weight", "gen", {"weight": 0})
STATIC = RowData("static_unit", "gen", {"is static": 0})
STATIC_Q_LIMITS = RowData("static_q_limits", "gen", {"lowest": -np.inf, "highest": np.inf})
STATIC_Q_EXCESS = RowData("static_q_excess", "bus", {"MVAr": 0})


class MachineImpedances(NamedTuple):
    """The machines' impedances by generator row, on MBASE. A power flow uses none of them."""

    source: Complexes
    """What the machine's inner voltage stands behind, or 0 where the case does not say."""
    step_up: Complexes
    """Of a transformer between the machine and its bus that is no branch of the case, or 0."""
    step_up_ratio: Floats
    """That transformer's ratio, which stands at the bus."""


def machine_impedances(case: Mapping[str, Any]) -> MachineImpedances:
    zr, zx, rt, xt, ratio = np.nan_to_num(IMPEDANCES.read(case)).T
    return MachineImpedances(zr + 1j * zx, rt + 1j * xt, np.where(ratio > 0, ratio, 1.0))


def base_frequency(case: Mapping[str, Any]) -> float | None:
    """The system's frequency in Hz, or None if the case does not say."""
    if case.get("base_frequency") is None:
        return None
    value = np.asarray(case["base_frequency"])
    if value.size != 1 or value.dtype.kind not in "iuf" or not 0 < value.item() < np.inf:
        raise InputError("base_frequency must be one positive number, in Hz")
    return float(value.item())


def slack_weights(case: Mapping[str, Any]) -> Floats | None:
    """What a distributed slack is shared by, for each generator, or None if the case does not say.

    They need not sum to 1, and an external grid has one although its PMAX is infinite.
    """
    weights = SLACK_WEIGHTS.read(case)[:, 0]
    if (is_bad := ~((weights >= 0) & (weights < np.inf))).any():
        row = int(is_bad.argmax())
        raise InputError(
            f"{describe_generator(case, row)} has slack_weight {weights[row]:g}, "
            "which must be finite and not negative"
        )
    return weights if weights.any() else None


def static_units(case: Mapping[str, Any]) -> Mask:
    """For each generator, whether it needs a live grid and so cannot hold up an island.

    Those are static generators, and the rows that stand in for converters, FACTS and equivalents.
    """
    return STATIC.read(case)[:, 0] > 0


def within_static_limits(case: Case) -> Case:
    """The case in which no static generator gives more MVAr than it can, for reactive limits.

    It is ``case`` itself if none does, and otherwise a shallow copy.
    """
    excess, scheduled = STATIC_Q_EXCESS.read(case)[:, 0], case["gen"][:, QG]
    lowest, highest = STATIC_Q_LIMITS.read(case).T
    is_beyond = (scheduled < lowest) | (scheduled > highest)
    if not (excess.any() or is_beyond.any()):
        return case
    limited = case | {"bus": case["bus"].copy(), "gen": case["gen"].copy()}
    limited["bus"][:, QD] += excess
    limited.pop(STATIC_Q_EXCESS.key, None)
    for column in (QG, QMIN, QMAX):
        limited["gen"][is_beyond, column] = np.clip(scheduled, lowest, highest)[is_beyond]
    return limited
