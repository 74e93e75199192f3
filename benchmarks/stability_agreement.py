"""How far our machines are from PSS/E's and ANDES's: model by model, and on whole grids.

Run as ``python -m benchmarks.stability_agreement``. With ``--store``, it only renews the samples
of ANDES that the tests use.
"""

import json
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import kuramoto_plugin as kp
import simulator
from benchmarks import andes_peer
from benchmarks.measure import print_table
from simulator.transients.dyr import read_records
from simulator.transients.models import MODELS
from tests.simulator import machines

# Case, tripped branch, faulted bus, and ANDES's tolerance: NPCC's limits chatter at a tighter one.
RUNS = (
    ("wecc", (77, 79), 77, 1e-6),
    ("wecc", (15, 18), 15, 1e-6),
    ("npcc", (1, 2), 1, 1e-4),
    ("npcc", (41, 45), 41, 1e-4),
)


def store_samples(folder):
    table = machines.stored("andes")
    for model in table["models"].values():
        dyr = machines.written(folder, *model.get("in_andes", model["records"]), *table["others"])
        step = model.get("step", 0.005)  # it meets a limit only at the end of a step
        system = andes_peer.prepared(machines.THREE_UNITS, dyr, (1, 2), 2, 4, tstep=step, tol=1e-6)
        times, angles, voltages = andes_peer.run(system, 5.0)
        angles = np.degrees(angles)
        curves = angles[:, 0] - angles[:, 1], angles[:, 1], voltages[:, 0]
        for key, curve in zip(("angle_deg", "drift_deg", "voltage"), curves, strict=True):
            model[key] = [float(f"{x:.6g}") for x in np.interp(table["times"], times, curve)]
    text = json.dumps(table, indent=1)
    text = re.sub(r'\[[^\[\]{}"]*\]', lambda numbers: json.dumps(json.loads(numbers[0])), text)
    (machines.DATA / "andes.json").write_text(text + "\n", encoding="utf-8")


def rewritten(dyr, path, change):
    """A copy of a file in which ``change(record, parameters)`` has edited each record's values."""
    lines = []
    for record in read_records(dyr):
        values = dict(zip(MODELS[record.model].names, record.values(), strict=True))
        model = change(record, values) or record.model
        numbers = " ".join(f"{value:.12g}" for value in values.values())
        lines.append(f"{record.bus} '{model}' {record.identifier} {numbers} /")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def as_andes_reads(case):
    """Edit records so that they mean to us what the originals mean to ANDES."""
    bases = dict(zip(case["gen"][:, 0], case["gen"][:, 6] / case["baseMVA"], strict=True))

    def change(record, p):
        base = bases[record.bus]
        if record.model == "IEEEG1":  # it leaves these on the system's base
            p.update(UO=p["UO"] / base, UC=p["UC"] / base)
        if record.model == "ESST3A":  # and these
            p.update(KI=p["KI"] * base, XL=p["XL"] * base)
        if record.model == "ESDC2A":  # it has no transducer, and works out no VRMAX or KE
            p.update(TR=0.0, VRMAX=p["VRMAX"] or 999.0, KE=p["KE"] or 1e-9)
        return "ESDC2A" if record.model == "IEEEX1" else None  # its limits follow the voltage

    return change


def whole_grid(name, ends, bus, tolerance, folder):
    raw, dyr = (andes_peer.CASES / name / file for file in (f"{name}.raw", f"{name}_full.dyr"))
    system = andes_peer.prepared(raw, dyr, ends, bus, tstep=0.005, tol=tolerance)
    times, theirs, _ = andes_peer.run(system, 5.0)
    case = kp.load_case(raw)
    outage, fault = machines.branch_row(case, ends), simulator.Fault(machines.bus_row(case, bus))
    ours = simulator.transient(case, dyr, outage, fault=fault)
    with machines.torque_as_in_andes():
        alike = rewritten(dyr, Path(folder, "alike.dyr"), as_andes_reads(case))
        alike = simulator.transient(case, alike, outage, fault=fault)
    apart = alike.rotor_angles[:, np.argsort(case["gen"][:, 0], kind="stable")]
    apart -= np.column_stack([np.interp(alike.t, times, angle) for angle in theirs.T])
    peaks = np.ptp(theirs, axis=1).max(), ours.peak_spread, alike.peak_spread
    apart = np.abs(apart - apart.mean(axis=1, keepdims=True)).max()
    assert times[-1] > 4.999
    assert ours.approximated_mw == 0
    return name, f"{ends[0]}–{ends[1]}", *(f"{np.degrees(x):.2f}°" for x in (*peaks, apart))


def main():
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        if "--store" in sys.argv:
            return store_samples(folder)
        errors = {"psse": machines.error_against_psse, "andes": machines.error_against_andes}
        rows = [
            (name, peer, f"{error(name, folder):.2%}")
            for peer, error in errors.items()
            for name in machines.stored(peer)["models"]
        ]
        print_table("Each model", ("model", "peer", "largest error, of the swing"), sorted(rows))
        header = (
            "case",
            "trip",
            "ANDES's peak",
            "ours",
            "ours, read alike",
            "rotors apart, read alike",
        )
        return print_table("Whole grids", header, (whole_grid(*run, folder) for run in RUNS))


if __name__ == "__main__":
    main()
