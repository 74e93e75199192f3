import numpy as np
import pytest
from pypower.api import add_userfcn, ppoption, runopf, runpf
from pypower.idx_brch import BR_STATUS

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET, assert_same_solution, erased, key_figures, scaled


def test_rescues_pypowers_own_runpf():
    results, success = runpf(kp.attach(erased("case1888rte")), QUIET)
    assert success
    assert key_figures(results)[0] == pytest.approx(23.18686, abs=1e-4)
    assert results["screening"].verdict == "synchronized"


@pytest.mark.parametrize("solver", [runpf, runopf])
def test_default_printing_works(solver, tmp_path):
    solver(kp.attach("case9"), ppoption(), str(tmp_path / "report.txt"))
    assert "Bus Data" in (tmp_path / "report.txt").read_text()


def test_runopf_finds_the_same_optimum():
    results = runopf(kp.attach("case30"), QUIET)
    assert results["f"] == pytest.approx(runopf(kp.load_case("case30"), QUIET)["f"])
    assert results["screening"].verdict == "synchronized"


def test_later_edits_are_seen_and_rows_are_the_callers():
    case = kp.attach(DATA / "plain.m")
    case["branch"][1, BR_STATUS] = 0
    results, _ = runpf(case, QUIET)
    assert np.flatnonzero(np.isnan(results["screening"].edge_angles)).tolist() == [1]
    assert_same_solution(results, kp.runpf(case, QUIET)[0])


def test_other_user_functions_survive_and_attaching_twice_screens_once():
    calls = []
    case = add_userfcn(kp.load_case("case9"), "ext2int", lambda ppc, _: calls.append(1) or ppc)
    results, _ = runpf(kp.attach(kp.attach(case)), QUIET)
    assert calls == [1]
    assert {stage: len(entries) for stage, entries in results["userfcn"].items()} == {"ext2int": 1}


def test_a_failure_is_diagnosed():
    with pytest.warns(kp.ScreeningWarning, match="undecided"):
        results, success = runpf(kp.attach(scaled("case9", 3)), QUIET)
    assert not success
    assert results["screening"].diagnosis.cause == "voltage_collapse"


def test_on_fail():
    with pytest.raises(kp.ScreeningError):
        runpf(kp.attach("case9", gamma=0.01, on_fail="raise"), QUIET)
    with pytest.raises(kp.InputError, match="skip"):
        kp.attach("case9", on_fail="skip")
