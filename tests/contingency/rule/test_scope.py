"""What a study watches and keeps, and the entries that it skips."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.parquet as pq
import pytest
from pypower.idx_brch import F_BUS, PF, PT, QF, QT, RATE_A, T_BUS
from pypower.idx_bus import BUS_AREA, BUS_TYPE, NONE, VA, VM, VMAX, VMIN

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.contingency.running import job
from kuramoto_plugin.host import studies
from tests.contingency import agreement
from tests.oracles import DATA, QUIET

RAW, FAULTS = DATA / "planner.raw", DATA / "faults" / "lists"
FIVE_BUS = FAULTS / "five_bus.raw"


def listed(found):
    return sorted(zip(found.entry.tolist(), found.kind, found.row.tolist(), strict=True))


def after_each(case, outages):
    return [agreement.solved(kp.apply_outage(case, outage), False) for outage in outages]


@pytest.mark.parametrize("ac", [False, True])
def test_a_monitor_only_leaves_violations_out(each_engine, ac):
    case = agreement.with_tight_ratings("case39")
    options = {"ac": ac, "gamma": 0.2} | ({"voltage_drop": 0.02} if ac else {})
    whole = kp.contingencies(case, "all", **options)
    part = kp.contingencies(case, "all", monitor=kp.Subsystem(areas=[2]), **options)
    inside = case["bus"][:, BUS_AREA] == 2
    touching = inside[case["branch"][:, [F_BUS, T_BUS]].astype(int) - 1].any(axis=1)
    expected = [
        v for v in listed(whole.violations) if (inside if "volt" in v[1] else touching)[v[2]]
    ]
    assert 0 < len(expected) < len(whole.violations)
    assert listed(part.violations) == expected
    fails = np.isnan(whole.severity) | (whole.shortfall_mw > 0)
    assert {*np.flatnonzero(part.new_violation)} == {v[0] for v in expected} | {
        *np.flatnonzero(fails)
    }
    np.testing.assert_allclose(part.max_angle, whole.max_angle, atol=1e-9)
    assert set(
        part.violations.area[np.char.startswith(part.violations.kind.astype(str), "volt")]
    ) <= {2}


def test_the_monitor_file_for_five_buses(each_engine):
    table = kp.contingencies(FIVE_BUS, [4, (0, 1)], ac=True, monitor=FAULTS / "watch.mon")
    found = table.violations
    assert table.interfaces == ("EXPORT",)
    assert (found.entry[0], found.kind[0], found.limit[0]) == (0, "interface", 60)
    assert found.value[0] == pytest.approx(85, abs=1e-3)
    assert found.value[(found.entry == 1) & (found.kind == "voltage")] == pytest.approx(
        [0.9784], abs=5e-5
    )
    lossless = kp.contingencies(FIVE_BUS, [4], monitor=FAULTS / "watch.mon")
    assert (lossless.limit[0], lossless.violation_count[0]) == ("interface", 1)
    assert lossless.violations.value[0] == pytest.approx(85, abs=0.5)


def test_interfaces_and_deviations_beside_pypower(write, each_engine):
    text = """MONITOR INTERFACE IN RATINGS 500 40 MW\n4 3\n4 1\n2 4\nEND
    MONITOR VOLTAGE DEVIATION ALL BUSES 0.015 0.004\nEND"""
    outages = [*range(6), 11, kp.Outage(changes=[kp.Change("close", 6)])]
    outages.append(kp.Outage(changes=[kp.Change("load", 3, scale=0)]))
    table = kp.contingencies(
        RAW, outages, ac=True, rating="B", worsening=0, monitor=write("w.mon", text)
    )
    base, *answers = after_each(RAW, [(), *outages])
    flow = lambda results: abs(results["branch"][[4, 5, 6], [PT, PT, PF]].sum())  # noqa: E731
    expected, values = [], {}
    for entry, results in enumerate(answers):
        if flow(results) > max(flow(base), 40):
            values[entry, "interface", 0] = flow(results), 40
        for row, (old, new) in enumerate(
            zip(base["bus"][:, VM], results["bus"][:, VM], strict=True)
        ):
            if not -0.015 < new - old < 0.004:
                kind, limit = ("voltage_rise", 0.004) if new > old else ("voltage_drop", -0.015)
                values[entry, kind, row] = new, old + limit
    found, expected = table.violations, sorted(values)
    assert listed(found) == expected
    assert {kind for _, kind, _ in expected} == {"interface", "voltage_rise", "voltage_drop"}
    keys = zip(found.entry, found.kind, found.row, strict=True)
    np.testing.assert_allclose(
        np.c_[found.value, found.limit], [values[k] for k in keys], atol=2e-4
    )
    assert not len(table.base.interface)


def test_a_band_applies_after_an_outage_only(each_engine):
    case = kp.load_case("case30")
    table = kp.contingencies(case, ac=True, voltage_band=(0.955, 1.2))
    case["bus"][:, [VMIN, VMAX]] = 0.955, 1.2
    assert listed(table.violations) == listed(kp.contingencies(case, ac=True).violations)
    assert "voltage" in table.violations.kind
    assert not len(kp.contingencies("case30", [0], ac=True, voltage_band=(0.99, 1)).base.voltage)


@pytest.mark.parametrize("worsening", [0, 0.02, 0.5])
def test_how_much_worse_a_broken_limit_must_get(each_engine, worsening):
    case = kp.load_case("case30")
    case["branch"][:, RATE_A] = np.arange(41) == 9
    table = kp.contingencies(case, ac=True, states=True, worsening=worsening)
    base = kp.contingencies(case, "N-0", ac=True, states=True).flows[0, 9]
    is_worse = table.flows[:, 9] > base * (1 + worsening + 1e-6)
    assert is_worse.any() or worsening == 0.5
    found = table.violations
    assert found.entry[found.kind == "loading"].tolist() == np.flatnonzero(is_worse).tolist()


def test_violations_carry_their_place(kuramoto, tmp_path):
    case = kp.load_case(RAW)
    case["branch"][12, [F_BUS, T_BUS, RATE_A]] = 6, 3, 25
    write_case(case, path := tmp_path / "tight.m")
    found = kp.contingencies(path, [11], ac=True).violations
    places = dict(
        zip(
            zip(found.kind, found.row, strict=True),
            np.c_[found.area, found.zone, found.kv].tolist(),
            strict=True,
        )
    )
    assert places["loading", 12] == [1, 2, 230]  # the transformer's higher side
    kuramoto(
        "contingencies", path, "--ac", "-o", tmp_path / "study", "--violations", tmp_path / "v.csv"
    )
    stored = pq.read_table(tmp_path / "study")["violations"].combine_chunks().flatten().to_pylist()
    assert {(v["area"], v["zone"], v["kv"]) for v in stored if v["row"] == 12} == {(1, 2, 230)}
    assert ",1,1,2,230.0," in (tmp_path / "v.csv").read_text()
    assert "1/2/230" in kuramoto("contingencies", path, "--ac")[1]


@pytest.mark.parametrize(
    ("outages", "branches", "units"),
    [
        ("units", [], [0, 1, 2]),
        ("all", [0, 1, 2, 3, 4, 5, 7, 8, 11, 12], [0, 1, 2]),
        (kp.Subsystem(buses=[2, 7]), [0, 1, 2, 8], [1, 2]),
        ("area 2 kv 100-200", [7, 8, 11, 12], []),
    ],
)
def test_outages_of_a_part(outages, branches, units):
    expected = [kp.Outage([row]) for row in branches] + [kp.Outage((), [row]) for row in units]
    assert list(kp.contingencies(RAW, outages).outages) == expected


def test_states_are_the_solutions(each_engine, monkeypatch):
    monkeypatch.setattr(job, "_STATES_PER_CHUNK", {False: 1, True: 1})
    case = kp.load_case("case39")
    outages = [*range(46), kp.Outage(buses=[3])]
    table = kp.contingencies(case, outages, ac=True, states=True)
    for entry, results in enumerate(after_each(case, outages)):
        bus, branch = results["bus"], results["branch"]
        voltages = bus[:, VM] * np.exp(1j * np.radians(bus[:, VA]))
        voltages[bus[:, BUS_TYPE] == NONE] = np.nan
        np.testing.assert_allclose(table.voltages[entry], voltages, atol=2e-6)
        flows = np.hypot(branch[:, [PF, PT]], branch[:, [QF, QT]]).max(axis=1)
        np.testing.assert_allclose(np.nan_to_num(table.flows[entry]), flows, atol=5e-3)
    part = kp.contingencies(
        case, outages, ac=True, states=True, monitor=kp.Subsystem(buses=[4, 9])
    )[5:]
    assert (part.bus_rows.tolist(), len(part.branch_rows)) == ([3, 8], 5)
    np.testing.assert_allclose(part.flows, table.flows[5:, part.branch_rows], atol=1e-9)
    pair = json.loads(json.dumps(part.to_dict(), allow_nan=False))["voltages"][0][1]
    assert complex(*pair) == pytest.approx(table.voltages[5, 8])


def test_an_entry_without_a_solution_has_no_states(each_engine):
    collapse = kp.Outage(changes=[kp.Change("load", 6, 900)])
    table = kp.contingencies(RAW, [0, collapse], ac=True, states=True)
    assert np.isfinite(table.voltages).any(axis=1).tolist() == [True, False]
    assert np.isnan(table.flows[1]).all()


def test_stored_states_resume(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_STATES_PER_CHUNK", {False: 1, True: 1})
    options, path = {"ac": True, "states": True, "monitor": kp.Subsystem(areas=[1])}, tmp_path / "s"
    table = kp.contingencies("case39", **options)
    with ThreadPoolExecutor(2) as pool:
        kp.study("case39", output=path, executor=pool, **options)
    max(path.glob("part-*")).unlink()
    again = kp.study("case39", output=path, keep=3, **options)
    assert again.resumed == 32
    np.testing.assert_array_equal(again.worst.voltages, table.worst(3).voltages)
    stored = pq.read_table(path).to_pydict()
    voltages = np.array(stored["voltages_real"]) + 1j * np.array(stored["voltages_imag"])
    np.testing.assert_allclose(voltages, table.voltages, atol=1e-12)
    np.testing.assert_allclose(stored["flows"], table.flows, atol=1e-9)
    assert json.loads((path / "_study.json").read_text())["bus_rows"] == table.bus_rows.tolist()
    for other in ({"states": False}, {"monitor": kp.Subsystem(areas=[2])}, {"worsening": 0.2}):
        with pytest.raises(kp.InputError, match="holds another study"):
            kp.study("case39", output=path, **options | other)


def test_states_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr(studies, "usable_memory", lambda: 1e8)
    with pytest.raises(
        kp.InputError, match=r"states of 84,255 entries take 0\.7 GB .* has 0\.1 GB"
    ):
        kp.contingencies("case300", "N-2", ac=True, states=True)


STALE = {
    "o.con": "CONTINGENCY A\nTRIP BUS 77\nEND\nCONTINGENCY B\nTRIP LINE FROM BUS 1 TO BUS 3\nEND\n"
    "CONTINGENCY C\nTRIP BUS 7\nREMOVE LOAD Z FROM BUS 4\nEND",
    "o.csv": "label,from,to\nA,1,77\nB,1,3\nC,2,3\nC,1,7\nC,1,8",
    "o.m": "define_constants; chgtab = [1 0 CT_TBRCH 77 BR_STATUS CT_REP 0\n"
    "2 0 CT_TBRCH 4 BR_STATUS CT_REP 0; 3 0 CT_TGEN 9 GEN_STATUS CT_REP 0];",
    "o.json": '{"format_version": 1, "outages": [{"branches": [77]}, {"branches": [4]}, '
    '{"branches": [1], "buses": [9]}]}',
    None: [76, 3, kp.Outage(generators=[9])],
}


@pytest.mark.parametrize("name", STALE)
def test_stale_entries_are_named_together_or_skipped(write, name):
    outages = write(name, STALE[name]) if name else STALE[name]
    with pytest.raises(kp.InputError, match=r"^2 entries name .* 7[67].* \| .*skip_unknown"):
        kp.contingencies(RAW, outages)
    with pytest.warns(kp.CaseWarning, match=r"skipped, since 2 entries .* \| ") as warned:
        summary = kp.study(RAW, outages, skip_unknown=True)
    assert (len(warned), len(summary.skipped)) == (1, 2)
    assert [outage.branches for outage in summary.worst.outages] == [(3,)]
    assert "skipped" in repr(summary)
    assert "2 skipped" in repr(summary.worst)


def test_a_stale_monitor_is_told_of_with_the_outages(write):
    monitor = write("w.mon", "MONITOR BRANCHES\n1 3\n1 9\nEND\nMONITOR INTERFACE I\n1 3\n2 7\nEND")
    with pytest.raises(kp.InputError, match=r"^3 entries .*line 3.*\(in 'I'\).*row 99"):
        kp.contingencies(RAW, [0, 99], monitor=monitor)
    with pytest.warns(kp.CaseWarning, match="skipped"):
        table = kp.contingencies(RAW, [0, 99], monitor=monitor, skip_unknown=True)
    assert (len(table.skipped), table.interfaces) == (3, ())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": True}, "needs the AC power flow"),
        ({"voltage_band": (0.9, 1.1)}, "needs the AC power flow"),
        ({"ac": True, "voltage_band": (95, 105)}, r"\(low, high\) in p.u."),
        ({"ac": True, "voltage_band": 0.9}, r"\(low, high\) in p.u."),
        ({"worsening": 10}, "from 0 to 1"),
        ({"monitor": [1, 2]}, "must be a Subsystem or a .mon file"),
        ({"monitor": kp.Subsystem(areas=[9])}, "monitor: the case has no area 9"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(kp.InputError, match=message):
        kp.contingencies(RAW, **options)


@pytest.mark.parametrize(
    "path", [DATA / "faults/controls/tap_changer.raw", RAW], ids=["tap", "shunt"]
)
def test_states_are_those_after_the_controls_have_acted(each_engine, path):
    case = kp.load_case(path)
    outages = [0, kp.Outage([0], changes=[kp.Change("load", 2, 9, 12)])]
    table = kp.contingencies(case, outages, ac=True, states=True, controls="all")
    base = kp.runpf(case, QUIET, controls="all")[0]
    for entry, outage in enumerate(outages):
        results = kp.runpf(kp.apply_outage(base, outage), QUIET, controls="all")[0]
        bus, branch = results["bus"], results["branch"]
        live = bus[:, BUS_TYPE] != NONE
        np.testing.assert_allclose(abs(table.voltages[entry, live]), bus[live, VM], atol=1e-5)
        flows = np.hypot(branch[:, [PF, PT]], branch[:, [QF, QT]]).max(axis=1)
        np.testing.assert_allclose(np.nan_to_num(table.flows[entry]), flows, atol=5e-3)
