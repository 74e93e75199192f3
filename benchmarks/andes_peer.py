"""ANDES as the peer in transient stability, under our conventions and at its best settings."""

import logging
from pathlib import Path

import andes
import numpy as np

CASES = Path(andes.get_case("wecc/wecc.raw")).parents[1]
START = 0.1
"""ANDES cannot switch at time 0."""


def prepared(raw, dyr, ends=None, bus=None, unit=None, clearing=0.1, compiled=False, **settings):
    """A solved system, about to have a fault at a bus number and lose a branch or a bus's unit."""
    logging.getLogger("andes").setLevel(logging.CRITICAL)
    options = [f"Runtime.numba={int(compiled)}", "Runtime.sparselib=klu"]
    system = andes.load(
        str(raw),
        addfile=str(dyr),
        setup=False,
        no_output=True,
        default_config=True,
        config_option=options,
    )
    system.Toggle.u.v[:] = [0] * system.Toggle.n
    switching = START + (0.0 if bus is None else clearing)
    if bus is not None:
        system.add("Fault", {"bus": bus, "tf": START, "tc": switching, "xf": 0.001, "rf": 0.0})
    if ends:
        lines = zip(system.Line.idx.v, system.Line.bus1.v, system.Line.bus2.v, strict=True)
        line = next(name for name, *buses in lines if sorted(buses) == sorted(ends))
        system.add("Toggle", {"model": "Line", "dev": line, "t": switching})
    if unit is not None:
        (machine,) = system.SynGen.find_idx("bus", [unit])
        system.add("Toggle", {"model": "SynGen", "dev": machine, "t": switching})
    system.setup()
    system.PFlow.run()
    for name, value in {"criteria": 0, "no_tqdm": 1, **settings}.items():
        setattr(system.TDS.config, name, value)
    system.TDS.init()
    _seed_clearing(system)
    return system


def _seed_clearing(system):
    """Start Newton's method from the angles before the fault, or it may find V = 0."""
    angles, rotors = system.Bus.a.v.copy(), _addresses(system, "delta")
    before, clear = system.dae.x[rotors].mean(), system.Fault.tc.callback

    def clear_and_seed(is_time):
        if acted := clear(is_time):
            system.Bus.a.v[:] = angles + system.dae.x[rotors].mean() - before
        return acted

    system.Fault.tc.callback = clear_and_seed


def run(system, t_end):
    """Times from the first event, and the angles and voltages of the machines, ordered by bus."""
    system.TDS.config.tf = START + t_end
    system.TDS.run()
    series, buses = system.dae.ts, _machines(system)[1]
    voltages = series.y[:, system.Bus.get("v", buses, "a").astype(int)]
    return series.t - START, series.x[:, _addresses(system, "delta")], voltages


def _machines(system):
    names = system.SynGen.get_all_idxes()
    buses = np.array(system.SynGen.get("bus", names), dtype=int)
    units = system.SynGen.get("gen", names)
    order = np.lexsort((np.array(units, dtype=int), buses))
    return [names[place] for place in order], buses[order].tolist()


def _addresses(system, variable):
    return np.array(system.SynGen.get(variable, _machines(system)[0], "a"), dtype=int)
