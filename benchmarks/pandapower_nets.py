"""All of pandapower's nets beside ``runpp``: ``python -m benchmarks.pandapower_nets``."""

import inspect
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks
import simbench
from pypower.api import ppoption
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, VA, VM

import kuramoto_plugin as kp
from benchmarks.measure import print_table
from tests.cases.pandapower_nets import load_lost_by_each_line

MOST_BUSES, TOLERANCE = 10_000, 1e-5
SIMBENCH = (
    *(f"1-MV-{kind}--0-sw" for kind in ("rural", "semiurb", "urban", "comm")),
    *(
        f"1-LV-{kind}--0-sw"
        for kind in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")
    ),
    *("1-MV-rural--2-sw", "1-LV-semiurb4--2-sw"),  # these have storage
)
VARIANTS = {
    "create_cigre_network_mv": ("with_der", ["pv_wind", "all"]),
    "create_synthetic_voltage_control_lv_network": (
        "network_class",
        ["rural_2", "village_1", "village_2", "suburb_1"],
    ),
    "ieee_european_lv_asymmetric": ("scenario", ["off_peak_1", "off_peak_1440"]),
    "mv_oberrhein": ("scenario", ["generation"]),
}


def builders():
    """Each function that needs no argument, and its variants."""
    for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction):
        needed = [
            parameter
            for parameter in inspect.signature(function).parameters.values()
            if parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
        ]
        if function.__module__.startswith("pandapower.networks") and not needed:
            yield name, function
            keyword, values = VARIANTS.get(name, ("", []))
            yield from ((f"{name}({v})", partial(function, **{keyword: v})) for v in values)


def difference(net, source):
    """The largest difference of a complex voltage in p.u., and our warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kp.CaseWarning)
        results, success = kp.runpf(source, ppoption(VERBOSE=0, OUT_ALL=0))
    bus = results["bus"][np.isin(results["bus"][:, BUS_I], net.bus.index)]
    theirs = net.res_bus.loc[bus[:, BUS_I]]
    energized = bus[:, BUS_TYPE] != NONE
    assert (energized == theirs.vm_pu.notna()).all()
    ours = bus[:, VM] * np.exp(1j * np.radians(bus[:, VA]))
    gaps = np.abs(ours - theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree)))[energized]
    notes = [str(warning.message) for warning in caught if warning.category is kp.CaseWarning]
    return gaps.max() if success else np.inf, notes


def compare(folder):
    for name, build in builders():
        net = build()
        if not isinstance(net, pandapower.pandapowerNet) or not 0 < len(net.bus) <= MOST_BUSES:
            continue
        pandapower.to_json(net, path := str(folder / "net.json"))
        try:
            pandapower.runpp(net, numba=False, lightsim2grid=False, max_iteration=50)
        except (pandapower.LoadflowNotConverged, UserWarning) as error:
            yield name, len(net.bus), None, None, f"runpp fails: {error}"
            continue
        (direct, notes), (from_file, more) = difference(net, net), difference(net, path)
        yield name, len(net.bus), direct, from_file, "; ".join(notes or more).replace(path, "JSON")


def feeders():
    for kind in "pv_wind", "all":
        yield f"CIGRE MV, {kind}", pandapower.networks.create_cigre_network_mv(kind)
    yield "CIGRE LV", pandapower.networks.create_cigre_network_lv()
    yield from ((code, simbench.get_simbench_net(code)) for code in SIMBENCH)


def lost_loads():
    for name, net in feeders():
        theirs = load_lost_by_each_line(net)
        gaps = np.abs(kp.contingencies(net, list(theirs)).lost_mw - list(theirs.values()))
        yield name, len(gaps), np.count_nonzero(gaps < 1e-9)


def main():
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        rows = list(compare(Path(folder)))
    equal = [row for row in rows if row[2] is not None and max(row[2:4]) <= TOLERANCE]
    worst = max(max(row[2:4]) for row in equal)
    title = f"{len(equal)} of {len(rows)} nets equal runpp, the worst to {worst:.0e} p.u."
    header = "other net, or one with a warning", "buses", "as an object", "as JSON", "note"
    print_table(title, header, [row for row in rows if row not in equal or row[4]])
    print_table(
        "The load that each line loses", ("feeder", "lines", "as in pandapower"), lost_loads()
    )


if __name__ == "__main__":
    main()
