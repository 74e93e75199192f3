"""Import installed plugins from where they are installed, whatever lies in the user's folder."""

import sys
import threading
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import EntryPoint
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from operator import attrgetter
from pathlib import Path

_DISTRIBUTION = "kuramoto-plugin"
_IMPORTING = threading.RLock()


def load(entry: EntryPoint) -> object:
    """Like ``entry.load()``, but a file of the user's with the same name is never executed."""
    name, _, inner = entry.module.partition(".")
    is_ours = entry.dist is not None and entry.dist.name == _DISTRIBUTION
    # An editable install keeps only its metadata in the distribution's folder.
    folder = Path(__file__).parents[2] if is_ours else entry.dist and entry.dist.locate_file("")
    installed = PathFinder.find_spec(name, [str(folder)]) if folder else None
    if not (installed and installed.origin):
        return entry.load()
    found = _origin(name)
    if found == Path(installed.origin).resolve():
        return entry.load()
    # Our own package imports itself relatively. Another one may ask for its hidden name.
    if installed.submodule_search_locations and not is_ours:
        if found and found.name == "__init__.py" and _has_module(found.parent, inner):
            return entry.load()  # its author's working copy
        raise ImportError(f"{found or name} hides its package; rename that file")
    module = import_module(".".join(filter(None, [_import_aside(installed), inner])))
    return attrgetter(entry.attr)(module) if entry.attr else module


def _origin(name: str) -> Path | None:
    """The file that ``import name`` gives."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = getattr(find_spec(name), "origin", None)
    return Path(origin).resolve() if origin else None


def _has_module(package: Path, dotted: str) -> bool:
    return not dotted or bool(PathFinder.find_spec(dotted.partition(".")[0], [str(package)]))


def _import_aside(installed: ModuleSpec) -> str:
    """Import a module under a name that leaves its own to the user, and return that name."""
    alias = f"_kuramoto_installed_{installed.name}"
    with _IMPORTING:
        if alias not in sys.modules:
            spec = spec_from_file_location(alias, installed.origin)
            assert spec is not None
            assert spec.loader is not None
            sys.modules[alias] = module_from_spec(spec)
            try:
                spec.loader.exec_module(sys.modules[alias])
            except BaseException:
                del sys.modules[alias]
                raise
    return alias
