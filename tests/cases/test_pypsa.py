"""Folders against the voltages that PyPSA's own power flow left in them."""

import shutil

import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS, BR_X, RATE_A, RATE_B
from pypower.idx_bus import BUS_I, VA, VM
from pypower.idx_gen import PG

import kuramoto_plugin as kp
from kuramoto_plugin.cases.formats.pypsa import branches
from kuramoto_plugin.files import limits
from tests.oracles import DATA, QUIET

pytestmark = pytest.mark.filterwarnings("ignore:.*the first of its 2 snapshots")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "pypsa_solved", tmp_path / "grid")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def take_result(folder, name):
    """The first snapshot of the AC buses. The file goes, so that the reader cannot use it."""
    path = folder / f"buses-{name}.csv"
    header, first, _ = path.read_text().replace('"Dam, north"', "Dam").splitlines()
    path.unlink()
    values = dict(zip(header.split(","), first.split(","), strict=True))
    return np.array([float(values.get(bus, 0)) for bus in ("7", "Dam", "3", "4", "Town", "X", "Y")])


def test_set_points():
    results, _ = kp.runpf(DATA / "faults" / "grids" / "pypsa_setpoints", QUIET)
    np.testing.assert_allclose(results["bus"][:, VM], [1.02, 1.0033, 1.01], atol=5e-5)


def test_types_taps_links_and_islands_equal_pypsas_power_flow(folder):
    theirs = take_result(folder, "v_mag_pu") * np.exp(1j * take_result(folder, "v_ang"))
    with pytest.warns(kp.CaseWarning, match="the first of its 2 snapshots"):
        bus = kp.runpf(folder, QUIET)[0]["bus"]
    np.testing.assert_allclose(bus[:, VM] * np.exp(1j * np.radians(bus[:, VA])), theirs, atol=1e-8)


def test_names_and_ratings(folder):
    case = kp.load_case(folder)
    assert case["bus"][:, BUS_I].tolist() == [7, 8, 3, 4, 9, 10, 11]
    assert case["bus_name"][:2] == ["7", "Dam, north"]
    assert case["branch"][case["branch_circuit"].index("off"), BR_STATUS] == 0
    assert case["branch"][1, [RATE_A, RATE_B]] == pytest.approx([63, 90])
    assert case["gen"][case["gen_id"].index("cable bus1"), PG] == pytest.approx(12 * 0.95)


def test_a_bus_loses_its_voltage_control_with_its_pv_unit(folder):
    case = kp.load_case(folder)
    assert case["gen_id"][:2] == ["grid", "diesel"]
    after = kp.apply_outage(case, kp.Outage(generators=[case["gen_id"].index("dam")]))
    edit(folder / "generators.csv", "60.0,0.0,True", "60.0,0.0,False")
    (folder / "buses-v_mag_pu.csv").unlink()
    ours, expected = (kp.runpf(source, QUIET)[0]["bus"][:, VM] for source in (after, folder))
    np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace(",", ", ").replace(",  north", ", north"),
        lambda text: text.replace("\n", ",\n  \n"),
        lambda text: text.replace("p_set", "P Set"),
    ],
)
def test_a_folder_that_was_edited_by_hand(folder, respell):
    expected = kp.load_case(folder)
    for path in [*folder.glob("l*.csv"), folder / "buses.csv"]:
        path.write_text(respell(path.read_text()))
        path.rename(path.with_suffix(".CSV"))
    for table in ("bus", "gen", "branch"):
        np.testing.assert_array_equal(kp.load_case(folder)[table], expected[table])


def test_a_line_without_impedance_is_named(folder):
    edit(folder / "lines.csv", "X,Y,,9.0,2.0", "X,Y,,,")
    (folder / "buses-v_mag_pu.csv").unlink()
    with pytest.warns(kp.CaseWarning, match=r"no impedance \(1, first 'd'\) are ties"):
        kp.load_case(folder)


def test_stale_results_are_noticed(folder):
    edit(folder / "loads.csv", "mill,3,70.0", "mill,3,110.0")
    with pytest.warns(kp.CaseWarning, match="stored"):
        kp.load_case(folder)


def test_standard_types_are_those_of_the_installed_package(folder, tmp_path, monkeypatch):
    expected = kp.load_case(folder)["branch"][:, BR_X]
    (standard := tmp_path / "pypsa" / "data" / "standard_types").mkdir(parents=True)
    shutil.move(folder / "line_types.csv", standard)
    monkeypatch.setattr(branches, "package_directory", lambda name: tmp_path / name)
    np.testing.assert_array_equal(kp.load_case(folder)["branch"][:, BR_X], expected)
    monkeypatch.setattr(branches, "package_directory", lambda name: None)
    with pytest.raises(kp.InputError, match=r"'a' has the type 'own'.*export_standard_types=True"):
        kp.load_case(folder)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("loads.csv", "mill,3", "mill,5", "'mill' is connected to bus '5', which is missing"),
        ("loads.csv", "isle,", "mill,", "'mill' appears twice"),
        ("loads.csv", "70.0", "70 MW", "'mill' has p_set '70 MW', which is not a number"),
        ("lines.csv", "False", "off", "neither True nor False"),
        ("loads.csv", ",", ";", "with commas between them"),
        ("loads-p_set.csv", ",", ";", "with commas between them"),
        ("loads-p_set.csv", "town", "twon", "'twon' is not in loads.csv"),
        ("buses.csv", "name,", "scenario,", "stochastic networks are not read"),
        ("generators.csv", "PV", "pv", "'pv', which is not PQ, PV or Slack"),
        ("loads-p_set.csv", "45.0", "", "'town' has no value in the first snapshot"),
        ("links.csv", "name,", "Group 1,,,Group 2,,\nname,", "it has no column name"),
        ("transformers.csv", "150.0", "0", "'e' needs s_nom"),
    ],
)
def test_faults_are_named(folder, name, old, new, message):
    edit(folder / name, old, new)
    with pytest.raises(kp.InputError, match=f"{name}.*{message}"):
        kp.load_case(folder)


def test_the_files_share_one_size_limit(folder, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(kp.InputError, match="grid is larger than the limit"):
        kp.load_case(folder)
