"""Transformers as branches. Each winding is an ideal transformer at its bus."""

from collections.abc import Sequence
from dataclasses import dataclass

from kuramoto_plugin.cases.formats.drafting.devices import Tap
from kuramoto_plugin.cases.formats.drafting.draft import Branch, Draft


@dataclass(frozen=True, slots=True)
class Winding:
    bus: int
    closed: bool
    ratio: float
    """In per unit of the bus's base voltage."""
    shift: float
    ratings: Sequence[float]
    tap: Tap | None = None


def star_impedances(z12: complex, z23: complex, z31: complex) -> list[complex]:
    """Each winding's own impedance, from those measured between pairs."""
    return [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]


def add_transformer(
    draft: Draft,
    name: str,
    circuit: str,
    windings: Sequence[Winding],
    impedances: Sequence[complex],
    magnetizing: complex,
) -> None:
    """Two windings have one impedance between them, and three have one each.

    The magnetizing admittance stands at the first bus.
    """
    if len(windings) == 2:
        # A branch has one ratio, so the second moves across the impedance.
        first, second = windings
        ratio, shift = first.ratio / second.ratio, first.shift - second.shift
        tap = first.tap and first.tap.over(second.ratio)
        merged = Winding(first.bus, first.closed, ratio, shift, first.ratings, tap)
        impedance = impedances[0] * second.ratio**2
        draft.add_branch(_branch(merged, second.bus, circuit, impedance, magnetizing))
    else:
        parts = zip(windings, impedances, (magnetizing, 0j, 0j), strict=True)
        draft.add_star(name, [_branch(winding, 0, circuit, z, y) for winding, z, y in parts])


def _branch(winding: Winding, end: int, circuit: str, impedance: complex, shunt: complex) -> Branch:
    return Branch(
        winding.bus,
        end,
        circuit,
        winding.closed,
        impedance,
        winding.ratings,
        ratio=winding.ratio,
        shift=winding.shift,
        shunts=(shunt, 0j),
        tap=winding.tap,
    )
