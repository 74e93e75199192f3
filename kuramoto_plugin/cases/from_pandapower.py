"""Reduce the dict of pandapower's ``to_ppc`` to what PYPOWER understands."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kuramoto_plugin.cases.case import Case

_EXTRA_KEYS = {
    "branch_g": "branch conductance",
    "branch_g_asym": "asymmetric branches",
    "branch_b_asym": "asymmetric branches",
    "branch_r_asym": "asymmetric branches",
    "branch_x_asym": "asymmetric branches",
    "svc": "FACTS devices",
    "ssc": "FACTS devices",
    "tcsc": "FACTS devices",
    "vsc": "DC grids",
    "bus_dc": "DC grids",
    "branch_dc": "DC grids",
    "source_dc": "DC grids",
}
# pandapower keeps data of its own where PYPOWER would look for the results of a solve.
_INPUT_COLUMNS = {"bus": 13, "gen": 21, "branch": 13}
_EXTRA_COLUMNS = {
    "bus": ("voltage-dependent loads", (13, 14, 16, 17)),
    "branch": ("asymmetric or conducting branches", (21, 22, 23, 24, 25)),
}


def from_pandapower(case: Mapping[str, Any]) -> tuple[Mapping[str, Any], list[str]]:
    """``case`` without pandapower's extensions, and a note if any of them was in use.

    Any other case is returned as it is.
    """
    if "internal" not in case and _EXTRA_KEYS.keys().isdisjoint(case):
        return case, []
    lost = [feature for key, feature in _EXTRA_KEYS.items() if _in_use(case.get(key))]
    plain: Case = {k: v for k, v in case.items() if k != "internal" and k not in _EXTRA_KEYS}
    for name, width in _INPUT_COLUMNS.items():
        table = case.get(name)
        if not isinstance(table, np.ndarray) or table.ndim != 2 or table.dtype.kind not in "fc":
            continue
        feature, columns = _EXTRA_COLUMNS.get(name, ("", ()))
        if _in_use(table[:, [column for column in columns if column < table.shape[1]]]):
            lost.append(feature)
        if name == "branch" and _in_use(table.imag):  # version 2 makes the charging complex
            lost.append("branch conductance")
        plain[name] = table[:, :width].real
    features = ", ".join(dict.fromkeys(lost))
    note = f"PYPOWER ignores these parts of pandapower's model, so results will differ: {features}"
    return plain, [note] if lost else []


def _in_use(values: Any) -> bool:
    is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "iufc"
    return is_numeric and bool(np.nan_to_num(values).any())
