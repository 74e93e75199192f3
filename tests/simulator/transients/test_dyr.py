"""Reading .dyr files, and fitting their records to a case's units."""

import random
import warnings

import numpy as np
import pytest

import kuramoto_plugin as kp
from simulator import stability
from simulator.transients import dyr
from simulator.transients.equations import Equations
from simulator.transients.fleet import Fleet
from tests.files.test_fuzz import ROUNDS, damaged
from tests.simulator import machines
from tests.simulator.machines import OTHER_UNITS, ROUND_ROTOR, THREE_UNITS, dynamic_grid, written

EXCITER = "1 'SEXS' 1 0.2 8 150 0.06 -3 4 /"


def table_of(folder, *records, case=THREE_UNITS):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = stability(case, written(folder, *records), [0], t_end=1.0)
    assert all(any(note in str(warning.message) for note in table.notes) for warning in caught)
    return table, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "text",
    [
        "  12 'GENCLS' G1\n  3.5\n\n  0.20000E+01  /",
        "12,'GENCLS','G1',3.5,2,/ the dam's, 'unit\n/\n",
        "12\t'GENCLS  '\t'G1 '\t3.5\t2.0/\r\n",
        '// a title\n@! bus model\n12 "gencls" g1 +.35D1 2. /\n0 /\nQ\n',
        "\ufeff12.0 GENCLS G1 3.5 2\n",
        "12 ‘GENCLS’ G1 3.5 2 /".encode("utf-16"),
    ],
)
def test_records_as_tools_write_them(text, write):
    (record,) = dyr.read_records(write("a.dyr", text))
    assert (record.bus, record.model, record.identifier) == (12, "GENCLS", "G1")
    assert record.values() == [3.5, 2.0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 'GENCLS' 1 3 0 /\n2 'GENCLS' 1 3 0.2", "line 2: the file ends within"),
        ("My machines\n1 'GENCLS' 1 3 0 /", "line 1: a record begins with a bus"),
        ("1 'GENCLS 1 3 0 /", "line 1: a quotation mark"),
        ("1 'REGCA1' 1 3 0\n2 'GENCLS' 1 3 0 /", "line 1: REGCA1 at bus 1 runs into a GENCLS"),
        ("/ nothing\n", "has no records"),
        ("1 'WT4G1' 1" + " 0" * 2000 + " /", "limit of 2,000 fields"),
    ],
)
def test_a_broken_file_is_refused_by_line(text, words, write):
    with pytest.raises(kp.InputError, match=words):
        dyr.read_records(write("a.dyr", text))


@pytest.mark.parametrize(("limit", "words"), [("RECORDS", "2 records"), ("FILE_BYTES", "larger")])
def test_limits(limit, words, monkeypatch):
    monkeypatch.setattr(dyr, limit, 2)
    with pytest.raises(kp.InputError, match=words):
        dyr.read_records(machines.VALLEY_DYR)


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (ROUND_ROTOR.replace(" 4 0.5", " 0 0.5"), "H is 0, and must be positive"),
        (ROUND_ROTOR.replace("0.22", "0.35"), "XD2 is 0.35, and must not exceed XD1, 0.3"),
        (ROUND_ROTOR.replace("0.14", "0.3"), "XL is 0.3, and must be below XD1"),
        (ROUND_ROTOR.replace("0.38", "0.01"), "saturation must rise"),
        (ROUND_ROTOR.replace(" 0.38", ""), "it has 13 parameters, and takes 14"),
        (ROUND_ROTOR.replace("6.5", "nan"), "TD01 is 'NAN', which is not a number"),
        (ROUND_ROTOR.replace("6.5", "1e99"), "beyond the limit"),
        ("1 'GENCLS' 1 -3 0 /", "H is -3"),
        (EXCITER.replace("0.06", "-0.06"), "the time constant TE is -0.06"),
        (EXCITER.replace("-3", "5"), "EMIN is 5, and must not exceed EMAX, 4"),
        ("1 'TGOV1' 1 0 0.4 1 0 2 6 0 /", "R is 0, and must be positive"),
        ("1 'ESST4B' 1 0 3 3 1 -1 0 1 0 1 -1 0 1 0 8 9 0 0 /", "no state of rest"),
    ],
)
def test_bad_parameters_are_refused_by_model_bus_and_line(record, words, tmp_path):
    first = ["/"] if "GEN" in record else [ROUND_ROTOR]
    with pytest.raises(kp.InputError, match=words) as caught:
        dynamic_grid(THREE_UNITS, written(tmp_path, *first, record, *OTHER_UNITS))
    model = record.split("'")[1]
    assert f"grid.dyr, line 2: {model} at bus 1, unit 1: " in str(caught.value)


