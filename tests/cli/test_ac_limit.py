import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from pypower.api import runpf
from pypower.idx_brch import PF, PT, QF, QT, RATE_A, RATE_B
from pypower.idx_bus import VM, VMIN
from pypower.idx_gen import PG, QG, QMAX, QMIN

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.report.pv_curve import draw_pv_curve
from tests.oracles import DATA, QUIET, scaled


@pytest.fixture
def saved(tmp_path):
    def save(case):
        write_case(case, tmp_path / "case.m")
        return tmp_path / "case.m"

    return save


@pytest.mark.parametrize("command", ["screen", "solve"])
def test_the_ac_limits_come_before_the_models_margin(kuramoto, command):
    status, out, _ = kuramoto(command, "case39")
    parts = "with reactive limits: 1.299", "without reactive limits: 2.135", "The model's margin"
    assert status == 0
    assert [out.index(part) for part in parts] == sorted(out.index(part) for part in parts)
    summary = json.loads(kuramoto(command, "case39", "--json")[1])
    assert (summary["margin"], summary["stable"]) == (kp.margin("case39"), True)
    assert summary["ac_limit"]["with_q_limits"]["factor"] == pytest.approx(1.29918, rel=1e-5)
    assert summary["ac_limit"]["without_q_limits"]["weakest_buses"][0] == 7


def test_a_grid_past_its_limit_is_shown_no_margin(kuramoto, saved):
    path = saved(scaled("case39", 1.5))
    assert kuramoto("screen", path)[0] == 0
    status, out, _ = kuramoto("screen", path, "--q-limits")
    assert (status, out.count("only 86.6%")) == (1, 1)
    assert out.startswith("undecided (not proven)\nThe AC power flow does not solve within")
    assert "model's margin" not in out


def test_limits_without_a_range_do_not_stop_a_screen(kuramoto, saved):
    case = kp.load_case("case9")
    case["gen"][1, [QMIN, QMAX]] = 10, -10
    status, out, _ = kuramoto("screen", saved(case))
    assert status == 0
    assert "with reactive limits is not known: generator 2" in out


def test_solve_lists_what_is_outside_its_limits(kuramoto, saved):
    case = kp.load_case("case9")
    case["branch"][0, RATE_A], case["bus"][8, VMIN], case["gen"][2, QMIN] = 50, 0.97, 0
    case["gen"][1, PG] = 301
    solved = runpf(case, QUIET)[0]
    flows = np.hypot(solved["branch"][:, [PF, PT]], solved["branch"][:, [QF, QT]]).max(axis=1)
    rows = np.flatnonzero(flows > case["branch"][:, RATE_A])
    expected = {("loading", row + 1): flows[row] for row in rows}
    expected |= {("voltage", 9): solved["bus"][8, VM], ("active_power", 2): 301}
    expected |= {("active_power", 1): solved["gen"][0, PG]}
    if solved["gen"][2, QG] < 0:
        expected["reactive_power", 3] = solved["gen"][2, QG]

    found = json.loads(kuramoto("solve", saved(case), "--json")[1])["violations"]
    assert {(one["kind"], one["at"]): one["value"] for one in found} == pytest.approx(expected)
    assert "generator 2 (bus 2): 301.00 MW, above 300.00" in kuramoto("solve", saved(case))[1]
    assert "generator 8 (bus 37): -1.37 MVAr, below 0.00" in kuramoto("solve", "case39.m")[1]


def test_loadability_towards_a_target_with_a_plot(kuramoto, saved, tmp_path):
    target, plot = saved(scaled("case39", 1.1)), tmp_path / "pv.svg"
    status, out, _ = kuramoto("loadability", "case39", "--target", target, "--plot", plot)
    assert status == 0
    assert out.startswith("AC limit without reactive limits: a factor of 12.35")
    assert "with reactive limits: 3.991" in plot.read_text()
    summary = json.loads(kuramoto("loadability", "case39", "--q-limits", "--json")[1])
    assert summary["factor"] == pytest.approx(summary["factors"][-1]) == pytest.approx(1.299182)
    assert np.shape(summary["weakest_voltages"]) == (5, len(summary["factors"]))


