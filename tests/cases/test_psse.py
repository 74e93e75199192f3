"""PSS/E files, against closed forms and against solutions that PSS/E stored."""

import gzip
import json
import warnings

import numpy as np
import pytest
from pypower.api import makeYbus
from pypower.idx_brch import BR_STATUS, BR_X, RATE_A, RATE_C
from pypower.idx_bus import BS, BUS_TYPE, NONE, PD, QD, VA, VM
from pypower.idx_gen import GEN_STATUS, QMAX, QMIN

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from kuramoto_plugin.files import limits
from tests.cases.raw_text import BUSES, EVERYTHING, LINES, MOTOR, SWING, raw, substation
from tests.oracles import DATA, QUIET, key_figures
from tests.samples import MATPOWER, RAW

FAULTS = DATA / "faults"


@pytest.fixture
def load(write):
    return lambda *args, **records: kp.load_case(write("case.raw", raw(*args, **records)))


def solved(case, **options):
    results, success = kp.runpf(case, QUIET | options)
    assert success
    return results["bus"]


def rawx(tables):
    network = {key: {"fields": n.split(), "data": rows} for key, (n, rows) in tables.items()}
    return json.dumps({"network": network})


def admittances(case):
    case["bus"][:, 0] -= 1
    case["branch"][:, :2] -= 1
    return makeYbus(100, case["bus"], case["branch"])[0].toarray()


@pytest.mark.parametrize(
    ("name", "row", "magnitude", "angle"),
    [
        ("star_leg.raw", 2, 0.9223, -7.852),
        ("fixed_q.raw", 1, 0.92554, None),
        ("fixed_q.raw", 2, 0.88249, None),
        ("dc_link.raw", 1, 1.0, -13.004),
        ("zip.raw", 2, 0.8897, -23.600),
        ("remote.raw", 1, 1.0568, None),
        ("remote.raw", 2, 1.02, None),
        ("tie.raw", 2, 0.9202, -7.305),
        ("rev30.raw", 1, 0.9202, -7.305),
        ("setpoint.epc", 1, 1.0189, -3.215),
    ],
)
def test_known_answers(name, row, magnitude, angle):
    bus = solved(FAULTS / "grids" / name)[row]
    assert bus[VM] == pytest.approx(magnitude, abs=5e-5)
    assert angle is None or bus[VA] == pytest.approx(angle, abs=1e-3)


def test_the_swing_bus_has_no_reactive_limit():
    bus = solved(FAULTS / "grids" / "slack_limit.raw", ENFORCE_Q_LIMS=1)
    assert bus[:, VM] == pytest.approx([1, 1.05, 1.01295], abs=5e-6)


def test_the_largest_plant_replaces_a_swing_bus_without_a_machine(load):
    with pytest.warns(
        kp.CaseWarning, match=r"bus 1 \[ALDER\], so the reference has moved to bus 2"
    ):
        kp.load_case(FAULTS / "grids" / "swing_no_machine.raw")
    units = "\n".join(f"{n},'1',0,0,9,-9,1,0,100,0,1,0,0,1,1,100,{n}0" for n in (2, 3))
    with pytest.warns(kp.CaseWarning, match="has moved to bus 3"):
        case = load(bus=BUSES.replace(",1", ",2").replace(",215", ",115"), gen=units)
    assert case["bus"][:, BUS_TYPE].tolist() == [1, 2, 3]


