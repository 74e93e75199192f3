"""The product keeps working among a user's own files, plugins and terminals."""

import copy
import io
import pickle
import subprocess
import sys

import pytest
from pypower.api import rundcpf, runopf, runpf, savecase
from pypower.idx_bus import PD

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from tests.oracles import DATA, QUIET, assert_same_solution, scaled

TRAP = "raise SystemExit('the file of the user was executed')"
CHECK = """
import kuramoto_plugin as kp

@kp.hookimpl
def kuramoto_pre_solve(case):
    return kp.Finding("checked")
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay a distribution with one entry point on the path, as pip would."""
    modules = set(sys.modules)

    def install(name, target, files):
        site = tmp_path / f"site_{name}"
        metadata = {
            f"{name}-1.dist-info/METADATA": f"Name: {name}\nVersion: 1\n",
            f"{name}-1.dist-info/entry_points.txt": f"[kuramoto]\n{name} = {target}\n",
        }
        for path, text in (metadata | files).items():
            (site / path).parent.mkdir(parents=True, exist_ok=True)
            (site / path).write_text(text)
        monkeypatch.syspath_prepend(site)

    yield install
    for name in set(sys.modules) - modules:
        if str(tmp_path) in str(getattr(sys.modules[name], "__file__", "")):
            del sys.modules[name]


@pytest.mark.parametrize(
    ("name", "suffix"),
    [("case30", ".py"), ("case30", ".mat"), ("cases/case30", ".py"), ("mine", ".m")],
)
def test_a_name_means_the_users_own_file(folder, name, suffix):
    theirs = scaled("case9", 0.5)
    (folder / "cases").mkdir()
    if suffix == ".py":
        savecase(name + suffix, theirs)
    else:
        write_case(theirs, folder / (name + suffix))
    assert kp.load_case(name)["bus"][:, PD].sum() == 157.5


@pytest.mark.parametrize("name", ["case30.m", "case30.raw"])
def test_a_namesake_in_another_format_is_pointed_out(folder, name):
    (folder / name).write_text("theirs")
    with pytest.warns(kp.CaseWarning, match=f"standard case.*{name}"):
        assert len(kp.load_case("case30")["bus"]) == 30


def test_scripts_named_like_our_packages_are_never_executed(folder):
    (folder / "simulator.py").write_text("print('theirs')")
    (folder / "matpower.py").write_text(TRAP)
    (folder / "study.py").write_text("""
import kuramoto_plugin as kp
from kuramoto_plugin.cli import main

assert kp.runpf("case5", {"VERBOSE": 0, "OUT_ALL": 0})[1]
assert main(["solve", "case9", "--validate"]) == 0
import simulator
""")
    run = subprocess.run([sys.executable, "study.py"], capture_output=True, encoding="utf-8")
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.count("theirs") == 1
    assert run.stdout.endswith("theirs\n")


def test_a_plugin_is_taken_from_where_it_is_installed(install, tmp_path, monkeypatch):
    install("checks", "checks", {"checks.py": CHECK})
    install("towers", "towers.hooks", {"towers/__init__.py": "", "towers/hooks.py": CHECK})
    for name in ("checks", "towers"):
        (tmp_path / f"{name}.py").write_text(TRAP)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match="'towers'.*towers.py hides its package"):
        results, _ = kp.runpf("case9", QUIET)
    assert [finding.message for finding in results["findings"][:-1]] == ["checked"]


@pytest.mark.parametrize(
    "source",
    [
        "import a_missing_dependency",
        "def broken(:",
        "raise SystemExit(3)",
        CHECK.replace("(case)", "(grid)"),
        CHECK.replace("pre_solve", "of_a_later_release"),
    ],
)
def test_a_faulty_plugin_is_named_and_skipped(install, source):
    install("sound", "sound", {"sound.py": CHECK})
    install("faulty", "faulty", {"faulty.py": source})
    with pytest.warns(UserWarning, match="'faulty'.* is skipped"):
        results, success = kp.runpf("case9", QUIET)
    assert success
    assert results["findings"][0].message == "checked"


@pytest.mark.filterwarnings("default:the installed plugin")
def test_a_plugin_that_fails_to_add_its_commands_leaves_the_others(install, kuramoto):
    source = CHECK.replace("pre_solve(case)", "add_commands(app)").replace("kp.Finding", "missing")
    install("faulty", "faulty", {"faulty.py": source})
    status, out, err = kuramoto("simulate", "--help")
    assert status == 0
    assert "--trip" in out
    assert err.startswith("warning: the installed plugin 'faulty'")


@pytest.mark.filterwarnings("ignore::kuramoto_plugin.ScreeningWarning")
@pytest.mark.parametrize("encoding", ["ascii", "cp932", "cp1252"])
def test_printing_to_a_narrow_encoding(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    assert kp.runpf("case9")[1]
    assert not kp.runpf(scaled("case9", 12))[1]
    stream.seek(0)
    printed = stream.read()
    assert "Every angle is within 45" in printed
    assert "Did not converge" in printed
    assert "45?" not in printed


@pytest.mark.parametrize(
    ("solver", "duplicate"),
    [(runpf, lambda same: same), (rundcpf, copy.deepcopy), (runopf, lambda results: results | {})],
)
def test_results_that_are_solved_again_carry_no_old_screening(solver, duplicate):
    first, _ = runpf(kp.attach("case9"), QUIET)
    edited = duplicate(pickle.loads(pickle.dumps(first)))
    edited["bus"][:, PD] *= 1.5
    again = solver(edited, QUIET)
    assert not {"screening", "findings"} & set(again if solver is runopf else again[0])
    assert edited["screening"].max_angle == first["screening"].max_angle
    attached, _ = runpf(kp.attach(edited), QUIET)
    assert attached["screening"].max_angle == kp.screen(edited).max_angle


@pytest.mark.parametrize("name", ["my-case.py", "2030 peak.py", "class.py", "array.py", "v1.2"])
def test_a_solved_case_reads_back_under_any_name(folder, name):
    results, _ = kp.runpf(DATA / "plain.m", QUIET, solvedcase=name)
    assert_same_solution(kp.runpf(name, QUIET)[0], results)
    (written,) = folder.iterdir()
    compile(written.read_text(), written, "exec")
