"""A SIMD vector type for numba: one float for each outage of a batch.

LLVM does not vectorize short loops over rows of one array, which might overlap, so the kernels
say it outright. LLVM splits these vectors into whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.compiling import compiler

Unsigned: TypeAlias = NDArray[np.uint32]
"""As an index, it spares numba the test for a negative one."""

LANES = 16
ALL_LANES = 2**LANES - 1

_CACHE_LINE = 64
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

kernel = compiler(allocates=False, nogil=True, error_model="numpy")


def lane_array(*shape: int) -> Floats:
    """Zeros with a last axis of lanes, each row aligned to a cache line."""
    size = int(np.prod(shape)) * LANES
    memory = np.zeros(size + _CACHE_LINE // 8)
    skip = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[skip : skip + size].reshape(*shape, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with each scalar copied to every lane."""
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _lanes:
            scalar = context.cast(builder, value, kind, types.float64)
            single = builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(single, single, first_lane)
        vectors.append(value)
    return vectors


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Lowering for an operation that ``emit(builder, *vectors)`` spells in LLVM."""
    return lambda context, builder, signature, values: emit(
        builder, *_vectors(context, builder, signature, values)
    )


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
    # "contract" lets a product and a sum fuse, and allows no other reordering.
    lower = _elementwise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    for operands in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *operands)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _call_llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, [value])

    return _elementwise(emit)


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a ``lane_array``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=8)

    return _lanes(array, row), lower


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_pointer(context, builder, signature, values), align=8)

    return types.void(array, row, _lanes), lower


@intrinsic
def in_lane(_: Any, value: Any, lane: Any) -> Any:
    """One lane's float."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_lanes, types.intp), lower


@intrinsic
def without(_: Any, value: Any, bits: Any) -> Any:
    """``value`` with zero in the lanes whose bits are set."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.trunc(values[1], ir.IntType(LANES))
        mask = builder.bitcast(mask, ir.VectorType(ir.IntType(1), LANES))
        return builder.select(mask, _VECTOR(None), values[0])

    return _lanes(_lanes, types.int64), lower


@intrinsic
def spread(_: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    return _lanes(scalar), _elementwise(lambda builder, value: value)


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return _lanes(value), _call_llvm("fabs")


@intrinsic
def root(_: Any, value: Any) -> Any:
    return _lanes(value), _call_llvm("sqrt")


def _select_greater(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


@intrinsic
def if_greater(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """``yes`` where a > b, and ``no`` elsewhere, NaN included."""
    return _lanes(a, b, yes, no), _elementwise(_select_greater)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger, or ``b`` if either is NaN."""
    return _lanes(a, b), _elementwise(lambda builder, a, b: _select_greater(builder, a, b, a, b))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _elementwise(lambda builder, a, b: _select_greater(builder, b, a, a, b))
