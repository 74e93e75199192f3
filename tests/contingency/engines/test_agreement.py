"""Both engines beside PYPOWER, with every option. benchmarks/outage_agreement.py does far more."""

import numpy as np
import pytest

import kuramoto_plugin as kp
from tests.contingency import agreement
from tests.contingency.agreement import GAMMA, JUDGING, SOLVING

pytestmark = pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")

AMOUNTS = ("lost_mw", "lost_generation_mw", "shortfall_mw", "reference_excess_mw")


def sample(name, seed):
    rng = np.random.default_rng(seed)
    case = agreement.random_grid(seed) if name == "random" else agreement.with_tight_ratings(name)
    return case, agreement.single_outages(case, rng, 5) + agreement.mixed_outages(case, rng, 5)


@pytest.mark.parametrize("name", ["case39", "random"])
@pytest.mark.parametrize("choice", range(len(SOLVING)))
def test_ac_equals_pypower_on_the_case_after_the_outage(name, choice, monkeypatch):
    (case, outages), found = sample(name, choice), agreement.Comparison()
    base, answers = agreement.independent_answers(case, outages, **SOLVING[choice])
    for engine, judgings in (("plain", [JUDGING[2 + choice]]), ("compiled", JUDGING)):
        monkeypatch.setenv("KURAMOTO_ENGINE", engine)
        for judging in judgings:
            table = kp.contingencies(case, outages, GAMMA, True, **SOLVING[choice], **judging)
            found.add(case, table, base, answers, **judging)
    assert found.faults == found.only_ours == ()
    assert found.violations > 50


@pytest.mark.parametrize("name", ["case39", "random"])
@pytest.mark.parametrize("pickup", ["reference", "shared"])
@pytest.mark.parametrize("ac", [False, True])
def test_the_engines_give_the_same_answers(name, pickup, ac, monkeypatch):
    case, outages = sample(name, seed=7)
    compiled = kp.contingencies(case, outages, GAMMA, ac, pickup=pickup)
    monkeypatch.setenv("KURAMOTO_ENGINE", "plain")
    plain = kp.contingencies(case, outages, GAMMA, ac, pickup=pickup)
    for column in ("verdict", "certified", "islanded", "new_violation"):
        assert getattr(plain, column).tolist() == getattr(compiled, column).tolist(), column
    for column, tolerance in {"max_angle": 9e-4, **dict.fromkeys(AMOUNTS, 0.01)}.items():
        expected = getattr(plain, column)
        np.testing.assert_allclose(
            getattr(compiled, column), expected, 0, tolerance, err_msg=column
        )
