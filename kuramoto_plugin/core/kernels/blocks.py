"""Blocks: 2×2 matrices in one vector, such as a bus's power by a bus's angle and magnitude."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.kernels.vectors import (
    Vector,
    aligned,
    kernel,
    shuffle,
    typed_load,
    typed_store,
)

Block: TypeAlias = Any

_BLOCK = Vector(types.float64, 4)


def block_array(count: int) -> Floats:
    """Uninitialized, with a block in each row."""
    return aligned((count, 4))


@intrinsic
def get(_: Any, array: Any, row: Any) -> Any:
    """A row of a ``block_array``."""
    return typed_load(_BLOCK, array, row)


@intrinsic
def put(_: Any, array: Any, row: Any, value: Any) -> Any:
    return typed_store(_BLOCK, array, row)


@intrinsic
def block(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """[[a, b], [c, d]]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = _BLOCK.llvm(None)
        for place, value in enumerate(values):
            result = builder.insert_element(result, value, ir.IntType(32)(place))
        return result

    return _BLOCK(*[types.float64] * 4), lower


@intrinsic
def entries(_: Any, value: Any) -> Any:
    """The inverse of ``block``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = [builder.extract_element(values[0], ir.IntType(32)(k)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(types.float64, 4)(_BLOCK), lower


@intrinsic
def less_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """``total`` less the matrix product of ``left`` and ``right``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, a, b = values
        for k in range(2):
            column = shuffle(builder, a, [k, k, k + 2, k + 2])
            row = shuffle(builder, b, [2 * k, 2 * k + 1] * 2)
            term = builder.fmul(column, row, flags=["contract"])
            result = builder.fsub(result, term, flags=["contract"])
        return result

    return _BLOCK(_BLOCK, _BLOCK, _BLOCK), lower


@intrinsic
def is_zero(_: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        differing = builder.fcmp_unordered("!=", values[0], _BLOCK.llvm(None))
        return builder.icmp_unsigned(
            "==", builder.bitcast(differing, ir.IntType(4)), ir.IntType(4)(0)
        )

    return types.boolean(_BLOCK), lower


@kernel
def diagonal(a: float, d: float) -> Block:
    return block(a, 0.0, 0.0, d)


@kernel
def product(left: Block, right: Block) -> Block:
    return less_product(diagonal(0.0, 0.0), left * -1.0, right)


@kernel
def inverse(value: Block) -> Block:
    a, b, c, d = entries(value)
    return block(d, -b, -c, a) / (a * d - b * c)
