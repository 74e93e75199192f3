"""Read a case file of any known kind."""

from collections.abc import Callable
from pathlib import Path

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.check import check_case
from kuramoto_plugin.cases.m_file import read_m
from kuramoto_plugin.cases.py_file import read_py

_READERS: dict[str, Callable[[Path], Case]] = {".m": read_m, ".py": read_py}


def read_case(path: Path) -> Case | None:
    """The checked case in a file, or None if its suffix is not that of a known format."""
    reader = _READERS.get(path.suffix.lower())
    return check_case(reader(path), str(path)) if reader else None
