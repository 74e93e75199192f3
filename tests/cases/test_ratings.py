"""Which ratings are currents, the limits after an outage, and circuits in parallel."""

import numpy as np
import pandapower as pp
import pytest
from pypower.idx_brch import RATE_A, RATE_B
from pypower.idx_bus import VMAX

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from tests.cases.epc_text import A, B, C, epc, line, machine
from tests.cases.pandapower_nets import CABLE_MVA, LIMITS, THREE_WINDING
from tests.cases.raw_text import LINES, SWING, raw
from tests.oracles import DATA

FAULTS = DATA / "faults" / "limits"
TRANSFORMER = "2,3,0,'T'\n0,0.1\n1\n1"


@pytest.mark.parametrize("transformers", [0, 1])
@pytest.mark.parametrize("lines", [0, 1])
@pytest.mark.parametrize("saved", ["saved.m", "saved.mat"])
def test_a_raw_header_says_which_ratings_are_currents(write, tmp_path, transformers, lines, saved):
    text = raw(transformer=TRANSFORMER).replace("100, 33", f"100, 33, {transformers}, {lines}, 60")
    cases.write_case(kp.load_case(write("case.raw", text)), tmp_path / saved)
    found = cases.rated_by_current(kp.load_case(tmp_path / saved))
    assert found.tolist() == [lines, lines, transformers]


def test_a_line_rated_by_current_is_overloaded():
    table = kp.contingencies(FAULTS / "ratings_as_current.raw", ac=True)
    assert table.max_loading == pytest.approx([1.0134] * 2, abs=5e-5)


def test_emergency_voltages_of_a_raw_file():
    case = kp.load_case(FAULTS / "emergency_voltage_limits.raw")
    assert np.array_equal(cases.emergency_voltage_limits(case), [[0.9, 0.9], [1.1, 1.1]])


def test_a_limit_that_is_the_usual_one_follows_it(write):
    buses = "1,'A',230,3,1,1,1,1,0,1.1,0.9,1.1,0.9\n2,'B',230,1,1,1,1,1,0,1.1,0.95,1.1,0.8\n3"
    case = kp.load_case(write("case.raw", raw(bus=buses)))
    case["bus"][:, VMAX] = 1.04
    assert np.array_equal(cases.emergency_voltage_limits(case), [[0.9, 0.8, 0.9], [1.04] * 3])


@pytest.mark.parametrize("monitored", ["", "0"])
def test_emergency_voltages_of_an_epc_file(write, monitored):
    usual = f"1 1 1.05 0.95 400101 391231 0 0 1 0 0.0 0.0 0 {monitored}"
    buses = (
        f"{A} : 0 1 1 0 {usual} 1.08 0.92 0.0\n{B} : 1 1 1 0 {usual} 0.0 0.0 0.05\n{C} : 1 1 1 0"
    )
    with pytest.warns(kp.CaseWarning, match=r"limits on the change in voltage \(1\) are left out"):
        case = kp.load_case(write("case.epc", epc(bus=buses)))
    expected = [[0.92, 0.95, 0.9], [1.08, 1.05, 1.1]]
    assert np.array_equal(cases.emergency_voltage_limits(case), expected)