def test_a_reactor_leaves_with_its_line(write):
    path = FAULTS / "outages" / "line_reactors.raw"
    opened = write("open.raw", path.read_text().replace("-1.0,1,1", "-1.0,0,1", 1))
    for case in (opened, kp.apply_outage(path, kp.Outage([0]))):
        assert solved(case)[1, VM] == pytest.approx(0.9583, abs=5e-5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_raw_solves_as_after_matpowers_psse2mpc(write, encoding):
    results, _ = kp.runpf(write("case.raw", RAW.encode(encoding)), QUIET)
    assert key_figures(results) == pytest.approx((3.3440866, 0.9244775, 0.8011660), rel=1e-6)


def test_the_sample_case_that_psse_solved():
    """It has every kind of DC link, a UPFC, ZIP loads, ties and impedance correction."""
    case = kp.load_case(MATPOWER / "lib" / "t" / "t_psse_case3.raw", q_limits=True)
    results, _ = kp.runpf(case, QUIET, q_limits=True)
    assert results["bus"][:, VM] == pytest.approx(case["bus"][:, VM], abs=0.002)
    assert results["bus"][:, VA] == pytest.approx(case["bus"][:, VA], abs=0.1)
    assert len(cases.three_winding_rows(case)) == 4


def test_revision_29_with_blanks_for_commas():
    case = kp.load_case(MATPOWER / "lib" / "t" / "t_psse_case2.raw")
    assert case["bus"][:, PD].sum() == 315
    assert solved(case)[:, VM] == pytest.approx(case["bus"][:, VM], abs=1e-4)


# One transformer of 200 MVA in each of PSS/E's units: 241.5 kV and 10° to 112.7 kV, with
# z = 0.006 + 0.08j and a magnetizing admittance of 0.0006 - 0.0008j on its own base.
@pytest.mark.parametrize(
    ("cw", "first", "second"),
    [(1, "1.05,0", "0.98,0"), (2, "241.5,0", "112.7,0"), (3, "1.05,230", "1.0,112.7")],
)
@pytest.mark.parametrize(
    ("codes", "impedance"),
    [
        ("1,1,0.0012,-0.0016", "0.003,0.04,200"),
        ("2,2,120000,0.001", "0.006,0.08,200"),
        ("3,1,0.0012,-0.0016", f"1.2e6,{np.hypot(0.006, 0.08)},200"),
    ],
)
def test_transformer_units(load, cw, first, second, codes, impedance):
    record = f"1,2,0,'T',{cw},{codes}\n{impedance}\n{first},10\n{second}"
    found = admittances(load(branch="2,3,'1',0,1e9", transformer=record))
    inner = np.array([1 / (1.05 * np.exp(1j * np.radians(10))), -1 / 0.98])
    expected = np.outer(inner.conj(), inner) / (0.003 + 0.04j) + np.diag([0.0012 - 0.0016j, 0])
    np.testing.assert_allclose(found[:2, :2], expected, rtol=1e-9)


@pytest.mark.parametrize(("status", "closed"), [*enumerate(["000", "111", "101", "110", "011"])])
def test_three_windings(load, status, closed):
    record = f"1,2,3,'T',1,2,1,0,0,2,'BANK',{status}\n0,0.2,200,0,0.07,50,0,0.08,50\n1,0,0,7\n1\n1"
    case = load(transformer=record)
    (rows,) = cases.find_three_winding(case, [3, 1, 2])
    assert case["branch"][rows, BR_X] == pytest.approx([0.06, 0.04, 0.1])
    assert case["branch"][rows, BR_STATUS].tolist() == [*map(int, closed)]
    assert (case["bus"][3, BUS_TYPE] == NONE) == (not status)
    assert cases.describe_branch(case, rows[0]) == "branch 3 (1–4) [ALDER–BANK, circuit T]"


@pytest.mark.parametrize(
    ("control", "table", "factor"),
    [(1, "7,0.9,1.0,1.1,1.2", 1.15), (3, "7,-20,1.0,20,2.0", 1.75), (0, "7,-20,1,0,3", 3)],
)
def test_impedance_correction_by_ratio_or_angle(load, control, table, factor):
    record = f"1,2,0\n0,0.1\n1.05,0,10,0,0,0,{control},0,1.1,0.9,1.1,0.9,33,7\n1"
    assert load(transformer=record, table=table)["branch"][2, BR_X] == pytest.approx(0.1 * factor)


@pytest.mark.parametrize(
    ("line", "sent", "received"),
    [
        ("1,10,510,500", 510, 500),  # 1 kA, with 500 kV at the inverter
        ("1,10,-500,500", 510, 500),
        ("2,10,1000,500", 510, 500),
        ("1,10,500,500,0,10", 500, 490),  # with 500 kV at the rectifier
        ("0,10,500,500", 0, 0),
    ],
)
def test_two_terminal_dc(load, line, sent, received):
    """Without overlap, a converter's power factor is the cosine of its angle."""
    bus = load(dc=f"'L',{line}\n1,2,15,15,0,0,230\n2,2,20,20,0,0,230")["bus"]
    assert bus[:2, PD] == pytest.approx([sent, -received])
    assert bus[:2, QD] == pytest.approx([sent, received] * np.tan(np.radians([15, 20])))


def test_vsc(load):
    """At 1 kA the line loses 2 MW, and each converter 1 MW."""
    case = load(vsc="'V',1,2\n2,1,1,100,1.03,500,0.5,0,0,0,1,80,-70\n3,2,2,97,0.8,0,0,1000")
    assert case["bus"][1:, PD] == pytest.approx([101, -97])
    assert case["bus"][2, QD] == pytest.approx(-72.75)
    assert case["gen"][1, [QMIN, QMAX]].tolist() == [-70, 80]
    assert solved(case)[1, VM] == pytest.approx(1.03)


def test_machines_and_loads_as_revision_35_gives_them(load):
    def wind(mode):
        return (
            f"2,'W{mode}',40,0,99,-99,1,0,0,50,0,1,0,0,1,1,100,40,0,0,1,1,0,1,0,1,0,1,{mode},-0.8"
        )

    case = load(
        35,
        bus=BUSES.replace("115,1", "115,2"),
        gen="\n".join([SWING, wind(2), wind(3)]),
        load="3,'1',1,1,1,50,9,0,0,0,0,1,1,0,20,4,1\n3,'2',1,1,1,1,0,0,0,0,0,1,1,0,20,4,0",
        branch=f"1,2,'A',0,0.1,0,'NAME',11,12,13,{'0,' * 9}0,0.3,0,0,1",
        switch=f"2,3,'@1',0.0001,21,22,23,{'0,' * 9}1",
        switched="3,'1',1,0,1,1.1,0.9,0,0,100,'',7\n3,'2',1,0,0,1.1,0.9,0,0,100,'',70",
    )
    assert case["gen"][1:, [QMIN, QMAX]].ravel() == pytest.approx([-30, 30, -30, -30])
    assert case["bus"][2, [PD, QD, BS]].tolist() == [31, 5, 7]
    assert case["branch"][:, [RATE_A, RATE_C]].tolist() == [[11, 13], [21, 23]]
    assert cases.branch_shunts(case)[0].tolist() == [30j, 0]
    assert cases.circuits(case) + cases.machine_ids(case) == ["A", "@1", "G", "W2", "W3"]


@pytest.mark.parametrize(("stamp", "status"), [("PSS(R)E-33.4", 0), ("another tool", 1)])
def test_a_machine_at_a_load_bus(load, stamp, status):
    with pytest.warns(kp.CaseWarning, match=r"machines at load buses \(1, with 25.0 MW\)"):
        assert load(stamp=stamp, gen=f"{SWING}\n3,'1',25")["gen"][1, GEN_STATUS] == status


def test_one_warning_for_each_kind_left_out(load):
    motors = [f"3,'{n}',{n % 2},1,2,1,1,1,1,1,10,20,2,4" for n in range(1, 6)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        case = load(
            motor="\n".join(motors),
            gne="'A','MODEL',1,2,2,1,0\n1,1,1\n0,0\n0\n'B','MODEL',1,2,0,0,0\n0,1,1",
            area="1,1,0,10,'ALL'",
            zone="1,'ALL'",
        )
    assert [str(warning.message).split(": ")[1] for warning in caught] == [
        "GNE devices (1) are left out",
        "induction machines (3, with 12.0 MW) are fixed loads, with estimated MVAr and losses",
    ]
    assert case["bus"][2, PD] == pytest.approx(12)


@pytest.mark.parametrize(
    ("voltage", "motor", "drawn"),
    [
        # Two machines of PSS/E's sample case, with what they draw in its stored solution.
        (0.98205, MOTOR, 10.577 + 5.613j),
        (0.95517, "3,'1',1,1,2,1,1,1,1,2,5.62,20,2,-5", -5 + 2.842j),
    ],
)
def test_an_induction_machine_of_standard_design(load, voltage, motor, drawn):
    with pytest.warns(kp.CaseWarning, match="estimated MVAr"):
        bus = load(bus=f"{BUSES},1,1,1,{voltage}", motor=motor)["bus"][2]
    assert complex(bus[PD], bus[QD]) == pytest.approx(drawn, rel=0.01)


@pytest.mark.parametrize("circuit", ["0,0,2.5,999,999,999,999,0", "0,0,2.5", "0,0,0,0,0,0,0,0"])
def test_placeholders_are_no_circuit_of_an_induction_machine(load, circuit):
    record = "3,'1',1,1,2,1,1,1,1,1,5,20,1,4"
    with pytest.warns(kp.CaseWarning, match="estimated MVAr"):
        written, left_out = (load(motor=m) for m in (f"{record},1,1,1,1,1,{circuit}", record))
    assert (written["bus"] == left_out["bus"]).all()
    assert 4 < written["bus"][2, PD] < 4.5


def test_an_induction_machine_with_its_own_circuit(load):
    """With only Xm and a rotor's X, Q = 1/Xm + (1 - sqrt(1 - 4·P²·X²))/(2·X) at 1 p.u."""
    record = "3,'1',1,1,0,1,1,1,1,2,10,20,2,{},1,1,1,1,1,0,0,4,0.02,0.3"
    with pytest.warns(kp.CaseWarning, match="estimated MVAr"):
        assert load(motor=record.format(10))["bus"][2, QD] == pytest.approx(2.5 + 10 / 3, rel=1e-3)
    with pytest.warns(kp.CaseWarning, match=r"stalled induction machines \(1, with 17.0 MW"):
        load(motor=record.format(17))


def test_only_a_switch_that_splits_a_bus_gets_a_warning(load):
    for statuses in ((0, 1, 1), (1, 0, 0)):
        load(35, substation=substation(*statuses))
    with pytest.warns(kp.CaseWarning, match=r"open switches split inside a substation \(1\)"):
        load(35, substation=substation(0, 1, 0))


def test_a_writer_may_leave_out_the_switching_devices(write):
    text = raw(35, transformer="1,3,0,'T'\n0,0.1\n1\n1")
    text = text.replace("end of branch\n0 / end of switch", "END OF BRANCH, BEGIN TRANSFORMER DATA")
    assert cases.circuits(kp.load_case(write("case.raw", text))) == ["1", "1", "T"]


@pytest.mark.parametrize(
    "name", ["'A, B/C'", '"A, B/C"', "'O'HARE'", "'JOES' MILL'", "'Zürich'", "''"]
)
def test_names(load, name):
    case = load(bus=BUSES.replace("'BIRCH'", name).replace("115,1", "115,1 / it's a comment"))
    assert cases.bus_names(case)[1] == name[1:-1]
    assert case["bus"][1, 9] == 115


def test_rawx_gives_the_same_case(load, write):
    tables = {
        "load": ("ibus ql pl", [[3, 5, 20]]),
        "caseid": ("ic sbase rev", [0, 100, 35]),
        "bus": ("ibus name baskv ide", [[1, "A", 230, 3], [2, "B", 115, 1], [3, "C", 20, None]]),
        "generator": ("ibus machid", [[1, "G"]]),
        "acline": ("ibus jbus rpu xpu", [[1, 2, 0.01, 0.1]]),
        "transformer": ("ibus jbus x1_2 windv1 wdg1rate1", [[2, 3, 0.1, 1.05, 40]]),
    }
    case = kp.load_case(write("case.rawx", rawx(tables)))
    twin = load(
        load="3,'1',1,1,1,20,5", branch="1,2,'1',0.01,0.1", transformer="2,3\n0,0.1\n1.05,0,0,40\n1"
    )
    for table in ("bus", "gen", "branch"):
        np.testing.assert_array_equal(case[table], twin[table])


def test_rawx_as_revision_36_names_its_tables(write):
    bridge = [1, 20, 10, 0, 5, 230]
    tables = {
        "bus": ("ibus ide", [[1, 3], [2, 1]]),
        "generator": ("ibus", [[1]]),
        "sysswd": ("ibus jbus xpu rsetnam", [[1, 2, 1e-4, "SF6"]]),
        "swdratset": ("rsetnam rate1", [["OIL", 10], ["SF6", 70]]),
        "voltagedroop": ("name status", [["A", 1], ["B", 0]]),
        "ntermdc": ("name mdc vconv", [["MT", 1, 1]]),
        "ntermdcconv": (
            "name ib nbrdg angmx angmn rc xc ebas setvl",
            [["MT", 1, *bridge, 250], ["MT", 2, *bridge, 5]],
        ),
        "ntermdcbus": ("name idc ib", [["MT", 1, 1], ["MT", 2, 2]]),
        "ntermdclink": ("name idc jdc rdc", [["MT", 1, 2, 10]]),
    }
    with pytest.warns(kp.CaseWarning, match=r"voltage droop controls \(1\)"):
        case = kp.load_case(write("case.rawx", rawx(tables)))
    assert (case["branch"][0, RATE_A], case["bus"][1, PD]) == pytest.approx((70, 5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RAW.replace(" 33,", " 23,", 1), "revision 23"),
        ((FAULTS / "grids" / "rev23.raw").read_text(), "revision 23"),
        (raw(load="9,'1',1,1,1,5"), "line 8, load data: there is no bus 9"),
        (raw(bus=f"{BUSES}\n2"), "line 7, bus data: bus 2 appears twice"),
        (raw(branch="1,2,'1',0.01"), "line 12, branch data: XPU is missing"),
        (raw(branch="1,2,'1',0,nan"), "XPU must be a number, not 'nan'"),
        (raw(branch="1,2,'1,0,0.1"), "line 12: a quote is not closed"),
        (raw(transformer="1,2,0,'1',4\n0,0.1\n1\n1"), "CW must be from 1 to 3, not '4'"),
        (raw().split(LINES)[0] + LINES, "cut off in its branch data"),
        (raw(zone="1," * 6000), "line 22 is longer than 10,000 characters"),
    ],
    ids=lambda value: value[:20].split("\n")[0],
)
def test_refusals(write, text, message):
    with pytest.raises(kp.InputError, match=rf"old\.raw: .*{message}"):
        kp.load_case(write("old.raw", text))


def test_a_file_that_ends_between_sections(write):
    with pytest.warns(kp.CaseWarning, match="it ends before its area data"):
        kp.load_case(write("case.raw", raw().split("0 / end of area")[0]))


def test_short_records_cannot_ask_for_much_memory(write, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 1000)
    kp.load_case(write("case.raw", EVERYTHING))
    with pytest.raises(kp.InputError, match="more than its limit"):
        kp.load_case(write("case.raw", raw(gen="1\n" * 100)))


@pytest.mark.parametrize("suffix", [".raw", ".rawx", ".epc", ".aux"])
def test_the_size_limit_holds_once_unpacked(write, monkeypatch, suffix):
    monkeypatch.setattr(limits, "FILE_BYTES", 1 << 20)
    assert len(kp.load_case(write("small.raw.gz", gzip.compress(raw().encode())))["bus"]) == 3
    with pytest.raises(kp.InputError, match="limit of 1 MB"):
        kp.load_case(write(f"case{suffix}.gz", gzip.compress(b" " * (2 << 20))))


@pytest.mark.parametrize(
    ("name", "reactance"), [("table_positive_angles.raw", 0.15), ("table_ratio_cod3.raw", 0.1)]
)
def test_a_correction_table_is_by_angle_if_its_range_says_so(name, reactance):
    assert kp.load_case(FAULTS / "limits" / name)["branch"][0, BR_X] == pytest.approx(reactance)


def test_open_equipment_at_a_missing_bus(load):
    with pytest.warns(kp.CaseWarning, match=r"out of service at a missing bus \(1\) are left out"):
        bus = solved(FAULTS / "limits" / "open_branch_to_missing_bus.raw")
    assert bus[1, VM] == pytest.approx(0.97825, abs=5e-6)
    stopped = f"{SWING}\n77,'1',0,0,9,-9,1.0,0,100,0,1,0,0,1,0"
    with pytest.warns(kp.CaseWarning, match=r"missing bus \(2\)"):
        case = load(gen=stopped, transformer="2,77,0,'T',2,1,1,0,0,2,'',0\n0,0.1\n115\n20")
    assert (len(case["gen"]), len(case["branch"])) == (1, 2)


def test_buses_by_their_names(write):
    def text(alder, birch, cedar, far_alder):
        return raw(
            load=f"{cedar},'1',1,1,1,20,5",
            gen=f"{alder},'G',0,0,999,-999,1.0",
            branch=f"{alder},{birch},'1',0.01,0.1",
            transformer=f"{birch},{cedar},0\n0,0.1\n1,0,0,0,0,0,1,{far_alder}\n1\n"
            f"{alder},{birch},{cedar}\n0,0.1,100,0,0.2,100,0,0.25\n1\n1\n1",
            switched=f"{cedar},1,0,1,1.03,0.97,{birch},100,'',0,1,5",
        )

    names = "'ALDER       230.00'", '"birch 115"', "'CEDAR'", "'-ALDER       230.00'"
    named = cases.read_case(write("named.raw", text(*names)))
    np.testing.assert_equal(named, cases.read_case(write("numbered.raw", text(1, 2, 3, -1))))
    with pytest.raises(kp.InputError, match=r"line 8, load data: there is no bus 'CEDAR 110'"):
        cases.read_case(write("wrong.raw", text(1, 2, "'CEDAR 110'", 0)))
    with pytest.raises(kp.InputError, match="buses 2 and 3 are both named 'CEDAR'"):
        cases.read_case(write("twice.raw", text(1, 2, "'CEDAR'", 0).replace("BIRCH", "CEDAR")))


@pytest.mark.parametrize(("name", "line"), [("a.raw", " "), ("a.raw", "@! x"), ("a.epc", "# x")])
def test_a_file_of_idle_lines_is_refused(write, monkeypatch, name, line):
    monkeypatch.setattr(limits, "IDLE_LINES", 100)
    with pytest.raises(kp.InputError, match="more than 100 of its lines are empty or comments"):
        kp.load_case(write(name, f"{line}\n" * 200))
    monkeypatch.setattr(limits, "LINES", 150)
    with pytest.raises(kp.InputError, match="more than the limit of 150 lines"):
        kp.load_case(write(name, f"{line}\r" * 200))


def test_multi_section_lines(load, tmp_path):
    with pytest.warns(kp.CaseWarning, match=r"unclear sections \(1\) stay separate branches"):
        case = load(line="3,-1,'&2',1,2\n1,3,'&1',1,9")
    cases.write_case(case, tmp_path / "saved.mat")
    assert cases.multi_section_lines(kp.load_case(tmp_path / "saved.mat")) == [(3, 1, "&2", [1, 0])]
