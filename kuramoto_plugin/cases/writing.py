"""Write a case as a MATPOWER ``.m`` or ``.mat`` file."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pypower.idx_bus import BUS_I

from kuramoto_plugin.cases.check import check_case
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write, check_writable_path
from kuramoto_plugin.files.matlab.values import Array, Value
from kuramoto_plugin.files.warning import warn_about

_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff]")
_HEADINGS = {
    "mpc.bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin "
    "lam_P lam_Q mu_Vmax mu_Vmin",
    "mpc.gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf mu_Pmax mu_Pmin mu_Qmax mu_Qmin",
    "mpc.branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax "
    "Pf Qf Pt Qt mu_Sf mu_St mu_angmin mu_angmax",
}


def check_writable_case_path(path: Path) -> None:
    """Refuse now a path that ``write_case`` would refuse after a long solve."""
    if path.suffix.lower() not in (".m", ".mat"):
        raise InputError(f"cannot write {path}: a case is written as .m or .mat")
    check_writable_path(path)


def write_case(case: Mapping[str, Any], path: Path) -> None:
    """Write a case or the results of a solve, whole or not at all. Every number reads back exactly.

    User functions and the bookkeeping of a solve are left out, and so is, with a warning,
    anything else that MATLAB has no form for.
    """
    check_writable_case_path(path)
    checked = check_case(case, f"cannot write {path}", warn=False)
    checked.pop("userfcn", None)
    struct: dict[str, Value] = {}
    for key, value in checked.items():
        try:
            struct |= _to_matlab({key: value})
        except (TypeError, ValueError, OverflowError):
            warn_about(str(path), f"{key!r} is left out: MATPOWER's files have no form for it")
    if not checked["bus"][:, BUS_I].all():
        warn_about(str(path), "MATPOWER will load this case but not solve it, since it has a bus 0")

    with atomic_write(path) as temporary:
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat

            with temporary.open("wb") as binary:
                savemat(binary, {"mpc": struct}, long_field_names=True, do_compression=True)
        else:
            name = path.stem if _IDENTIFIER.fullmatch(path.stem) else "saved_case"
            with temporary.open("w", encoding="utf-8", newline="\n") as text:
                text.write(f"function mpc = {name}\n%% MATPOWER Case Format : Version 2\n")
                text.writelines(line + "\n" for line in _assignments("mpc", struct))


def _to_matlab(value: Any) -> Value:
    """The value as in ``matlab.values``. Vectors and lists become columns."""
    if isinstance(value, str):
        return _UNPRINTABLE.sub(" ", value)
    if isinstance(value, dict):
        if not all(map(_IDENTIFIER.fullmatch, value)):
            raise ValueError("a key is no MATLAB name")
        return {name: _to_matlab(field) for name, field in value.items()}
    if hasattr(value, "tocsc") and value.dtype.kind in "biuf":
        return value.tocsc().astype(np.float64)
    array = value if isinstance(value, np.ndarray) else np.array(value, dtype=object)
    if array.ndim > 2:
        raise ValueError("it has more than two dimensions")
    array = array if array.ndim == 2 else array.reshape(-1, 1)
    numbers = int | float | np.integer | np.floating | np.bool_
    if array.dtype.kind in "biuf" or all(isinstance(entry, numbers) for entry in array.flat):
        return np.asarray(array, dtype=np.float64)
    cells = np.empty(array.shape, dtype=object)
    for index, entry in np.ndenumerate(array):
        if not isinstance(entry, str | numbers | np.ndarray) or getattr(entry, "dtype", 0) == "O":
            raise TypeError("a cell holds text or numbers")
        cells[index] = _to_matlab(entry)
    return cells


def _assignments(name: str, value: Value) -> Iterator[str]:
    if isinstance(value, dict):
        if not value:
            yield f"{name} = struct();"
        for field, content in value.items():
            yield from _assignments(f"{name}.{field}", content)
    elif hasattr(value, "tocoo"):
        entries = value.tocoo()
        yield from _assignments("ijs", np.c_[entries.row + 1, entries.col + 1, entries.data])
        yield f"{name} = sparse(ijs(:, 1), ijs(:, 2), ijs(:, 3), {str(value.shape)[1:-1]});"
    elif isinstance(value, str) or not value.size or (value.size == 1 and value.dtype != object):
        yield f"{name} = {_inline(value)};"
    else:
        yield ""
        if name in _HEADINGS:
            yield "\t".join(["%", *_HEADINGS[name].split()[: value.shape[1]]])
        opening, closing = "{}" if value.dtype == object else "[]"
        yield f"{name} = {opening}"
        yield from (f"\t{row};" for row in _rows(value))
        yield f"{closing};"


def _inline(value: Value) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if not value.size:
        return f"zeros({value.shape[0]}, {value.shape[1]})"
    text = "; ".join(_rows(value))
    return text if value.size == 1 else f"[{text}]"


def _rows(table: Array) -> Iterator[str]:
    write = _inline if table.dtype == object else _number
    return ("\t".join(map(write, row.tolist())) for row in table)


def _number(value: float) -> str:
    """The shortest text that reads back as the same float."""
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
