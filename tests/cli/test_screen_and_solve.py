import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import kuramoto_plugin as kp
from tests.oracles import DATA, key_figures


def test_screen_speaks_in_degrees_and_the_cases_numbers(kuramoto):
    status, out, _ = kuramoto("screen", DATA / "plain.m", "--json")
    summary = json.loads(out)
    assert (status, summary["verdict"], summary["critical_branch"]) == (0, "synchronized", 2)
    worst = {"branch": 2, "from": 10, "to": 30, "angle_deg": pytest.approx(6.5604, abs=1e-3)}
    assert summary["most_stressed"][0] == worst
    assert summary["margin"] == kp.margin(DATA / "plain.m")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["screen", "case118"], 0, "Synchronization is not solvability"),
        (["screen", "case118", "--gamma", 10], 1, "exceeds_gamma"),
        (["screen", DATA / "overloaded_spur.m"], 1, "250 MW must cross branch 5 (40–50)"),
        (["screen", DATA / "island.m", "--json"], 1, '"stranded_buses": [50]'),
        (["solve", "case118"], 0, "losses 132.86 MW"),
        (["solve", "case118", "--enforce-q-limits", "--full"], 0, "losses 132.48 MW"),
        (["solve", "case118", "--slack", "distributed"], 0, "Converged"),
        (["solve", DATA / "overloaded_spur.m"], 1, "did not converge"),
        (["solve", DATA / "overloaded_spur.m", "--json"], 1, '"cause": "overloaded_cut"'),
        (["--version"], 0, "0."),
        (["--help"], 0, "screen"),
    ],
)
def test_status_and_output(kuramoto, arguments, status, words):
    result = kuramoto(*arguments)
    assert result[0] == status
    assert words in result[1]
    assert result[2] == ""


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["screen", "missing.m"], "missing.m"),
        (["screen", "case9", "--gamma", 91], "degrees"),
        (["screen", "case9", "--gamma", "nan"], "degrees"),
        (["screen", "case9", "--gamma", "wide"], "--gamma"),
        (["screen", "case9", "--order", 4], "odd"),
        (["screen", DATA / "matpower_cases.json"], "matpower_cases.json"),
        (["screen"], "CASE"),
        (["solve", DATA / "zero_impedance.m"], "branch 4 (30–40)"),
        (["solve", "case9", "--output", "solved.xlsx"], "solved.xlsx"),
    ],
)
def test_bad_input_is_one_line_and_status_2(kuramoto, arguments, words):
    status, out, err = kuramoto(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_solve_writes_the_solution_and_a_failure_writes_nothing(kuramoto, tmp_path):
    kuramoto("solve", DATA / "island.m", "--output", tmp_path / "solved.m")
    assert not list(tmp_path.iterdir())
    kuramoto("solve", DATA / "plain.m", "--output", tmp_path / "solved.m")
    figures = key_figures(kp.load_case(tmp_path / "solved.m"))
    assert figures == pytest.approx((6.5604, 0.961515, 4.18159), rel=2e-5)


def test_ignored_data_gets_a_warning(kuramoto):
    status, _, err = kuramoto("solve", "case_RTS_GMLC")
    assert (status, err.count("\n")) == (0, 1)
    assert "dcline is ignored" in err


def test_a_plain_network_keeps_its_names_as_text(kuramoto, tmp_path):
    edges, frequencies = tmp_path / "edges.csv", tmp_path / "omega.csv"
    edges.write_text("from,to,weight\n[bold]a,b\x1b[31m,2\n")
    frequencies.write_text("node,frequency\n[bold]a,1\nb\x1b[31m,-1\n")
    status, out, _ = kuramoto("screen", edges, "--frequencies", frequencies)
    assert status == 0
    assert "[bold]a" in out
    assert "30.00°" in out
    assert "\x1b" not in out


@pytest.mark.parametrize(("weight", "is_stable"), [(1, True), (-1, False)])
def test_the_headline_warns_of_an_unstable_manifold(
    kuramoto, tmp_path, monkeypatch, weight, is_stable
):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    edges, frequencies = tmp_path / "edges.csv", tmp_path / "omega.csv"
    edges.write_text(f"from,to,weight\na,b,{weight}\n")
    frequencies.write_text("node,frequency\na,0.1\nb,-0.1\n")
    headline = kuramoto("screen", edges, "--frequencies", frequencies)[1].splitlines()[0]
    assert "synchronized (proven for the model)" in headline
    assert ("unstable" in headline) != is_stable
    assert headline.startswith("\x1b[1;32m") == is_stable  # bold green


def test_screen_imports_nothing_heavy():
    program = (
        "import sys; from kuramoto_plugin.cli import main; main(['screen', 'case118']);"
        "sys.exit(str({'jax', 'numba', 'matplotlib', 'pyarrow'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stderr == "set()\n"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_that_cannot_be_written_is_an_error(unbuffered):
    with Path("/dev/full").open("w") as full:
        run = subprocess.run(
            [sys.executable, "-m", "kuramoto_plugin", "screen", "case9", "--json"],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "No space left" in run.stderr
