"""One solution for each setting, and one meaning of each setting in every call."""

import math
import shlex
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandapower
import pytest
from pypower import api as pypower
from pypower.idx_brch import BR_STATUS, PF, QF, RATE_A
from pypower.idx_bus import VM
from pypower.idx_gen import QMAX, VG

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.host import manager
from tests.oracles import QUIET, make_case

pytestmark = pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")

VALLEY = Path(__file__).parents[2] / "examples" / "valley.raw"


@pytest.fixture
def solved(monkeypatch):
    """How often each settings' solution is sought for each set of tables with no branch open."""
    counts, solve = Counter(), AcSolution.of

    def counting(case, settings, frozen=None):
        tables = case["bus"][:, :6], case["gen"][:, [0, 1, 5, 7]], case["branch"][:, :11]
        if case["branch"][:, BR_STATUS].all():
            counts[b"".join(table.tobytes() for table in tables), settings] += 1
        return solve(case, settings, frozen)

    monkeypatch.setattr(AcSolution, "of", counting)
    return counts


@pytest.mark.parametrize("flags", ["", "--q-limits", "--q-limits --slack distributed"])
@pytest.mark.parametrize(
    "command",
    [
        "screen",
        "solve --validate",
        "solve --outage 2",
        "loadability",
        "contingencies --ac --validate 1",
        "simulate --outage 2",
        "stability --outages units",
        "fix",
        "fix --outage 8",
        "transfer --from rest --to 'bus 8'",
        "report -o {}/page.html",
    ],
)
def test_a_command_solves_its_base_case_once(kuramoto, solved, tmp_path, command, flags):
    name, *rest = shlex.split(command.format(tmp_path.as_posix()))
    assert kuramoto(name, VALLEY, *rest, *flags.split())[0] < 2
    assert set(solved.values()) == {1}


@pytest.mark.parametrize(
    "call",
    [
        *(kp.screen, kp.margin, kp.model, kp.loadability, kp.warm_start, kp.outage_margins),
        lambda case, **options: kp.runpf(case, QUIET, **options),
        lambda case, **options: kp.study(case, ac=True, **options),
        lambda case, **options: kp.apply_outage(case, 1, **options),
    ],
)
def test_a_call_solves_its_base_case_once(solved, call):
    call(VALLEY, q_limits=True)
    assert set(solved.values()) == {1}


def test_solve_finds_the_overload_of_a_line_that_is_rated_by_current(kuramoto, tmp_path):
    case = make_case([(1, 3, 0, 0), (2, 1, 80, 0)], [(1, 80)], [(1, 2, 0, 0.3)])
    case["gen"][0, VG] = 0.96
    power = math.hypot(*pypower.runpf(case, QUIET)[0]["branch"][0, [PF, QF]])
    case["branch"][0, RATE_A] = 1.02 * power
    for by_current in (False, True):
        write_case(case | {"rated_by_current": by_current}, path := tmp_path / "line.m")
        assert (f"{power / 0.96:.1f} MVA, above" in kuramoto("solve", path)[1]) == by_current


def test_outage_margins_reads_its_target_as_loadability_does(tmp_path):
    paths = []
    for load in (20, 25):
        net = pandapower.create_empty_network()
        first, second, third = pandapower.create_buses(net, 3, 110)
        pandapower.create_ext_grid(net, first)
        pandapower.create_gen(net, second, 0, vm_pu=1.0, min_q_mvar=-1, max_q_mvar=1)
        pandapower.create_load(net, third, load, 10, const_z_p_percent=80, const_z_q_percent=80)
        for ends in ((first, second), (first, second), (second, third)):
            pandapower.create_line_from_parameters(net, *ends, 100, 0.05, 0.4, 0, 1)
        pandapower.to_json(net, str(path := tmp_path / f"{load}.json"))
        paths.append(path)
    margins = kp.outage_margins(paths[0], [0], target=paths[1], q_limits=True)
    assert margins.base_factor == pytest.approx(kp.loadability(*paths, q_limits=True).factor)


def test_the_model_and_its_margin_take_reactive_limits():
    held = kp.warm_start("case118", q_limits=True)
    assert kp.margin("case118", q_limits=True) == pytest.approx(kp.margin(held), rel=1e-6)
    assert kp.margin("case118", q_limits=True) != pytest.approx(kp.margin("case118"), rel=1e-5)
    weights = (m.network.weights for m in (kp.model("case118", q_limits=True), kp.model(held)))
    np.testing.assert_allclose(*weights, rtol=1e-6)


def test_pypower_solves_an_attached_case_within_its_limits():
    results, success = pypower.runpf(kp.attach("case118", q_limits=True), QUIET)
    limited, free = (kp.runpf("case118", QUIET, q_limits=on)[0]["bus"][:, VM] for on in (1, 0))
    assert success
    np.testing.assert_allclose(results["bus"][:, VM], limited, atol=1e-7)
    assert np.abs(limited - free).max() > 1e-3


def test_an_attached_case_with_no_solution_within_its_limits_fails():
    case = make_case([(1, 3, 0, 0), (2, 2, 150, 0)], [(1, 150), (2, 0)], [(1, 2, 0, 0.5)])
    case["gen"][1, QMAX] = 0
    with pytest.warns(kp.ScreeningWarning, match="within reactive limits"):
        assert not pypower.runpf(kp.attach(case, q_limits=True), QUIET)[0]["success"]


def test_the_validation_hook_is_offered_the_reactive_limits(kuramoto, monkeypatch):
    offered = []

    class Listener:
        @kp.hookimpl
        def kuramoto_validate(self, q_limits):
            offered.append(q_limits)

    installed = manager._installed(tuple(sys.path)) | {"listener": Listener()}
    monkeypatch.setattr(manager, "_installed", lambda path: installed)
    for flags in ([], ["--q-limits"]):
        kuramoto("solve", "case9", "--validate", *flags)
    assert offered == [False, True]
