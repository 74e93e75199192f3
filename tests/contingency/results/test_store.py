import errno
import json
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pyarrow.parquet as pq
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.contingency.engines import batching
from tests.oracles import DATA, make_case, scaled


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.fixture
def stored(tmp_path):
    kp.study("case39", "N-2", output=tmp_path / "study")
    return tmp_path / "study"


@pytest.mark.parametrize("ac", [False, True])
def test_the_output_and_the_summary_equal_the_table_in_memory(tmp_path, ac):
    table = kp.contingencies("case39", "N-2", ac=ac)
    for resumed in (0, len(table)):
        summary = kp.study("case39", "N-2", ac=ac, output=tmp_path, keep=400)
        assert summary.resumed == resumed
        assert +Counter(summary.verdicts) == Counter(table.verdict)
        assert summary.new_violations == table.new_violation.sum()
        assert summary.to_dict()["worst"] == table.worst(400).to_dict()
    read = pq.read_table(tmp_path)
    assert read.schema.metadata[b"format_version"] == b"1"
    assert read["branches"].to_pylist() == [list(outage.branches) for outage in table.outages]
    for name in ("index", "verdict", "max_angle", "lost_mw", *["converged", "min_voltage"] * ac):
        np.testing.assert_array_equal(read[name].to_numpy(), getattr(table, name))


def test_only_missing_chunks_are_computed(stored):
    class Watcher:
        @kp.hookimpl
        def kuramoto_contingency_results(self, table):
            computed.extend(table.index)

    before, computed = contents(stored), []
    (stored / "part-0256.parquet").rename(stored / ".part-0256.abcdef.parquet")
    kp.study("case39", "N-2", output=stored, plugins=[Watcher()])
    assert computed == list(range(256, 512))
    assert contents(stored) == before


@pytest.mark.parametrize(
    "change",
    [
        {"case": scaled("case39", 1.001)},
        {"outages": "N-1"},
        {"gamma": 0.5},
        {"ac": True},
        {"slack": "distributed"},
        {"scenarios": np.zeros((1, 39))},
    ],
)
def test_another_study_is_refused(stored, change):
    before = contents(stored)
    with pytest.raises(kp.InputError, match="holds another study"):
        kp.study(**{"case": "case39", "outages": "N-2"} | change, output=stored)
    assert contents(stored) == before


def test_what_is_no_study_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for output in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(kp.InputError, match="holds no study"):
            kp.study("case9", output=output)
    with pytest.raises(kp.InputError, match="cannot write"):
        kp.study("case9", output=tmp_path / "no" / "such")
    assert contents(tmp_path) == {"notes.txt": b"mine"}


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("_study.json", lambda data: data[:20], "damaged"),
        ("_study.json", lambda data: data.replace(b'n": 1', b'n": 2'), "format version 2"),
        ("part-0256.parquet", lambda data: data[:-50], "part-0256.parquet: .* remove it"),
        ("part-0256.parquet", lambda data: data[:200] + bytes(20) + data[220:], "remove it"),
    ],
)
def test_damage_is_named(stored, name, damage, message):
    (stored / name).write_bytes(damage((stored / name).read_bytes()))
    with pytest.raises(kp.InputError, match=message):
        kp.study("case39", "N-2", output=stored)


def test_a_part_from_elsewhere_is_not_mixed_in(stored, tmp_path):
    kp.study("case39", "N-2", gamma=0.3, output=tmp_path / "other")
    shutil.copy(tmp_path / "other" / "part-0256.parquet", stored)
    with pytest.raises(kp.InputError, match="no part of this study"):
        kp.study("case39", "N-2", output=stored)


def test_a_full_disk_keeps_the_finished_chunks(tmp_path, monkeypatch):
    def fill_disk(done, total):
        def write(table, file, **options):
            file.write(b"PAR1")
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(pq, "write_table", write)

    with pytest.raises(kp.InputError, match=r"cannot write .*part-0256.parquet: [Nn]o space left"):
        kp.study("case39", "N-2", output=tmp_path, progress=fill_disk)
    assert sorted(contents(tmp_path)) == ["_study.json", "part-0000.parquet"]
    monkeypatch.undo()
    assert kp.study("case39", "N-2", output=tmp_path).resumed == 256


def test_a_killed_command_resumes_with_every_outage_once(tmp_path):
    command = [sys.executable, "-m", "kuramoto_plugin", "contingencies", "case300"]
    command += ["--outages", "N-2", "--threads", "1", "--output", tmp_path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(tmp_path.glob("part-*")):
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)
    assert 0 < summary["resumed"] < summary["count"] == 411 * 410 // 2
    assert pq.read_table(tmp_path)["index"].to_pylist() == list(range(summary["count"]))


