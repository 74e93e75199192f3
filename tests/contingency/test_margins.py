import json

import numpy as np
import pytest
from pypower.idx_bus import PD, QD

import kuramoto_plugin as kp
from tests.contingency.agreement import single_outages
from tests.oracles import DATA, make_case, scaled


def heavier_in_one_area():
    target = kp.load_case("case30")
    target["bus"][14:, [PD, QD]] *= 1.5
    return target


def test_the_worst_margins_of_case118():
    margins = kp.outage_margins("case118.m", keep=7)
    assert margins.index[2:].tolist() == [7, 95, 50, 61, 59]
    expected = [1.94311, 2.20417, 2.43981, 2.56024, 2.57973]
    assert margins.factor[2:] == pytest.approx(expected, abs=1e-5)
    assert margins.base_factor == pytest.approx(3.18710, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "target"), [({"q_limits": True}, None), ({}, heavier_in_one_area())]
)
def test_the_search_finds_what_following_every_curve_does(options, target):
    case = kp.load_case("case30")
    outages = single_outages(case)[:47]
    factors = [
        kp.loadability(
            kp.apply_outage(case, outage, pickup="shared"),
            target and kp.apply_outage(target, outage, pickup="shared"),
            **options,
        ).factor
        for outage in outages
    ]
    margins = kp.outage_margins(case, outages, keep=4, target=target, pickup="shared", **options)
    assert margins.factor == pytest.approx(np.sort(factors)[:4], abs=1e-6)
    assert margins.factor == pytest.approx(np.take(factors, margins.index), abs=1e-6)


def test_an_outage_without_a_solution_has_the_factor_of_the_closed_form(plain_engine):
    case = make_case([(1, 3, 0, 0), (2, 1, 150, 0)], [(1, 0)], [(1, 2, 0, 0.4), (1, 2, 0, 0.5)])
    margins = kp.outage_margins(case)
    assert margins.factor == pytest.approx([1 / (2 * 0.5 * 1.5), 1 / (2 * 0.4 * 1.5)])
    assert json.loads(json.dumps(margins.to_dict()))["outages"][0]["branches"] == [0]
    assert len(kp.outage_margins(case, keep=0)) == len(kp.outage_margins(case, [])) == 0


def test_a_blackout_leaves_no_room(plain_engine):
    case = DATA / "faults" / "outages" / "condenser_takes_over.m"
    margins = kp.outage_margins(case, [2, kp.Outage(generators=0)], keep=1)
    assert (margins.factor[0], margins.cause[0], margins.lost_mw[0]) == (0, kp.Cause.ISLAND, 90)


def test_the_base_case_has_to_solve():
    with pytest.raises(kp.SolveError, match="base case has no AC solution"):
        kp.outage_margins(scaled("case9", 3))
