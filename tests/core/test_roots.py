import math

import pytest

from kuramoto_plugin.core.roots import crossing


@pytest.mark.parametrize(
    ("function", "root", "most_calls"),
    [
        (lambda x: x * x - 2, math.sqrt(2), 10),
        (lambda x: x - 1, 1.0, 4),
        (lambda x: max(x / 10 - 0.2, 30 * x - 20), 2 / 3, 16),
        (lambda x: 1.0 if x > 0.3 else -1.0, 0.3, 44),
    ],
    ids=["smooth", "exact", "kink", "jump"],
)
def test_the_crossing_is_found_in_few_calls(function, root, most_calls):
    calls = []
    found = crossing(lambda x: calls.append(x) or function(x), 0.0, 2.0, 1e-12)
    assert found == pytest.approx(root, abs=1e-12)
    assert len(calls) <= most_calls
