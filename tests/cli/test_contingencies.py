import csv
import io
import json

import numpy as np
import pytest
from pypower.idx_gen import PG
from python_calamine import CalamineWorkbook

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.cli import main
from tests.oracles import DATA, make_case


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
    assert " ".join(out.split()).endswith("branch 66 (23–25) did not converge")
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


def test_a_lossless_summary_without_findings_is_no_all_clear(kuramoto, write):
    _, out, _ = kuramoto("contingencies", "case9", "--outages", write("list.csv", "branch\n2\n"))
    assert "No new violation seen, but voltages are not checked" in out
    assert "cannot show that an outage is safe" in out


def test_one_weak_branch_is_one_line_and_the_reference_is_watched(kuramoto):
    _, out, _ = kuramoto("contingencies", "case39", "--ac")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    expected = "loading at branch 38 (23–24) 2 970.9 MVA 600.0 MVA 353.8 MVA branch 35 (21–22)"
    assert [line for line in lines if "at branch 38 (" in line] == [f"{expected} 3/1/345"]
    assert "above its PMAX" in out
    assert "--pickup shared" in out
    assert "--pickup shared" not in kuramoto("contingencies", "case39", "--pickup", "shared")[1]


def test_the_violations_file_is_whole_also_when_a_study_resumes(kuramoto, tmp_path):
    listed = kp.contingencies("case39", ac=True, voltage_drop=0.03).violations
    for name in ("first.csv", "again.csv"):
        flags = "--ac", "--voltage-drop", 0.03, "-o", tmp_path / "study"
        kuramoto("contingencies", "case39", *flags, "--violations", tmp_path / name)
        rows = list(csv.DictReader(io.StringIO((tmp_path / name).read_text("utf-8"))))
        assert [row["kind"] for row in rows] == listed.kind.tolist()
        assert [int(row["branches"]) for row in rows] == (listed.entry + 1).tolist()
        assert [float(row["value"]) for row in rows] == pytest.approx(listed.value, abs=1e-3)


def test_scenarios_that_fail_by_themselves_are_findings(kuramoto, write):
    command = "contingencies", "case9", "--ac", "--outages", "N-0", "--scenarios"
    assert kuramoto(*command, write("calm.csv", "hour,load scale\nnoon,1\n"))[0] == 0
    status, out, _ = kuramoto(*command, write("hot.csv", "hour,load scale\nnoon,1\npeak,1.8\n"))
    assert status == 1
    assert "Limits are broken even before any outage in scenario peak (1 of 2)" in out
    assert "voltage at bus 9" in out
    summary = json.loads(kuramoto(*command, write("mad.csv", "load scale\n1\n4\n"), "--json")[1])
    assert summary["unsolved_scenarios"] == ["2"]
    assert "--slack distributed" in " ".join(summary["findings"])


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
def test_the_output_reads_back_as_the_same_outages(kuramoto, write, tmp_path, suffix):
    listed = write("list.csv", "label,branch,generator,bus\n=1+1,2,,\n=1+1,5,2,\n007,,,6\n")
    kuramoto("contingencies", "case9", "--outages", listed, "-o", tmp_path / f"out.{suffix}")
    outages = kp.contingencies("case9", tmp_path / f"out.{suffix}").outages
    assert list(outages) == [kp.Outage((1, 4), 1, "=1+1"), kp.Outage(label="007", buses=5)]


def test_a_workbook_has_names_violations_and_the_summary(kuramoto, tmp_path):
    case = DATA / "faults" / "outages" / "line_reactors.raw"
    kuramoto("contingencies", case, "--ac", "--voltage-drop", 0.01, "-o", tmp_path / "out.xlsx")
    book = CalamineWorkbook.from_path(tmp_path / "out.xlsx")
    assert book.sheet_names == ["outages", "violations", "limits", "summary"]
    first = dict(zip(*book.get_sheet_by_name("violations").to_python()[:2], strict=True))
    assert (first["equipment"], first["name"]) == ("branch 1 (1–2) [A–B, circuit 1]", "bus 2 [B]")
    assert first["value"] == pytest.approx(0.9583, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--q-limits",), "--q-limits"),
        (("--violations", "v.xlsx"), ".csv"),
        (("--violations", "v.csv", "-o", "v.csv"), "a place of its own"),
        (("--validate", 1, "--csv"), "--validate"),
        (("--inertia-constant", 4), "is for --validate"),
    ],
)
def test_flags_that_do_not_go_together_are_named(kuramoto, arguments, message):
    status, _, error = kuramoto("contingencies", "case9", *arguments)
    assert status == 2
    assert message in error


def test_a_base_case_without_a_solution_is_a_finding(kuramoto, tmp_path):
    case = make_case([(1, 3, 0, 0), (2, 1, 10, 900)], [(1, 0)], [(1, 2, 0, 0.1)] * 2)
    write_case(case, tmp_path / "collapsed.m")
    status, out, _ = kuramoto("contingencies", tmp_path / "collapsed.m")
    assert status == 1
    assert "The base case itself has no AC solution" in out


def test_a_label_stands_for_its_equipment_unless_it_is_a_number(kuramoto, write):
    listed = write("list.csv", "label,branch\nEast tie,35\n7,23\n")
    out = kuramoto("contingencies", "case39", "--outages", listed, "--json")[1]
    named = [group["worst_outage"] for group in json.loads(out)["broken_limits"]]
    assert named[:2] == ["East tie", "7: branch 23 (13–14)"]


def test_a_shared_pickup_is_advised_only_where_generation_is_lost(kuramoto):
    assert "--pickup shared" not in kuramoto("solve", "case39", "--outage", 35)[1]
    assert "--pickup shared" in kuramoto("solve", "case39", "--outage", "generator 3")[1]


def test_a_blackout_is_not_a_failure_to_converge(kuramoto, write, tmp_path):
    case = DATA / "faults" / "outages" / "condenser_takes_over.m"
    flags = "--outages", write("list.csv", "generator\n1\n"), "--violations", tmp_path / "v.csv"
    out = kuramoto("contingencies", case, "--ac", *flags)[1]
    assert "blackout 90.0 MW 91.3 MW" in " ".join(out.split())
    assert "converge" not in out
    assert "collapse" not in out
    assert ",blackout,,,90.0," in (tmp_path / "v.csv").read_text("utf-8")


def test_a_scenario_without_a_solution_ranks_once(kuramoto, write):
    flags = "--ac", "--scenarios", write("day.csv", "hour,load scale\nmad,4\nhigh,1.5\n")
    worst = json.loads(kuramoto("contingencies", "case9", *flags, "--json")[1])["worst"]
    assert [entry["scenario"] for entry in worst] == ["mad"] + ["high"] * 9


def test_a_distributed_slack_is_advised_only_where_it_would_help(kuramoto, tmp_path):
    assert "--slack distributed" not in kuramoto("contingencies", "case39")[1]  # its PG is too high
    case = kp.load_case("case39")
    case["gen"][1, PG] = 0
    write_case(case, tmp_path / "unbalanced.m")
    assert "--slack distributed" in kuramoto("contingencies", tmp_path / "unbalanced.m")[1]


def test_the_most_stressed_branches_have_their_names(kuramoto):
    out = kuramoto("screen", DATA / "faults" / "outages" / "line_reactors.raw")[1]
    assert "° A–B, circuit 2" in " ".join(out.split())
