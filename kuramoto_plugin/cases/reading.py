"""Read a case file of any known kind."""

from collections.abc import Callable
from pathlib import Path

from kuramoto_plugin.cases import from_powerio
from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.check import check_case
from kuramoto_plugin.cases.m_file import read_m
from kuramoto_plugin.cases.mat_file import read_mat
from kuramoto_plugin.cases.py_file import read_py

_READERS: dict[str, Callable[[Path], Case]] = {".m": read_m, ".mat": read_mat, ".py": read_py}
_READERS |= dict.fromkeys(from_powerio.SUFFIXES, from_powerio.read_with_powerio)

CASE_SUFFIXES = tuple(_READERS)


def read_case(path: Path) -> Case | None:
    """The checked case in a file or directory, or None for a suffix not in ``CASE_SUFFIXES``."""
    reader = from_powerio.read_with_powerio if path.is_dir() else _READERS.get(path.suffix.lower())
    return check_case(reader(path), str(path)) if reader else None
