"""Read exchange formats through powerio, the extra ``formats``.

powerio's own ``to_ppc`` counts loads and shunts that are out of service, and drops three-winding
transformers, closed switches and the shunts at the ends of a branch. Its tables are completed here.
"""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BS, BUS_I, BUS_TYPE, GS, NONE, PD, PQ, PV, QD, VA, VM, VMAX, VMIN
from pypower.idx_gen import VG

from kuramoto_plugin.cases.case import Case, bus_rows
from kuramoto_plugin.cases.formats.powerio_doubts import doubts_about
from kuramoto_plugin.cases.merged import keep_merged
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.archives import stored_zip, unzip
from kuramoto_plugin.files.text import errors_at, format_suffix, read_bytes, read_text, reason
from kuramoto_plugin.files.warning import warn_about

# These are binary or declare their encoding. The others are decoded here, like any text.
_READ_AS_BYTES = (".pwb", ".zip", ".xiidm", ".xml")
SUFFIXES = (".aux", ".uct", ".cdf", ".json", ".jiidm", *_READ_AS_BYTES)
_VARYING_PARTS = (
    *("p_constant_current", "q_constant_current", "p_constant_impedance", "q_constant_impedance"),
    *("gamma_p", "gamma_q"),
)
_CIRCUIT_KEYS = ("LineCircuit", "ieee_cdf_circuit", "ucte_order_code")


def read_with_powerio(path: Path) -> Case:
    """The unchecked case in a file of one of the ``SUFFIXES``, or a PyPSA or CGMES directory."""
    source, name = _source(path)
    try:
        import powerio
    except ImportError:
        hint = "pip install 'kuramoto-plugin[formats]'"
        raise InputError(f"{path}: reading this format needs the extra: {hint}") from None

    try:
        module = powerio.parse(source, name=name)
        network = getattr(module.value, "network", module.value)  # a problem holds its network
        if not isinstance(network, powerio.BalancedNetwork):
            raise InputError(f"it holds a {type(network).__name__}, not one balanced network")
        notes = list(doubts_about(network, module.diagnostics))
        # Only the serialized network has names, and the models of loads.
        full = json.loads(powerio.serialize(powerio.PioModule.from_value(network)).text or "")
        full = full["value"]["data"]
        if varying := [load["p"] for load in _in_service(full["loads"]) if _varies(load)]:
            amount = f"{len(varying):,}, with {sum(varying):,.1f} MW"
            notes.append(f"voltage-dependent loads ({amount}) draw their power at 1 p.u.")
        whole, merge = network, None
        if any(switch["closed"] for switch in network.switches):
            merge = whole.merge_buses(closed_switches=True)
            network = merge.network
            notes.append(f"closed switches merge its {whole.n_buses} buses into {network.n_buses}")
        if not network.n_buses:
            raise InputError("it holds no buses")
        with np.errstate(all="ignore"):  # check_case names whatever is not finite
            case = _tables(network)
        _add_remote_control(case, network.generators)
        _add_names(case, network, full)
        if merge is not None:
            _keep_merged(case, whole, merge, full)
    except (ValueError, OSError) as error:  # powerio's errors, its panics included, and our own
        raise InputError(f"{path}: {reason(error)}") from None
    for note in notes:
        warn_about(str(path), note)
    return case


def _source(path: Path) -> tuple[Path | io.BytesIO, str | None]:
    """What powerio is to parse, and the name from which it tells the format."""
    if not path.is_dir():
        suffix = format_suffix(path)
        data = read_bytes(path) if suffix in _READ_AS_BYTES else read_text(path).encode()
        if suffix == ".zip":
            with errors_at(path):
                return stored_zip(unzip(data, limits.FILE_BYTES)), "case.zip"
        return io.BytesIO(data), "case" + suffix
    parts = [
        part for pattern in ("*.csv", "*.xml") for part in path.glob(pattern) if part.is_file()
    ]
    if not any(part.name == "buses.csv" or part.suffix == ".xml" for part in parts):
        raise InputError(f"{path} is a directory, and holds neither PyPSA's tables nor CGMES files")
    if sum(part.stat().st_size for part in parts) > limits.FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES >> 20} MB")
    return path, None


