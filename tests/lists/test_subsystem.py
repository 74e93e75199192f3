"""A subsystem's buses, branches, ties and units."""

import json
import math

import numpy as np
import pytest
from pypower.idx_bus import BUS_AREA

import kuramoto_plugin as kp
from kuramoto_plugin.lists.subsystem import Part
from tests.samples import DATA

FIVE_BUS = DATA / "faults/lists/five_bus.raw"


def rows(mask):
    return np.flatnonzero(mask).tolist()


@pytest.mark.parametrize(
    ("given", "buses", "inner", "ties", "units"),
    [
        ({}, [0, 1, 2, 3, 4], [0, 1, 2, 3, 4, 5], [], [0]),
        ({"areas": 1}, [0, 1, 2], [0, 1, 2], [3, 4], [0]),
        ({"zones": [2], "buses": [4.0]}, [2, 3], [3], [1, 2, 4, 5], []),
        ({"areas": [2], "kv": (100, math.inf)}, [3], [], [3, 4, 5], []),
        ({"kv": (69, 69)}, [4], [], [5], []),
    ],
)
def test_rows_of_a_part(given, buses, inner, ties, units):
    part = Part.of(kp.load_case(FIVE_BUS), kp.Subsystem(**given))
    assert [rows(m) for m in (part.buses, part.inner_branches, part.ties, part.units)] == [
        *(buses, inner, ties, units)
    ]


def test_a_three_winding_transformer_is_one_branch():
    case = kp.load_case(FIVE_BUS)
    case["branch"] = case["branch"][:3]
    case["branch"][:, :2] = [[1, 5], [2, 5], [3, 5]]
    case["star_bus"] = np.array([[5.0]])
    whole = Part.of(case, kp.Subsystem(areas=1))
    assert rows(whole.buses) == [0, 1, 2, 4]
    assert whole.inner_branches.all()
    case["bus"][[0, 4], BUS_AREA] = 7
    one_end = Part.of(case, kp.Subsystem(areas=7))
    assert rows(one_end.buses) == [0]
    assert one_end.ties.all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"areas": [1, 8, 9]}, "no areas 8 and 9"),
        ({"buses": [6]}, "no bus 6"),
        ({"areas": 1, "kv": (0, 100)}, "has no bus of the case"),
        ({"areas": "12"}, "areas must be whole numbers"),
        ({"zones": [1.5]}, "zones must be whole numbers"),
        ({"buses": [math.nan]}, "buses must be whole numbers"),
        ({"kv": 100}, r"kv must be \(low, high\)"),
        ({"kv": (300, 100)}, r"kv must be \(low, high\)"),
    ],
)
def test_bad_subsystems(given, message):
    with pytest.raises(kp.InputError, match=message):
        Part.of(kp.load_case(FIVE_BUS), kp.Subsystem(**given))


def test_it_is_a_value():
    one = kp.Subsystem(areas=np.array([1.0, 2.0]), kv=[100, math.inf])
    assert {one} == {kp.Subsystem((1, 2), kv=(100, math.inf))}
    assert json.loads(json.dumps(one.to_dict(), allow_nan=False))["kv"] == [100, None]
