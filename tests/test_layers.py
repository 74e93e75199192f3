"""Imports point down the list of layers, and heavy libraries stay where they belong."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted([*ROOT.glob("kuramoto_plugin/**/*.py"), *ROOT.glob("simulator/**/*.py")])

LAYERS = [
    "core",
    "files",
    "cases",
    "lists",
    "grid",
    "contingency",
    "host",
    "report",
    "cli",
    "simulator",
]
ONLY_IN = {
    "jax": {"simulator"},
    "diffrax": {"simulator"},
    "numba": {"contingency", "simulator"},
    "pypower": set(LAYERS) - {"core"},
    "pluggy": {"host"},
}


def layer_of(module):
    package, name, *_ = [*module.split("."), ""]
    if package != "kuramoto_plugin":
        return package
    return "cli" if name == "__main__" else name if name in LAYERS else "host"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would hide from this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    names = {path: ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in SOURCES}
    paths = [path for path, name in names.items() if layer_of(name) == layer]
    assert paths
    for path in paths:
        for module in imports(path):
            assert layer_of(module) not in LAYERS[LAYERS.index(layer) + 1 :], (path, module)
            assert layer in ONLY_IN.get(layer_of(module), LAYERS), (path, module)
