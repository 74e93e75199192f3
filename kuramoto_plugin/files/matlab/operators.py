"""Arithmetic, comparison and ranges, on real matrices."""

import math

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.matlab.values import (
    Array,
    Value,
    as_logical,
    as_number,
    as_numbers,
    size_of,
)

_ELEMENTWISE: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def unary(operator: str, operand: Value, budget: Budget) -> Array:
    numbers = as_numbers(operand)
    budget.allocate(numbers.size)
    if operator in "~!":
        return ~as_logical(numbers)
    return -numbers if operator == "-" else numbers


def binary(operator: str, left: Value, right: Value, budget: Budget) -> Array:
    convert = as_logical if operator in ("&", "|") else as_numbers
    a, b = convert(left), convert(right)
    if operator == "|" and a.size == 1 and not b.size:  # only in a condition is it true
        raise InputError("| of a number and an empty matrix is ambiguous; use ||")
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise InputError(f"cannot multiply a {size_of(a)} by a {size_of(b)} matrix")
        budget.allocate(max(a.shape[1], 1) * a.shape[0] * b.shape[1])
        return a @ b
    if (operator == "/" and b.size != 1) or (operator == "^" and (a.size != 1 or b.size != 1)):
        raise InputError(f"{operator} of matrices is not supported; .{operator} works by entry")
    function = _ELEMENTWISE["." + operator if operator in ("*", "/", "^") else operator]
    result = broadcast(function, a, b, budget)
    if function is np.power and (np.isnan(result) & ~np.isnan(a) & ~np.isnan(b)).any():
        raise InputError("this power is a complex number")
    return result


def broadcast(function: np.ufunc, a: Array, b: Array, budget: Budget) -> Array:
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise InputError(f"the sizes {size_of(a)} and {size_of(b)} do not match") from None
    budget.allocate(math.prod(shape))
    return function(a, b)


def make_range(bounds: list[Value], budget: Budget) -> Floats:
    """``first:last`` or ``first:step:last``."""
    if len(bounds) > 3:
        raise InputError("a range has at most two colons")
    first, *middle, last = map(as_number, bounds)
    step = middle[0] if middle else 1.0
    steps = (last - first) / step if step else -1.0
    if not (steps < limits.RANGE_LENGTH and math.isfinite(step)):
        raise InputError(f"a range must be finite, with at most {limits.RANGE_LENGTH:,} entries")
    # As in MATLAB, an end point that is missed only by rounding still counts.
    slack = 2 * math.ulp(1.0) * max(abs(first), abs(last)) / abs(step or 1.0)
    count = math.floor(max(steps + min(slack, 1e-6), -1.0)) + 1
    budget.allocate(count)
    values = first + step * np.arange(count)[None]
    return np.minimum(values, last) if step > 0 else np.maximum(values, last)
