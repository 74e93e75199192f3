"""Whatever a release offered is still there, and whatever it stored still opens."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET, assert_same_solution
from tests.release import interface

HERE = Path(__file__).parent
PROMISED = {
    path.parent.name: json.loads(path.read_text()) for path in sorted(HERE.glob("*/interface.json"))
}
# The flag keeps its meaning. Without it the page misled, so it is now the default.
PROMISED["0.1"]["flags"]["report"]["--ac"] = "True"


def samples(pattern):
    """Run a test on each release's stored samples of this name."""
    paths = sorted(HERE.glob(f"0.*/{pattern}"))
    return pytest.mark.parametrize("sample", paths, ids=lambda p: f"{p.parent.name}-{p.name}")


@pytest.fixture(autouse=True)
def in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    interface.write_inputs()


def broken(promised, present, path=()):
    """The places where ``present`` lacks or changes something. It may have more."""
    if not isinstance(promised, dict):
        return [] if promised == present else [(*path, f"{promised!r} became {present!r}")]
    held = present if isinstance(present, dict) else {}
    faults = [(*path, key, "is missing") for key in promised if key not in held]
    for key in promised.keys() & held.keys():
        faults += broken(promised[key], held[key], (*path, key))
    return faults


def rewritten(name):
    return interface.write_sample(name, Path())


def columns(fields):
    """The type of each column of Parquet, and of each field in a list of records."""
    items = {field.name: getattr(field.type, "value_type", None) for field in fields}
    return {
        field.name: columns(item) if item and pa.types.is_struct(item) else str(field.type)
        for field, item in zip(fields, items.values(), strict=True)
    }


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_a_loss_is_noticed():
    promised = {"screen": {"gamma": {"place": 1}, "order": {}}}
    assert broken(promised, {"screen": {"gamma": {"place": 2}, "new": {}}}) == [
        ("screen", "order", "is missing"),
        ("screen", "gamma", "place", "1 became 2"),
    ]


@pytest.mark.parametrize("part", interface.PARTS)
def test_nothing_has_gone_missing(part):
    present = interface.PARTS[part]()
    for promised in PROMISED.values():
        assert broken(promised[part], present) == []


@pytest.mark.parametrize("release", PROMISED)
def test_no_call_has_a_new_argument_that_must_be_given(release):
    present = interface.names()
    for name, promised in PROMISED[release]["names"].items():
        is_function = name.partition(".")[2].islower()
        old, new = (
            found if is_function else found.get("()", {}) for found in (promised, present[name])
        )
        assert [key for key in new if key not in old and "default" not in new[key]] == [], name


@pytest.mark.parametrize("line", PROMISED[max(PROMISED)]["commands"])
def test_a_command_keeps_its_status_and_its_json_keys(line):
    present = interface.command(line)
    for promised in PROMISED.values():
        assert broken(promised["commands"].get(line, {}), present) == []


@samples("study_*")
def test_a_stored_study_opens_and_is_not_computed_again(sample):
    name = sample.name
    shutil.copytree(sample, name)
    stored = pq.read_table(name)
    summary = json.loads(interface.run(interface.SAMPLES[name], "--output", name, "--json")[1])
    assert summary["count"] == summary["resumed"] == len(stored)
    resumed = pq.read_table(name)
    assert summary["new_violations"] == sum(resumed["new_violation"].to_pylist())
    assert resumed["label"].equals(stored["label"])
    # Where an outage splits the grid, the part that survives has been corrected.
    whole = ~stored["islanded"].to_numpy()
    assert resumed["new_violation"].filter(whole).equals(stored["new_violation"].filter(whole))

    shutil.rmtree(name)
    afresh = pq.read_table(rewritten(name))
    assert broken(columns(stored.schema), columns(afresh.schema)) == []
    np.testing.assert_allclose(afresh["max_angle"], resumed["max_angle"], atol=1e-3)
    angles = (table["max_angle"].filter(whole) for table in (afresh, stored))
    np.testing.assert_allclose(*angles, atol=1e-3)


def test_a_study_says_that_some_of_its_entries_were_corrected(caplog):
    shutil.copytree(HERE / "0.2" / "study_ac", "study_ac")
    for _ in range(2):
        rewritten("study_ac")
    assert caplog.text.count("another part of a split grid survives") == 1


def test_a_study_whose_entries_are_all_corrected_says_why_it_cannot_resume():
    options = {"ac": True, "q_limits": True, "slack": "distributed", "output": "study"}
    kp.study("case9", **options)
    manifest = json.loads((path := Path("study/_study.json")).read_text())
    del manifest["rule"]  # as release 0.2 wrote it
    path.write_text(json.dumps(manifest))
    with pytest.raises(kp.InputError, match=r"cannot resume.*distributed slack's solution within"):
        kp.study("case9", **options)
    assert len(pq.read_table("study")) == 9


@samples("[rv]*s.csv")
def test_csv_results_keep_their_columns_in_place(sample):
    stored, afresh = read_csv(sample), read_csv(rewritten(sample.name))
    assert afresh[0][: len(stored[0])] == stored[0]
    assert [row[:5] for row in afresh] == [row[:5] for row in stored]


@samples("results.xlsx")
def test_a_workbook_keeps_its_sheets_and_their_columns_in_place(sample):
    stored, afresh = map(openpyxl.load_workbook, (sample, rewritten(sample.name)))
    for sheet in stored:
        header = next(sheet.values)
        assert next(afresh[sheet.title].values)[: len(header)] == header


@samples("results.json")
def test_json_results_keep_their_keys(sample):
    paths = sample, rewritten(sample.name)
    assert broken(*(interface.keys(json.loads(path.read_bytes())) for path in paths)) == []


@samples("run.csv")
def test_trajectories_keep_their_layout_and_meaning(sample):
    (header, *stored), (new_header, *afresh) = map(read_csv, (sample, rewritten("run.csv")))
    assert new_header[: len(header)] == header
    ends = (np.array(rows[-1][: len(header)], float) for rows in (afresh, stored))
    np.testing.assert_allclose(*ends, atol=1e-4)
    with np.load(sample.with_suffix(".npz")) as stored, np.load(rewritten("run.npz")) as afresh:
        assert set(stored) <= set(afresh)
        assert stored["names"].tolist() == afresh["names"].tolist()
        np.testing.assert_allclose(afresh["angle_deg"][-1], stored["angle_deg"][-1], atol=1e-4)


@samples("solved.*")
def test_a_solved_case_opens(sample):
    assert_same_solution(kp.load_case(sample), kp.runpf(DATA / "plain.m", QUIET)[0])
