import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS
from pypower.idx_bus import PD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX

import kuramoto_plugin as kp
from tests.contingency import afresh
from tests.oracles import exact_angles


@pytest.fixture
def case():
    case = kp.load_case("case30")
    case["branch"][4, BR_STATUS] = case["gen"][2, GEN_STATUS] = 0
    return case


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ([0, 41], r"outages\[1\]: there is no branch row 41"),
        ([-1], r"outages\[0\]: there is no branch row -1"),
        ([10**30], "there is no branch row"),
        ([1, (2, 3, 2)], r"outages\[1\]: row 2, branch 3 \(2–4\), is repeated"),
        ([kp.Outage([4], label="A")], r"outages\[0\] \('A'\): .*\(2–5\), is already out"),
        ([kp.Outage(generators=[2])], r"generator 3 \(bus 22\), is already out"),
        ([kp.Outage(generators=[6])], "there is no generator row 6"),
        ([0, 1.5], r"outages\[1\]: a row must be an integer, not 1.5"),
        (np.ones(41, dtype=bool), "a row must be an integer"),
        (["3"], "a row must be an integer"),
        (3, "must be a sequence"),
        ("missing.csv", "missing.csv"),
    ],
)
def test_a_bad_entry_is_named(case, outages, message):
    with pytest.raises(kp.InputError, match=message):
        kp.contingencies(case, outages)


@pytest.mark.parametrize(
    "argument",
    [{"gamma": 2}, {"threads": 0}, {"executor": "tcp://"}, {"slack": "all"}, {"scenarios": [[1]]}],
)
def test_a_bad_argument_is_named(argument):
    with pytest.raises(kp.InputError, match=next(iter(argument))):
        kp.contingencies("case9", **argument)


def test_an_outage_listed_twice_is_named_and_keeps_its_place(case):
    with pytest.warns(kp.CaseWarning, match=r"outages\[2\]: this outage is repeated"):
        assert len(kp.contingencies(case, [(0, 1), 0, (1, 0)])) == 3


def test_a_csv_list_counts_from_one(case, tmp_path):
    path = tmp_path / "list.csv"
    path.write_text("label,branch,generator\nA,1,\nA,3,\nB,,2\n")
    expected = [kp.Outage((0, 2), label="A"), kp.Outage(generators=1, label="B")]
    assert list(kp.contingencies(case, path).outages) == expected
    path.write_text("branch\n1\n5\n")
    with pytest.raises(kp.InputError, match=r"line 3: branch 5 \(2–5\) is already out"):
        kp.contingencies(case, path)


def test_matpowers_change_table_lists_generators_that_are_off():
    with pytest.warns(kp.CaseWarning, match="generator 11 .* changes nothing; likewise"):
        table = kp.contingencies("case_ACTIVSg2000", "contab_ACTIVSg2000.m")
    assert len(table) == 3734
    assert table.outages[3200] == kp.Outage(generators=10, label="3201")
    assert table.max_angle[3200] == pytest.approx(kp.screen("case_ACTIVSg2000").max_angle, abs=1e-4)


def net_injections(case):
    injections = -case["bus"][:, PD]
    np.add.at(injections, case["gen"][:, GEN_BUS].astype(int) - 1, case["gen"][:, PG])
    return injections


@pytest.mark.parametrize("slack", ["reference", "distributed"])
@pytest.mark.parametrize("outages", ["N-0", [0, 13, 34, (3, 9), kp.Outage(generators=0)]])
def test_scenarios_match_minpack(outages, slack):
    case = kp.load_case("case39")
    scenarios = net_injections(case) * np.random.default_rng(0).uniform(0.5, 1.8, (21, 39))
    table = kp.contingencies(case, outages, scenarios=scenarios, slack=slack)
    assert table.scenario.tolist() == np.repeat(range(21), len(table) // 21).tolist()
    changes = scenarios - net_injections(case)
    if slack == "distributed":
        shares = case["gen"][:, PMAX] / case["gen"][:, PMAX].sum()
        changes[:, 29:] -= np.outer(changes.sum(axis=1), shares)
    model = kp.model(case, slack)
    for entry, outage in enumerate(table.outages):
        change = changes[table.scenario[entry]]
        angles = exact_angles(*afresh.lossless_network(case, model, outage, change)[:2])
        widest = np.nan if angles is None else np.abs(angles).max()
        assert table.max_angle[entry] == pytest.approx(widest, abs=1e-3, nan_ok=True)


def test_profiles_equal_the_same_array(tmp_path):
    case, path = kp.load_case("case9"), tmp_path / "profiles.csv"
    path.write_text("hour,load 5,gen 2\n1,120,163\n2,90,200\n")
    scenarios = np.tile(net_injections(case), (2, 1))
    scenarios[0, 4], scenarios[1, 1] = -120, 200
    expected = kp.contingencies(case, scenarios=scenarios).max_angle
    assert kp.contingencies(case, scenarios=path).max_angle == pytest.approx(expected)


def test_matpowers_year_of_load_is_screened():
    with pytest.warns(kp.CaseWarning, match="zone"):
        table = kp.contingencies("case_ACTIVSg200", "N-0", scenarios="scenarios_ACTIVSg200.m")
    assert len(table) == 8760
    assert table.certified.all()
    assert np.ptp(table.max_angle) > 0.01


def test_a_table_too_large_for_memory_is_refused_at_once():
    with pytest.raises(kp.InputError, match=r"128,777,176 entries .* kp\.study"):
        kp.contingencies("case9241pegase", "N-2")
