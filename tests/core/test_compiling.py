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

@compiler(no_cpython_wrapper=True)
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


@pytest.mark.skipif(os.name == "nt", reason="it needs a limit on the size of files")
def test_a_write_that_fails_half_way_leaves_nothing_and_stops_nothing(toy):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    printed, warned = run(toy, full_disk)
    assert printed == ["False", "1", "0"]
    assert warned.count("set NUMBA_CACHE_DIR") == 1
    assert not list(toy.glob("__pycache__/*/*"))


def test_a_damaged_file_is_replaced(toy):
    run(toy)
    (path,) = toy.glob("__pycache__/*/*")
    path.write_bytes(path.read_bytes()[:1000])
    assert run(toy) == (["True", "1", "0"], "")
    assert run(toy) == (["True", "1", "1"], "")


def test_paths_fit_under_the_deepest_ordinary_python_on_windows(toy):
    """The Microsoft Store's, for an account with the longest name that Windows allows."""
    site = (
        rf"C:\Users\{'n' * 20}\AppData\Local\Packages\PythonSoftwareFoundation.Python.3.13_"
        r"qbz5n2kfra8p0\LocalCache\local-packages\Python313\site-packages\kuramoto_plugin"
    )
    log = "import sys; sys.addaudithook(lambda event, at: event == 'open' and print(at[0]))"
    opened = [path for path in run(toy, log)[0] if "kuramoto-" in path and str(toy) in path]
    assert 0 < max(len(site + path.removeprefix(str(toy))) for path in opened) <= 259


def test_a_numba_without_the_private_parts(toy):
    older = """
from numba.core import cpu
for options in cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(options):
        del options._nrt
from kuramoto_plugin.core.kernels import building
building._Fragment._step_that_numba_has_dropped = None
"""
    assert run(toy, older) == (["False", "1", "0"], "")
