import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"

PRINTS = {
    "rescue_flat_start": "PYPOWER converges: False\nkp.runpf converges: True",
    "line_trip": r"gives (\d+\.\d)\d°.\nThe run settles at \1\d°. Confirmed: True",
    "pacemaker_cells": "synchronized, and the run is locked.*no_sync, and the run is slipping",
    "paper": r"case300 +99.37 \(99.42\)",
}


@pytest.mark.parametrize("name", [path.stem for path in sorted(EXAMPLES.glob("*.py"))])
def test_example(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(EXAMPLES / f"{name}.py", run_name="__main__")
    assert re.search(PRINTS[name], capsys.readouterr().out, re.DOTALL)


def test_an_installed_plugin_is_found_by_its_entry_point(tmp_path):
    source, site = (
        shutil.copytree(EXAMPLES / "outage_plugin", tmp_path / "source"),
        tmp_path / "site",
    )
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", site, source], check=True
    )
    run = subprocess.run(
        [sys.executable, "-m", "kuramoto_plugin", "contingencies", "case118"],
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        encoding="utf-8",
    )
    assert "towers 42–49: branch 66 (42–49), branch 67 (42–49)" in run.stdout
    assert "tower_outages: 0 of 7 need a look" in run.stderr
