"""Give MATLAB's values the shapes that PYPOWER expects. Shared by ``.m`` and ``.mat`` files."""

from typing import Any

import numpy as np

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.warning import warn_about

VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")

# MATLAB keeps these vectors of the generalized OPF as columns, and PYPOWER as 1-D arrays.
_VECTORS = ("l", "u", "Cw", "z0", "zl", "zu")


def case_from_matlab(struct: dict[str, Any], budget: Budget, source: str) -> Case:
    try:
        case: Case = _converted(struct, budget, 0)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    for key in _VECTORS:
        if isinstance(case.get(key), np.ndarray):
            case[key] = case[key].ravel()
    for key in ("A", "N"):  # PYPOWER takes even an empty one for a user constraint or cost
        if 0 in getattr(case.get(key), "shape", ()):
            del case[key]
    if isinstance(callbacks := case.pop("userfcn", None), dict) and callbacks:
        warn_about(source, "userfcn is left out: it refers to functions outside the file")
    return case


def _converted(value: Any, budget: Budget, depth: int) -> Any:
    """Cell arrays become lists: of their entries if they are vectors, else of rows."""
    if depth > limits.NESTING:
        raise InputError(f"a struct is nested more than {limits.NESTING} deep")
    if isinstance(value, dict):
        return {name: _converted(field, budget, depth + 1) for name, field in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype != object:
        budget.allocate(value.size)  # one matrix may stand in many cells
        return value
    entries = value.flat if value.ndim != 2 or min(value.shape) <= 1 else value
    return [_converted(entry, budget, depth + 1) for entry in entries]
