"""PyPSA's folders beside its own ``pf``: ``python -m benchmarks.pypsa_folders [FOLDER ...]``.

Give it the example folders of PyPSA's repository. ``tests/data/pypsa_solved`` is PyPSA's export
of ``awkward(standard_types=False)`` after its ``pf``.
"""

import logging
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pypsa
from pypower.api import ppoption
from pypower.idx_bus import VA, VM

import kuramoto_plugin as kp
from benchmarks.measure import print_table


def awkward(standard_types=True):
    """Types, taps on both sides, both transformer models, series, links and two islands."""
    n = pypsa.Network()
    n.set_snapshots(["peak", "night"])
    levels = {"7": 220, "Dam, north": 220, "3": 110, "4": 110, "Town": 20, "X": 110, "Y": 110}
    for name, kv in levels.items():
        n.add("Bus", name, v_nom=kv, v_mag_pu_set=[1.03, 1] if name == "7" else 1.01)
    n.add("Bus", "gas", carrier="gas")
    n.add("LineType", "own", f_nom=60, r_per_length=0.1, x_per_length=0.4, c_per_length=9)
    plate = {"s_nom": 50, "vsc": 12, "vscr": 0.4, "pfe": 30, "i0": 0.1, "phase_shift": 150}
    n.add("TransformerType", "own", tap_side=1, tap_neutral=1, tap_step=1.25, **plate)
    bundle, step_down = "Al/St 240/40 2-bundle 220.0", "40 MVA 110/20 kV"
    if not standard_types:
        bundle = step_down = "own"
    n.add("Line", "a", bus0="7", bus1="Dam, north", type=bundle, length=80, num_parallel=2)
    n.add("Line", "b", bus0="3", bus1="4", type="own", length=30, s_nom=90, s_max_pu=0.7)
    n.add("Line", "c", bus0="4", bus1="3", r=4, x=12, g=1e-5, b=1e-4, s_nom=90)
    n.add("Line", "off", bus0="4", bus1="3", x=1, active=False)
    n.add("Line", "d", bus0="X", bus1="Y", r=2, x=9)
    unit = {"s_nom": 150, "r": 0.004, "x": 0.12, "g": 0.002, "b": -0.01}
    n.add("Transformer", "e", bus0="7", bus1="3", tap_ratio=1.04, tap_side=1, phase_shift=3, **unit)
    n.add("Transformer", "f", bus0="Dam, north", bus1="4", tap_ratio=0.97, model="pi", **unit)
    n.add("Transformer", "g", bus0="4", bus1="Town", type=step_down, tap_position=-2)
    n.transformers.loc["g", "num_parallel"] = 2
    n.add("Generator", "wind", bus="4", p_set=[20, 5], q_set=4, p_nom=30)
    n.add("Generator", "grid", bus="7", control="Slack", p_nom=300)
    n.add("Generator", "dam", bus="Dam, north", control="Slack", p_set=60, p_nom=100)
    n.add("Generator", "sun", bus="Dam, north", p_set=5, q_set=2)
    n.add("Generator", "old", bus="3", p_set=50, active=False)
    n.add("Generator", "diesel", bus="X", p_nom=50)
    n.add("Generator", "well", bus="gas", p_nom=50)
    n.add("StorageUnit", "battery", bus="3", p_set=-8, q_set=1, p_nom=10)
    n.add("Load", "town", bus="Town", p_set=[45, 20], q_set=12)
    n.add("Load", ["mill", "isle"], bus=["3", "Y"], p_set=[70, 30], q_set=[20, 5])
    n.add("ShuntImpedance", "bank", bus="3", g=1e-5, b=8e-4)
    n.add("Link", "cable", bus0="4", bus1="Y", p_set=12, efficiency=0.95, p_nom=20)
    n.add("Link", "turbine", bus0="gas", bus1="3", p_set=25, efficiency=0.4, p_nom=30)
    return n


def dispatched(folder):
    """An example holds no dispatch, so every unit runs at one share of what it could give."""
    n = pypsa.Network(folder)
    available = n.get_switchable_as_dense("Generator", "p_max_pu") * n.generators.p_nom
    load = n.get_switchable_as_dense("Load", "p_set").sum(axis=1)
    n.generators_t.p_set = available.mul(load / available.sum(axis=1), axis=0)
    n.generators["control"] = "PV"
    return n


def compare(name, n):
    """The folder is written before the solve, so that it holds no answer."""
    with tempfile.TemporaryDirectory() as folder:
        n.export_to_csv_folder(folder)
        results, success = kp.runpf(folder, ppoption(VERBOSE=0, OUT_ALL=0))
    first = n.snapshots[:1]
    n.lpf(first)
    if (n.buses.carrier == "DC").sum() > 1:
        return name, len(results["bus"]), "pf cannot solve DC lines"
    converged = n.pf(first, use_seed=True, x_tol=1e-8)["converged"].iloc[0].sum()
    at = first[0], results["bus_name"]
    theirs = n.buses_t.v_mag_pu.loc[at] * np.exp(1j * n.buses_t.v_ang.loc[at])
    ours = results["bus"][:, VM] * np.exp(1j * np.radians(results["bus"][:, VA]))
    gap = f"{np.abs(ours - theirs).max():.0e}" if success and converged else "no solution"
    return name, len(ours), gap


def main():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    networks = {"standard types": awkward(), "own types": awkward(standard_types=False)}
    networks |= {Path(folder).name: dispatched(folder) for folder in sys.argv[1:]}
    rows = (compare(name, n) for name, n in networks.items())
    print_table(f"PyPSA {pypsa.__version__}", ("network", "buses", "largest gap, p.u."), rows)


if __name__ == "__main__":
    main()
