"""The cache of compiled kernels, on a small package in a process of its own."""

import os
import subprocess
import sys

import pytest

OUTER = """
from kuramoto_plugin.core.compiling import compiler
from toy.inner import inner

@compiler(allocates=False)
def outer():
    return inner()
"""
INNER = """
from kuramoto_plugin.core.compiling import compiler

@compiler()
def inner():
    return {}
"""
PROGRAM = """
from kuramoto_plugin.core.compiling import is_cached
print(is_cached("toy.outer.outer"))
from toy.outer import outer
print(outer(), len(outer.stats.cache_hits))
"""


@pytest.fixture
def toy(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in {"__init__": "", "outer": OUTER, "inner": INNER.format(1)}.items():
        (package / f"{name}.py").write_text(text)
    return package


def run(toy, before="", **variables):
    environment = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
    command = [sys.executable, "-B", "-c", before + PROGRAM]
    options = {"cwd": toy.parent, "env": environment | variables, "text": True, "check": True}
    done = subprocess.run(command, capture_output=True, **options)
    return done.stdout.split(), done.stderr


def test_a_change_to_any_kernel_renews_its_callers(toy):
    assert run(toy) == (["False", "1", "0"], "")
    assert run(toy) == (["True", "1", "1"], "")
    (toy / "inner.py").write_text(INNER.format(2))
    assert run(toy) == (["False", "2", "0"], "")


def test_with_nowhere_to_write_kernels_still_run(toy):
    blocked = toy / "__pycache__"
    blocked.touch()  # unlike permissions, a file in the way stops root too
    homes = dict.fromkeys(("HOME", "USERPROFILE", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(blocked))
    printed, warned = run(toy, **homes)
    assert printed == ["False", "1", "0"]
    assert warned.count("set NUMBA_CACHE_DIR") == 1


def test_a_numba_without_the_private_option(toy):
    older = """
from numba.core import cpu
for options in cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(options):
        del options._nrt
"""
    assert run(toy, older) == (["False", "1", "0"], "")
