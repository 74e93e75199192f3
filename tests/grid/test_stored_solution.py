"""What a user is told about the solution that their file stores."""

import powerio
import pytest
from pypower.api import runpf
from pypower.idx_bus import BS, PD, VA, VM
from pypower.idx_gen import VG

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from tests.oracles import QUIET


@pytest.fixture
def solved():
    return runpf(kp.load_case("case30"), QUIET)[0]


@pytest.fixture(params=[("psse", "case.raw"), ("egret-json", "case.json")], ids=["raw", "json"])
def load(request, tmp_path):
    def through_a_file(case, **options):
        kind, name = request.param
        write_case(case, tmp_path / "case.m")
        (tmp_path / name).unlink(missing_ok=True)
        powerio.emit(powerio.parse(tmp_path / "case.m"), kind, tmp_path / name)
        return kp.load_case(tmp_path / name, **options)

    return through_a_file


def test_a_rounded_solution_and_a_flat_start_pass(load, solved):
    solved["bus"][:, [VM, VA]] = solved["bus"][:, [VM, VA]].round(4)
    assert load(solved)["bus"][:, VA].any()
    solved["bus"][:, [VM, VA]] = 1, 0
    assert not load(solved)["bus"][:, VA].any()


def test_it_names_the_bus_that_is_not_balanced(load, solved):
    solved["bus"][18, PD] += 7
    message = (
        r"with or without --q-limits: ours differs .* not balance bus 19\b.*, by -7.0 MW and 0"
    )
    with pytest.warns(kp.CaseWarning, match=message):
        load(solved)


def test_it_names_a_set_point_that_is_not_met(load, solved):
    solved["gen"][1, VG] = 1.01
    with pytest.warns(
        kp.CaseWarning, match=r"bus 2\b.* at 1.0000 p.u., where the set point is 1.01"
    ):
        load(solved)


def test_a_stale_state_is_told_apart(load, solved):
    solved["bus"][:, VA] *= 2
    with pytest.warns(kp.CaseWarning, match="of 30 buses, so they are stale"):
        load(solved)


def test_a_difference_just_beyond_the_tolerance_is_told(load):
    with pytest.warns(kp.CaseWarning, match=r"reproduces it; .* by up to 0.0038 p.u."):
        load(kp.load_case("case_ACTIVSg200"))


def test_reactive_limits_explain_it(load):
    limited, _ = kp.runpf("case118", QUIET, q_limits=True)
    limited["bus"][:, 1] = kp.load_case("case118")["bus"][:, 1]
    with pytest.warns(kp.CaseWarning, match=r"--q-limits \(q_limits=True\) reproduces it"):
        load(limited)
    load(limited, q_limits=True)


def test_a_matpower_file_is_checked_only_if_it_holds_results(solved, tmp_path):
    solved["bus"][4, BS] += 20
    write_case(solved, path := tmp_path / "case.m")
    with pytest.warns(kp.CaseWarning, match=r"do not balance bus 5, by 0.0 MW and 19.3 MVAr"):
        kp.load_case(path)
    write_case(solved | {"branch": solved["branch"][:, :13]}, path)
    kp.load_case(path)
