"""``--planning``, and the flags of a study's scope."""

import csv
import json

import openpyxl
import pyarrow.parquet as pq
import pytest
from pypower.idx_bus import VMAX

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from tests.oracles import DATA

RAW = DATA / "planner.raw"
LIMITS = ("--q-limits", "--controls", "all")


@pytest.mark.parametrize(
    ("line", "meaning"),
    [
        (["contingencies"], ["--ac", *LIMITS, "--pickup", "shared", "--rating", "B"]),
        (["contingencies", "--rating", "A", "--pickup", "reference"], ["--ac", *LIMITS]),
        (["screen"], LIMITS),
        (["solve"], LIMITS),
        (["solve", "--outage", "gen 2"], [*LIMITS, "--pickup", "shared", "--rating", "B"]),
        (["loadability", "--controls", "shunts"], ["--q-limits"]),
    ],
)
def test_what_it_stands_for(kuramoto, line, meaning):
    command, *flags = line
    short, long = (
        kuramoto(command, RAW, *flags, *more, "--json") for more in (["--planning"], meaning)
    )
    assert json.loads(short[1]) == json.loads(long[1])


@pytest.mark.parametrize("command", ["report", "simulate", "stability", "transfer", "fix"])
def test_other_commands_have_it(kuramoto, command):
    assert "--planning" in kuramoto(command, "--help")[1]


def test_a_violation_in_the_base_case_is_a_finding(kuramoto, tmp_path):
    case, path, rows = kp.load_case("case9"), tmp_path / "high.m", tmp_path / "v.csv"
    case["bus"][0, VMAX] = 0.99
    write_case(case, path)
    line = "contingencies", path, "--outages", "N-0", "--violations", rows
    assert kuramoto(*line, "--ac")[0] == kuramoto("solve", path)[0] == 0
    status, out, _ = kuramoto(*line, "--planning")
    assert status == kuramoto("solve", path, "--planning")[0] == 1
    assert "Limits broken in the base case: 1" in out
    [row] = csv.DictReader(rows.read_text().splitlines())
    assert (row["equipment"], row["kind"], row["at"], row["limit"]) == (
        "none",
        "voltage",
        "1",
        "0.99",
    )
    assert kuramoto(*line, "--planning", "--monitor", "bus 5")[0] == 0


def test_a_skipped_entry_is_in_every_summary(kuramoto, write, tmp_path):
    listed = write("o.csv", "label,from,to\nfine,4,5\nold,4,77")
    line = "contingencies", "case9", "--outages", listed, "--skip-unknown"
    assert kuramoto(*line[:-1])[0] == 2
    status, out, err = kuramoto(*line, "-o", tmp_path / "s", "--violations", tmp_path / "v.csv")
    assert status == 1
    assert "1 entry was skipped" in out
    kuramoto(*line, "-o", tmp_path / "r.xlsx")
    cells = str(list(openpyxl.load_workbook(tmp_path / "r.xlsx")["summary"].values))
    files = [(tmp_path / name).read_text() for name in ("v.csv", "s/_study.json")]
    for text in (out, err, cells, *files, kuramoto(*line, "--json")[1]):
        assert "no bus 77" in text


def test_the_scope_of_a_study(kuramoto, write, tmp_path):
    monitor = write(
        "w.mon", "MONITOR INTERFACE West RATING 50\n1 4\nEND\nMONITOR VOLTAGE LIMIT KV 115"
    )
    line = "--monitor", monitor, "--voltage-band", 0.99, 1.1, "--worsening", 0.05
    out = kuramoto("contingencies", RAW, "--ac", *line, "--states", "-o", tmp_path / "s")[1]
    for words in ("4 buses, 1 interface.", "flow at interface West", "5% worse: interface West"):
        assert words in out
    assert len(pq.read_table(tmp_path / "s")["voltages_real"][0]) == 4
    assert "interface West" in kuramoto("solve", RAW, "--outage", "1-3", *line)[1]
    assert "needs a directory" in kuramoto("contingencies", RAW, "--ac", "--states")[2]
    assert "--monitor needs --outage" in kuramoto("solve", RAW, *line)[2]


@pytest.mark.parametrize("command", [["loadability"], ["stability", "--t-end", "0.5"]], ids=str)
def test_every_study_of_a_list_can_skip_its_stale_entries(kuramoto, write, command):
    events = "".join(f"CONTINGENCY C{n}\nOPEN LINE FROM BUS 4 TO BUS {n}\nEND\n" for n in (5, 55))
    line = *command, "case9", "--outages", write("stale.con", events)
    assert "--skip-unknown" in kuramoto(*line)[2]
    status, out, _ = kuramoto(*line, "--skip-unknown")
    assert (status, "1 entry was skipped" in out, "C5" in out) == (1, True, True)
    assert "no bus 55" in json.loads(kuramoto(*line, "--skip-unknown", "--json")[1])["skipped"][0]


def test_a_flag_can_switch_a_part_of_planning_off(kuramoto):
    bank = "solve", DATA / "faults" / "controls" / "capacitor_bank.raw", "--planning"
    assert "0.9849 p.u." in kuramoto(*bank, "--outage", 1)[1]
    assert "0.9404 p.u." in kuramoto(*bank, "--outage", 1, "--controls", "none")[1]
    assert kuramoto(*bank, "--enforce-q-limits")[1].startswith("Converged")