@pytest.mark.parametrize("name", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_a_nets_limits_after_an_outage(name):
    net = LIMITS["emergency_loading"]()
    net.line = net.line.rename(columns={"max_loading_percent_nminus1": name})
    pp.create_transformer3w(net, pp.create_bus(net, 110), 1, pp.create_bus(net, 10), THREE_WINDING)
    net.trafo3w[name] = 130.0
    net.bus.loc[1, ["min_vm_pu", "min_vm_nminus1_pu"]] = 0.95, 0.92
    case = kp.load_case(net)
    ratings = [[0.6 * CABLE_MVA, 1.2 * CABLE_MVA]] * 2 + [[mva, 1.3 * mva] for mva in (63, 25, 38)]
    np.testing.assert_allclose(case["branch"][:, [RATE_A, RATE_B]], ratings)
    assert cases.rated_by_current(case).all()
    assert cases.emergency_voltage_limits(case)[0][:3].tolist() == [0.9, 0.92, 0.9]


def test_an_emergency_loading_is_no_violation():
    table = kp.contingencies(LIMITS["emergency_loading"](), ac=True, rating="B")
    assert table.max_loading == pytest.approx([0.9284 / 1.2] * 2, abs=5e-5)


def test_an_element_in_parallel_loses_one_circuit():
    net = LIMITS["double_circuit"]()
    table = kp.contingencies(net, ac=True)
    assert table.max_loading == pytest.approx([1.2905] * 2, abs=5e-5)
    pp.create_transformer3w(net, pp.create_bus(net, 110), 1, pp.create_bus(net, 10), THREE_WINDING)
    assert kp.load_case(net)["branch_circuit"] == ["line 0", *["trafo3w 0"] * 3, "line 0 #2"]
    net.line["parallel"] = 10**9
    with pytest.raises(kp.InputError, match="'line 0' has more than 100 circuits"):
        kp.load_case(net)


def test_a_case_without_the_data():
    case = kp.load_case("case9")
    assert not cases.rated_by_current(case).any()
    assert np.array_equal(cases.emergency_voltage_limits(case), [[0.9] * 9, [1.1] * 9])
    with pytest.raises(kp.InputError, match="rated_by_current must be true or false"):
        cases.rated_by_current(case | {"rated_by_current": [1, 0]})


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("loading", ["current", "power"])
@pytest.mark.parametrize(
    ("element", "side", "position"),
    [("trafo", "hv", 5), ("trafo", "lv", 5), ("trafo3w", "hv", 5), ("trafo3w", "mv", 5)],
)
def test_a_transformers_loading_is_pandapowers(element, side, position, loading):
    """Its rated voltage is not that of its bus, and its tap is off neutral."""
    net = LIMITS["start"](110, 20, 10)
    pp.set_user_pf_options(net, trafo_loading=loading)
    if element == "trafo":
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    else:
        pp.create_transformer3w(net, 0, 1, 2, THREE_WINDING)
    rated = "vn_lv_kv" if element == "trafo" else "vn_mv_kv"
    net[element][[rated, "tap_side", "tap_pos", "i0_percent", "pfe_kw"]] = 21, side, position, 0, 0
    pp.create_load(net, 1, 20)
    pp.runpp(net, numba=False)
    theirs = net[f"res_{element}"].loading_percent / 100
    ours = kp.contingencies(net, "N-0", ac=True).max_loading
    assert ours == pytest.approx(theirs, rel=1e-6 if loading == "current" else 0.01)


def test_limits_that_a_case_has_no_room_for_are_told_of(write):
    def notes(source):
        with pytest.warns(kp.CaseWarning) as caught:
            kp.load_case(source)
        return [str(warning.message).rpartition(": ")[2] for warning in caught]

    later = "branches that have only a fourth or later rating (1) count as unrated"
    base_loaded = (
        "base-loaded units (1) move with the others in a shared pickup or a distributed slack"
    )
    unit = f"{SWING},0,0,100,0,1,0,0,1,1,100,500,0,2"
    text = raw(35, gen=unit, branch=f"{LINES},0,'',0,0,0,0,90")
    assert notes(write("case.raw", text)) == [base_loaded, later]
    lines = f"{line(A, B)}\n{line(B, C, data='1 0.01 0.1 0 0 0 0 90 0 1 1 1 0 1.05 1')}"
    unit = machine(A, "G", A, 0) + " 0" * 36 + " 1"
    text = epc(branch=lines, generator=unit, interface='1 "EAST" 0 0 100')
    assert set(notes(write("case.epc", text))) == {
        later,
        base_loaded,
        "taps and phase shifts of lines (1) are left out",
        "records of interface data (1) are left out",
    }
    net = LIMITS["coupled_bars"]()
    net.switch["in_ka"] = 0.1
    assert notes(net) == ["ratings of switches without an impedance (1) are left out"]
