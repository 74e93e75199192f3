import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_bus import VA

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["simulate", "case9"], 0, "synchronized: confirmed"),
        (["simulate", "case9", "--slack", "distributed"], 0, "not solvability"),
        (["simulate", "case9", "--gamma", 5], 1, "exceeds_gamma: confirmed"),
        (["simulate", "case9", "--trip", "2@0.5"], 0, "confirmed"),
        (["simulate", "case9", "--trip", "2@0.5", "--trip", "3@1"], 1, "cut off bus 5,"),
        (["simulate", "case9", "--max-steps", 3], 1, "ran out of steps"),
        (["simulate", DATA / "island.m"], 1, "islanded: not confirmed"),
        (["simulate", DATA / "overloaded_spur.m", "--json"], 1, '"slipping": [50]'),
        (["simulate", "case39", "--outage", 35, "--inertia-constant", 5], 0, "peak is 24.05°"),
        (["simulate", "case39", "--outage", 35, "--gamma", 20], 0, "No angle is larger"),
        (["simulate", "case39", "--outage", 35, "--gamma", 20, "--inertia-constant", 5], 1, "past"),
        (["simulate", "case9", "--outage", "bus 5"], 1, "cuts off bus 5"),
        (["simulate", "case9", "--outage", "generator 3", "--pickup", "shared"], 0, "85 MW"),
        (["simulate", "case9", "--outage", "generator 3", "--inertia-constant", 5], 0, "at once"),
        (["simulate", "case9", "--inertia-constant", 5], 0, "real swings may be wider"),
        (["simulate", "case9", "--trip", "5@1"], 0, "--outage solves them anew"),
        (["simulate", "case300", "--no-algebraic"], 1, "unstable"),
        (["contingencies", "case9", "--ac", "--validate", 2], 1, "confirmed"),
        (["solve", "case9", "--validate"], 0, "Time domain: confirmed"),
    ],
)
def test_status_and_output(kuramoto, arguments, status, words):
    result = kuramoto(*arguments)
    assert (result[0], result[2]) == (status, "")
    assert words in result[1]


def test_json_is_in_degrees_and_the_same_for_solve(kuramoto):
    simulated = json.loads(kuramoto("simulate", "case9", "--json")[1])
    solved = json.loads(kuramoto("solve", "case9", "--validate", "--json")[1])
    assert solved["validation"].items() <= simulated.items()
    assert simulated["max_angle_deg"] == pytest.approx(solved["max_angle_deg"], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["case9", "--trip", "3"], "BRANCH@TIME"),
        (["case9", "--trip", "10@1"], "numbered 1 to 9"),
        (["case9", "--trip", "1@nan"], "must be finite"),
        (["case9", "--trip", "2@1", "--trip", "2@3"], "branch 2 (4–5) cannot trip at t = 3"),
        (["case9", "--outage", 10], "no branch 10"),
        (["case9", "--outages", "N-1"], "give that too"),
        (["case9", "--inertia-constant", -1], "--inertia-constant"),
        (["case9", "--plot", "run.txt"], ".png"),
        (["case9", "--output", "absent/run.csv"], "no directory"),
        (["case9241pegase", "--output", "run.csv"], "write .npz instead"),
    ],
)
def test_bad_input_is_one_line(kuramoto, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    status, out, err = kuramoto("simulate", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert not list(tmp_path.iterdir())


def test_the_files_end_at_the_power_flows_angles(kuramoto, tmp_path):
    table, archive, picture = (tmp_path / f"run.{suffix}" for suffix in ("csv", "npz", "png"))
    assert kuramoto("simulate", "case14", "-o", table, "--plot", picture)[0] == 0
    assert kuramoto("simulate", "case14", "-o", archive)[0] == 0
    assert picture.read_bytes().startswith(b"\x89PNG")
    expected = runpf(kp.load_case("case14"), QUIET)[0]["bus"][:, VA]
    last = list(csv.DictReader(table.read_text().splitlines()))[-1]
    with np.load(archive) as arrays:
        assert int(last["format_version"]) == arrays["format_version"] == 1
        np.testing.assert_allclose(arrays["angle_deg"][-1], expected, atol=1e-3)
        angles = [float(last[f"angle_deg {bus}"]) for bus in arrays["names"]]
        assert angles == arrays["angle_deg"][-1].tolist()


def test_an_outage_is_written_in_the_cases_numbers_and_adds_hertz_to_the_file(kuramoto, write):
    outages = write("outages.csv", "label,branch,generator\nspur,7,\n")
    options = "--outages", outages, "--outage", "spur", "--inertia-constant", 5, "--json", "-o"
    table, archive = outages.with_name("run.csv"), outages.with_name("run.npz")
    found = json.loads(kuramoto("simulate", "case9", *options, table)[1])
    assert found["outage"] == {"label": "spur", "branches": [7], "generators": [], "buses": []}
    assert (found["lost_buses"], found["time_unit"]) == ([2], "s")
    assert found["peak_angle_deg"] > found["max_angle_deg"]
    header = next(csv.reader(table.read_text().splitlines()))
    assert header[3::8] == ["angle_deg 1", "frequency 1", "frequency_hz 1"]
    kuramoto("simulate", "case9", *options, archive)
    with np.load(archive) as arrays:
        assert arrays["names"].tolist() == [1, *range(3, 10)]
        np.testing.assert_allclose(arrays["frequency_hz"], 60 + arrays["frequency"] / (2 * np.pi))


def test_a_failed_run_writes_nothing(kuramoto, tmp_path):
    status, _, err = kuramoto("simulate", "case9", "--max-steps", 3, "-o", tmp_path / "run.csv")
    assert (status, list(tmp_path.iterdir())) == (1, [])
    assert "was not written" in err


def test_a_plain_network_keeps_its_names_as_text(kuramoto, tmp_path):
    edges, nodes, table = (tmp_path / f"{name}.csv" for name in ("edges", "nodes", "run"))
    edges.write_text("from,to,weight\na,b,9\nb,=1+1,1\n")
    nodes.write_text("node,frequency\na,1\nb,1\n=1+1,-2\n")
    status, out, _ = kuramoto("simulate", edges, "--frequencies", nodes, "--json", "-o", table)
    assert (status, json.loads(out)["slipping"]) == (1, ["=1+1"])
    header = next(csv.reader(table.read_text().splitlines()))
    assert "angle_deg =1+1" in header
    assert all(cell[0].isalpha() for cell in header)


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("import simulator, simulator.plugin", "jax numba matplotlib typer"),
        ("from kuramoto_plugin.cli import main; main(['screen', 'case9'])", "jax numba matplotlib"),
        ("import simulator.presentation.plots", "matplotlib.pyplot"),
    ],
)
def test_nothing_heavy_is_imported_before_it_is_needed(program, unwanted):
    check = (
        f"{program}; import sys; sys.exit(sorted({set(unwanted.split())} & {{*sys.modules}}) or 0)"
    )
    run = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
