"""A case from any of its forms: a dict, a path or a name."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kuramoto_plugin.cases import Case, check_case
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.host.manager import hooks

CaseLike: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]
"""A PYPOWER dict, a path, or a name such as ``"case118"``."""


def load_case(case: CaseLike, *, plugins: Iterable[object] = ()) -> Case:
    """A checked PYPOWER dict of float arrays, which shares nothing with the argument."""
    if not isinstance(case, str | os.PathLike):
        return check_case(case)
    loaded = hooks(plugins).kuramoto_load_case(path=Path(case))
    if loaded is None:
        raise InputError(f"{case}: no reader knows files that end in {Path(case).suffix!r}")
    return check_case(loaded, str(case), warn=False)
