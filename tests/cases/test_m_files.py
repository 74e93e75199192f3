"""Case files in MATLAB's language, as people save and edit them."""

import codecs

import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_brch import BR_R, BR_X
from pypower.idx_bus import PD, QD

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET, REFERENCE, key_figures
from tests.samples import MATPOWER, PLAIN_M, PLAIN_TABLES, TABLES, assert_is_plain


@pytest.mark.parametrize(
    "name", ["plain", "block_comment", "commas", "kilowatts", "utf16", "windows_1252"]
)
def test_awkward_files_hold_the_plain_grid(name):
    assert_is_plain(kp.load_case(DATA / f"{name}.m"))


def test_later_edits_give_matpowers_solution():
    results, _ = runpf(kp.load_case(DATA / "later_edits.m"), QUIET)
    assert key_figures(results) == pytest.approx((5.0811, 0.970625, 3.43561), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("zero_impedance", r"branch 4 \(30–40\) has zero impedance"),
        ("unknown_bus", r"branch 5 .* bus 45"),
        ("calls_a_function", r"line 23: .*add_wind_farm"),
    ],
)
def test_refusals_name_the_place(name, message):
    with pytest.raises(kp.InputError, match=message):
        kp.load_case(DATA / f"{name}.m")


@pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")
@pytest.mark.parametrize("name", REFERENCE)
def test_matpowers_cases_load_as_in_octave(name):
    case, expected = kp.load_case(f"{name}.m"), REFERENCE[name]
    sizes = [expected[key] for key in ("buses", "generators", "branches")]
    assert [len(case[table]) for table in TABLES] == sizes
    sums = *case["bus"][:, [PD, QD]].sum(axis=0), *case["branch"][:, [BR_R, BR_X]].sum(axis=0)
    keys = "base_mva", "sum_pd", "sum_qd", "sum_r", "sum_x"
    assert (case["baseMVA"], *sums) == pytest.approx([expected[key] for key in keys], rel=1e-11)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(write, encoding, line_end):
    text = (PLAIN_M + "mpc.bus_name = {'Genève'; 'd''Ouro'};\n").replace("\n", line_end)
    case = kp.load_case(write("case.m", text.encode(encoding)))
    assert_is_plain(case)
    assert case["bus_name"] == ["Genève", "d'Ouro"]


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "cp1251"])
def test_other_code_pages_garble_no_number(write, encoding):
    text = PLAIN_M.replace("0.9;", "0.9; % Шина")
    assert_is_plain(kp.load_case(write("case.m", text.encode(encoding))))


def test_one_stray_byte_spoils_no_other_letter(write):
    content = (PLAIN_M + "mpc.name = 'Zürich").encode() + b" caf\xe9';"
    assert kp.load_case(write("case.m", content))["name"] == "Zürich café"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\t", "\u00a0"),
        ("\t", " ,"),
        (";\n\t", "\n\t"),
        (";\n\t", "; "),
        ("0.9;", "0.9; % it's 1 2 3; ] ..."),
        ("0.9;", "0.9 # Octave's comment"),
        ("\t230\t", " ... 5 6 7\n 230 "),
        ("\t230\t", " 2.3D+2 "),
        ("\t230\t", " 200 + 30 "),
        ("\t230\t", " +460/sqrt(4) "),
        ("\t-300\t", " -3e2 "),
        ("mpc.gen = [\n", "mpc.gen = [\n%{\n 30 9 9;\n %{\n nested\n %}\n 40 9 9;\n%}\n"),
        ("mpc.gen = [\n", "mpc.gen = [\n%{ is no block, as text follows\n"),
        ("mpc.gen = [\n", "mpc.gen = [\n%\t30\t80\t0\t300\t-300\t1\t100\t1\t200\t0;\n\n"),
        ("function mpc = plain", ""),
        ("function mpc = plain", "function [mpc] = my-case.v2()"),
        ("mpc", "grid"),
        ("mpc.version = '2';", ""),
        ("mpc.version = '2';", "mpc.version = 2; fprintf('50%% done\\n');"),
        ("360;\n];\n", "360;\n];\nreturn\nmpc.baseMVA = 1;"),
        ("360;\n];\n", "360;\n];\nend\nfunction x = unused\nx = 1;\nend\n\x1a"),
    ],
)
def test_other_spellings_of_the_same_case(write, old, new):
    text = PLAIN_M.replace(old, new).replace("\n ,", "\n")
    assert text != PLAIN_M
    assert_is_plain(kp.load_case(write("case.m", text)))


