"""The base of every result: a short ``repr`` and strict JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import Enum
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A frozen record.

    Subclasses pass ``repr=False, eq=False`` too. A field declared with ``repr=False`` stays out
    of the ``repr``; one whose name starts with an underscore stays out of ``to_dict`` as well.
    """

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python values, with ``None`` for NaN and infinity."""
        names = (field.name for field in fields(self) if not field.name.startswith("_"))
        return {name: jsonable(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        names = (f.name for f in fields(self) if f.repr and not f.name.startswith("_"))
        shown = ", ".join(f"{name}={_brief(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({shown})"


def jsonable(value: Any) -> Any:
    """``value`` as something that ``json.dumps(allow_nan=False)`` accepts."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "f":
            return np.where(np.isfinite(value), value, np.array(None)).tolist()
        return jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"<{'×'.join(map(str, value.shape))}>"
    if isinstance(value, float):
        return f"{value:.6g}"
    return repr(value.value if isinstance(value, Enum) else value)
