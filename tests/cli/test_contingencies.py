import csv
import io
import json

import numpy as np
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.cli import main


def test_the_lossless_summary_names_ac(kuramoto):
    status, out, _ = kuramoto("contingencies", "case39", "--top", 1)
    assert status == 1
    assert "46 outages: 35 synchronized, 11 islanded" in out
    assert "branch 35 (21–22)" in out
    assert "loading at branch 38" in out
    assert "does not see voltage problems" in out
    assert "--ac" in out


def test_ac_shows_no_numbers_for_a_failure_and_names_the_base_violations(kuramoto):
    _, out, _ = kuramoto("contingencies", "case300", "--ac", "--top", 1)
    assert " ".join(out.split()).endswith(
        "branch 66 (23–25) undecided (not proven) did not converge"
    )
    assert "Already violated in the base case" in out


def test_harmless_outages_exit_with_zero(kuramoto, tmp_path):
    (tmp_path / "list.csv").write_text("branch\n2\n3\n")
    assert kuramoto("contingencies", "case9", "--outages", tmp_path / "list.csv")[0] == 0


def test_a_legacy_locale_loses_neither_the_table_nor_a_label_in_csv(tmp_path, monkeypatch):
    (tmp_path / "list.csv").write_text("label,branch\nŁódź,2\n", encoding="utf-8")
    arguments = ["contingencies", "case9", "--outages", str(tmp_path / "list.csv")]
    for flags, label in (([], "??d?"), (["--csv"], "Łódź")):
        monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
        assert main(arguments + flags) == 0
        assert label in stream.buffer.getvalue().decode("utf-8")


def test_csv_and_json_hold_every_outage_in_degrees_and_from_one(kuramoto, tmp_path):
    table = kp.contingencies("case39", ac=True)
    printed = {
        kind: kuramoto("contingencies", "case39", "--ac", f"--{kind}")[1]
        for kind in ("csv", "json")
    }
    document = json.loads(printed["json"])
    for rows in (document["outages"], list(csv.DictReader(io.StringIO(printed["csv"])))):
        assert [float(row["max_angle_deg"]) for row in rows] == np.degrees(table.max_angle).tolist()
        assert [int(row["critical_branch"]) for row in rows] == (table.critical_edge + 1).tolist()
    assert document["worst"][0]["branches"] == [table.worst(1).index[0] + 1]
    for kind, text in printed.items():
        kuramoto("contingencies", "case39", "--ac", "-o", tmp_path / f"out.{kind}")
        assert (tmp_path / f"out.{kind}").read_text() == text


def test_json_lists_the_stranded_buses(kuramoto, tmp_path):
    (tmp_path / "list.csv").write_text("from,to\n16,19\n")
    _, out, _ = kuramoto("contingencies", "case39", "--outages", tmp_path / "list.csv", "--json")
    assert json.loads(out)["worst"][0]["stranded_buses"] == [19, 20, 33, 34]


def test_labels_stay_text(kuramoto, tmp_path):
    (tmp_path / "list.csv").write_text('label,branch\n=1+1,2\n"[red]a[/red]",3\n')
    command = "contingencies", "case9", "--outages", tmp_path / "list.csv"
    rows = csv.DictReader(io.StringIO(kuramoto(*command, "--csv")[1]))
    assert [row["label"] for row in rows] == ["'=1+1", "[red]a[/red]"]
    assert "[red]a[/red]" in kuramoto(*command)[1]


@pytest.mark.parametrize(
    "arguments",
    [("--outages", "N-3"), ("--csv", "--json"), ("--top", -1), ("--scheduler", "nonsense://")],
)
def test_bad_input_is_one_line(kuramoto, arguments):
    status, out, error = kuramoto("contingencies", "case9", *arguments)
    assert (status, out, error.count("\n")) == (2, "", 1)


def test_a_failure_leaves_the_old_output(kuramoto, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    assert (
        kuramoto("contingencies", "case9", "--outages", "no.csv", "-o", tmp_path / "out.csv")[0]
        == 2
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