def test_version_1_returns_its_tables_one_by_one(write):
    text = PLAIN_M.replace("mpc = ", "[baseMVA, bus, gen, branch] = ").replace("mpc.", "")
    assert_is_plain(kp.load_case(write("old.m", text.replace("\t-360\t360", ""))))


def test_short_tables_are_filled_and_extra_columns_kept(write):
    edits = "mpc.bus = mpc.bus(:, 1:9); mpc.gen = mpc.gen(:, 1:8); mpc.branch(:, 30) = 7;"
    case = kp.load_case(write("case.m", PLAIN_M + edits))
    assert [case[table].shape[1] for table in TABLES] == [13, 21, 30]
    np.testing.assert_array_equal(case["bus"][:, :9], PLAIN_TABLES["bus"][:, :9])
    assert key_figures(kp.runpf(case, QUIET)[0])[2] == pytest.approx(4.18159, rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90\t25\t0\t", "90\t25\t", "line 8: this row has 12 columns, and the one above has 13"),
        ("90\t25\t", "90,5\t25\t", "line 8: this row has 14 columns"),
        ("90\t25\t", "90 - 25\t", "line 8: this row has 12 columns"),
        ("90\t25\t", "9O\t25\t", "line 8: cannot read '9O"),
        ("90\t25\t", "90\t\u221225\t", "line 8: cannot read"),
        ("90\t25\t", "90,,25\t", "line 8: cannot read"),
        ("90\t25\t", "90\tQ30\t", "line 8: `Q30` is not defined"),
        ("90\t25\t", "90\t25i\t", "line 8: cannot read '25i"),
        ("360;\n];", "360;", "line 16: the table that starts here has no closing"),
        ("mpc.gen = [", "%{\nmpc.gen = [", "line 12: this block comment is never closed"),
        ("mpc.baseMVA = 100;", "mpc = loadcase('case9');", "line 4: .*`loadcase`"),
        ("mpc.baseMVA = 100;", "eval('mpc.baseMVA = 100');", "line 4: .*`eval`"),
        ("mpc.baseMVA = 100;", "scale_everything", "line 4: `scale_everything`"),
        ("mpc.baseMVA = 100;", "while 1\nend", "line 4: `while`"),
        ("mpc.baseMVA = 100;", "mpc.baseMVA = 50; mpc.baseMVA *= 2;", "line 4: cannot read"),
        ("mpc.baseMVA = 100;", "", "it has no baseMVA"),
        ("'2'", "'3'", "version must be '1' or '2'"),
    ],
)
def test_what_is_not_understood_is_refused(write, old, new, message):
    with pytest.raises(kp.InputError, match=f"case.m.* {message}"):
        kp.load_case(write("case.m", PLAIN_M.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\3\4\0\0" * 9 + b"x" * 400, "not a text"),
        (codecs.BOM_LE + b"x", "16"),
    ],
)
def test_files_that_are_no_text(write, content, message):
    with pytest.raises(kp.InputError, match=message):
        kp.load_case(write("case.m", content))


@pytest.mark.parametrize(
    ("name", "ignored"), [("t_case9_dcline", "dcline"), ("t_case3p_f", "bus3p")]
)
def test_ignored_equipment_gets_a_warning(name, ignored):
    with pytest.warns(kp.CaseWarning, match=f"{ignored} is ignored") as caught:
        kp.load_case(MATPOWER / "lib" / "t" / f"{name}.m")
    assert caught[0].filename == __file__
