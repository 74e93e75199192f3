"""The functions that a file may call. Any other call is refused."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.matlab.constants import DCLINE_COLUMNS, INDEX_FUNCTIONS
from kuramoto_plugin.files.matlab.indexing import found_shape
from kuramoto_plugin.files.matlab.operators import broadcast
from kuramoto_plugin.files.matlab.values import (
    Array,
    Value,
    as_array,
    as_count,
    as_logical,
    as_numbers,
    is_cell,
    is_logical,
    scalar,
)

# A case file is called without arguments, hence nargin.
_NUMBERS = {"pi": math.pi, "eps": math.ulp(1.0), "nargin": 0.0}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLS |= {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_BY_ENTRY: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "deg2rad", "rad2deg", "abs")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign", "isinf", "isnan", "isfinite")},
    "fix": np.trunc,
    "round": lambda x: np.trunc(x + np.copysign(np.nextafter(0.5, 0), x)),  # halves away from 0
    "double": np.positive,
    "logical": as_logical,
}
_REDUCTIONS: dict[str, np.ufunc] = {
    "sum": np.add,
    "max": np.fmax,
    "min": np.fmin,
    "any": np.logical_or,
    "all": np.logical_and,
}
_OF_SHAPE: dict[str, Callable[[int, int], Array]] = {
    "size": lambda rows, columns: np.array([[rows, columns]], dtype=np.float64),
    "numel": lambda rows, columns: scalar(rows * columns),
    "length": lambda rows, columns: scalar(max(rows, columns) if rows and columns else 0),
    "isempty": lambda rows, columns: np.array([[rows * columns == 0]]),
}
_DISPLAY_ONLY = {"disp", "display", "fprintf", "warning", "clc"}


def call(name: str, arguments: list[Value], outputs: int, budget: Budget) -> list[Value]:
    """The results of ``name(arguments)``, of which the caller wants ``outputs``."""
    budget.allocate(sum(getattr(argument, "size", 1) for argument in arguments))
    if name in _DISPLAY_ONLY:
        return []
    if name in INDEX_FUNCTIONS and not arguments:
        return [scalar(number) for number in INDEX_FUNCTIONS[name].values()]
    if name == "size" and outputs == 2 and len(arguments) == 1:
        return [scalar(extent) for extent in as_array(arguments[0]).shape]
    result = _single_result(name, arguments, budget)
    # The class matters, since a logical subscript is a mask and a numeric one a position.
    stays_logical = name in ("max", "min") and all(map(is_logical, arguments))
    return [result != 0 if stays_logical else result]


def _single_result(name: str, arguments: list[Value], budget: Budget) -> Value:
    match name, arguments:
        case _, [] if name in _NUMBERS:
            return scalar(_NUMBERS[name])
        case _, [] | [_] | [_, _] if name in _FILLS:
            shape = _shape(arguments)
            budget.allocate(math.prod(shape))
            return np.full(shape, _FILLS[name])
        case _, [x] if name in _BY_ENTRY:
            result = _BY_ENTRY[name](as_numbers(x))
            if (np.isnan(result) & ~np.isnan(x)).any():
                raise InputError(f"this {name} is not a real number")
            return result
        case _, [x] if name in _OF_SHAPE:
            return _OF_SHAPE[name](*as_array(x).shape)
        case "size", [x, dimension]:
            return scalar(as_array(x).shape[_axis(dimension)])
        case "max" | "min", [a, b]:
            return broadcast(_REDUCTIONS[name], as_numbers(a), as_numbers(b), budget)
        case _, [x] | [x, _] if name in _REDUCTIONS:
            return _reduced(name, as_numbers(x), arguments[1:], budget)
        case "find", [x]:
            found = np.flatnonzero(as_numbers(x).T) + 1.0
            return found.reshape(found_shape(x, len(found)))
        case "ismember", [x, among]:
            return np.isin(as_numbers(x), as_numbers(among))
        case "repmat", [x, _] | [x, _, _]:
            shape = _shape(arguments[1:])
            budget.allocate(math.prod(shape) * max(as_array(x).size, *x.shape))
            return np.tile(x, shape)
        case "struct", _ if _are_plain_fields(arguments):
            return dict(zip(arguments[::2], arguments[1::2], strict=True))
        case "isfield", [struct, str(field)]:
            return np.array([[isinstance(struct, dict) and field in struct]])
        case "rmfield", [dict(struct), str(field)] if field in struct:
            return {key: value for key, value in struct.items() if key != field}
        case "idx_dcline", []:
            return {column: scalar(number) for column, number in DCLINE_COLUMNS.items()}
        case "sparse", [_, _] | [_, _, _, _, _]:
            return _sparse(arguments, budget)
    what = f"this call of `{name}`" if arguments else f"`{name}` is not defined here, and"
    raise InputError(
        f"{what} cannot be evaluated without MATLAB; "
        "load the case there and write it out with savecase"
    )


def _shape(arguments: list[Value]) -> tuple[int, int]:
    """The shape that ``()``, ``(n)``, ``(rows, columns)`` or ``([rows columns])`` asks for."""
    if len(arguments) == 1 and as_numbers(arguments[0]).size == 2:
        arguments = [scalar(extent) for extent in arguments[0].flat]
    return (as_count(arguments[0]), as_count(arguments[-1])) if arguments else (1, 1)


def _axis(dimension: Value) -> int:
    if as_count(dimension) not in (1, 2):
        raise InputError("a dimension must be 1 or 2")
    return as_count(dimension) - 1


def _reduced(name: str, x: Array, dimension: list[Value], budget: Budget) -> Array:
    if name in ("max", "min") and not x.size:
        raise InputError(f"{name} of an empty matrix is not supported")
    if not dimension and x.shape == (0, 0):
        x = x.reshape(0, 1)
    axis = _axis(dimension[0]) if dimension else int(x.shape[0] == 1)
    budget.allocate(x.shape[1 - axis])
    entries = as_logical(x) if name in ("any", "all") else x
    return _REDUCTIONS[name].reduce(entries, axis=axis, keepdims=True)


def _are_plain_fields(arguments: list[Value]) -> bool:
    """A cell array among the values would make an array of structs."""
    are_names = all(isinstance(name, str) for name in arguments[::2])
    return len(arguments) % 2 == 0 and are_names and not any(map(is_cell, arguments))


def _sparse(arguments: list[Value], budget: Budget) -> Any:
    """``sparse(m, n)`` and ``sparse(i, j, s, m, n)``, which savecase writes for OPF constraints."""
    from scipy.sparse import csr_matrix

    shape = _shape(arguments[-2:])
    budget.allocate(sum(shape))
    if len(arguments) == 2:
        return csr_matrix(shape)
    rows, columns, entries = (as_numbers(part).ravel(order="F") for part in arguments[:3])
    for index, extent in zip((rows, columns), shape, strict=True):
        valid = (index >= 1) & (index <= extent) & (index == np.floor(index))
        if len(index) != len(entries) or not valid.all():
            raise InputError("sparse needs one row and column inside the matrix for each entry")
    return csr_matrix((entries, (rows.astype(int) - 1, columns.astype(int) - 1)), shape=shape)
