"""What ``simulate`` returns."""

from dataclasses import dataclass, field

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.results import Result


@dataclass(frozen=True, repr=False, eq=False)
class Run(Result):
    """Time is the first axis and nodes the last, with an ensemble's members between."""

    t: Floats
    theta: Floats
    """Phases in radians. They are not wrapped, so slips can be counted."""
    frequency: Floats = field(repr=False)
    """θ̇."""
    order_parameter: Floats = field(repr=False)
    """|Σ exp(iθ)| / n, which is 1 when all phases coincide."""
    algebraic: Indices = field(repr=False)
    """The nodes that have no dynamics of their own."""
    solver: str
    steps: int
    """The steps tried, summed over an ensemble."""
