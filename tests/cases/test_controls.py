"""The data of switched shunts, tap changers, varying loads and remote regulation."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower import control
from pypower.api import runpf
from pypower.idx_brch import BR_B, BR_R, BR_X, TAP
from pypower.idx_bus import BS, PD, QD, VM

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from tests.cases.epc_text import NO_BUS, A, B, C, epc, line
from tests.cases.pandapower_nets import NETS, THREE_WINDING
from tests.cases.raw_text import BUSES, EVERYTHING, SWING, raw
from tests.oracles import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
ACCESSORS = cases.switched_shunts, cases.tap_changers, cases.varying_loads, cases.remote_plants


@pytest.fixture
def read(write):
    return lambda *args, **records: cases.read_case(write("case.raw", raw(*args, **records)))


def transformer(control, units=1, ratios=("1.0", "1.0")):
    """From bus 2 to bus 3. ``control`` runs from COD to TAB."""
    return f"2,3,0,'T',{units}\n0.01,0.1\n{ratios[0]},0,0,0,0,0,{control}\n{ratios[1]}"


@pytest.mark.parametrize(
    ("revision", "record", "levels"),
    [
        (33, "3,1,0,1,1.03,0.97,2,50,'',5,1,-20,2,5,1,12", [-20, 0, 5, 10, 22]),
        (33, "3,1,1,1,1.03,0.97,2,50,'',5,1,-20,1,5,0,0,1,99", [-20, -15, 0, 5]),
        (35, "3,'1',1,0,1,1.03,0.97,2,0,50,'',5,1,2,5,0,1,7,1,1,12", [0, 5, 10, 22]),
    ],
)
def test_a_switched_shunt(read, revision, record, levels):
    case = read(revision, switched=record, shunt="3,'1',1,0,100")
    shunts = cases.switched_shunts(case)
    assert np.concatenate(shunts[1:8]).tolist() == [2, 1, 0.97, 1.03, False, 5, 50]
    assert shunts.levels[0].tolist() == levels
    cases.move_shunts(moved := dict(case), shunts, np.array([22.0]))
    assert (case["bus"][2, BS], cases.switched_shunts(case).present) == (105, 5)
    assert (moved["bus"][2, BS], cases.switched_shunts(moved).present) == (122, 22)


@pytest.mark.parametrize(
    ("regulated", "row", "direction"), [(3, 2, -1), (-3, 2, -1), (2, 1, 1), (1, 0, -1), (-1, 0, 1)]
)
def test_the_direction_of_a_tap_changer(read, regulated, row, direction):
    taps = cases.tap_changers(read(transformer=transformer(f"1,{regulated},1.1,0.9,1.02,0.98,5")))
    assert np.concatenate(taps[:5]).tolist() == [2, row, 0.98, 1.02, direction]
    assert taps.ratios[0] == pytest.approx([0.9, 0.95, 1, 1.05, 1.1])


@pytest.mark.parametrize(
    "record",
    [
        lambda kv: transformer("1,3,126.5,103.5,1.02,0.98,5,1", 2, (kv, 21)),
        lambda kv: (
            "1,2,3,'T',2\n0,0.1,100,0,0.2,100,0,0.25\n235\n"
            f"{kv},0,0,0,0,0,1,2,126.5,103.5,1.02,0.98,5,1\n21"
        ),
    ],
)
def test_a_moved_tap_is_the_file_with_that_ratio(read, record):
    case, wanted = (
        read(transformer=record(kv), table="1,0.9,0.8,1,1,1.1,1.3") for kv in (109.25, 126.5)
    )
    taps = cases.tap_changers(case)
    assert taps.factors[0] == pytest.approx(np.array([0.8, 0.9, 1, 1.15, 1.3]) / 0.9)
    cases.move_taps(case, taps, taps.ratios[0][-1:])
    np.testing.assert_allclose(case["branch"], wanted["branch"])


@pytest.mark.parametrize(
    ("records", "reason", "is_faulty"),
    [
        ({"switched": "3,1,0,1,0.97,1.03,0,100,'',0,1,5"}, "upside down, from 1.03 to 0.97", True),
        ({"switched": "3,1,0,1,1.03,0.97,0,100,'',0,4,0"}, "its step is zero", True),
        ({"switched": "3,1,0,1,1.03,0.97,0,100,'',0,4,***"}, "its steps are no numbers", True),
        ({"switched": "3,1,0,1,1.03,0.97,0,100,'',0,1e9,1"}, "over 10,000 positions", True),
        ({"switched": "3,2,0,1,1.03,0.97,77,100,'',0,1,5"}, "regulated bus 77 is missing", True),
        ({"switched": "3,2,0,1,1.03,0.97,4,100,'',0,1,5"}, "bus 4 [OFF] is cut off", True),
        ({"switched": "3,3,0,1,1.03,0.97,0,100,'',0,1,5"}, "controls reactive power", False),
        ({"transformer": transformer("1,3,1.1,0.9,0.98,1.02")}, "band is upside down", True),
        ({"transformer": transformer("1,3,0.9,1.1")}, "ratios is upside down", True),
        ({"transformer": transformer("1,3,1,1")}, "its step is zero", True),
        ({"transformer": transformer("1,3,1.1,0.9,1.1,0.9,0")}, "its step is zero", True),
        ({"transformer": transformer("1,3,1.1,-30")}, "no positive numbers", True),
        ({"transformer": transformer("1,3,1.1,0.9,0,0")}, "no voltage to hold", True),
        ({"transformer": transformer("1,0")}, "its regulated bus is missing", True),
        ({"transformer": transformer("3,0,30,-30")}, "shifts the phase", False),
        ({"transformer": transformer("1,3,,,,,,,0,0.05")}, "line's voltage drop", False),
        ({"gen": f"{SWING}\n2,'1',0,0,9,-9,1.0,77"}, "regulated bus 77 is missing", True),
    ],
)
def test_a_device_that_cannot_act_is_named(read, records, reason, is_faulty):
    case = read(bus=BUSES.replace("115,1", "115,2") + "\n4,'OFF',20,4", **records)
    found = cases.switched_shunts(case), cases.tap_changers(case), cases.remote_plants(case)
    (frozen,) = (device for devices in found for device in devices.frozen)
    assert reason in str(frozen)
    assert "BIRCH" in frozen.device or "CEDAR" in frozen.device
    assert frozen.is_faulty == is_faulty
    assert not any(len(devices[0]) for devices in found)


def test_locked_devices_are_no_controls(read):
    case = read(switched="3,0,0,1,1.03,0.97,0,100,'',5,1,5", transformer=transformer("-1,3"))
    assert not any(len(part) for accessor in ACCESSORS for part in accessor(case))


def test_loads_follow_their_voltage(read):
    case = read(load="3,'1',1,1,1,20,5,4,1,3,-2")
    for voltage in 0.9, 0.8:
        cases.move_loads(case, np.array([1, 1, voltage]))
        drawn = 20 + 5j + (4 + 1j) * voltage + (3 + 2j) * voltage**2
        assert complex(*case["bus"][2, [PD, QD]]) == pytest.approx(drawn)
    assert np.concatenate(cases.varying_loads(case)).tolist() == [2, 0.8, 4 + 1j, 3 + 2j]


@pytest.mark.parametrize("way", ["saved.m", "saved.mat", "pypower", "outage"])
def test_the_data_survive(write, tmp_path, way):
    text = EVERYTHING.replace("1,0,1.1,0.9,1.1", "1,2,1.1,0.9,1.1").replace("'',5", "'',5,2,5")
    case = kp.load_case(write("case.raw", text))
    if way == "pypower":
        after = runpf(copy.deepcopy(case), QUIET)[0]
    elif way == "outage":
        after = kp.apply_outage(case, ())
    else:
        cases.write_case(case, tmp_path / way)
        after = kp.load_case(tmp_path / way)
    for accessor in ACCESSORS:
        assert len(accessor(case)[0]) == 1
        np.testing.assert_equal(accessor(after), accessor(case))
    assert np.concatenate(cases.remote_plants(after)[:4]).tolist() == [1, 3, 1.01, 100]


@pytest.mark.parametrize(("regulated", "direction"), [(C, -1), (B, 1), (A, 0)])
def test_an_epc_file(write, regulated, direction):
    unit = (
        f'{B} {C} "T " " " : 1 12 {regulated} 0 {NO_BUS} {NO_BUS} 1 1 100 0 0.1 0 0 0 0 /\n'
        "115 21 0 0 0 0 50 0 0 0 0 1.1 0.9 1.02 0.98 -0.06 1.0 1.05 1 1"
    )
    dates_and_owners = "0 " * 12
    shunts = [
        f'{C} "{kind}" " " : 1 {kind} {C} 1 1 0 0.1 0 0 0.02 -0.3 0.4 {dates_and_owners} 2 0.1'
        for kind in (0, 1, 2, 4)
    ]
    text = epc(branch=line(A, B), transformer=unit, svd="\n".join(shunts))
    case = cases.read_case(write("case.epc", text))
    found, taps = cases.switched_shunts(case), cases.tap_changers(case)
    assert [levels.tolist() for levels in found.levels] == [[0, 10, 20], [-30, 0, 40]]
    assert np.column_stack(found[3:7]) == pytest.approx(
        np.array([[0.99, 1.03, n, 10] for n in (0, 1)])
    )
    assert len(found.frozen) == 1
    if direction:
        assert taps.directions == direction
        assert taps.ratios[0] == pytest.approx(np.array([0.95, 1.01, 1.07, 1.13]) / 1.05)
    else:
        assert "on which side" in taps.frozen[0].reason


@pytest.mark.parametrize(
    ("element", "side", "regulated", "direction"),
    [("trafo", "lv", "lv", -1), ("trafo3w", "hv", "lv", -1), ("trafo3w", "mv", "mv", 1)],
)
def test_a_nets_tap_controller(tmp_path, element, side, regulated, direction):
    net = NETS["ring"]()
    middle, low = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer(net, 1, middle, "25 MVA 110/20 kV", tap_pos=1)
    pp.create_transformer3w(net, 2, middle, low, THREE_WINDING, tap_pos=1)
    net[element][["tap_side", "tap_min", "tap_max"]] = side, -1, 2
    control.DiscreteTapControl(net, [0], 0.98, 1.02, regulated, element)
    pp.to_json(net, tmp_path / "net.json")
    case = kp.load_case(tmp_path / "net.json")
    taps = cases.tap_changers(case)
    np.testing.assert_allclose(
        np.hstack(taps[:5]), np.hstack(cases.tap_changers(kp.load_case(net))[:5])
    )
    assert (taps.regulated, taps.directions) == (net[element][f"{regulated}_bus"][0], direction)
    cases.move_taps(case, taps, taps.ratios[0][[-1 if side == "lv" else 0]])
    net[element]["tap_pos"] = -1
    columns = [BR_R, BR_X, BR_B, TAP]
    np.testing.assert_allclose(case["branch"][:, columns], kp.load_case(net)["branch"][:, columns])


def test_a_nets_shunt_controller():
    net = NETS["ring"]()
    pp.create_shunt(net, 2, -5, vn_kv=120, step=1, max_step=3)
    control.DiscreteShuntController(net, 0, 1.0, bus_index=3, tol=0.01)
    control.ConstControl(net, "load", "p_mw", 0)
    with pytest.warns(kp.CaseWarning, match=r"controllers \(1\) are left out"):
        case = kp.load_case(net)
    shunts = cases.switched_shunts(case)
    assert np.concatenate(shunts[1:5]).tolist() == [2, 3, 0.99, 1.01]
    cases.move_shunts(case, shunts, shunts.levels[0][-1:])
    net.shunt["step"] = 3
    pp.runpp(net, numba=False)
    assert kp.runpf(case, QUIET)[0]["bus"][:, VM] == pytest.approx(net.res_bus.vm_pu, abs=1e-7)
