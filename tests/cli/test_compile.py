"""``kuramoto compile``, on the suite's own cache so that nothing is compiled twice."""

import subprocess
import sys

from kuramoto_plugin.cli import compile as command

JOBS = """
import os, numba.core.event, kuramoto_plugin as kp
os.environ["KURAMOTO_ENGINE"] = "compiled"
with numba.core.event.install_recorder("numba:compile") as compiling:
    kp.contingencies("case30")
    assert not kp.contingencies("case57", ac=True, q_limits=True, states=True).converged.all()
    kp.loadability("case30")
print([event.data["dispatcher"] for _, event in compiling.buffer])
"""


def test_no_job_compiles_anything_after_it(kuramoto):
    status, out, _ = kuramoto("compile")
    assert (status, out.count("Ready")) == (0, 4)
    done = subprocess.run([sys.executable, "-c", JOBS], capture_output=True, text=True, check=True)
    assert done.stdout == "[]\n"


def test_a_failure_is_named(kuramoto, monkeypatch):
    monkeypatch.setattr(command, "_REHEARSALS", {"nothing": "math:sqrt"})
    status, _, error = kuramoto("compile")
    assert status == 2
    assert "the kernels for nothing could not be stored: TypeError" in error


def test_without_a_cache_it_refuses(kuramoto, monkeypatch):
    monkeypatch.setattr(command, "cache_root", lambda: None)
    status, _, error = kuramoto("compile")
    assert (status, "set NUMBA_CACHE_DIR" in error) == (2, True)
