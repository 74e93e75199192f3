"""Named tuples that kernels are handed by address.

numba passes a tuple as all of its parts, and an array as seven or more. A call with a few tuples
of arrays then has hundreds of arguments, which are slow to compile and slow to pass. A *packed*
tuple lies in memory as a row of words, and a kernel loads each field where it reads it.
"""

import hashlib
import operator
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

_Fields = TypeVar("_Fields", bound=tuple[Any, ...])

_WORD = ir.IntType(64)


def packed(fields: _Fields) -> _Fields:
    """The same for a kernel, which can read the fields by name but cannot unpack them.

    They may be contiguous arrays, numbers, and more such tuples.
    """
    return cast(_Fields, _Packed(fields))


class _Packed:
    def __init__(self, fields: Any) -> None:
        self._parts = [_Packed(part) if isinstance(part, tuple) else part for part in fields]
        kinds, words = [], list[int]()
        for part in self._parts:
            if isinstance(part, np.ndarray):
                assert part.flags.c_contiguous
                kinds.append((part.dtype, part.ndim))
                words += part.ctypes.data, *part.shape
            else:
                kind, word = _described(part)
                kinds.append(kind)
                words.append(word)
        self._words = np.array(words, dtype=np.int64)
        self.address = self._words.ctypes.data
        self._numba_type_ = _packed_type(type(fields).__name__, fields._fields, tuple(kinds))


def _described(part: Any) -> tuple[Any, int]:
    """The type in numba of a field that is no array, and its word."""
    if isinstance(part, _Packed):
        return part._numba_type_, part.address
    if isinstance(part, float):
        return types.float64, int(np.float64(part).view(np.int64))
    if isinstance(part, bool | np.bool_):
        return types.boolean, int(part)
    return types.int64, operator.index(part)


class _PackedType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, names: tuple[str, ...], kinds: tuple[Any, ...]) -> None:
        self.kinds = dict(zip(names, kinds, strict=True))
        sizes = [1 + getattr(kind, "ndim", 0) for kind in kinds]
        self.offsets = {field: sum(sizes[:place]) for place, field in enumerate(names)}
        super().__init__(name=name + hashlib.sha256(str(self.kinds).encode()).hexdigest()[:12])


@cache
def _packed_type(name: str, names: tuple[str, ...], kinds: tuple[Any, ...]) -> _PackedType:
    """An array's kind is its dtype and its number of axes."""
    known = (
        types.Array(from_dtype(kind[0]), kind[1], "C") if isinstance(kind, tuple) else kind
        for kind in kinds
    )
    return _PackedType(name, names, tuple(known))


@register_model(_PackedType)
class _PackedModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _PackedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_PackedType)
def _unbox(kind: _PackedType, value: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(value, "address")
    pointer = boxing.builder.bitcast(boxing.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    boxing.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _PackedType

    def generic_resolve(self, kind: _PackedType, name: str) -> Any:
        return kind.kinds.get(name)


@lower_getattr_generic(_PackedType)
def _load_field(context: Any, builder: Any, owner: _PackedType, words: Any, name: str) -> Any:
    def word(offset: int, wanted: Any = _WORD) -> Any:
        place = builder.gep(words, [_WORD(owner.offsets[name] + offset)], inbounds=True)
        value = builder.load(builder.bitcast(place, wanted.as_pointer()))
        # No store changes it, so a loop may keep it in a register.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    kind = owner.kinds[name]
    if kind == types.boolean:
        return cgutils.is_not_null(builder, word(0))
    if not isinstance(kind, types.Array):
        return word(0, context.get_value_type(kind))
    element, array = context.get_data_type(kind.dtype), context.make_array(kind)(context, builder)
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = word(0, element.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