@pytest.mark.parametrize(
    ("records", "words", "mw"),
    [
        (
            [ROUND_ROTOR, "1 'ESAC8B' 1 1 2 /"],
            "ESAC8B is not modelled, and is left out of 1 unit with 70 MW",
            70,
        ),
        ([ROUND_ROTOR, "1 'USRMDL' 1 'MYGOV' 5 0 0 /"], "USRMDL MYGOV is not modelled", 70),
        (
            ["1 'REGCA1' 1 1 0.02 /", EXCITER],
            "no machine model, a negative load stands for 1 unit",
            70,
        ),
        ([], "With no record, a negative load stands for 1 unit with 70 MW: generator 1", 70),
        (["1 'GENCLS' 1 4 0 /", EXCITER], "SEXS has nothing to act on", 70),
        ([ROUND_ROTOR, EXCITER, "1 'IEEEST' 1 5 2" + " 1" * 17 + " /"], "IEEEST with BUS = 2", 70),
        ([ROUND_ROTOR, "9 'SEXS' 1 /", "1 'SEXS' 2 /"], "2 records are for no unit of the case", 0),
        ([ROUND_ROTOR, "1 'CLODBL' 1 30 /"], "1 CLODBL, on line 2 (bus 1)", 0),
        (["1 'GENCLS' 1 4 0 /", ROUND_ROTOR], "overridden by a later one", 0),
    ],
)
def test_what_is_left_out_is_named_with_its_output(records, words, mw, tmp_path):
    table, warned = table_of(tmp_path, *records, *OTHER_UNITS)
    assert words in warned
    assert table.approximated_mw == pytest.approx(mw)
    assert not table.estimate


def test_the_records_of_a_unit_that_does_not_run_are_counted_and_not_checked(tmp_path):
    case = kp.load_case(THREE_UNITS)
    case["gen"][2, 7] = 0
    table, warned = table_of(tmp_path, ROUND_ROTOR, OTHER_UNITS[0], "4 'GENCLS' 1 -1 /", case=case)
    assert "1 record is for units that do not run" in warned
    assert table.approximated_mw == 0


def test_a_classical_machine_without_a_reactance_is_an_approximation(tmp_path):
    records = [f"{bus} 'GENCLS' 1 5 1 /" for bus in (1, 2, 3)]
    table, warned = table_of(tmp_path, *records, case="case9")
    assert "no source impedance for GENCLS" in warned
    assert table.approximated_mw == pytest.approx(319.6, abs=0.5)


def test_a_file_for_another_grid_is_refused(tmp_path):
    with pytest.raises(kp.InputError, match=r"no machine model for any running unit.*line 1"):
        dynamic_grid(THREE_UNITS, written(tmp_path, "77 'GENCLS' 1 4 0 /"))


def test_a_damaged_file_gives_equations_or_an_input_error(tmp_path):
    base = dynamic_grid(THREE_UNITS, None).base
    models = [model["records"] for model in machines.stored("andes")["models"].values()]
    rng, refused = random.Random(0), 0
    for _ in range(ROUNDS):
        path = written(tmp_path, *rng.choice(models), *OTHER_UNITS)
        path.write_bytes(damaged(path.read_bytes(), rng))
        try:
            assert np.isfinite(Equations.of(Fleet.read(base, path), 60.0).states).all()
        except kp.InputError:
            refused += 1
    assert 0 < refused < ROUNDS


def test_odd_parameters_give_a_result_or_an_input_error(tmp_path):
    """Damage rarely leaves a record whole, so this changes only numbers, and runs them too."""
    models = [model["records"] for model in machines.stored("andes")["models"].values()]
    rng, ran = random.Random(0), 0
    for _ in range(ROUNDS // 5):
        *others, last = rng.choice(models)
        fields = last.split()
        for _ in range(rng.choice([1, 2, 4])):
            fields[rng.randrange(3, len(fields) - 1)] = rng.choice(["0", "0", "-1", "1e-9", "1e9"])
        try:
            table, _ = table_of(tmp_path, *others, " ".join(fields), *OTHER_UNITS)
        except kp.InputError:
            continue
        ran += 1
        assert np.isfinite([table.peak_spread, table.nadir]).all()
    assert ran
