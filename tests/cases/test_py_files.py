import importlib
from pathlib import Path

import numpy as np
import pypower
import pytest
from pypower.api import case30, savecase

import kuramoto_plugin as kp
from tests.samples import PLAIN_PY, TABLES

NAMES = sorted(path.stem for path in Path(pypower.__file__).parent.glob("case[0-9]*.py"))


def edited(statements):
    return PLAIN_PY.replace("    return", f"    {statements}\n    return")


@pytest.mark.parametrize("name", NAMES)
def test_pypowers_cases_read_as_they_run(name):
    expected = getattr(importlib.import_module(f"pypower.{name}"), name)()
    case = kp.load_case(name)
    for table in TABLES:
        np.testing.assert_array_equal(case[table][:, : expected[table].shape[1]], expected[table])


def test_what_savecase_writes(tmp_path):
    case = kp.load_case(savecase(str(tmp_path / "saved.py"), case30()))
    for table in TABLES:
        np.testing.assert_allclose(case[table], case30()[table])


@pytest.mark.parametrize(
    "statements",
    [
        "ppc['bus'][:, 2:4] /= 1e3",
        "from pypower.idx_bus import PD; loads = ppc['bus'][:, PD]; loads *= 2",
        "import numpy as np; ppc['branch'][[0, -1], 3] = np.sqrt(2) * 10**-2",
        "row = array([1, 2]); row[0] = 2.9; ppc['gen'][:, 1] = row",
    ],
)
def test_later_statements_act_as_in_python(write, statements):
    namespace = {}
    exec(edited(statements), namespace)
    expected, case = namespace["plain"](), kp.load_case(write("renamed.py", edited(statements)))
    for table in TABLES:
        np.testing.assert_array_equal(case[table][:, : expected[table].shape[1]], expected[table])


@pytest.mark.parametrize(
    "statements",
    [
        "open(MARK, 'w')",
        "x = __import__('os').mkdir(MARK)",
        "from os import mkdir as array; x = array(MARK)",
        "import numpy; x = numpy.save(MARK)",
        "x = ppc['bus'].tofile(MARK)",
        "x = [open(MARK, 'w') for _ in 'a']",
        "if True: ppc['baseMVA'] = 1",
    ],
)
def test_nothing_is_executed(write, tmp_path, statements):
    path = write("plain.py", edited(statements.replace("MARK", repr(str(tmp_path / "mark")))))
    with pytest.raises(kp.InputError, match=r"line 8: .* without running the file"):
        kp.load_case(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_syntax_error_names_its_line(write):
    with pytest.raises(kp.InputError, match="line 8"):
        kp.load_case(write("plain.py", edited("x = = 1")))
