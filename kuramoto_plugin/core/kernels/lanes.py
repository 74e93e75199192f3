"""Lanes: a vector with one float for each entry of a batch, in single or double precision.

A set of lanes is an integer with a bit for each.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from kuramoto_plugin.core.kernels.vectors import (
    Vector,
    aligned,
    elementwise,
    first_vector,
    llvm_function,
    typed_load,
    typed_store,
)

Singles: TypeAlias = NDArray[np.float32]

LANES = 16
ALL_LANES = 2**LANES - 1

_DOUBLES, _SINGLES = Vector(types.float64, LANES), Vector(types.float32, LANES)


def lane_array(*shape: int, dtype: Any = np.float64) -> Any:
    """Uninitialized, with a last axis of lanes."""
    return aligned((*shape, LANES), dtype)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a ``lane_array``."""
    return typed_load(Vector(array.dtype, LANES), array, row)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    return typed_store(Vector(array.dtype, LANES), array, row)


@intrinsic
def spread(_: Any, scalar: Any) -> Any:
    """The same number in every lane, in double precision."""
    return _DOUBLES(scalar), elementwise(lambda builder, value: value)


@intrinsic
def single(_: Any, value: Any) -> Any:
    narrow = elementwise(lambda builder, value: builder.fptrunc(value, _SINGLES.llvm))
    return _SINGLES(_DOUBLES), narrow


@intrinsic
def double(_: Any, value: Any) -> Any:
    widen = elementwise(lambda builder, value: builder.fpext(value, _DOUBLES.llvm))
    return _DOUBLES(_SINGLES), widen


@intrinsic
def in_lane(_: Any, value: Any, lane: Any) -> Any:
    """One lane's float."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return value.element(value, types.intp), lower


def _mask(builder: Any, lanes: Any) -> Any:
    bits = builder.trunc(lanes, ir.IntType(LANES))
    return builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))


@intrinsic
def without(_: Any, value: Any, lanes: Any) -> Any:
    """``value`` with zero in these lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_mask(builder, values[1]), value.llvm(None), values[0])

    return value(value, types.int64), lower


@intrinsic
def choose(_: Any, lanes: Any, yes: Any, no: Any) -> Any:
    """``yes`` in these lanes, and ``no`` in the others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_mask(builder, values[0]), *values[1:])

    return yes(types.int64, yes, yes), lower


@intrinsic
def where_greater(_: Any, a: Any, b: Any) -> Any:
    """The lanes in which a > b."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        lanes = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
        return builder.zext(lanes, ir.IntType(64))

    return types.int64(a, b), elementwise(emit)


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return value(value), llvm_function("fabs")


@intrinsic
def root(_: Any, value: Any) -> Any:
    return value(value), llvm_function("sqrt")


def _select_greater(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


def _like(*kinds: Any) -> Any:
    """The signature of an operation whose result is like its vector arguments."""
    result: Any = first_vector(*kinds)
    return result(*kinds)


@intrinsic
def if_greater(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """``yes`` where a > b, and ``no`` elsewhere, NaN included."""
    return _like(a, b, yes, no), elementwise(_select_greater)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger, or ``b`` if either is NaN."""
    return _like(a, b), elementwise(lambda builder, a, b: _select_greater(builder, a, b, a, b))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _like(a, b), elementwise(lambda builder, a, b: _select_greater(builder, b, a, a, b))
