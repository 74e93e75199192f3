"""The data of generators that PYPOWER's table has no columns for."""

import pytest

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from tests.cases.epc_text import NO_BUS, A, epc, machine
from tests.cases.raw_text import SWING, raw

IMPEDANCES = "0.003,0.25,0.001,0.12,1.05"
WITH_IMPEDANCES = {
    "33.raw": raw(gen=f"{SWING},0,200,{IMPEDANCES}"),
    "35.raw": raw(35, gen=f"{SWING},0,0,200,{IMPEDANCES}"),
    "case.epc": epc(
        generator=f"{machine(A, 'G', A, 0)} 0 0 0.003 0.25 {NO_BUS} {NO_BUS} 1 2 0 0 /\n"
        "0.001 0.12 1.05"
    ),
}


@pytest.mark.parametrize("name", WITH_IMPEDANCES)
def test_machine_impedances(write, name):
    found = cases.machine_impedances(kp.load_case(write(name, WITH_IMPEDANCES[name])))
    assert [part.tolist() for part in found] == [[0.003 + 0.25j], [0.001 + 0.12j], [1.05]]


def test_base_frequency(write, tmp_path):
    case = kp.load_case(write("case.raw", raw().replace("100, 33", "100, 33, 0, 0, 50")))
    cases.write_case(case, tmp_path / "saved.m")
    assert cases.base_frequency(kp.load_case(tmp_path / "saved.m")) == 50
    with pytest.raises(kp.InputError, match="base_frequency must be one positive number"):
        cases.base_frequency(case | {"base_frequency": -50})


def test_a_case_without_the_data():
    case = kp.load_case("case9")
    assert [part.tolist() for part in cases.machine_impedances(case)] == [[0] * 3, [0] * 3, [1] * 3]
    assert cases.base_frequency(case) is None
