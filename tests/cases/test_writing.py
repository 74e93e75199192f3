import errno

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.files.atomic import atomic_write
from tests.oracles import QUIET
from tests.samples import TABLES, assert_is_plain


@pytest.mark.filterwarnings("error::kuramoto_plugin.CaseWarning")
@pytest.mark.parametrize("name", ["solved.m", "2 solved-case.M", "solved.mat"])
def test_a_solved_case_reads_back_exactly(tmp_path, name):
    results, _ = kp.runpf("case_ACTIVSg200", QUIET)
    results["bus_name"][0] = "L'Île 100%"
    results["gen"][0, 3:5] = np.inf, -np.inf
    results["A"] = sparse.csr_matrix([[0, 0.1], [0, 0]])
    write_case(results, tmp_path / name)

    case = kp.load_case(tmp_path / name)

    for table in (*TABLES, "gencost"):
        np.testing.assert_array_equal(case[table], results[table])
    assert case["bus_name"] == results["bus_name"]
    assert (case["A"] != results["A"]).nnz == 0
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_scipy_reads_the_struct_that_matpower_expects(tmp_path, plain):
    write_case(plain, tmp_path / "case.mat")
    struct = loadmat(tmp_path / "case.mat", simplify_cells=True)["mpc"]
    assert struct["version"] == "2"
    assert_is_plain(struct)


def test_what_matlab_cannot_hold_is_left_out_with_a_warning(tmp_path, plain):
    with pytest.warns(kp.CaseWarning, match="'tool' is left out"):
        write_case(plain | {"tool": object()}, tmp_path / "case.m")
    assert_is_plain(kp.load_case(tmp_path / "case.m"))


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space"), kp.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_write_that_fails_leaves_the_old_file(write, tmp_path, fault, raised):
    path = write("case.m", "old")

    def fail_halfway():
        with atomic_write(path) as partial:
            partial.write_text("half")
            raise fault

    with pytest.raises(raised):
        fail_halfway()
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_a_link_is_followed_and_permissions_are_kept(write, tmp_path, plain):
    target, link = write("target.m", "old"), tmp_path / "link.m"
    target.chmod(0o640)
    link.symlink_to(target)
    write_case(plain, link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o640
    assert_is_plain(kp.load_case(target))


@pytest.mark.parametrize(
    ("name", "message"), [("case.raw", r"\.m or \.mat"), ("no/case.m", "there is no directory")]
)
def test_bad_paths(tmp_path, plain, name, message):
    with pytest.raises(kp.InputError, match=message):
        write_case(plain, tmp_path / name)
