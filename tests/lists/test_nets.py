"""Lists and scenarios that name a net's equipment: merged buses, three windings, circuits."""

import pandapower as pp
import pytest
from pypower.idx_brch import BR_STATUS
from pypower.idx_bus import PD

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from kuramoto_plugin.lists.outages import read_outages
from tests.cases.pandapower_nets import LIMITS
from tests.cases.raw_text import raw

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def coupled(tmp_path_factory):
    """Buses 1 and 2 share a row, and each has a line from bus 0. It has been saved and read."""
    net, path = LIMITS["coupled_bars"](), tmp_path_factory.mktemp("nets") / "coupled.m"
    net.bus["name"] = "GRID", "BAR A", "BAR B"
    pp.create_sgen(net, 2, 0, name="PV")
    with pytest.warns(kp.CaseWarning, match="bus 0"):
        cases.write_case(kp.load_case(net), path)
    return kp.load_case(path)


@pytest.mark.parametrize(
    ("content", "loads"),
    [
        ("load 1\n3", [3 + 1j, 5 + 1j]),
        ("load 2\n9", [3 + 1j, 9 + 1.8j]),
        ("load 1 q,load 2 q,load 2 (%)\n2,3,50", [3 + 2j, 2.5 + 3j]),
        ("load 1,load scale\n6,0.5", [6 + 2j, 2.5 + 0.5j]),
        ("bus,MW\nbar b,9\n1,1.5", [1.5 + 0.5j, 9 + 1.8j]),
    ],
)
def test_merged_buses_keep_their_loads(coupled, write, content, loads):
    net = LIMITS["coupled_bars"]()
    net.load[["p_mw", "q_mvar"]] = [[load.real, load.imag] for load in loads]
    pp.runpp(net, numba=False)
    table = kp.contingencies(coupled, "N-0", scenarios=write("s.csv", content), ac=True)
    assert table.max_loading == pytest.approx(net.res_line.loading_percent.max() / 100, abs=1e-6)


def test_merged_loads_follow_their_row(coupled):
    doubled = coupled | {"bus": coupled["bus"].copy()}
    doubled["bus"][:, PD] *= 2
    assert cases.source_buses(doubled).loads.tolist() == [0, 6 + 1j, 10 + 1j]


@pytest.mark.parametrize(
    ("name", "content", "branches", "generators"),
    [
        ("a.csv", "from,to\n2,0", (1,), ()),
        ("a.csv", "from,to\n0,1", (0,), ()),
        ("a.csv", "from,to\ngrid,bar b", (1,), ()),
        ("a.csv", "from,to,circuit\n0,1,line 1", (1,), ()),
        ("a.csv", "bus,machine\n2,pv", (), (1,)),
        ("a.csv", "bus,machine\n1,pv", (), (1,)),
        ("a.con", "CONTINGENCY A\nOPEN LINE FROM BUS 0 TO BUS 2\nEND\nEND", (1,), ()),
    ],
)
def test_equipment_at_merged_buses(coupled, write, name, content, branches, generators):
    (entry,) = read_outages(write(name, content), coupled)
    assert (entry.branches, entry.generators) == (branches, generators)


def test_a_merged_bus_fails_with_its_row(coupled, write):
    with pytest.warns(kp.CaseWarning, match="line 3: the buses that closed switches join to this"):
        entries = read_outages(write("a.csv", "bus\n0\nBAR B"), coupled)
    assert [entry.buses for entry in entries] == [(0,), (1,)]


def test_a_three_winding_transformer_by_its_name(write):
    case, path = kp.load_case(LIMITS["three_windings"]()), write("a.csv", "branch\nT3")
    assert kp.contingencies(case, path, ac=True).max_loading == pytest.approx([1.0195], abs=5e-5)
    case["branch"][4, BR_STATUS] = 0
    assert read_outages(path, case)[0].branches == (3, 5)
    bank = "1,2,3,'1',1,1,1,0,0,2,'T3'\n0,0.1,100,0,0.2,100,0,0.25\n1\n1\n1"
    case = kp.load_case(write("a.raw", raw(transformer=bank)))
    assert read_outages(path, case)[0].branches == (2, 3, 4)


def test_one_of_equal_circuits(write):
    case = kp.load_case(LIMITS["double_circuit"]())
    entries = read_outages(write("a.csv", "branch,from,to\nline 0\nline 0 #2\n,0,1"), case)
    assert [entry.branches for entry in entries] == [(0,), (1,), (0,)]
