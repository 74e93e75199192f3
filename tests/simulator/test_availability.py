"""Without JAX, as on an Intel Mac, the simulator says so and everything else works."""

import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import kuramoto_plugin as kp
import simulator
from kuramoto_plugin.host.manager import hooks

MESSAGE = "the simulator needs JAX"


@pytest.fixture
def without_jax(monkeypatch):
    monkeypatch.setitem(sys.modules, "jaxlib", None)


@pytest.mark.usefixtures("without_jax")
def test_calls_and_hooks_say_what_is_missing():
    with pytest.raises(kp.InputError, match=MESSAGE):
        simulator.validate("case9")
    case = kp.load_case("case9")
    with pytest.warns(UserWarning, match=MESSAGE):
        answer = hooks().kuramoto_validate(case=case, gamma=1, slack="reference", q_limits=False)
    assert answer is None


@pytest.mark.parametrize("machine", ["x86_64", "arm64"])
def test_what_a_mac_installs(machine):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    listed = map(Requirement, project["project"]["dependencies"])
    wanted = [one for one in listed if not one.marker or one.marker.evaluate(mac)]
    has_jax = not {"jax", "diffrax", "equinox"}.isdisjoint(one.name for one in wanted)
    has_new_numba = all("0.63" in one.specifier for one in wanted if one.name == "numba")
    assert has_jax == has_new_numba == (machine == "arm64")
