import math
from collections import Counter

import numpy as np
import pytest
from pypower.idx_brch import RATE_A, RATE_B
from pypower.idx_bus import BS, VMAX, VMIN
from pypower.idx_gen import VG

import kuramoto_plugin as kp
from tests.oracles import make_case


def twin_lines(load, reactive_load=0):
    buses = [(1, 3, 0, 0), (2, 1, load, reactive_load)]
    return make_case(buses, [(1, 0)], [(1, 2, 0, 0.1)] * 2)


def test_a_violation_has_its_value_its_limit_and_its_base_value(each_engine):
    case = make_case([(1, 3, 0, 0), (2, 2, 150, 0)], [(1, 0), (2, 0)], [(1, 2, 0, 0.4)] * 2)
    found = kp.contingencies(case, [0], gamma=0.5).violations
    assert (found.kind.tolist(), found.row.tolist()) == (["loading", "angle"], [1, 1])
    assert found.value == pytest.approx([150, math.asin(0.6)], rel=2e-3)
    assert found.limit.tolist() == [100, 0.5]
    assert found.base_value == pytest.approx([75, math.asin(0.3)])


def test_an_emergency_rating_of_zero_falls_back(each_engine):
    case = twin_lines(110)
    case["branch"][:, RATE_B] = [120, 0]
    table = kp.contingencies(case, ac=True, rating="B")
    assert table.new_violation.tolist() == [True, False]
    assert table.violations.limit.tolist() == [100]


def test_a_rating_that_is_a_current_tightens_as_the_voltage_falls(each_engine):
    case = twin_lines(0) | {"rated_by_current": True}
    case["bus"][1, BS], case["gen"][0, VG] = -90, 0.95
    assert kp.contingencies(case, [0], ac=True).max_loading == pytest.approx([0.95 * 0.9 / 1.09])


def test_a_voltage_that_was_too_high_may_become_too_low(each_engine):
    case = twin_lines(0, 40)
    case["bus"][1, [VMIN, VMAX]] = 0.959, 0.961  # it is 0.9796 with both lines, and 0.9583 with one
    found = kp.contingencies(case, [0], ac=True).violations
    assert (found.kind.tolist(), found.limit.tolist()) == (["voltage"], [0.959])


def test_an_entry_lists_its_worst_and_counts_all(each_engine):
    buses = [(1, 3, 0, 0), *((bus, 1, 0, 0.2) for bus in range(2, 302))]
    lines = [
        (1, 2, 0, 0.1),
        *((bus, bus + 1, 0, 1e-4 if bus > 1 else 0.1) for bus in range(1, 301)),
    ]
    case = make_case(buses, [(1, 0)], lines)
    case["branch"][:, RATE_A] = 0
    table = kp.contingencies(case, [0], ac=True, voltage_drop=0.01)
    assert table.violation_count.tolist() == [300]
    assert sorted(table.violations.row) == list(range(51, 301))


def test_a_part_of_a_table_keeps_its_own_violations():
    table = kp.contingencies("case39", ac=True)
    worst, listed = table.worst(3), table.violations
    for place, entry in enumerate(worst.index):
        chosen = worst.violations.entry == place
        assert (
            worst.violations.value[chosen].tolist() == listed.value[listed.entry == entry].tolist()
        )
        assert worst.violations.severity[chosen][0] == pytest.approx(worst.severity[place])


def test_a_study_groups_violations_by_their_limit(tmp_path):
    listed = kp.contingencies("case39", "N-2").violations
    groups = kp.study("case39", "N-2", output=tmp_path).broken_limits
    keys = list(zip(groups.kind, groups.row, strict=True))
    counts = Counter(zip(listed.kind, listed.row, strict=True))
    assert dict(zip(keys, groups.count, strict=True)) == counts
    assert (np.diff(groups.severity) <= 0).all()
    for (kind, row), value, entry in zip(keys, groups.value, groups.entry, strict=True):
        same = (listed.kind == kind) & (listed.row == row)
        assert value == listed.value[same].max() == listed.value[same & (listed.entry == entry)]
