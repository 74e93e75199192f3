"""Read a case file of any known kind."""

from collections.abc import Callable
from pathlib import Path

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.check import check_case
from kuramoto_plugin.cases.formats.exchange import read_directory, read_json_case
from kuramoto_plugin.cases.formats.matpower_m import read_m
from kuramoto_plugin.cases.formats.matpower_mat import read_mat
from kuramoto_plugin.cases.formats.powerio_formats import SUFFIXES, read_with_powerio
from kuramoto_plugin.cases.formats.pslf.network import read_epc
from kuramoto_plugin.cases.formats.psse.network import read_raw, read_rawx
from kuramoto_plugin.cases.formats.pypower_py import read_py
from kuramoto_plugin.files.text import format_suffix

_NATIVE: dict[str, Callable[[Path], Case]] = {".m": read_m, ".mat": read_mat, ".py": read_py}
_READERS = _NATIVE | dict.fromkeys(SUFFIXES, read_with_powerio)
_READERS |= {".raw": read_raw, ".rawx": read_rawx, ".epc": read_epc, ".json": read_json_case}

CASE_SUFFIXES = tuple(_READERS)


def is_native(path: Path) -> bool:
    """Is this a standard case's name, or a file that holds PYPOWER's own tables?"""
    return format_suffix(path) in _NATIVE or not path.exists()


def read_case(path: Path) -> Case | None:
    """The checked case in a file or directory, or None for a suffix not in ``CASE_SUFFIXES``."""
    reader = read_directory if path.is_dir() else _READERS.get(format_suffix(path))
    return check_case(reader(path), str(path)) if reader else None
