import pickle
import re

import numpy as np
import pytest
from pypower.idx_bus import PD, ZONE

import kuramoto_plugin as kp
from kuramoto_plugin.lists.scenarios import read_scenarios
from tests.samples import MATPOWER, PROFILES, change_table


@pytest.mark.parametrize("text", [PROFILES, PROFILES.replace(",", ";").replace(".", ",").title()])
def test_profiles_are_absolute_and_the_scale_acts_on_the_other_loads(write, plain, text):
    table = pickle.loads(pickle.dumps(read_scenarios(write("s.csv", text), plain)))
    assert [label.lower() for label in table.labels] == ["noon", "night"]
    np.testing.assert_allclose(table.injections(0, 9), [[0, -20, -5.5, -35, -20], [0] * 5])


def test_scenarios_without_labels_are_numbered(write, plain):
    table = read_scenarios(write("s.csv", "Load scale,Remarks\n1,as planned\n2,\n"), plain)
    assert table.labels == ("1", "2")
    np.testing.assert_allclose(table.injections(1, 2), [-plain["bus"][:, PD]])


# The changes in injection are those of MATPOWER's apply_changes, which refuses only PG.
CHANGES = [
    (["CT_TBUS 3 PD CT_REP 100", "CT_TBUS 3 PD CT_REL 2"], [0, 0, -110, 0, 0]),
    (["CT_TGEN 2 GEN_STATUS CT_REP 0", "CT_TGEN 1 PG CT_ADD 5"], [5, -80, 0, 0, 0]),
    (["CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 1.1"], [0, -2, -9, -7, -4]),
    (["CT_TLOAD 4 CT_LOAD_FIX_P CT_ADD 5"], [0, 0, 0, -5, 0]),
    (["CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP 110"], [0, 10, 45, 35, 20]),
    (["CT_TAREAGEN 1 PG CT_REL 0.5"], [-70, -40, 0, 0, 0]),
]


@pytest.mark.parametrize(("changes", "expected"), CHANGES)
def test_change_tables(write, plain, changes, expected):
    table = read_scenarios(write("s.m", change_table(*(f"7 0 {row}" for row in changes))), plain)
    assert table.labels == ("7",)
    np.testing.assert_allclose(table.injections(0, 1), [expected])


def test_a_year_of_area_loads():
    path, case = MATPOWER / "data" / "scenarios_ACTIVSg200.m", kp.load_case("case_ACTIVSg200")
    with pytest.warns(kp.CaseWarning, match="taken for its zones"):  # as the file's header says
        table = read_scenarios(path, case)
    assert len(table) == 8760
    loads = case["bus"][:, PD] - table.injections(8759, 8760)[0]
    rows = re.findall(r"^\s*8760\s.*AREALOAD\s+(\d+).*CT_REP\s+([\d.]+)", path.read_text(), re.M)
    assert len(rows) == 6
    for area, total in rows:
        assert loads[case["bus"][:, ZONE] == int(area)].sum() == pytest.approx(float(total))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.csv", "load 35\n1", "line 1: the case has no bus 35"),
        ("s.csv", "gen 3\n1", "line 1: there is no generator 3"),
        ("s.csv", "load 30,lod 40\n1,2", "line 1: 'lod 40' is not one of"),
        ("s.csv", PROFILES + "Total,185.5,150,2.5", "line 4: this looks like a row of totals"),
        ("s.m", change_table("1 0 CT_TBRCH 1 BR_STATUS CT_REP 0"), "row 1 .* changes the grid"),
        ("s.m", change_table("1 0 CT_TAREALOAD 5 CT_LOAD_ALL_P CT_REL 2"), "has no area 5"),
    ],
)
def test_bad_scenarios(write, plain, name, content, message):
    with pytest.raises(kp.InputError, match=message):
        read_scenarios(write(name, content), plain)
