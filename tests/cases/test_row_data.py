"""Further columns stay with their equipment, whatever a user does to the rows."""

import numpy as np
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.cases.row_data import RowData

AGES = RowData("gen_age", "gen", {"years": 0})
LENGTHS = RowData("branch_length", "branch", {"km": np.nan})


@pytest.fixture
def case():
    """Its first four units stand at bus 1, and the next four at bus 2."""
    case = kp.load_case("case24_ieee_rts")
    AGES.write(case, np.r_[0, 20, 30, 40, [7] * 4, np.zeros(24), 9])
    return case


def test_only_places_with_something_to_tell_have_rows(case):
    assert case["gen_age"][:, 0].tolist() == [1] * 4 + [2] * 4 + [23] * 3
    AGES.write(case, np.zeros(33))
    assert "gen_age" not in case
    assert not AGES.read(case).any()


def test_sorted_and_added_rows(case):
    lengths = np.where(np.arange(38) % 3, np.arange(38), np.nan)
    LENGTHS.write(case, lengths)
    order = np.argsort(-case["branch"][:, 1], kind="stable")
    case["branch"] = case["branch"][[*order, 1]]
    np.testing.assert_array_equal(LENGTHS.read(case)[:, 0], [*lengths[order], np.nan])


def test_deleted_rows(case):
    case["gen"] = np.delete(case["gen"], [5, 8, 30, 31, 32], axis=0)
    assert AGES.read(case)[:, 0].tolist() == [0, 20, 30, 40, 7, 7, 7] + [0] * 21
    case["gen"] = case["gen"][1:]
    with pytest.raises(kp.InputError, match="gen_age has more rows than gen at bus 1: delete"):
        AGES.read(case)


@pytest.mark.parametrize("table", [[1, 2], [[1, 2, 3]], [[1, 2], [3]], "old", [[1j, 2]], None])
def test_a_malformed_table(case, table):
    with pytest.raises(kp.InputError, match=r"gen_age must be a table .* columns bus, years"):
        AGES.read(case | {"gen_age": table})
