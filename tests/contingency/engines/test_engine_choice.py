import os
import subprocess
import sys
from dataclasses import replace

import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.contingency.engines import solver
from kuramoto_plugin.core import engine_choice


@pytest.fixture
def newcomer(monkeypatch):
    """A process that has run nothing, on a machine that has compiled nothing."""
    monkeypatch.delenv("KURAMOTO_ENGINE")
    monkeypatch.setattr(solver, "_CHOICES", {k: replace(v) for k, v in solver._CHOICES.items()})
    monkeypatch.setattr(engine_choice, "is_cached", lambda kernel: False)


def test_a_first_small_job_loads_neither_the_compiler_nor_another_slow_import(newcomer, tmp_path):
    program = (
        "import sys; from kuramoto_plugin.cli import main; main(['screen', 'case39']); "
        "main(['contingencies', 'case39', '--ac']); print(*sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert b"46 outages" in run.stdout
    slow = {b"numba", b"scipy.optimize", b"pyarrow", b"pandas", b"jax", b"matplotlib"}
    assert not slow.intersection(run.stdout.split())


def test_many_small_jobs_are_a_large_one(newcomer):
    choices = [solver.prefers_compiled("ac", 46, 39) for _ in range(200)]
    assert not any(choices[:10])
    assert choices[-1]


def test_a_large_job_says_once_that_it_is_compiling(newcomer, caplog):
    for _ in range(2):
        kp.contingencies("case118", "N-2")
    assert caplog.text.count("Compiling") == 1


def test_the_kernels_that_are_looked_for_are_those_that_are_cached():
    kp.contingencies("case9", ac=True)
    assert all(map(engine_choice.is_cached, solver._KERNELS.values()))


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv("KURAMOTO_ENGINE", "turbo")
    with pytest.raises(kp.InputError, match="KURAMOTO_ENGINE must be plain or compiled"):
        kp.contingencies("case9")
