import numpy as np
import pytest
from pypower.api import ppoption, runpf

import kuramoto_plugin as kp
from kuramoto_plugin import cases

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


@pytest.fixture
def named():
    """case9, with bus 4 taken for the star of a transformer between buses 1, 5 and 9."""
    case = kp.load_case("case9")
    case["branch"][1, :2] = 5, 4
    shunts = np.zeros((9, 4))
    shunts[2] = 0, -10, 1, -20
    return case | {
        "bus_name": ["DAM", "", "PEAK", "STAR", "MILL   230", "L'ÎLE", "G", "H", "I"],
        "branch_circuit": ["T", "T", "2", *"11111", "T"],
        "gen_id": ["G1", "1", "W"],
        "branch_shunt": shunts,
        "star_bus": np.array([[4.0]]),
    }


def test_a_case_without_the_data():
    case = kp.load_case("case24_ieee_rts")
    assert cases.bus_names(case) == [""] * 24
    assert cases.circuits(case)[23:27] == ["1", "1", "2", "1"]
    assert cases.machine_ids(case)[:5] == ["1", "2", "3", "4", "1"]
    assert np.array_equal(cases.branch_shunts(case), np.zeros((38, 2)))
    assert cases.find_three_winding(case, [1, 2, 3]).shape == (0, 3)
    assert cases.describe_bus(case, 2) == "bus 3"


def test_descriptions(named):
    assert cases.describe_bus(named, 4) == "bus 5 [MILL 230]"
    assert cases.describe_branch(named, 2) == "branch 3 (5–6) [MILL 230–L'ÎLE, circuit 2]"
    assert cases.describe_branch(named, 6) == "branch 7 (8–2) [H–2, circuit 1]"
    assert cases.describe_generator(named, 0) == "generator 1 (bus 1) [DAM, unit G1]"
    named["bus_name"][0] = "A\x1b[2J\nB"
    assert cases.describe_bus(named, 0) == "bus 1 [A [2J B]"


@pytest.mark.parametrize("way", ["runpf", "attach", "case.m", "case.mat"])
def test_the_data_survive(named, way, tmp_path):
    if way == "attach":
        case = runpf(kp.attach(named), QUIET)[0]
    elif way == "runpf":
        case = kp.runpf(named, QUIET)[0]
    else:
        kp.runpf(named, QUIET, solvedcase=tmp_path / way)
        case = kp.load_case(tmp_path / way)
    for read in (cases.bus_names, cases.circuits, cases.machine_ids):
        assert read(case) == read(named)
    assert cases.branch_shunts(case)[2].tolist() == [-10j, 1 - 20j]
    assert cases.find_three_winding(case, [9, 1, 5]).tolist() == [[0, 1, 8]]


def test_rows_deleted_by_hand(named):
    named["branch"] = named["branch"][1:]
    assert cases.describe_branch(named, 1) == "branch 2 (5–6) [MILL 230–L'ÎLE]"
    assert cases.three_winding_rows(named).shape == (0, 3)
    with pytest.raises(kp.InputError, match="branch_shunt must hold 4 finite numbers"):
        cases.branch_shunts(named)
