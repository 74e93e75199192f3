"""Nets, as objects and as JSON, against pandapower's own power flow."""

import copy
import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.converter.pypower import to_ppc
from pypower.idx_brch import BR_STATUS, RATE_A
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, VA, VM, VMAX, VMIN
from pypower.idx_gen import GEN_STATUS

import kuramoto_plugin as kp
from tests.cases.pandapower_nets import (
    LIMITS,
    NETS,
    awkward,
    load_lost_by_each_line,
    with_losses_at_the_star,
)
from tests.oracles import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def assert_equals_runpp(source, net):
    pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=50)
    results, success = kp.runpf(source, QUIET)
    bus = results["bus"][np.isin(results["bus"][:, BUS_I], net.bus.index)]
    ours = np.where(bus[:, [BUS_TYPE]] == NONE, np.nan, bus[:, [VM, VA]])
    theirs = net.res_bus.loc[bus[:, BUS_I], ["vm_pu", "va_degree"]].to_numpy()
    assert success
    np.testing.assert_allclose(
        *(vm * np.exp(1j * np.radians(va)) for vm, va in (ours.T, theirs.T)), atol=1e-6
    )


@pytest.mark.parametrize(
    "build",
    [
        NETS["with_dc_line"],
        NETS["with_costs"],
        awkward,
        with_losses_at_the_star,
        pandapower.networks.create_cigre_network_mv,
    ],
    ids=lambda build: build.__name__,
)
def test_a_net_and_its_json_equal_runpp(tmp_path, build):
    net = build()
    pp.to_json(net, tmp_path / "net.json")
    before = copy.deepcopy(net)
    case, from_file = kp.load_case(net), kp.load_case(tmp_path / "net.json")
    assert pp.toolbox.nets_equal(net, before)
    for table in ("bus", "gen", "branch"):
        np.testing.assert_allclose(from_file[table], case[table], rtol=1e-9, atol=1e-12)
    assert_equals_runpp(case, net)


def test_ratings_and_limits_are_the_nets():
    case = kp.load_case(NETS["unrated"]())
    np.testing.assert_allclose(case["branch"][:, RATE_A], np.sqrt(3) * 110 * 0.33)
    assert case["bus"][:, [VMIN, VMAX]].tolist() == [[0.95, 1.05]] * 4
    table = kp.contingencies(case, [0, 1, 2], ac=True)
    np.testing.assert_allclose(table.max_loading, [1.336, 0.673, 1.301], atol=5e-4)
    np.testing.assert_allclose(table.min_voltage, [0.928, 0.979, 0.947], atol=5e-4)


def test_rows_and_names_follow_the_tables():
    case = kp.load_case(awkward())
    assert case["bus"][:10, BUS_I].tolist() == [0, 1, 2, 3, 17, 9, 30, 32, 40, 41]
    assert case["bus_name"][4] == "B17"
    assert case["branch_circuit"][7:11] == ["line 7", "trafo 0", "trafo 1", "impedance 0"]
    assert case["branch"][:10, BR_STATUS].tolist() == [1, 1, 1, 1, 1, 0, 0, 0, 1, 0]
    assert case["gen_id"][:5] == ["ext_grid 0", "gen 0", "gen 1", "xward 0", "sgen 0"]
    assert case["gen"][:3, GEN_STATUS].tolist() == [1, 1, 0]


def test_a_feeder_loses_the_same_load_as_in_pandapower():
    net = pandapower.networks.create_cigre_network_mv(with_der="all")
    net.storage.loc[0, "p_mw"] *= -1
    lost = load_lost_by_each_line(net)
    assert kp.contingencies(net, list(lost)).lost_mw == pytest.approx(list(lost.values()))
    assert kp.contingencies(LIMITS["roof_pv"](), [1]).lost_mw == pytest.approx([1.2])


def test_each_kind_that_is_left_out_gets_one_warning():
    net = NETS["ring"]()
    for bus, in_service in (1, True), (2, True), (3, False):
        pp.create_svc(net, bus, 1, -10, 1.0, 90, in_service=in_service)
    pp.create_loads(net, [pp.create_bus(net, 110)] * 2, 3.5)
    pp.create_transformer(net, 3, pp.create_bus(net, 20), "25 MVA 110/20 kV")
    net.trafo["tap_dependent_impedance"] = True
    with pytest.warns(kp.CaseWarning) as caught:
        kp.load_case(net)
    assert [str(warning.message) for warning in caught] == [
        "the case: static var compensators (2) are left out",
        "the case: impedance characteristics (1) are left out",
        "the case: loads with no path to a slack (2, with 7.0 MW) are left out",
    ]


def test_a_missing_bus_is_named():
    net = NETS["ring"]()
    net.load.loc[1, "bus"] = 7
    with pytest.raises(kp.InputError, match="load 1 is connected to bus 7, which is missing"):
        kp.load_case(net)


@pytest.fixture(scope="module")
def saved():
    net = NETS["ring"]()
    pp.runpp(net, numba=False)
    return pp.to_json(net)


def test_stale_results_in_a_file_are_noticed(write, saved):
    kp.load_case(write("net.json", saved))
    with pytest.warns(kp.CaseWarning, match="stored"):
        kp.load_case(write("net.json", saved.replace("45.0,12.0", "65.0,12.0", 1)))


def test_results_without_the_vector_groups_are_no_stored_solution(write):
    net = NETS["ring"]()
    pp.create_transformer(net, 3, pp.create_bus(net, 20), "25 MVA 110/20 kV")
    pp.runpp(net, numba=False, calculate_voltage_angles=False)
    assert (kp.load_case(write("net.json", pp.to_json(net)))["bus"][:, VM] == 1).all()


def test_the_dict_of_to_ppc_is_not_trusted():
    with pytest.warns(kp.CaseWarning, match="invent ratings.*give the net itself"):
        kp.load_case(to_ppc(NETS["unrated"](), init="flat"))


def test_nothing_that_a_file_names_is_imported(write, saved, monkeypatch):
    monkeypatch.syspath_prepend(write("named_by_the_file.py", "class Control: pass").parent)
    named = {"_module": "named_by_the_file", "_class": "Control", "_object": "{}"}
    rows = {"columns": ["object", "in_service"], "index": [0], "data": [[named, True]]}
    document = json.loads(saved)
    document["_object"] |= {"extra": named, "name": named, "format_version": "3.0.0"}
    document["_object"]["controller"] |= {"_object": json.dumps(rows), "_module": named["_module"]}
    with pytest.warns(kp.CaseWarning, match=r"controllers \(1\) are left out"):
        kp.load_case(write("net.json", json.dumps(document)))
    assert "named_by_the_file" not in sys.modules


def test_an_index_cannot_ask_for_all_memory(write, saved):
    with pytest.raises(kp.InputError, match="table bus: its index must hold whole numbers below"):
        kp.load_case(write("net.json", saved.replace("[0,1,2,3]", "[0,1,2,99999999999]", 1)))
