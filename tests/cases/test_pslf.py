"""EPC files, against the same grids in RAW."""

import numpy as np
import pytest
from pypower.idx_brch import RATE_A
from pypower.idx_bus import VA, VM

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from tests.cases.epc_text import EVERYTHING, A, B, C, epc, line, shunt, transformer
from tests.cases.raw_text import BUSES, SWING, raw
from tests.oracles import QUIET

LOAD = "3,'1',1,1,1,40,10"


@pytest.fixture
def assert_twins(write):
    def compare(epc_text, raw_text):
        paths = write("case.epc", epc_text), write("case.raw", raw_text)
        ours, theirs = (kp.runpf(path, QUIET)[0]["bus"][:3, [VM, VA]] for path in paths)
        assert ours[2, 1] < -0.5
        np.testing.assert_allclose(ours, theirs, atol=1e-7)
        return kp.load_case(paths[0])

    return compare


def test_a_transformer_on_its_own_bases(assert_twins):
    unit = transformer(B, C, z="0.004 0.12 0 0 0 0", kv="120.75 19 0", taps="1.02 1.01 0.99 1")
    twin = f"2,3,0,'T',1,2,1,0.0005,-0.001\n0.004,0.12,50\n{1.03 * 1.05},0,5\n{0.99 * 0.95}"
    case = assert_twins(
        epc(branch=line(A, B), transformer=unit),
        raw(load=LOAD, branch="1,2,'1',0.01,0.1", transformer=twin),
    )
    assert cases.describe_branch(case, 1) == "branch 2 (2–3) [BIRCH–CEDAR, circuit T]"
    assert cases.describe_generator(case, 0) == "generator 1 (bus 1) [ALDER, unit G]"


def test_three_windings(assert_twins):
    unit = transformer(A, B, C, z="0 0.1 0 0.2 0 0.15", kv="230 115 20", taps="1 1 1.02 0.98")
    twin = "1,2,3,'T',1,2,1,0.0005,-0.001\n0,0.1,50,0,0.15,40,0,0.2,30\n1,0,5\n1.02\n0.98"
    case = assert_twins(
        epc(branch="", transformer=unit), raw(load=LOAD, branch="", transformer=twin)
    )
    assert case["branch"][:, RATE_A].tolist() == [50, 40, 30]


def test_a_line_of_sections_is_one_branch(assert_twins):
    sections = [
        line(A, B, section=2, data="1 0 -0.03 0 80"),
        line(A, B, section=1, data="1 0.01 0.1 0.4 120"),
        line(A, B, section=3, data="2 0 -0.05 0 0"),  # a bypassed capacitor
        line(B, C),
    ]
    case = assert_twins(
        epc(
            branch="\n".join(sections), shunt=f"{shunt(A, 'f', B, -0.2)}\n{shunt(A, 't', B, -0.1)}"
        ),
        raw(
            bus=f"{BUSES}\n4",
            load=LOAD,
            branch="1,4,'1',0.01,0.1,0.4,0,0,0,0,-0.2,0,-0.1\n4,2,'1',0,-0.03\n2,3,'1',0.01,0.1",
        ),
    )
    assert case["branch"][:, RATE_A].tolist() == [80, 0]
    assert cases.branch_shunts(case)[0].imag.sum() == pytest.approx(-30, abs=1)


def test_shunts_loads_converters_and_remote_control(assert_twins):
    twin = raw(
        bus=BUSES.replace("115,1", "115,2"),
        gen=f"{SWING}\n2,'R',5,0,90,-90,1.01,3",
        load="3,'1',1,1,1,40,10,8,3,6,-2\n2,'1',1,1,1,12,5",
        shunt="3,'1',1,0,25",
    )
    assert_twins(EVERYTHING, twin)


def test_what_is_left_out(write):
    motors = f'{B} "1" : 1 5 2\n{C} "1" : 1 5 2'
    with pytest.warns(kp.CaseWarning, match=r"records of motor data \(2\) are left out"):
        kp.load_case(write("case.epc", epc(motor=motors, zone='1 "ALL" 0 0')))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (epc().removesuffix("end\n"), "it is cut off"),
        (raw(), "line 1 stands in no section"),
        (epc(load=f'{C} "1" 1 40 10'), r"line \d+: the record has no colon"),
        (epc(load=f'{C} "1" : 1 40'), r"line \d+, load data: MVAR is missing"),
        (epc(branch=line(A, B, data="1 5 50" + " 0" * 37 + " 1")), "its impedance is in ohms"),
        (epc(shunt=shunt(A, "f", C, 1)), "no such section of a line from bus 1 to 3"),
        (epc(load="1 /\n" * 2000), "more than 1,000 fields"),
    ],
    ids=lambda value: value[:20].split("\n")[0],
)
def test_refusals(write, text, message):
    with pytest.raises(kp.InputError, match=rf"bad\.epc: .*{message}"):
        kp.load_case(write("bad.epc", text))
