"""Decode Octave's text format, which is what ``savecase`` puts in a ``.mat`` file under Octave.

Each value is a ``# name:`` line, a ``# type:`` line, some sizes in the same form, and its data.
Values come out as in ``matlab.values``.
"""

import io
import math
from typing import Any

import numpy as np

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.matlab.operators import make_range
from kuramoto_plugin.files.matlab.values import scalar
from kuramoto_plugin.files.text import quoted

SIGNATURE = b"# Created by Octave"

_REAL_KINDS = ("", "bool ", "float ", *(f"{u}int{n} " for u in ("", "u") for n in (8, 16, 32, 64)))
_SCALARS = {"bool", *(kind + "scalar" for kind in _REAL_KINDS)}
_MATRICES = {"null_matrix", *(kind + "matrix" for kind in _REAL_KINDS)}
_STRINGS = {"string", "sq_string", "null_string", "null_sq_string"}


def decode_octave(data: bytes) -> dict[str, Any]:
    """The variables in the bytes of a file that begins with ``SIGNATURE``."""
    data = data.replace(b"\r\n", b"\n")
    stream = io.BytesIO(data)
    stream.readline()
    try:
        return _Decoder(stream, Budget(len(data))).variables()
    except (ValueError, LookupError) as error:
        fault = error if isinstance(error, InputError) else "the file is damaged or cut short"
        line = data.count(b"\n", 0, max(stream.tell() - 1, 0)) + 1
        raise InputError(f"line {line}: {fault}") from None


class _Decoder:
    def __init__(self, stream: io.BytesIO, budget: Budget) -> None:
        self._stream, self._budget = stream, budget

    def variables(self) -> dict[str, Any]:
        variables = {}
        while self._peek():
            name, value = self._named(0)
            variables[name] = value
        return variables

    def _line(self) -> str:
        """The next line that is not blank, or "" at the end."""
        self._budget.step()
        filled = next((line for line in self._stream if not line.isspace()), b"")
        if filled[-1:] not in b"\n":  # its last number may have lost digits
            raise ValueError("the last line has no end")
        return filled.decode("latin-1").strip()

    def _peek(self) -> str:
        position, line = self._stream.tell(), self._line()
        self._stream.seek(position)
        return line

    def _field(self, key: str) -> str:
        found, _, value = self._line().partition(":")
        if found != f"# {key}":
            raise ValueError(f"{key} was expected")
        return value.strip()

    def _count(self, text: str) -> int:
        if (count := int(text)) < 0:
            raise ValueError("a size is negative")
        self._budget.allocate(count)
        return count

    def _shape(self) -> tuple[int, ...]:
        if self._peek().startswith("# rows"):
            shape = [self._field("rows"), self._field("columns")]
        else:
            self._field("ndims")
            shape = self._line().split()
        if len(shape) != 2:
            raise InputError("an array has more than two dimensions")
        rows, columns = map(self._count, shape)
        self._budget.allocate(rows * columns)
        return rows, columns

    def _numbers(self, count: int) -> Any:
        words: list[str] = []
        while len(words) < count and (line := self._line()):
            words += line.replace("NA", "NaN").split()
        return np.array(words, dtype=np.float64).reshape(count)

    def _named(self, depth: int) -> tuple[str, Any]:
        if depth > limits.NESTING:
            raise InputError(f"a struct or cell array is nested more than {limits.NESTING} deep")
        name = self._field("name")
        return name, self._value(self._field("type").removeprefix("global "), depth + 1)

    def _value(self, kind: str, depth: int) -> Any:
        if kind in _SCALARS:
            return self._numbers(1).reshape(1, 1)
        if kind in _MATRICES:
            by_rows, shape = self._peek().startswith("# rows"), self._shape()
            return self._numbers(math.prod(shape)).reshape(shape, order="C" if by_rows else "F")
        if kind in _STRINGS:
            return self._text()
        match kind:
            case "scalar struct" | "struct":
                self._shape()
                count = self._count(self._field("length"))
                return dict(self._named(depth) for _ in range(count))
            case "cell":
                cells = np.empty(self._shape(), dtype=object, order="F")
                for index in range(cells.size):
                    cells[np.unravel_index(index, cells.shape, "F")] = self._named(depth)[1]
                return cells
            case "range" | "double_range":
                self._line()
                first, last, step = self._numbers(3)
                return make_range([scalar(first), scalar(step), scalar(last)], self._budget)
            case "lazy_index":
                return self._named(depth)[1]
            case "sparse matrix":
                return self._sparse()
        raise InputError(f"a value of type {quoted(kind)} cannot be read; save without it")

    def _text(self) -> Any:
        if self._peek().startswith("# ndims"):  # as for an empty string of one row
            length = math.prod(self._shape())
            return self._stream.read(length).decode(errors="replace")
        rows = [
            self._stream.read(self._count(self._field("length"))).decode(errors="replace")
            for _ in range(self._count(self._field("elements")))
        ]
        if len(rows) <= 1:
            return "".join(rows)
        return np.array([row.rstrip() for row in rows], dtype=object)

    def _sparse(self) -> Any:
        from scipy.sparse import coo_matrix

        count = self._count(self._field("nnz"))
        shape = self._count(self._field("rows")), self._count(self._field("columns"))
        rows, columns, entries = self._numbers(3 * count).reshape(count, 3).T
        if not (np.abs([rows, columns]) <= limits.CELLS).all():
            raise ValueError("an index is out of range")
        return coo_matrix((entries, (rows.astype(int) - 1, columns.astype(int) - 1)), shape).tocsr()
