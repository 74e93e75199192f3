"""What MATPOWER solves is solved, and what no solver here sees is named."""

import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_brch import BR_B, BR_STATUS, F_BUS, SHIFT, T_BUS, TAP
from pypower.idx_bus import VM

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET

GRIDS = DATA / "faults" / "grids"


@pytest.mark.parametrize(("name", "voltage"), [("self_loop.m", 1.0038), ("other_name.py", 0.9671)])
def test_the_voltage_at_bus_2(name, voltage):
    assert kp.runpf(GRIDS / name, QUIET)[0]["bus"][1, VM] == pytest.approx(voltage, abs=5e-5)


def test_a_branch_from_a_bus_to_itself_leaves_as_in_pypower(plain):
    branch = plain["branch"] = plain["branch"][[0, 1, 2, 3, 4, 1, 1]]
    branch[5, [F_BUS, T_BUS, BR_B]] = 30, 30, 0.3
    branch[6, [F_BUS, T_BUS, TAP, SHIFT]] = 50, 50, 1.03, 4
    rows = [1, 5, 6]
    for row, lowest in zip(rows, kp.contingencies(plain, rows, ac=True).min_voltage, strict=True):
        after = kp.load_case(plain)
        after["branch"][row, BR_STATUS] = 0
        assert lowest == pytest.approx(runpf(after, QUIET)[0]["bus"][:, VM].min(), abs=1e-5)


def test_a_dc_grid_is_named_once():
    with pytest.warns(kp.CaseWarning, match=r"convdc .*branchdc and busdc.*300 MW") as caught:
        kp.load_case(GRIDS / "acdc.m")
    assert len(caught) == 1


def test_equipment_is_counted_with_its_power(plain):
    lines = [[10, 30, 1, 25, 24], [10, 40, 1, -15, -14], [10, 50, 0, 99, 98]]
    with pytest.warns(kp.CaseWarning, match=r"DC lines \(2 in service, 40 MW\)"):
        kp.load_case(plain | {"dcline": lines})


def test_what_cannot_affect_a_power_flow_gets_no_warning(plain):
    case = kp.load_case(plain | {"dcline": [[10, 50, 0, 99, 98]], "areas": [[1, 99]]})
    assert kp.runpf(case, QUIET)[1]


def test_a_solve_keeps_what_describes_the_grid_and_nothing_else(plain):
    shunts = np.zeros((5, 4))
    known = {"bus_name": list("abcde"), "gen_id": ["G", "H"], "branch_circuit": list("vwxyz")}
    case = plain | known | {"branch_shunt": shunts}
    again = kp.load_case(kp.runpf(case, QUIET, q_limits=True)[0])
    assert again.keys() == case.keys()
    assert {key: again[key] for key in known} == known
