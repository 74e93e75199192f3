import csv
import json

import numpy as np
import openpyxl
import pytest

import kuramoto_plugin as kp
import simulator
from tests.simulator.machines import VALLEY, VALLEY_DYR

STABILITY, SIMULATE = (
    (command, VALLEY, "--dyr", VALLEY_DYR) for command in ("stability", "simulate")
)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (STABILITY, 0, "0 of 12 outages lose synchronism after a fault of 0.1 s"),
        ((*STABILITY, "--clearing", 0.7, "--clearing-times"), 1, "655 ms"),
        ((*STABILITY, "--outages", VALLEY.with_suffix(".con"), "--clearing", 0), 0, "LAKESIDE G1"),
        ((*STABILITY, "--max-spread", 30), 1, "lost at"),
        (("stability", "case9"), 0, "Estimate: "),
        ((*SIMULATE, "--fault", 2, "--outage", "2-5"), 0, "spread to 33.2°"),
        ((*SIMULATE, "--fault", 2, "--clearing", 0.9), 1, "slip against the rest"),
        ((*SIMULATE, "--outage", "generator 2", "--nominal-frequency", 50), 0, "frequency is 48."),
        (("simulate", VALLEY, "--fault", 2, "--t-end", 1), 0, "stable (an estimate)"),
    ],
)
def test_verdicts(arguments, status, words, kuramoto):
    found, printed, errors = kuramoto(*arguments)
    assert (found, errors) == (status, "")
    assert words in printed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*STABILITY, "-o", "table.txt"), "must end in .csv or .json or .xlsx"),
        ((*STABILITY, "--csv", "--json"), "--csv"),
        ((*STABILITY, "--max-spread", 0), "(0, 720] degrees"),
        ((*SIMULATE, "--fault", 99), "--fault: the case has no bus 99"),
        ((*SIMULATE, "--clearing", 0.2), "how long --fault lasts"),
        ((*SIMULATE, "--inertia-constant", 4), "--inertia-constant is for the phase model"),
        (("simulate", VALLEY, "--t-end", 2), "--t-end needs --dyr or --fault"),
    ],
)
def test_bad_flags(arguments, words, kuramoto):
    status, printed, errors = kuramoto(*arguments)
    assert (status, printed) == (2, "")
    assert words in errors


def test_every_format_holds_the_table(kuramoto, tmp_path, write):
    outages = write("list.csv", "label,branches\n=SUM(A1),5\nb,6\n")
    arguments = *STABILITY, "--outages", outages, "--clearing", 0.7, "--clearing-times"
    table = simulator.stability(VALLEY, VALLEY_DYR, outages, clearing=0.7, clearing_times=True)
    for suffix in ("csv", "json", "xlsx"):
        assert kuramoto(*arguments, "-o", tmp_path / f"table.{suffix}")[0] == 1
    document = json.loads((tmp_path / "table.json").read_text("utf-8"))
    assert document == json.loads(kuramoto(*arguments, "--json")[1])
    first, second = document["outages"]
    assert (first["stable"], first["fault_bus"], first["slipping"]) == (False, 2, [2, 3])
    assert first["clearing_time_s"] == table.clearing_time[0]
    assert (second["clearing_time_s"], second["withstands_one_second"]) == (None, True)
    assert (document["unstable"], document["format_version"]) == (1, 1)

    text = (tmp_path / "table.csv").read_text("utf-8")
    assert text == kuramoto(*arguments, "--csv")[1]
    rows = list(csv.DictReader(text.splitlines()))
    assert (rows[0]["label"], rows[0]["slipping"]) == ("'=SUM(A1)", "2 3")
    header, *cells = openpyxl.load_workbook(tmp_path / "table.xlsx")["outages"].values
    assert list(header) == list(rows[0])
    assert cells[1][header.index("nadir_hz")] == pytest.approx(table.nadir[1])


def test_a_table_serves_as_a_list_of_outages(kuramoto, tmp_path):
    kuramoto(*STABILITY, "--outages", VALLEY.with_suffix(".con"), "-o", tmp_path / "table.csv")
    table = simulator.stability(VALLEY, VALLEY_DYR, tmp_path / "table.csv")
    assert [outage.branches for outage in table.outages] == [(0, 1), (0,), (10,), ()]


def test_a_run_is_drawn_and_written(kuramoto, tmp_path):
    arguments = *SIMULATE, "--fault", 2, "--outage", "generator 2", "--json"
    run = simulator.transient(
        VALLEY, VALLEY_DYR, kp.Outage(generators=[1]), fault=simulator.Fault(1)
    )
    printed = kuramoto(*arguments, "-o", tmp_path / "run.npz", "--plot", tmp_path / "run.svg")[1]
    assert json.loads(printed)["nadir_hz"] == run.nadir
    assert "rotor angle" in (tmp_path / "run.svg").read_text("utf-8")
    with np.load(tmp_path / "run.npz") as stored:
        np.testing.assert_array_equal(stored["rotor_angle_deg"], np.degrees(run.rotor_angles))
        assert stored["buses"].tolist() == list(range(1, 9))
    kuramoto(*arguments, "-o", tmp_path / "run.csv")
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text("utf-8").splitlines()))
    assert [float(row["voltage_pu 5"]) for row in rows] == np.abs(run.voltages[:, 4]).tolist()
    drawn = [line.get_ydata() for line in run.figure().axes[1].lines]
    assert np.nanmin(drawn) == np.nanmin(run.frequency)
