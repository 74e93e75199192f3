"""Compile kernels with numba, into a cache that no upgrade can leave stale.

numba renews a kernel only when its own file changes, although it also holds the code of the
kernels it calls and the constants it imports. So each state of those sources gets its own folder.
"""

import hashlib
import importlib.util
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
_OWN_IMPORT = re.compile(rb"^from kuramoto_plugin\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)
_DECORATED = re.compile(rb"^@(\w*kernel|inlined|intrinsic|overload|compiler)\b", re.MULTILINE)


def compiler(*, allocates: bool = True, **options: Any) -> Callable[[Any], Any]:
    """A decorator like ``numba.njit(**options)``, cached wherever that can be written.

    Kernels that never allocate go without numba's runtime, and so count no references, which
    threads that share arrays would contend for at every call.
    """
    import numba  # slow, and asking for the cache must not need it

    if not allocates and _runtime_is_optional():
        options["_nrt"] = False

    def decorate(function: Any) -> Any:
        folder = _cache_folder(function.__module__.rpartition(".")[0])
        if folder is None:
            _warn_of_no_cache()
            return numba.njit(**options)(function)
        # numba reads this setting once for each function, as it is decorated.
        chosen, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = chosen

    return decorate


def is_cached(kernel: str) -> bool:
    """Has this kernel, named as ``package.module.function``, been compiled before?"""
    package, module, function = kernel.rsplit(".", 2)
    folder = _cache_folder(package)
    return folder is not None and any(folder.glob(f"*/{module}.{function}-*.nbi"))


def _runtime_is_optional() -> bool:
    """The option is private to numba. Without it the kernels are slower, and as right."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, "_nrt")


@cache
def _cache_folder(package: str) -> Path | None:
    spec = importlib.util.find_spec(package)
    assert spec is not None
    assert spec.origin is not None
    sources = Path(spec.origin).parent
    # Cached code imports its module by name, so the name is part of the key.
    digest = hashlib.sha256(package.encode())
    for path in _dependencies(sources):
        digest.update(path.read_bytes())
    for root in _cache_roots(sources):
        folder = root / f"kuramoto-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _dependencies(sources: Path) -> list[Path]:
    """The files of a folder, those of ours that they import, and so on where those hold kernels."""
    own, imported = sorted(sources.glob("*.py")), set[Path]()
    unread = own.copy()
    while unread:
        found = set(_own_imports(unread.pop())).difference(own, imported)
        imported |= found
        unread += (path for path in found if _DECORATED.search(path.read_bytes()))
    return own + sorted(imported)


def _own_imports(path: Path) -> Iterator[Path]:
    for module, names in _OWN_IMPORT.findall(path.read_bytes()):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        modules = (place / f"{name}.py" for name in re.findall(r"\w+", names.decode()))
        yield from filter(Path.is_file, (place.with_suffix(".py"), *modules))


def _cache_roots(sources: Path) -> Iterator[Path]:
    """Never the shared temporary folder: loading a cache runs whatever is in it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).absolute()
    yield sources / "__pycache__"
    if personal := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        yield Path(personal, "numba")
    with suppress(RuntimeError):  # there is no home
        yield Path.home() / ".cache" / "numba"


@cache
def _warn_of_no_cache() -> None:
    message = (
        "compiled code cannot be stored, so each run compiles it again; "
        "set NUMBA_CACHE_DIR to a folder that you can write"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=1)
