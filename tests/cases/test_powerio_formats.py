"""The formats that powerio reads: what survives, and what the user is told."""

import json
import warnings
from types import SimpleNamespace

import powerio
import pytest
from pypower.idx_bus import VM

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from kuramoto_plugin.cases.formats.powerio_doubts import doubts_about
from tests.oracles import DATA, QUIET

GRIDS = DATA / "faults" / "grids"
AUX = """
DATA (BUS, [BusNum, BusName, BusNomVolt, BusSlack])
{
1 "ALDER" 230 "YES"
2 "BIRCH" 230 "NO"
}
DATA (GEN, [BusNum, GenID, GenStatus, GenVoltSet])
{
1 "1" "Closed" 1.0
}
DATA (BRANCH, [BusNum, BusNum:1, LineCircuit, LineStatus, LineX])
{
1 2 "B" "Closed" 0.1
1 2 "1" "Closed" 0.2
}
DATA (AREA, [AreaNum, AreaName])
{
1 "ALL"
}
DATA (3WXFORMER, [BusNum, BusNum:1, BusNum:2])
{
1 2 3
}
"""


def load(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return kp.load_case(path), [str(warning.message) for warning in caught]


@pytest.fixture
def converted(tmp_path):
    def convert(source, kind="powermodels-json", name="case.json"):
        powerio.emit(powerio.parse(source), kind, tmp_path / name)
        return tmp_path / name

    return convert


def test_names_survive_and_only_what_matters_is_told(write):
    case, (doubt, lost) = load(write("case.aux", AUX))
    assert (cases.bus_names(case), cases.circuits(case)) == (["ALDER", "BIRCH"], ["B", "1"])
    assert "AUX files are not read reliably" in doubt
    assert "3WXFORMER" in lost


@pytest.mark.parametrize(
    ("kind", "name"),
    [("xiidm", "a.xiidm"), ("jiidm", "a.jiidm"), ("cgmes", "a"), ("ucte", "a.uct")],
)
def test_an_unreliable_format_says_so_each_time(converted, kind, name):
    path = converted(GRIDS / "fixed_q.raw", kind, name)
    for _ in range(2):
        assert "Compare the result with the program that wrote it" in load(path)[1][0]


def test_pwb_says_so_and_a_kind_of_doubt_is_told_once():
    """No open program writes PWB."""
    network = SimpleNamespace(
        source_format="powerworld-pwb", hvdc=[], static_var_compensators=[], storage=[]
    )
    messages = [f"line {n}: unit `G{n}` is dropped" for n in range(30)] + ["a tap is dropped"]
    found = [SimpleNamespace(code="X", severity="warning", message=text) for text in messages]
    doubt, *others = doubts_about(network, found)
    assert doubt.startswith("PWB files are not read reliably")
    assert others == ["line 0: unit `G0` is dropped (and 29 more like it)", "a tap is dropped"]


def test_dc_lines_are_told_with_their_power(converted):
    _, messages = load(converted(GRIDS / "dc_link.raw"))
    assert any("DC lines (1 in service, 150.0 MW)" in message for message in messages)


def test_a_reactor_leaves_with_its_line(converted):
    path = converted(DATA / "faults" / "outages" / "line_reactors.raw")
    results, _ = kp.runpf(kp.apply_outage(path, kp.Outage([0])), QUIET)
    assert results["bus"][1, VM] == pytest.approx(0.9583, abs=5e-5)


def test_remote_control_is_settled(converted):
    path = converted(GRIDS / "remote.raw", "xiidm", "case.xiidm")  # the writer drops the control
    unit = 'connectableBus="powerio-bus-2">'
    path.write_text(path.read_text().replace(unit, unit + '<iidm:regulatingTerminal id="bus-3"/>'))
    bus = kp.runpf(load(path)[0], QUIET)[0]["bus"]
    assert bus[1:, VM] == pytest.approx([1.0568, 1.02], abs=5e-5)


def test_merged_buses_keep_their_numbers(converted, tmp_path):
    document = json.loads(converted(GRIDS / "fixed_q.raw").read_text())
    document["bus"]["9"] = document["bus"]["3"] | {"bus_i": 9, "index": 9}
    document["load"]["9"] = {"load_bus": 9, "pd": 0.07, "qd": 0.02, "status": 1, "index": 9}
    document["switch"] = {"1": {"f_bus": 3, "t_bus": 9, "state": 1, "status": 1, "index": 1}}
    document["branch"]["9"] = document["branch"]["1"] | {"t_bus": 9, "index": 9}
    (tmp_path / "merged.json").write_text(json.dumps(document))
    case, _ = load(tmp_path / "merged.json")
    buses = cases.source_buses(case)
    assert (buses.numbers[-1], buses.rows[-1], buses.loads[-1]) == pytest.approx((9, 2, 7 + 2j))
    assert (case["branch"][-1, 1], cases.source_ends(case)[-1, 1]) == (3, 9)


def test_a_three_winding_transformer_has_a_star_bus(converted):
    case, _ = load(converted(GRIDS / "star_leg.raw", "xiidm", "case.xiidm"))
    assert case["star_bus"].tolist() == [[4]]