def test_the_plot_holds_the_weakest_buses_curve():
    case, ax = kp.load_case("case9"), Figure().subplots()
    limit = kp.loadability(case)
    draw_pv_curve(ax, case, {"one": limit, "none": kp.loadability(DATA / "island.m")})
    curve = next(line for line in ax.lines if line.get_label() == "bus 9")
    np.testing.assert_allclose(curve.get_data(), [limit.factors, np.abs(limit.voltages[:, 8])])


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["loadability", DATA / "overloaded_spur.m"], 1, "only 28.7%"),
        (["loadability", DATA / "island.m"], 1, "bus 50"),
        (["loadability", "case14", "--outages", "N-1", "--top", 1], 0, "branch 1 (1–2)"),
        (["solve", "case9", "--outage", "4-5"], 0, "Outage of branch 2"),
        (["solve", DATA / "plain.m", "--outage", 5], 1, "40.0 MW of load"),
        (["loadability", "case9", "--target", "case9"], 2, "equal to the case"),
        (["loadability", "case9", "--plot", "curve.doc"], 2, "curve.doc"),
        (["loadability", "case9", "--pickup", "shared"], 2, "--outages"),
        (["loadability", "case9", "--outages", "N-1", "--plot", "a.png"], 2, "--plot"),
        (["solve", "case9", "--q-limits", "--enforce-q-limits"], 2, "--q-limits"),
        (["solve", "case9", "--voltage-drop", 0.05], 2, "--voltage-drop needs --outage"),
        (["solve", "case9", "--outage", 99], 2, "no branch 99"),
    ],
)
def test_status_and_words(kuramoto, arguments, status, words):
    result = kuramoto(*arguments)
    assert result[0] == status
    assert words in result[2 if status == 2 else 1]


@pytest.mark.parametrize("slack", ["reference", "distributed"])
def test_one_outage_in_full_is_the_tables(kuramoto, saved, write, slack):
    case = kp.load_case("case39.m")
    case["branch"][:, RATE_B] = 0.9 * case["branch"][:, RATE_A]
    listed = write("list.csv", "label,branch,generator\nstorm,35,\nstorm,,9\n")
    options = {"pickup": "shared", "rating": "B", "slack": slack}
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    status, out, _ = kuramoto(
        "solve",
        saved(case),
        "--outage",
        "storm",
        "--outages",
        listed,
        "--q-limits",
        "--json",
        *flags,
    )
    summary = json.loads(out)
    table = kp.contingencies(case, [kp.Outage([34], [8])], ac=True, q_limits=True, **options)
    assert (status, summary["outage"]["label"]) == (1, "storm")
    assert summary["solution"]["min_voltage"] == pytest.approx(table.min_voltage[0], abs=1e-5)
    worst = summary["violations"][0]
    assert worst["value"] / worst["limit"] == pytest.approx(table.max_loading[0], abs=1e-5)


def test_a_grid_beyond_its_reactive_limits_is_not_confirmed(kuramoto, saved):
    case = kp.load_case("case39.m")
    case["bus"][:, 2:4] *= 1.34
    case["gen"][:, 1] *= 1.34
    status, out, _ = kuramoto("solve", saved(case), "--q-limits", "--validate")
    assert status == 1
    assert "Time domain: not run" in out
    assert "synchronized" not in out


def test_a_new_violation_is_printed_once_and_the_others_too(kuramoto):
    out = kuramoto("solve", "case39.m", "--outage", 35)[1]
    assert out.count("970.9 MVA") == 1
    assert "bus 36: 1.0636 p.u., above 1.0600" in out


def test_an_outage_that_leaves_nothing_energized(kuramoto):
    status, out, _ = kuramoto("solve", "case33bw", "--outage", "generator 1")
    assert status == 1
    assert "nothing to solve" in out
