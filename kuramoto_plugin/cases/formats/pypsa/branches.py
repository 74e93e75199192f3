"""PyPSA's lines and transformers in per unit, from their own figures or from their types."""

import math
from collections.abc import Mapping

from kuramoto_plugin.cases.formats.drafting.draft import Branch, Draft
from kuramoto_plugin.cases.formats.pypsa.folder import Component, Folder
from kuramoto_plugin.cases.names import package_directory
from kuramoto_plugin.files.text import quoted


def line_branch(
    line: Component, types: Mapping[str, Component], draft: Draft, ends: list[int]
) -> Branch:
    impedance = complex(line.number("r"), line.number("x"))
    shunt = complex(line.number("g"), line.number("b"))
    if kind := _type_of(line, types):
        length, count = line.number("length"), line.number("num_parallel", 1)
        per_length = complex(kind.number("r_per_length"), kind.number("x_per_length"))
        impedance = per_length * length / count if count else 1j
        nanofarads = kind.number("c_per_length") * length * count
        shunt = complex(shunt.real, 2e-9 * math.pi * kind.number("f_nom", 50) * nanofarads)
    ohms = draft.kv(ends[0]) ** 2 / draft.base_mva
    return _branch(line, ends, line.capacity("s_nom"), impedance / ohms, shunt * ohms)


def transformer_branch(
    unit: Component, types: Mapping[str, Component], draft: Draft, ends: list[int]
) -> Branch:
    impedance = complex(unit.number("r"), unit.number("x"))
    shunt = complex(unit.number("g"), unit.number("b"))
    ratio, count = unit.number("tap_ratio", 1) or 1.0, 1.0
    if kind := _type_of(unit, types):
        r, z, count = (
            kind.number("vscr") / 100,
            kind.number("vsc") / 100,
            unit.number("num_parallel", 1),
        )
        g, y = kind.number("pfe") / (1000 * kind.number("s_nom")), kind.number("i0") / 100
        impedance = complex(r, _other_side(z, r)) / (count or 1)
        shunt = complex(g, -_other_side(y, g)) * count
        steps = unit.number("tap_position") - kind.number("tap_neutral")
        ratio = 1 + steps * kind.number("tap_step") / 100
    figures = kind or unit
    if not (size := figures.number("s_nom")) > 0:
        raise unit.error("needs s_nom, which is the base of its impedance")
    impedance, shunt = impedance * draft.base_mva / size, shunt * size / draft.base_mva
    if unit.text("model", "t") == "t":
        star_to_delta = 1 + impedance * shunt / 4
        impedance, shunt = impedance * star_to_delta, shunt / star_to_delta
    if figures.number("tap_side"):
        impedance, shunt, ratio = impedance * ratio**2, shunt / ratio**2, 1 / ratio
    rating = size * count if kind else unit.capacity("s_nom")
    return _branch(unit, ends, rating, impedance, shunt, ratio, figures.number("phase_shift"))


def types_of(folder: Folder, kind: str) -> dict[str, Component]:
    """The folder's own types go before the standard ones, which only an installed PyPSA has."""
    package = package_directory("pypsa")
    places = [package / "standard_types", package / "data" / "standard_types"] if package else []
    sources = *map(Folder, places), folder
    return {found.name: found for source in sources for found in source.components(f"{kind}_types")}


def circuit_count(branch: Component, draft: Draft) -> int:
    """How many circuits a branch has. As in PyPSA, ``num_parallel`` counts only with a type."""
    count = branch.number("num_parallel", 1) if branch.text("type") else 1
    if count > 1 and count % 1:
        draft.tell_of("branches whose num_parallel is a fraction above 1", "fail whole")
    return int(count) if count > 1 and not count % 1 else 1


def is_closed(branch: Component) -> bool:
    return branch.is_active and not (branch.text("type") and branch.number("num_parallel", 1) == 0)


def _type_of(branch: Component, types: Mapping[str, Component]) -> Component | None:
    if (name := branch.text("type")) and name not in types:
        raise branch.error(
            f"has the type {quoted(name)}, which the folder does not define; for a standard type, "
            "pip install pypsa, or export with export_standard_types=True"
        )
    return types.get(name)


def _other_side(hypotenuse: float, side: float) -> float:
    return math.sqrt(max(hypotenuse**2 - side**2, 0))


def _branch(
    source: Component,
    ends: list[int],
    size: float,
    impedance: complex,
    shunt: complex,
    ratio: float = 0.0,
    shift: float = 0.0,
) -> Branch:
    """An ``s_max_pu`` below 1 often stands in for outages, so RATE_B goes without it."""
    share, size = source.number("s_max_pu", 1), size if math.isfinite(size) else 0.0
    return Branch(
        ends[0],
        ends[1],
        source.name,
        is_closed(source),
        impedance,
        ratings=(size * share, size * max(share, 1), 0),
        charging=shunt.imag,
        ratio=ratio,
        shift=shift,
        shunts=(shunt.real / 2 / (ratio or 1) ** 2, shunt.real / 2),
    )