def ring_study(output):
    buses = [(1, 3, 0, 0), (2, 1, 50, 10), (3, 1, 80, 10)]
    case = make_case(buses, [(1, 0)], [(1, 2, 0, 0.1), (2, 3, 0, 0.1), (1, 3, 0, 0.1)])
    outages = [0, kp.Outage((0, 1), label="bus 2"), 2]
    return kp.study(case, outages, scenarios=[[0, -50, -80], [0, -10, -20]], output=output)


def test_format_1_still_resumes(tmp_path):
    summary = ring_study(
        shutil.copytree(DATA.parent / "contingency" / "results" / "format_1", tmp_path / "old")
    )
    assert summary.resumed == summary.count == 6
    assert summary.worst.max_angle == pytest.approx(ring_study(None).worst.max_angle, abs=1e-3)


def test_every_violation_is_stored(tmp_path):
    options = {"ac": True, "voltage_drop": 0.03, "rating": "B"}
    listed = kp.contingencies("case39", **options).violations
    kp.study("case39", **options, output=tmp_path)
    stored = [one for entry in pq.read_table(tmp_path)["violations"].to_pylist() for one in entry]
    for name in ("kind", "row", "value", "limit", "base_value"):
        assert [one[name] for one in stored] == getattr(listed, name).tolist()


@pytest.mark.parametrize(
    "option", [{"q_limits": True}, {"pickup": "shared"}, {"rating": "C"}, {"voltage_drop": 0.1}]
)
def test_an_option_in_use_makes_another_study(tmp_path, option):
    kp.study("case9", ac=True, output=tmp_path)
    with pytest.raises(kp.InputError, match="holds another study"):
        kp.study("case9", ac=True, output=tmp_path, **option)


def test_a_reactor_moved_from_its_line_to_the_bus_makes_another_study(tmp_path):
    case = kp.load_case(DATA / "faults" / "outages" / "line_reactors.raw")
    kp.study(case, output=tmp_path)
    case["branch_shunt"][:] = 0  # the bus table holds the sum, and stays as it is
    with pytest.raises(kp.InputError, match="holds another study"):
        kp.study(case, output=tmp_path)


def test_a_half_done_study_of_the_first_release_resumes_under_the_present_rule(tmp_path):
    """That release stored the first of two parts, and found no load lost in a blackout."""
    old = shutil.copytree(DATA.parent / "contingency" / "results" / "half_done", tmp_path / "old")
    case = DATA / "faults" / "outages" / "condenser_takes_over.m"
    outages = [kp.Outage(generators=0), 0, 2, ()] * 70
    assert pq.read_table(old)["lost_mw"].to_pylist()[:3] == [0, 0, 20]
    with pytest.warns(kp.CaseWarning, match="repeated"):
        resumed, fresh = (
            kp.study(case, outages, ac=True, output=to) for to in (old, tmp_path / "new")
        )
    assert resumed.resumed == 256
    assert resumed.affected == fresh.affected
    assert pq.read_table(old).schema == pq.read_table(tmp_path / "new").schema
    assert pq.read_table(old)["lost_mw"].to_pylist() == [90, 90, 20, 0] * 70


def test_a_second_process_is_refused_while_the_first_writes(tmp_path):
    def start_another(done, total):
        command = [
            sys.executable,
            "-m",
            "kuramoto_plugin",
            "contingencies",
            "case9",
            "-o",
            tmp_path,
        ]
        others.append(subprocess.run(command, capture_output=True, text=True))
        assert len(pq.read_table(tmp_path)) == done

    others = []
    kp.study("case9", output=tmp_path, progress=start_another)
    assert others[0].returncode == 2
    assert "is being written by another process" in others[0].stderr
    assert sorted(contents(tmp_path)) == ["_study.json", "part-0.parquet"]


def test_ctrl_c_is_heard_within_a_chunk(tmp_path, monkeypatch):
    """Its chunks hold over 10,000 entries, which take seconds."""

    def deal(shares):
        dealt.append(share := next_share(shares))
        if len(dealt) == 3:
            signal.raise_signal(signal.SIGINT)
        return share

    dealt, next_share = [], batching._next
    monkeypatch.setattr(batching, "_next", deal)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            kp.study("case9241pegase", "N-2", ac=True, threads=2, output=tmp_path)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert sum(len(share) for share in dealt if share is not None) < 3000
    assert sorted(contents(tmp_path)) == ["_study.json"]
