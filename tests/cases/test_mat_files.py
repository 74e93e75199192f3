import numpy as np
import pytest
from pypower.api import case30, savecase
from scipy import sparse
from scipy.io import loadmat

import kuramoto_plugin as kp
from kuramoto_plugin.files.mat_format import decode_mat
from tests.oracles import QUIET, assert_same_solution
from tests.samples import (
    MATPOWER,
    PLAIN_OCTAVE,
    PLAIN_STRUCT,
    TABLES,
    assert_is_plain,
    mat_bytes,
)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["mpc", "my_grid"])
def test_a_struct_with_names_and_constraints(write, name, compressed):
    names = np.array([["Zürich"], ["B"]], dtype=object)
    struct = PLAIN_STRUCT | {"bus_name": names, "A": sparse.csc_matrix([[0, 4.5]]), "l": [[1], [2]]}
    case = kp.load_case(write("case.mat", mat_bytes({name: struct}, do_compression=compressed)))
    assert_is_plain(case)
    assert case["bus_name"] == ["Zürich", "B"]
    assert (case["A"].toarray().tolist(), case["l"].tolist()) == ([[0, 4.5]], [1, 2])


def test_pypowers_own_file_solves(tmp_path):
    savecase(str(tmp_path / "case.mat"), case30())
    case = kp.load_case(tmp_path / "case.mat")
    for table in (*TABLES, "gencost"):
        np.testing.assert_array_equal(case[table], case30()[table])
    assert_same_solution(kp.runpf(case, QUIET)[0], kp.runpf(case30(), QUIET)[0])


@pytest.mark.parametrize("path", sorted(MATPOWER.glob("lib/t/*.mat")), ids=lambda path: path.name)
def test_files_written_by_matlab_decode_as_in_scipy(path):
    expected = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    variables = decode_mat(path.read_bytes())
    assert variables.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_array_equal(variables[name], value)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_octaves_text_format(write, line_end):
    case = kp.load_case(write("case.mat", PLAIN_OCTAVE.replace("\n", line_end)))
    assert_is_plain(case)
    assert case["names"] == ["Zürich", ""]
    assert case["A"].toarray().tolist() == [[0, 0, 4.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", r"version 7\.3 .* -v7"),
        (mat_bytes({"mpc": PLAIN_STRUCT})[:-20], "cut short"),
        (mat_bytes({"a": PLAIN_STRUCT, "b": PLAIN_STRUCT}), "several cases"),
        (mat_bytes({"x": 1.0}), "no baseMVA"),
        (PLAIN_OCTAVE[:-5], "cut short"),
        (PLAIN_OCTAVE.replace("sparse matrix", "object"), r"line \d+: .* type 'object'"),
    ],
    ids=range(6),
)
def test_refusals(write, content, message):
    with pytest.raises(kp.InputError, match=message):
        kp.load_case(write("case.mat", content))
