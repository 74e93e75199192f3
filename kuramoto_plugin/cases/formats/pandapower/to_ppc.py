"""Reduce the dict of pandapower's ``to_ppc`` to what PYPOWER understands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS, TAP
from pypower.idx_bus import BS, GS

from kuramoto_plugin.cases.case import Case, bus_rows

# What one unit of each adds to the admittance at the from and the to end of its branch.
_END_SHUNTS = {"branch_g": (0.5, 0.5), "branch_g_asym": (0, 0.5), "branch_b_asym": (0, 0.5j)}
_LOST_KEYS = {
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
_OWN_KEYS = {"internal", *_END_SHUNTS, *_LOST_KEYS}
# pandapower keeps data of its own where PYPOWER would look for the results of a solve.
_INPUT_COLUMNS = {"bus": 13, "gen": 21, "branch": 13}
_LOST_COLUMNS = {
    "bus": ("voltage-dependent loads", (13, 14, 16, 17)),
    "branch": ("asymmetric or conducting branches", (21, 22, 23, 24, 25)),
}
_UNTRUSTED = (
    "pandapower's to_ppc and to_mpc can invent ratings and limits, drop DC lines and change "
    "set points; give the net itself, or its JSON file"
)


def is_from_pandapower(case: Mapping[str, Any]) -> bool:
    return not _OWN_KEYS.isdisjoint(case)


def without_extensions(ppc: Mapping[str, Any]) -> Case:
    plain = {key: value for key, value in ppc.items() if key not in _OWN_KEYS}
    for name, width in _INPUT_COLUMNS.items():
        if _is_numeric(ppc.get(name)) and ppc[name].ndim == 2:
            plain[name] = ppc[name][:, :width].real
    return plain


def absorb_extensions(ppc: Mapping[str, Any], case: Case) -> list[str]:
    """Add to ``case``, the checked rest of ``ppc``, what it can hold, and note what it cannot."""
    lost = [feature for key, feature in _LOST_KEYS.items() if _in_use(ppc.get(key))]
    for name, (feature, columns) in _LOST_COLUMNS.items():
        if _is_numeric(table := ppc[name]) and table.ndim == 2:
            present = [column for column in columns if column < table.shape[1]]
            # pandapower 2 keeps a branch's conductance as the imaginary part of its charging.
            if _in_use(table[:, present]) or _in_use(table.imag):
                lost.append(feature)
    for key, factors in _END_SHUNTS.items():
        if _in_use(ppc.get(key)):
            values = _for_listed_branches(ppc, ppc[key].ravel())
            if len(values) == len(case["branch"]) and np.isfinite(values).all():
                _add_end_shunts(case, np.outer(values, factors))
            else:
                lost.append("branch conductance")
    features = ", ".join(dict.fromkeys(lost))
    note = f"PYPOWER ignores these parts of pandapower's model, so results will differ: {features}"
    return [note] * bool(lost) + [_UNTRUSTED] * _was_converted(ppc)


def _was_converted(ppc: Mapping[str, Any]) -> bool:
    """A dict that only borrows pandapower's extra keys lacks the converter's bookkeeping."""
    return isinstance(internal := ppc.get("internal"), dict) and "ref_gens" in internal


def _for_listed_branches(ppc: Mapping[str, Any], values: Any) -> Any:
    """``to_ppc`` drops dead branches from its table, but not from the vectors beside it."""
    internal = ppc.get("internal")
    listed = internal.get("branch_is") if isinstance(internal, dict) else None
    if isinstance(listed, np.ndarray) and listed.size == values.size:
        return values[listed.ravel() != 0]
    return values


def _add_end_shunts(case: Case, admittances: Any) -> None:
    """Iron losses and the like become shunts at the buses, which gives the same voltages."""
    closed = case["branch"][:, BR_STATUS] > 0
    branch, shunts = case["branch"][closed], admittances[closed] * case["baseMVA"]
    shunts[:, 0] /= np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP]) ** 2
    rows = bus_rows(case, branch[:, [F_BUS, T_BUS]])
    np.add.at(case["bus"][:, GS], rows, shunts.real)
    np.add.at(case["bus"][:, BS], rows, shunts.imag)


def _is_numeric(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "iufc"


def _in_use(values: Any) -> bool:
    return _is_numeric(values) and bool(np.nan_to_num(values).any())
