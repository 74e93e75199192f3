import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS, BR_X, T_BUS, TAP
from pypower.idx_bus import BUS_I, BUS_TYPE, PD
from pypower.idx_gen import GEN_BUS, PG, VG

import kuramoto_plugin as kp
from kuramoto_plugin.cases import bus_rows
from tests.oracles import QUIET
from tests.samples import PLAIN_M, assert_is_plain


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("bus", 2, PD, np.nan, r"bus 30 \(row 3\) has PD = nan"),
        ("bus", 2, BUS_I, 20, "bus 20 appears twice, in rows 2 and 3"),
        ("bus", 2, BUS_I, 2.5, "needs a whole number"),
        ("bus", 2, BUS_TYPE, 7, "has type 7"),
        ("gen", 1, GEN_BUS, 20.5, "generator 2 .* bus 20.5, which is not in the bus table"),
        ("gen", 1, GEN_BUS, np.nan, "generator 2 .* bus nan, which is not in the bus table"),
        ("gen", 1, PG, np.inf, r"generator 2 \(bus 20\) has PG = inf"),
        ("gen", 1, VG, 0, "VG = 0"),
        ("branch", 0, T_BUS, -20, "bus -20, which is not"),
        ("branch", 0, BR_STATUS, 2, "has status 2"),
        ("branch", 0, TAP, -1, "tap ratio -1, which must be positive"),
        ("branch", 0, BR_X, 1e300, r"has x = 1e\+300"),
    ],
)
def test_a_bad_entry_is_named(plain, table, row, column, value, message):
    plain[table][row, column] = value
    with pytest.raises(kp.InputError, match=message):
        kp.load_case(plain)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": [[1, 2], [3]]}, "rows of equal length"),
        ({"bus": np.ones(13)}, r"shape \(13,\)"),
        ({"branch": np.ones((2, 4))}, "branch has 4 columns"),
        ({"baseMVA": 0}, "baseMVA must be positive"),
        ({"gen": None}, "it has no gen"),
    ],
)
def test_a_bad_table_is_named(plain, change, message):
    with pytest.raises(kp.InputError, match=message):
        kp.load_case(plain | change)


def test_equipment_out_of_service_may_hold_anything(plain):
    plain["branch"][3, [BR_STATUS, BR_X]] = 0, np.nan
    assert kp.runpf(plain, QUIET)[1]


def test_results_load_again_without_their_bookkeeping(plain):
    results, _ = kp.runpf(plain, QUIET)
    assert kp.load_case(results).keys() == plain.keys()


def test_costs_that_would_crash_pypower_are_left_out(plain):
    with pytest.warns(kp.CaseWarning, match="gencost is left out"):
        assert kp.runpf(plain | {"gencost": [[2, 0, 0, 2, 1, 0]]}, QUIET)[1]


@pytest.mark.parametrize("spacing", [1, 10**12])
def test_buses_are_found_however_they_are_numbered(spacing):
    case = {"bus": spacing * np.array([[7.0], [0.0], [3.0]])}
    assert bus_rows(case, spacing * np.array([3, 7, 0, 3])).tolist() == [2, 0, 1, 2]
    for missing in (1, 8, -3, np.inf):
        with pytest.raises(kp.InputError, match="has no bus"):
            bus_rows(case, [spacing * missing])


@pytest.mark.filterwarnings("ignore:case9. this is the standard case")
def test_a_file_wins_over_a_standard_name(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("case9.m", PLAIN_M)
    assert_is_plain(kp.load_case("case9.m"))
    assert len(kp.load_case("case9")["bus"]) == 9


def test_a_misspelt_name_gets_suggestions():
    with pytest.raises(kp.InputError, match="the closest are case_ACTIVSg200"):
        kp.load_case("case_activsg200")
