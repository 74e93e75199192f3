"""Read PSS/E RAW and other exchange formats through powerio, the extra ``formats``.

powerio's own ``to_ppc`` counts loads and shunts that are out of service, and drops three-winding
transformers, closed switches and the shunts at the ends of a branch. Its tables are completed here.
"""

import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pypower.idx_bus import BS, BUS_I, BUS_TYPE, GS, NONE, PD, PQ, QD, VA, VM

from kuramoto_plugin.cases.case import Case, bus_rows
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.archives import stored_zip, unzip
from kuramoto_plugin.files.text import errors_at, format_suffix, read_bytes, read_text, reason
from kuramoto_plugin.files.warning import warn_about

# These are binary or declare their encoding. The others are decoded here, like any text.
_READ_AS_BYTES = (".pwb", ".zip", ".xiidm", ".xml")
SUFFIXES = (".raw", ".rawx", ".epc", ".aux", ".uct", ".cdf", ".json", ".jiidm", *_READ_AS_BYTES)
_WARNINGS_OF_A_KIND = 20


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
        notes = list(_diagnostics(module.diagnostics))
        # Only the MATPOWER writer tells of such loads. Its other losses are made good below.
        if any(
            "voltage dependent" in d.message for d in powerio.emit(module, "matpower").diagnostics
        ):
            notes.append("voltage-dependent loads draw the power that they have at 1 p.u.")
        if any(switch["closed"] for switch in network.switches):
            before, network = network.n_buses, network.merge_buses(closed_switches=True).network
            notes.append(f"closed switches merge its {before} buses into {network.n_buses}")
        if not network.n_buses:
            raise InputError("it holds no buses")
        with np.errstate(all="ignore"):  # check_case names whatever is not finite
            case = _tables(network)
        notes += _not_modelled(network)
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


def _diagnostics(diagnostics: list[Any]) -> Iterator[str]:
    seen: Counter[str] = Counter()
    for diagnostic in diagnostics:
        is_about_results = diagnostic.message.startswith("`res_")  # pandapower's result tables
        if diagnostic.severity in ("warning", "error") and not is_about_results:
            seen[diagnostic.code] += 1
            if seen[diagnostic.code] <= _WARNINGS_OF_A_KIND:
                yield " ".join(diagnostic.message.split())
    for code, count in seen.items():
        if count > _WARNINGS_OF_A_KIND:
            yield f"powerio has {count - _WARNINGS_OF_A_KIND} more warnings of the kind {code}"


def _not_modelled(network: Any) -> Iterator[str]:
    ignored = {
        "DC lines": network.hvdc,
        "static var compensators": network.static_var_compensators,
        "storage units": network.storage,
    }
    for kind, elements in ignored.items():
        if count := len(_in_service(elements)):
            yield f"its {kind} ({count} in service) are ignored"
    generators = _in_service(network.generators)
    if count := sum(gen["regulated_bus"] not in (None, gen["bus"]) for gen in generators):
        yield f"generators that regulate a remote bus ({count}) hold their own bus instead"


def _in_service(elements: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [element for element in elements if element["in_service"]]


def _tables(network: Any) -> Case:
    case: Case = network.to_ppc()
    case["bus"][:, [PD, QD, GS, BS]] = 0
    loads = [(load["bus"], complex(load["p"], load["q"])) for load in _in_service(network.loads)]
    shunts = [(unit["bus"], complex(unit["g"], unit["b"])) for unit in _in_service(network.shunts)]
    per_unit = [*_end_shunts(network.branches), *_add_stars(case, network.transformers_3w)]
    shunts += [(bus, admittance * case["baseMVA"]) for bus, admittance in per_unit]
    for amounts, real, imaginary in ((loads, PD, QD), (shunts, GS, BS)):
        rows = bus_rows(case, [bus for bus, _ in amounts])
        np.add.at(case["bus"][:, real], rows, [amount.real for _, amount in amounts])
        np.add.at(case["bus"][:, imaginary], rows, [amount.imag for _, amount in amounts])
    return case


def _end_shunts(branches: list[dict[str, Any]]) -> Iterator[tuple[int, complex]]:
    """What stands at the ends of each branch beyond half its charging, as seen from the bus."""
    for branch in _in_service(branches):
        half, tap = branch["b"] / 2, np.float64(branch["tap"] or 1)
        yield branch["from_id"], complex(branch["g_fr"], branch["b_fr"] - half) / tap**2
        yield branch["to_id"], complex(branch["g_to"], branch["b_to"] - half)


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
        buses.append(bus)
        magnetizing.append((star, complex(unit["mag_g"], unit["mag_b"])))
        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in unit["z"])
        legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        for winding, z, status in zip(unit["windings"], legs, statuses, strict=True):
            settings = [winding[key] for key in ("rate_a", "rate_b", "rate_c", "tap", "shift")]
            branches.append([winding["bus"], star, z.real, z.imag, 0, *settings, status, -360, 360])
    case["bus"] = np.vstack([case["bus"], *buses])
    case["branch"] = np.vstack([case["branch"], *branches])
    return magnetizing
