"""MATLAB's values in Python, with its rules for joining and copying them.

A number or matrix is a 2-D float or bool array, a cell array is a 2-D object array, a string is a
``str`` and a struct is a ``dict``. Sparse matrices can be made and stored, but not operated on.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.limits import Budget

Value: TypeAlias = Any
Array: TypeAlias = NDArray[Any]


def scalar(number: float) -> Floats:
    return np.array([[number]], dtype=np.float64)


def cell(content: Value) -> Array:
    wrapper = np.empty((1, 1), dtype=object)
    wrapper[0, 0] = content
    return wrapper


def is_cell(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def is_logical(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == bool


def as_array(value: Value) -> Array:
    if not isinstance(value, np.ndarray):
        kind = {"str": "text", "dict": "a struct"}.get(type(value).__name__, "a sparse matrix")
        raise InputError(f"a full matrix is needed here, not {kind}")
    return value


def as_numbers(value: Value) -> Floats:
    if is_cell(value):
        raise InputError("numbers are needed here, not a cell array")
    return as_array(value).astype(np.float64, copy=False)


def as_logical(value: Value) -> Mask:
    numbers = as_numbers(value)
    if np.isnan(numbers).any():
        raise InputError("NaN is neither true nor false")
    return numbers != 0


def as_number(value: Value) -> float:
    numbers = as_numbers(value)
    if numbers.size != 1:
        raise InputError(f"one number is needed here, not a {size_of(numbers)} matrix")
    return numbers.item()


def as_count(value: Value) -> int:
    number = as_number(value)
    if not (number.is_integer() and abs(number) <= limits.CELLS):
        raise InputError(f"{number:g} is not a whole number up to {limits.CELLS:,}")
    return max(int(number), 0)


def size_of(array: Array) -> str:
    return "×".join(map(str, array.shape))


def copied(value: Value, budget: Budget, depth: int = 0) -> Value:
    """MATLAB assigns by value. Copying on the way in lets subscripts be assigned in place."""
    budget.step()
    if depth > limits.NESTING:
        raise InputError(f"this is nested more than {limits.NESTING} deep")
    if isinstance(value, dict):
        return {name: copied(field, budget, depth + 1) for name, field in value.items()}
    if isinstance(value, np.ndarray):
        budget.allocate(value.size)
        return value.copy()
    return value


def joined(parts: list[Value], axis: int, budget: Budget) -> Value:
    """``[a; b]`` for axis 0 and ``[a, b]`` for axis 1. Empty parts drop out."""
    if len(parts) == 1:
        return parts[0]
    if parts and all(isinstance(part, str) for part in parts):
        if axis == 0:
            raise InputError("rows of text belong in a cell array: use { } in place of [ ]")
        budget.allocate(sum(map(len, parts)))
        return "".join(parts)
    if any(map(is_cell, parts)):
        parts = [cell(part) if isinstance(part, str) else part for part in parts]
        if any(as_array(part).size and not is_cell(part) for part in parts):
            raise InputError("numbers cannot be joined to a cell array here: put them in { }")
    arrays = [as_array(part) for part in parts]
    filled = [array for array in arrays if array.size] or [a for a in arrays if any(a.shape)]
    if not filled:
        return np.empty((0, 0), dtype=object if any(map(is_cell, parts)) else np.float64)
    for array in filled:
        if array.shape[1 - axis] != filled[0].shape[1 - axis]:
            raise InputError(f"cannot join a {size_of(filled[0])} and a {size_of(array)} matrix")
    budget.allocate(sum(array.size or max(array.shape) for array in filled))
    result = np.concatenate(filled, axis=axis)
    # Even an empty matrix of numbers turns logical values into numbers.
    is_mixed = result.dtype == bool and any(array.dtype != bool for array in arrays)
    return result.astype(np.float64) if is_mixed else result
