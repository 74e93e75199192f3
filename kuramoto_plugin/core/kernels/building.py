"""All that the kernels ask of numba's private parts: a sturdier cache, and less work for LLVM.

If a later numba lacks one of those parts, kernels are built in its ordinary way. They are then
slower to compile or to run, and as right.
"""

import gc
import hashlib
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import cpu, serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

RUNTIME_IS_OPTIONAL = hasattr(getattr(cpu, "CPUTargetOptions", None), "_nrt")


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each signature of a kernel, under a short name that starts with ``stem``.

    numba's own cache has paths too long for Windows, and ends the job if a write fails.
    """

    def __init__(self, function: Any, stem: Path, on_failure: Callable[[], None]) -> None:
        self._function, self._stem, self._on_failure = function, stem, on_failure

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            parts = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except Exception:  # whatever is wrong with the file, compiling replaces it
            return None
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        try:
            _replace(self._path(signature, result.codegen), serialize.dumps(result._reduce()))
        except OSError:
            self._on_failure()

    def _path(self, signature: Any, codegen: Any) -> Path:
        cells = [cell.cell_contents for cell in self._function.__closure__ or ()]
        versions = sys.implementation.cache_tag, numba.__version__, numba.config.BOUNDSCHECK
        key = repr((signature, codegen.magic_tuple(), versions)).encode()
        digest = hashlib.sha256(key + self._function.__code__.co_code + serialize.dumps(cells))
        return self._stem.with_suffix(f".{digest.hexdigest()[:16]}")


def _replace(path: Path, content: bytes) -> None:
    """Whole or not at all, also while other processes do the same."""
    with tempfile.TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as folder:
        draft = Path(folder, "draft")
        draft.write_bytes(content)
        draft.replace(path)


class WholeCompiler(Compiler):  # type: ignore[misc]
    """numba's compiler without garbage collection, which would take a tenth of its time."""

    def compile_extra(self, function: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class FragmentCompiler(WholeCompiler):
    """For a kernel that only kernels call. It becomes machine code only as a part of them.

    numba would optimize it and assemble it, and do both again for each caller up the chain.
    """

    def compile_extra(self, function: Any) -> Any:
        if not all(hasattr(JITCodeLibrary, name) for name in vars(_Fragment) if "__" not in name):
            return super().compile_extra(function)
        context = self.state.targetctx
        self.state.library = _Fragment(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        handle = object().__dir__  # numba tells code apart by a built-in method, and never calls it
        context.insert_user_function(handle, result.fndesc, [result.library])
        return result._replace(entry_point=handle)


class _Fragment(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
