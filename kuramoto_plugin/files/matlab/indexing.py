"""Subscripts: 1-based, by columns, and growing a matrix on assignment. None is a bare colon."""

import numpy as np

from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.matlab.values import Array, Value, as_array, as_numbers, is_cell, size_of


def extents(array: Array, subscripts: int) -> tuple[int, ...]:
    """What ``end`` means in each position."""
    if subscripts not in (1, 2):
        raise InputError(f"a matrix takes one or two subscripts, not {subscripts}")
    return array.shape if subscripts == 2 else (array.size,)


def _positions(
    array: Array, subscripts: list[Value], budget: Budget, may_grow: bool = False
) -> list[Indices]:
    """The 0-based positions that each subscript selects."""
    result = []
    for subscript, extent in zip(subscripts, extents(array, len(subscripts)), strict=True):
        budget.allocate(extent if subscript is None else as_array(subscript).size)
        if subscript is None:
            result.append(np.arange(extent))
            continue
        if subscript.dtype == bool:
            numbers = np.flatnonzero(subscript.T) + 1.0
        else:
            numbers = as_numbers(subscript).ravel(order="F")
        largest = limits.CELLS if may_grow else extent
        valid = (numbers >= 1) & (numbers <= largest) & (numbers == np.floor(numbers))
        if not valid.all():
            raise InputError(f"{numbers[~valid][0]:g} is not an index of a {size_of(array)} matrix")
        result.append(numbers.astype(np.intp) - 1)
    return result


def select(array: Array, subscripts: list[Value], budget: Budget) -> Array:
    """``array(subscripts)``."""
    positions = _positions(array, subscripts, budget)
    if len(positions) == 2:
        budget.allocate(len(positions[0]) * len(positions[1]))
        return array[np.ix_(*positions)]
    entries, subscript = array.T.flat[positions[0]], subscripts[0]
    if subscript is None:
        return entries.reshape(-1, 1)
    shape = subscript.shape
    if subscript.dtype == bool:
        shape = found_shape(subscript, len(entries))
    if array.size != 1 and 1 in array.shape and 1 in shape:  # a vector keeps its direction
        shape = (1, len(entries)) if array.shape[0] == 1 else (len(entries), 1)
    return entries.reshape(shape, order="F")


def found_shape(mask: Array, count: int) -> tuple[int, int]:
    """The shape of ``find(mask)``."""
    if mask.shape in ((0, 0), (1, 1)):
        return count, count
    return (1, count) if mask.shape[0] == 1 else (count, 1)


def assign(array: Array, subscripts: list[Value], value: Array, budget: Budget) -> Array:
    """``array(subscripts) = value``, in place unless the array must grow."""
    if is_cell(array) != is_cell(value) and (array.size or is_cell(array)):
        raise InputError("numbers and cell arrays cannot be mixed in an assignment")
    if is_cell(value):
        array = array.astype(object, copy=False)
    elif array.dtype == bool and not np.isin(value, (0, 1)).all():  # MATLAB and Octave differ
        raise InputError("a logical matrix takes only 0 and 1; convert it with double")
    if array.shape == (0, 0) and len(subscripts) == 2:
        subscripts = _colons_sized_by(value, subscripts)
    positions = _positions(array, subscripts, budget, may_grow=True)
    counts = [len(selected) for selected in positions]
    needed = [int(selected.max(initial=-1)) + 1 for selected in positions]

    if len(positions) == 2:
        fits = [n for n in counts if n != 1] == [n for n in value.shape if n != 1]
        fits = fits or (0 in counts and not value.size)
    else:
        fits = counts[0] == value.size
    if not fits and value.size != 1:
        places = "×".join(map(str, counts))
        raise InputError(f"a {size_of(value)} matrix does not fit {places} places")

    if len(positions) == 2:
        budget.allocate(counts[0] * counts[1])
        if not value.size and any(np.greater(needed, array.shape)):
            raise InputError(f"an empty matrix cannot enlarge a {size_of(array)} matrix")
        if value.size:
            array = _grown(array, needed[0], needed[1], budget)
            array[np.ix_(*positions)] = value if value.size == 1 else value.reshape(counts)
        return array
    if needed[0] > array.size:
        if array.shape[0] > 1 and array.shape[1] != 1:
            raise InputError(f"{needed[0]} is not an index of a {size_of(array)} matrix")
        rows, columns = (1, needed[0]) if array.shape[0] <= 1 else (needed[0], 1)
        array = _grown(array, rows, columns, budget)
    array.T.flat[positions[0]] = value.ravel(order="F")
    return array


def _colons_sized_by(value: Array, subscripts: list[Value]) -> list[Value]:
    """In ``x(1, :) = row`` on an empty matrix, the colon takes its length from the right side."""
    has_single = any(s is not None and as_array(s).size == 1 for s in subscripts)
    lengths = (value.size, value.size) if has_single and 1 in value.shape else value.shape
    return [
        np.arange(1.0, length + 1)[None] if subscript is None else subscript
        for subscript, length in zip(subscripts, lengths, strict=True)
    ]


def _grown(array: Array, rows: int, columns: int, budget: Budget) -> Array:
    shape = max(rows, array.shape[0]), max(columns, array.shape[1])
    if shape == array.shape:
        return array
    budget.allocate(shape[0] * shape[1])
    grown = np.zeros(shape, dtype=array.dtype)
    if is_cell(array):
        grown.fill(np.empty((0, 0)))
    grown[: array.shape[0], : array.shape[1]] = array
    return grown


def delete(array: Array, subscripts: list[Value], budget: Budget) -> Array:
    """``array(subscripts) = []``."""
    positions = _positions(array, subscripts, budget)
    budget.allocate(array.size)
    colons = [subscript is None for subscript in subscripts]
    if len(positions) == 2 and any(colons):
        axis = 0 if colons[1] else 1
        return np.delete(array, positions[axis], axis=axis)
    if len(positions) == 1 and 1 in array.shape and not colons[0]:
        return np.delete(array, positions[0], axis=1 if array.shape[0] == 1 else 0)
    raise InputError("only whole rows or columns can be deleted")
