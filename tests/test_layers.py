"""Imports point down the list of layers, never in a circle, and heavy libraries stay in place."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in sorted([*ROOT.glob("kuramoto_plugin/**/*.py"), *ROOT.glob("simulator/**/*.py")])
}

LAYERS = [
    *("core", "files", "cases", "lists", "grid", "contingency", "remedies"),
    *("host", "report", "cli", "simulator"),
]
ONLY_IN = {
    "jax": {"simulator"},
    "diffrax": {"simulator"},
    "numba": {"core", "grid", "contingency", "simulator"},
    "pypower": set(LAYERS) - {"core", "files"},
    "pluggy": {"host"},
}


def layer_of(module):
    package, name, *_ = [*module.split("."), ""]
    if package != "kuramoto_plugin":
        return package
    return "cli" if name == "__main__" else name if name in LAYERS else "host"


def statements(module):
    """Every import of a module, also those in functions and those for the type checker."""
    tree = ast.parse(SOURCES[module].read_text("utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(module):
    for node in statements(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        else:
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)


def file_of(name):
    """The module of ours that an imported name comes from, if any."""
    owner = name.rpartition(".")[0]
    candidates = name, f"{name}.__init__", owner, f"{owner}.__init__"
    return next((module for module in candidates if module in SOURCES), None)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    modules = [module for module in SOURCES if layer_of(module) == layer]
    assert modules
    for module in modules:
        for name in imports(module):
            assert layer_of(name) not in LAYERS[LAYERS.index(layer) + 1 :], (module, name)
            assert {layer, module} & {*ONLY_IN.get(layer_of(name), LAYERS)}, (module, name)


def test_no_files_import_each_other_in_a_circle():
    graph = {module: {*map(file_of, imports(module))} - {None} for module in SOURCES}
    assert {*TopologicalSorter(graph).static_order()} == {*SOURCES}


def test_the_simulator_never_imports_itself_by_name():
    """Beside a user's own simulator.py, it is loaded under another name."""
    for module in SOURCES:
        for node in statements(module):
            names = [alias.name for alias in node.names]
            if isinstance(node, ast.ImportFrom):
                names = [] if node.level else [node.module]
            assert "simulator" not in map(layer_of, names), module
