"""ZIP loads and remote control: the settled case must satisfy the laws that it was settled by."""

import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_bus import PD, QD, VM
from pypower.idx_gen import QG

import kuramoto_plugin as kp
from tests.cases.raw_text import SWING, raw
from tests.oracles import QUIET

BUSES = "1,'A',110,3\n2,'B',110,2\n3,'C',110,1\n4,'D',110,2"
LINES = "1,3,'1',0.01,0.2\n2,3,'1',0,0.1\n4,3,'1',0,0.15"


@pytest.fixture
def solve(write):
    def with_stock_pypower(*plants, load="60,30"):
        units = [
            f"{bus},'1',10,0,{limit},-{limit},1.03,3,100,0,1,0,0,1,1,{share}"
            for bus, (limit, share) in zip((2, 4), plants, strict=False)
        ]
        records = {"gen": "\n".join([SWING, *units]), "load": f"3,'1',1,1,1,{load}"}
        case = kp.load_case(write("case.raw", raw(bus=BUSES, branch=LINES, **records)))
        results, success = runpf(case, QUIET)
        assert success
        return results

    return with_stock_pypower


def test_a_zip_load_draws_what_its_voltage_gives(solve):
    bus = solve(load="20,5,30,10,40,-15")["bus"][2]
    assert bus[VM] < 0.95
    assert bus[PD] == pytest.approx(np.polyval([40, 30, 20], bus[VM]))
    assert bus[QD] == pytest.approx(np.polyval([15, 10, 5], bus[VM]))


def test_plants_share_a_remote_bus_by_their_percentages(solve):
    results = solve((99, 75), (99, 25))
    assert results["bus"][2, VM] == pytest.approx(1.03)
    assert results["gen"][1, QG] == pytest.approx(3 * results["gen"][2, QG])


def test_the_others_make_up_for_a_plant_at_its_limit(solve):
    results = solve((10, 75), (99, 25))
    assert results["bus"][2, VM] == pytest.approx(1.03)
    assert results["gen"][1, QG] == pytest.approx(10)


def test_a_set_point_out_of_reach(solve):
    results = solve((10, 50), (15, 50))
    assert results["bus"][2, VM] < 1
    assert results["gen"][1:, QG] == pytest.approx([10, 15])


def test_no_solution_is_said(write):
    with pytest.warns(kp.CaseWarning, match="no solution was found with its voltage-dependent"):
        case = kp.load_case(write("case.raw", raw(load="3,'1',1,1,1,900,0,50")))
    assert case["bus"][2, PD] == 950
    assert "unapplied_controls" not in case
