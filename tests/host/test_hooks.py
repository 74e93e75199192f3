import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_bus import BUS_I, VM

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET, assert_same_solution


class Recorder:
    def __init__(self):
        self.seen = []

    @kp.hookimpl
    def kuramoto_pre_solve(self, case):
        self.seen.append(("pre", case["bus"][0, BUS_I]))
        return kp.Finding("looks fine")

    @kp.hookimpl
    def kuramoto_post_solve(self, results):
        self.seen.append(("post", results["bus"][0, BUS_I], results["screening"].verdict))


class Start:
    def __init__(self, voltages):
        self.voltages = voltages

    @kp.hookimpl
    def kuramoto_warm_start(self, case):
        return self.voltages


@pytest.mark.parametrize(
    "solve",
    [
        lambda case, plugins: kp.runpf(case, QUIET, plugins=plugins),
        lambda case, plugins: runpf(kp.attach(case, plugins=plugins), QUIET),
    ],
)
def test_both_entrances_call_the_hooks_in_the_cases_own_numbers(solve):
    recorder = Recorder()
    results, _ = solve(DATA / "plain.m", [recorder])
    kp.runpf("case9", QUIET)  # a later call without the plugin must not reach it
    assert recorder.seen == [("pre", 10), ("post", 10, "synchronized")]
    assert results["findings"][0] == kp.Finding("looks fine")


def test_a_plugins_failed_finding_obeys_on_fail():
    class Veto:
        @kp.hookimpl
        def kuramoto_pre_solve(self):
            return kp.Finding("not today", failed=True)

    with pytest.raises(kp.ScreeningError, match="not today"):
        kp.runpf("case9", QUIET, plugins=[Veto()], on_fail="raise")


def test_a_plugins_warm_start_wins():
    flat = Start(np.ones(9))
    assert kp.runpf("case9", QUIET, plugins=[flat])[0]["iterations"] == 4
    assert (kp.warm_start("case9", plugins=[flat])["bus"][:, VM] == 1).all()


@pytest.mark.parametrize("voltages", [np.ones(5), np.zeros(5)])
def test_a_bad_warm_start_loses_nothing(voltages):
    # From a flat start, Newton's method converges to 0.07 p.u. behind this transformer.
    results, success = kp.runpf(DATA / "shift_150.m", QUIET, plugins=[Start(voltages)])
    assert success
    assert_same_solution(results, kp.runpf(DATA / "shift_150.m", QUIET)[0])


def test_a_plugin_reads_its_own_format():
    class Reader:
        @kp.hookimpl
        def kuramoto_load_case(self, path):
            return kp.load_case("case14") if path.suffix == ".mine" else None

    assert len(kp.load_case("grid.mine", plugins=[Reader()])["bus"]) == 14
    assert len(kp.load_case("case9", plugins=[Reader()])["bus"]) == 9


class Misspelt:
    @kp.hookimpl
    def kuramoto_presolve(self, case): ...


@pytest.mark.parametrize(
    ("plugins", "message"),
    [
        ([Start(np.ones(3))], "9 finite voltages"),
        ([Misspelt()], "kuramoto_presolve"),
        ([Recorder], "instance"),
        (Recorder(), "list"),
    ],
)
def test_a_faulty_plugin_is_named(plugins, message):
    with pytest.raises(kp.InputError, match=message):
        kp.runpf("case9", QUIET, plugins=plugins)