def _in_service(elements: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [element for element in elements if element["in_service"]]


def _varies(load: dict[str, Any]) -> bool:
    model = load["voltage_model"] or {}
    return any(model.get(part) for part in _VARYING_PARTS)


def _tables(network: Any) -> Case:
    case: Case = network.to_ppc()
    case["bus"][:, [PD, QD, GS, BS]] = 0
    loads = [(load["bus"], complex(load["p"], load["q"])) for load in _in_service(network.loads)]
    shunts = [(unit["bus"], complex(unit["g"], unit["b"])) for unit in _in_service(network.shunts)]
    own = np.array([_end_shunts(branch) for branch in network.branches], dtype=np.complex128)
    own = own.reshape(-1, 2) * case["baseMVA"]
    shunts += zip(case["branch"][:, [F_BUS, T_BUS]].ravel(), own.ravel(), strict=True)
    shunts += [(bus, y * case["baseMVA"]) for bus, y in _add_stars(case, network.transformers_3w)]
    for amounts, real, imaginary in ((loads, PD, QD), (shunts, GS, BS)):
        rows = bus_rows(case, [bus for bus, _ in amounts])
        np.add.at(case["bus"][:, real], rows, [amount.real for _, amount in amounts])
        np.add.at(case["bus"][:, imaginary], rows, [amount.imag for _, amount in amounts])
    if own.any():
        windings = len(case["branch"]) - len(own)
        case["branch_shunt"] = np.pad(own.view(np.float64), ((0, windings), (0, 0)))
    return case


def _end_shunts(branch: dict[str, Any]) -> tuple[complex, complex]:
    """What stands at its ends beyond half its charging, as seen from the buses."""
    if not branch["in_service"]:
        return 0j, 0j
    half, tap = branch["b"] / 2, np.float64(branch["tap"] or 1)
    return (
        complex(branch["g_fr"], branch["b_fr"] - half) / tap**2,
        complex(branch["g_to"], branch["b_to"] - half),
    )


def _add_remote_control(case: Case, generators: list[Any]) -> None:
    """The set point of such a plant is for the bus that it regulates, and not for its own."""
    bus, plants = case["bus"], {}
    kinds = dict(bus[:, [BUS_I, BUS_TYPE]].tolist())
    stored = dict(bus[:, [BUS_I, VM]].tolist())
    for row, unit in enumerate(generators):
        own, far = unit["bus"], unit["regulated_bus"]
        is_remote = far != own and kinds.get(own) == PV and kinds.get(far) in (PQ, PV)
        if is_remote and unit["in_service"]:
            plants[own] = own, far, unit["vg"], 100
            case["gen"][row, VG] = stored[own] if stored[own] > 0 else 1.0
    if plants:
        case["remote_regulation"] = np.array(list(plants.values()), dtype=np.float64)
        case["unapplied_controls"] = "within limits"


def _add_names(case: Case, network: Any, full: dict[str, Any]) -> None:
    names = {bus["id"]: bus.get("name") or "" for bus in full["buses"]}
    if any(names.values()):
        case["bus_name"] = [names.get(number, "") for number in case["bus"][:, BUS_I].tolist()]
    circuits = {
        branch.get("uid"): str(branch["extras"][key]).strip()
        for branch in full["branches"]
        for key in _CIRCUIT_KEYS
        if key in branch["extras"]
    }
    if circuits:  # powerio leaves out a circuit of "1"
        listed = [circuits.get(branch["uid"], "1") for branch in network.branches]
        case["branch_circuit"] = listed + ["1"] * (len(case["branch"]) - len(listed))


def _keep_merged(case: Case, whole: Any, merge: Any, full: dict[str, Any]) -> None:
    """``whole`` is the network before ``merge``, which keeps the order of the generators."""
    buses = {bus["id"]: [bus["id"], merge.survivor(bus["id"]), 0, 0] for bus in full["buses"]}
    for load in _in_service(whole.loads):
        buses[load["bus"]][2] += load["p"]
        buses[load["bus"]][3] += load["q"]
    ends = np.full((len(case["branch"]), 2), np.nan)
    for row, branch in zip(merge.branch_rows, whole.branches, strict=True):
        if row is not None:
            ends[row] = branch["from_id"], branch["to_id"]
    windings = [winding["bus"] for unit in whole.transformers_3w for winding in unit["windings"]]
    ends[len(ends) - len(windings) :, 0] = windings
    names = [bus.get("name") or "" for bus in full["buses"]]
    table = np.array(list(buses.values()), dtype=np.float64)
    keep_merged(case, table, names, ends, [unit["bus"] for unit in whole.generators])


def _add_stars(case: Case, transformers: list[dict[str, Any]]) -> list[tuple[int, complex]]:
    """Give each three-winding transformer a bus and three branches. Returns the new shunts."""
    buses, branches, magnetizing = [], [], []
    first_number = int(case["bus"][:, BUS_I].max()) + 1
    primaries = bus_rows(case, [unit["windings"][0]["bus"] for unit in transformers])
    for star, (unit, primary) in enumerate(zip(transformers, primaries, strict=True), first_number):
        windings_on = unit["extras"].get("winding_in_service", [True] * 3)
        statuses = [unit["in_service"] and is_on for is_on in windings_on]
        bus = case["bus"][primary].copy()
        bus[[BUS_I, BUS_TYPE]] = star, PQ if any(statuses) else NONE
        bus[[VM, VA]] = unit["star_vm"], unit["star_va"]
        bus[[VMAX, VMIN]] = 2.0, 0.0  # it is inside the transformer
        buses.append(bus)
        magnetizing.append((star, complex(unit["mag_g"], unit["mag_b"])))
        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in unit["z"])
        legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        for winding, z, status in zip(unit["windings"], legs, statuses, strict=True):
            settings = [winding[key] for key in ("rate_a", "rate_b", "rate_c", "tap", "shift")]
            branches.append([winding["bus"], star, z.real, z.imag, 0, *settings, status, -360, 360])
    case["bus"] = np.vstack([case["bus"], *buses])
    case["branch"] = np.vstack([case["branch"], *branches])
    if buses:
        case["star_bus"] = np.array(buses)[:, [BUS_I]]
    return magnetizing
