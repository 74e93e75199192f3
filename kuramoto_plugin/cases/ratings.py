"""What a case knows of its limits beyond PYPOWER's tables. Every key is optional.

| key | holds; for the tables, see ``row_data`` |
| --- | --- |
| ``rated_by_current`` | true if the ratings of all branches are currents |
| ``branch_rated_by_current`` | otherwise, 1 for each branch whose ratings are |
| ``emergency_voltage`` | a bus's lowest and highest voltage after an outage, or NaN for its usual |
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pypower.idx_bus import VMAX, VMIN

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.row_data import RowData
from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.errors import InputError

EMERGENCY_VOLTAGES = RowData("emergency_voltage", "bus", {"EVLO": np.nan, "EVHI": np.nan})
_BY_CURRENT = RowData("branch_rated_by_current", "branch", {"is current": 0})


def rated_by_current(case: Mapping[str, Any]) -> Mask:
    """For each branch, whether its ratings are currents, given as their MVA at 1 p.u."""
    for_all = np.asarray(case.get("rated_by_current") is not None and case["rated_by_current"])
    if for_all.size != 1 or for_all.dtype.kind not in "biuf":
        raise InputError("rated_by_current must be true or false")
    return (_BY_CURRENT.read(case)[:, 0] > 0) | bool(for_all.item())


def set_rated_by_current(case: Case, is_current: Mask) -> None:
    if len(is_current) and is_current.all():
        case["rated_by_current"] = True
    else:
        _BY_CURRENT.write(case, is_current)


def emergency_voltage_limits(case: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """Each bus's lowest and highest voltage under an emergency rating: by default VMIN and VMAX."""
    own = EMERGENCY_VOLTAGES.read(case)
    lowest, highest = np.where(np.isnan(own), case["bus"][:, [VMIN, VMAX]], own).T
    return lowest, highest
