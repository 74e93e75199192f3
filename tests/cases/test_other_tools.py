"""Cases from powerio's formats and from pandapower."""

import sys

import numpy as np
import powerio
import pytest
from pypower.api import makeYbus
from pypower.idx_brch import BR_B, F_BUS, T_BUS, TAP
from pypower.idx_bus import BUS_I
from pypower.idx_gen import GEN_BUS

import kuramoto_plugin as kp
from tests.oracles import QUIET, REFERENCE, key_figures
from tests.samples import MATPOWER

FORMATS = {
    "psse": "case.raw",
    "psse35": "CASE.RAW",
    "psse-rawx": "case.rawx",
    "pslf": "case.epc",
    "powerworld": "case.aux",
    "xiidm": "case.xiidm",
    "jiidm": "case.jiidm",
    "powermodels-json": "case.json",
    "egret-json": "case.json",
    "pandapower-json": "case.json",
    "cgmes": "directory",
    "pypsa-csv": "directory",
}


@pytest.mark.filterwarnings("ignore:.*(not read reliably|q_limits=True. reproduces it)")
@pytest.mark.parametrize(("kind", "name"), FORMATS.items())
def test_a_converted_case_keeps_its_solution(tmp_path, kind, name):
    powerio.emit(powerio.parse(MATPOWER / "data" / "case_ACTIVSg200.m"), kind, tmp_path / name)
    expected = tuple(REFERENCE["case_ACTIVSg200"]["solution"].values())
    assert key_figures(kp.runpf(tmp_path / name, QUIET)[0]) == pytest.approx(expected, rel=1e-5)


def test_without_the_extra_it_says_how_to_get_it(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(kp.InputError, match=r"kuramoto-plugin\[formats\]"):
        kp.load_case(write("case.aux", "DATA"))


@pytest.fixture
def ppc(plain):
    """Laid out as by pandapower 3's ``to_ppc``: buses from 0, and wider tables."""
    for table, columns in {"bus": BUS_I, "gen": GEN_BUS, "branch": [F_BUS, T_BUS]}.items():
        plain[table][:, columns] = plain[table][:, columns] / 10 - 1
    for table, extra in {"bus": 5, "gen": 5, "branch": 9}.items():
        plain[table] = np.pad(plain[table], ((0, 0), (0, extra)))
    return plain | {"version": 2, "internal": {}, "svc": np.empty((0, 11))}


@pytest.mark.filterwarnings("error")
def test_pandapowers_iron_losses_are_kept(ppc):
    ppc["branch"][4, TAP] = 1.05
    ppc["branch_g"] = np.array([0, 9, 0, 0, 0, 0.02])
    ppc["internal"]["branch_is"] = np.array([True, False, True, True, True, True])
    case = kp.load_case(ppc)

    # Half of the conductance stands at each end, the first behind the tap.
    expected = makeYbus(100, ppc["bus"], ppc["branch"])[0].toarray()
    expected += np.diag([0, 0, 0, 0.01 / 1.05**2, 0.01])
    np.testing.assert_allclose(makeYbus(100, case["bus"], case["branch"])[0].toarray(), expected)
    assert kp.runpf(case, QUIET)[1]


def test_what_pypower_cannot_hold_of_pandapower_gets_a_warning(ppc):
    ppc["svc"], ppc["bus"][2, 14] = np.ones((1, 11)), 0.5
    ppc["branch"] = ppc["branch"].astype(complex)
    ppc["branch"][4, BR_B] -= 0.01j
    with pytest.warns(kp.CaseWarning, match="FACTS devices, voltage-dependent loads, .*conducting"):
        kp.load_case(ppc)
