"""SIMD vectors for numba, with elementwise arithmetic.

LLVM does not vectorize short loops over rows of one array, which might overlap, so the kernels
say it outright. LLVM splits these vectors into whatever registers the processor has.
"""

import mmap
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from kuramoto_plugin.core.compiling import compiler

Unsigned: TypeAlias = NDArray[np.uint32]
"""As an index, it spares numba the test for a negative one."""

Table: TypeAlias = Any
"""A structured array, whose fields the kernels read as attributes."""

_compiler = partial(compiler, allocates=False, error_model="numpy", no_cfunc_wrapper=True)
entry_kernel = _compiler(nogil=True)
kernel = _compiler(no_cpython_wrapper=True)
"""Only other kernels can call one, which makes it quicker to compile."""
inlined = _compiler(no_cpython_wrapper=True, forceinline=True)
"""A kernel for an inner loop, where a call would move every vector out of its register."""

_CACHE_LINE = 64


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Uninitialized, and starting on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, dtype=np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE
    return memory[skip : skip + size].view(dtype).reshape(shape)


def reserved(shape: tuple[int, ...], dtype: Any) -> Any:
    """Zeros that take memory only where they are written. NumPy would take it 2 MB at a time."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(mmap.mmap(-1, size), dtype).reshape(shape)


def table(dtype: Any, **columns: Any) -> Table:
    found = np.empty(len(columns[dtype.names[0]]), dtype=dtype)
    for name in dtype.names:
        found[name] = columns[name]
    return found


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, width: int) -> None:
        self.element, self.width = element, width
        super().__init__(name=f"Vector{width}x{element}")

    @property
    def llvm(self) -> Any:
        element = ir.DoubleType() if self.element == types.float64 else ir.FloatType()
        return ir.VectorType(element, self.width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def first_vector(*kinds: Any) -> Vector | None:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, indices)


def elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Lowering for what ``emit(builder, *vectors)`` spells in LLVM. A scalar fills a vector."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted: Any = first_vector(*signature.args, signature.return_type)
        vectors = []
        for kind, value in zip(signature.args, values, strict=True):
            if kind != wanted:
                scalar = context.cast(builder, value, kind, wanted.element)
                single = builder.insert_element(wanted.llvm(None), scalar, ir.IntType(32)(0))
                value = shuffle(builder, single, [0] * wanted.width)
            vectors.append(value)
        return emit(builder, *vectors)

    return lower


def llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        full_name = f"llvm.{name}.v{value.type.count}{value.type.element.intrinsic_name}"
        kind = ir.FunctionType(value.type, [value.type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), [value]
        )

    return elementwise(emit)


def typed_load(vector: Vector, array: Any, row: Any) -> Any:
    """The signature and the lowering of an intrinsic that reads a row of a contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values, vector), align=4)

    return vector(array, row), lower


def typed_store(vector: Vector, array: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_pointer(context, builder, signature, values, vector), align=4)

    return types.void(array, row, vector), lower


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, vector.llvm.as_pointer()), [row])


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: first_vector(a, b))
    # "contract" lets a product and a sum fuse, and allows no other reordering.
    lower = elementwise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *operands)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)
