"""Decode MAT-files of level 5, which MATLAB writes up to ``-v7``, and so do Octave and SciPy.

SciPy's reader trusts the sizes in a file: a damaged one can exhaust memory or crash the process.
Here every size is checked against the bytes that are present. Values come out as in
``matlab.values``. Objects and function handles, which mean nothing outside MATLAB, are left out.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.limits import Budget

_HEADER_BYTES = 128
# Types of data element
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
# Classes of array, and a flag that shares their word
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC = 1, 2, 4, 5, range(6, 16)
_IS_COMPLEX = 0x800

_Element: TypeAlias = tuple[int, memoryview]


def decode_mat(data: bytes) -> dict[str, Any]:
    """The variables in the bytes of a MAT-file."""
    byte_order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[124:_HEADER_BYTES])
    if byte_order is None:
        kind = "version 7.3 (HDF5)" if data.startswith(b"MATLAB 7.3") else "another format"
        raise InputError(f"this is no MAT-file of version 5 to 7 but {kind}; save it with -v7")
    decoder = _Decoder(byte_order, Budget(len(data)))
    try:
        return decoder.variables(memoryview(data)[_HEADER_BYTES:])
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, StopIteration, struct.error, zlib.error):
        raise InputError("the MAT-file is damaged or cut short") from None


class _Decoder:
    def __init__(self, byte_order: str, budget: Budget) -> None:
        self._order = byte_order
        self._budget = budget
        self._room = limits.FILE_BYTES

    def variables(self, data: memoryview) -> dict[str, Any]:
        variables = {}
        for element in self._elements(data):
            name, value = self._array(self._inflated(element), 0)
            if name and value is not None:
                variables[name] = value
        return variables

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        position = 0
        while position < len(data):
            self._budget.step()
            kind, size = struct.unpack_from(self._order + "II", data, position)
            if kind >> 16:  # up to four bytes share the eight of their tag
                kind, size, start, position = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                position = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(position, len(data)):
                raise ValueError("an element is longer than what holds it")
            yield kind, data[start : start + size]

    def _inflated(self, element: _Element) -> _Element:
        kind, data = element
        if kind != _COMPRESSED:
            return element
        stream = zlib.decompressobj()
        content = stream.decompress(data, self._room + 1)
        self._room -= len(content)
        if self._room < 0:
            raise InputError(f"it unpacks to more than the limit of {limits.FILE_BYTES >> 20} MB")
        if not stream.eof:
            raise ValueError("a compressed element is cut short")
        # Octave overstates the size in this tag for some arrays, so the stream's length counts.
        return struct.unpack_from(self._order + "I", content)[0], memoryview(content)[8:]

    def _array(self, element: _Element, depth: int) -> tuple[str, Any]:
        kind, data = element
        if depth > limits.NESTING:
            raise InputError(f"a struct or cell array is nested more than {limits.NESTING} deep")
        if kind != _MATRIX:
            raise ValueError("an array was expected")
        if not data:
            return "", np.empty((0, 0))
        parts = self._elements(data)
        flags = self._integers(next(parts))[0]
        array_class = flags & 0xFF
        if array_class not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC):
            return "", None
        shape = tuple(self._integers(next(parts)))
        name = bytes(next(parts)[1]).decode("latin-1")
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError("an array has no shape")
        self._budget.allocate(sum(shape) if array_class == _SPARSE else math.prod(shape))

        if array_class == _CHAR:
            return name, self._text(next(parts), shape) if all(shape) else ""
        if array_class == _SPARSE:
            return name, self._sparse(parts, shape, flags)
        if array_class in _NUMERIC:
            return name, self._entries(parts, flags).reshape(shape, order="F")
        self._budget.step(math.prod(shape))
        entries = np.empty(math.prod(shape), dtype=object)
        fields = self._field_names(parts) if array_class == _STRUCT else None
        for index in range(entries.size):
            if fields is None:
                entries[index] = self._array(next(parts), depth + 1)[1]
            else:
                pairs = [(field, self._array(next(parts), depth + 1)[1]) for field in fields]
                entries[index] = {field: value for field, value in pairs if value is not None}
        is_one_struct = fields is not None and entries.size == 1
        return name, entries[0] if is_one_struct else entries.reshape(shape, order="F")

    def _numbers(self, element: _Element) -> Any:
        kind, data = element
        numbers = np.frombuffer(data, self._order + _NUMBER_TYPES[kind])
        self._budget.allocate(numbers.size)
        return numbers

    def _integers(self, element: _Element) -> list[int]:
        numbers = self._numbers(element)
        if numbers.dtype.kind == "f" or numbers.size > limits.NESTING:
            raise ValueError("a few integers were expected")
        return numbers.tolist()

    def _entries(self, parts: Iterator[_Element], flags: int) -> Any:
        """MATLAB stores doubles in the smallest type that holds them exactly."""
        with np.errstate(invalid="ignore"):
            entries = self._numbers(next(parts)).astype(complex if flags & _IS_COMPLEX else float)
            if flags & _IS_COMPLEX:
                entries.imag = self._numbers(next(parts))
        return entries

    def _text(self, element: _Element, shape: tuple[int, ...]) -> Any:
        kind, data = element
        encoding = _ENCODINGS[kind]
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self._order == "<" else "-be"
        text, rows = bytes(data).decode(encoding, errors="replace"), shape[0]
        if rows == 1:
            return text
        self._budget.step(rows)
        return np.array([text[row::rows].rstrip() for row in range(rows)], dtype=object)

    def _field_names(self, parts: Iterator[_Element]) -> list[str]:
        width, names = self._integers(next(parts))[0], bytes(next(parts)[1])
        starts = range(0, len(names), max(width, 1))
        self._budget.step(len(starts))
        return [names[at : at + width].partition(b"\0")[0].decode("latin-1") for at in starts]

    def _sparse(self, parts: Iterator[_Element], shape: tuple[int, ...], flags: int) -> Any:
        from scipy.sparse import coo_matrix

        rows, starts = self._numbers(next(parts)), self._numbers(next(parts))
        entries = self._entries(parts, flags)
        if len(shape) != 2 or rows.dtype.kind == "f" or starts.dtype.kind == "f":
            raise ValueError("a sparse matrix has no indices")
        count = int(starts[-1])
        if len(starts) != shape[1] + 1 or not 0 <= count <= len(entries):
            raise ValueError("a sparse matrix has too few entries")
        columns = np.searchsorted(starts, np.arange(count), side="right") - 1
        # Unlike the compressed formats, this one checks its indices.
        return coo_matrix((entries[:count], (rows[:count].astype(np.intp), columns)), shape).tocsr()
