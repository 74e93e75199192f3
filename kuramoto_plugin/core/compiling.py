"""Compile kernels with numba, into a cache that no upgrade can leave stale.

numba renews a kernel only when its own file changes, although it also holds the code of the
kernels it calls and the constants it imports. So each state of those sources gets its own folder.
"""

import hashlib
import importlib.util
import os
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
_TOOLS = [_PACKAGE / "core" / "kernels" / name for name in ("building.py", "packing.py")]
_NO_CACHE = "compiled code cannot be stored"
_OWN_IMPORT = re.compile(rb"^from kuramoto_plugin\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)
_DECORATED = re.compile(rb"^@(\w*kernel|inlined|intrinsic|overload|compiler)\b", re.MULTILINE)


def compiler(*, allocates: bool = True, **options: Any) -> Callable[[Any], Any]:
    """A decorator like ``numba.njit(**options)``, cached wherever that can be written.

    Kernels that never allocate go without numba's runtime, and so count no references, which
    threads that share arrays would contend for at every call. Those that Python cannot call are
    compiled and cached only as a part of their callers.
    """
    import numba  # slow, and asking for the cache must not need it

    from kuramoto_plugin.core.kernels import building

    if not allocates and building.RUNTIME_IS_OPTIONAL:
        options["_nrt"] = False
    if options.get("no_cpython_wrapper"):
        return numba.njit(pipeline_class=building.FragmentCompiler, **options)

    def decorate(function: Any) -> Any:
        compiled = numba.njit(pipeline_class=building.WholeCompiler, **options)(function)
        if stem := _cache_stem(f"{function.__module__}.{function.__name__}"):
            compiled._cache = building.KernelCache(function, stem, _warn_of_no_cache)
        else:
            _warn_of_no_cache()
        return compiled

    return decorate


def is_cached(kernel: str) -> bool:
    """Has this kernel, named as ``package.module.function``, been compiled before?"""
    stem = _cache_stem(kernel)
    return stem is not None and any(stem.parent.glob(f"{stem.name}.*"))


def cache_root() -> Path | None:
    """The folder under which our kernels are cached, if any can be written."""
    folder = _cache_folder("kuramoto_plugin.core.kernels")
    return folder and folder.parent


def rehearse(function: str) -> subprocess.Popen[str]:
    """Start a process that calls ``module:function``, and fails if its kernels cannot be stored."""
    module, name = function.split(":")
    program = f"import sys; sys.path[:] = sys.argv[1:]; from {module} import {name}; {name}()"
    options = ["-W", f"error:{_NO_CACHE}", "-c", program]
    return subprocess.Popen(
        [sys.executable, *options, *map(str, sys.path)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )


@contextmanager
def rehearsing(function: str) -> Iterator[None]:
    """Meanwhile, compile on another processor what this one is going to need, if that can be done.

    Nothing waits for it: a kernel that is not in the cache in time is compiled here.
    """
    process = None
    if sys.executable and not getattr(sys, "frozen", False) and cache_root():
        with suppress(OSError):
            process = rehearse(function)
    try:
        yield
    finally:
        if process:
            process.kill()
            process.communicate()


def _cache_stem(kernel: str) -> Path | None:
    """How the paths of a kernel's files start. They are short, since Windows allows only 259."""
    folder = _cache_folder(kernel.rsplit(".", 2)[0])
    return folder and folder / hashlib.sha256(kernel.encode()).hexdigest()[:8]


@cache
def _cache_folder(package: str) -> Path | None:
    spec = importlib.util.find_spec(package)
    assert spec is not None
    assert spec.origin is not None
    origin = Path(spec.origin)
    # Cached code imports its module by name, so the name is part of the key.
    digest = hashlib.sha256(package.encode())
    for path in [*_TOOLS, *_dependencies(origin.parent)]:
        digest.update(path.read_bytes())
    for root in _cache_roots(origin.parents[package.count(".")]):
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


def _cache_roots(top_package: Path) -> Iterator[Path]:
    """Where a cache may go. Never in the shared temporary folder, since loading one runs it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).absolute()
    yield top_package / "__pycache__"
    if personal := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        yield Path(personal, "numba")
    with suppress(RuntimeError):  # there is no home
        yield Path.home() / ".cache" / "numba"


@cache
def _warn_of_no_cache() -> None:
    message = (
        f"{_NO_CACHE}, so each run compiles it again; "
        "set NUMBA_CACHE_DIR to a folder that you can write"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=1)
