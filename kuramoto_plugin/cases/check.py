"""Turn anything that passes for a case into one that PYPOWER solves as it is written."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.pandapower import to_ppc
from kuramoto_plugin.cases.formats.pandapower.model import is_net
from kuramoto_plugin.cases.formats.pandapower.network import case_of_net
from kuramoto_plugin.cases.ignored import set_aside_ignored
from kuramoto_plugin.cases.rules import enforce_rules
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.files.warning import warn_about

# For each table: the columns that a power flow needs, and defaults for the rest of version 2.
_LAYOUT: dict[str, tuple[int, tuple[float, ...]]] = {
    "bus": (9, (0, 1, 1.1, 0.9)),  # BASE_KV, ZONE, VMAX, VMIN
    "gen": (8, (np.inf, *[0] * 12)),  # PMAX, PMIN, capability curve, ramps, APF
    "branch": (11, (-360, 360)),  # ANGMIN, ANGMAX
}
_OPTIONAL_TABLES = ("gencost", "areas", "dcline")

# What a solve leaves behind. It would describe the wrong solution after the next one.
_SOLVE_KEYS = {"order", "et", "success", "iterations", "screening", "findings"}
_OPF_KEYS = {"om", "raw", "x", "f", "mu", "var", "lin", "nln", "cost", "g", "dg", "df", "d2f"}


def check_case(case: Mapping[str, Any], source: str = "the case", warn: bool = True) -> Case:
    """An independent, checked copy of ``case`` in PYPOWER's version 2 format.

    It may also be a pandapower net. The tables become float arrays of at least the standard width,
    and keep their result columns. Other keys are kept, except the bookkeeping of an earlier solve.
    Checking the result again changes nothing. Messages begin with ``source``. Islands and missing
    references are not faults of the input, and pass.
    """
    if not isinstance(case, Mapping):
        raise InputError(
            f"{source} must be a PYPOWER dict or a pandapower net, not {type(case).__name__}"
        )
    notes: list[str] = []
    with errors_at(source):
        if is_net(case):
            case, notes = case_of_net(case)
        is_extended = to_ppc.is_from_pandapower(case)
        checked = _normalized(to_ppc.without_extensions(case) if is_extended else case)
        enforce_rules(checked)
    notes += to_ppc.absorb_extensions(case, checked) if is_extended else []
    notes += set_aside_ignored(checked)
    if warn:
        for note in notes:
            warn_about(source, note)
    return checked


def _normalized(case: Mapping[str, Any]) -> Case:
    missing = [key for key in ("baseMVA", *_LAYOUT) if case.get(key) is None]
    if missing:
        raise InputError(f"it has no {' and no '.join(missing)}")
    tables = {name: _table(name, case[name]) for name in _LAYOUT}
    if not len(tables["bus"]):
        raise InputError("the bus table is empty")
    if _is_version_1(case.get("version"), tables["gen"]):
        tables["gen"], tables["branch"] = _to_version_2(tables["gen"], tables["branch"])

    result: Case = {"version": "2", "baseMVA": _base_mva(case["baseMVA"])}
    result |= {name: _padded(name, table) for name, table in tables.items()}
    stale = _SOLVE_KEYS | _OPF_KEYS if "raw" in case or "om" in case else _SOLVE_KEYS
    for key, value in case.items():
        if key in _OPTIONAL_TABLES:
            if value is not None and (table := _table(key, value)).size:
                result[key] = table
        elif key not in result and key not in stale:
            result[key] = _copy(value, key)
    return result


def _real_numbers(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not np.nan_to_num(array.imag).any():
            array = array.real
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold only real numbers, in rows of equal length")


def _table(name: str, value: Any) -> Floats:
    table = _real_numbers(name, value)
    if not table.size:
        return np.empty((0, 0))
    if table.ndim != 2:
        raise InputError(f"{name} must be a table of rows and columns, not of shape {table.shape}")
    return table


def _base_mva(value: Any) -> float:
    base = _real_numbers("baseMVA", value)
    if base.size != 1:
        raise InputError(f"baseMVA must be one number, not of shape {base.shape}")
    if not 0 < base.item() < np.inf:
        raise InputError(f"baseMVA must be positive and finite, not {base.item():g}")
    return base.item()


def _is_version_1(version: Any, gen: Floats) -> bool:
    """Is the case in the old format? Without a version, the width of ``gen`` decides."""
    if isinstance(version, np.ndarray) and version.size == 1:
        version = version.item()
    stated = "1" if version is None else str(version).strip().removesuffix(".0")
    if stated not in ("1", "2"):
        raise InputError(f"the format version must be '1' or '2', not {stated[:20]!r}")
    return stated == "1" and 0 < gen.shape[1] < 21


def _to_version_2(gen: Floats, branch: Floats) -> tuple[Floats, Floats]:
    """Move the result columns of version 1 behind the input columns that version 2 added."""
    if gen.shape[1] > 10:
        multipliers = gen[:, 10:14] if gen.shape[1] >= 14 else gen[:, :0]
        gen = np.hstack([_padded("gen", gen[:, :10]), multipliers])
    if branch.shape[1] >= 17:
        results = [branch[:, 11:17], np.zeros((len(branch), 2))]
        branch = np.hstack([_padded("branch", branch[:, :11]), *results])
    elif branch.shape[1] >= 15:
        branch = np.hstack([_padded("branch", branch[:, :11]), branch[:, 11:15]])
    return gen, branch


def _padded(name: str, table: Floats) -> Floats:
    needed, defaults = _LAYOUT[name]
    rows, columns = table.shape
    if not rows:
        return np.empty((0, needed + len(defaults)))
    if columns < needed:
        raise InputError(f"{name} has {columns} columns, and a power flow needs the first {needed}")
    # PYPOWER makes room for the four branch flows at any width but this one.
    padding = (0,) if (name, columns) == ("branch", 16) else defaults[columns - needed :]
    return np.hstack([table, np.tile(padding, (rows, 1))]) if padding else table


def _copy(value: Any, key: str, depth: int = 0) -> Any:
    """Copy containers and arrays. Other objects, such as user functions, keep their identity."""
    if depth > limits.NESTING:
        raise InputError(f"{key} is nested more than {limits.NESTING} deep")
    if type(value) is dict:
        return {name: _copy(item, key, depth + 1) for name, item in value.items()}
    if type(value) in (list, tuple):
        if set(map(type, value)) <= {str, int, float}:  # long lists of names, quickly
            return value[:]
        return type(value)(_copy(item, key, depth + 1) for item in value)
    if hasattr(value, "shape") and hasattr(value, "copy"):  # dense or sparse
        return value.copy()
    return value
