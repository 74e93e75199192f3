"""What a contingency does besides taking equipment out."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal, TypeAlias, get_args

from kuramoto_plugin.cases.inventory import Device
from kuramoto_plugin.core.checks import is_integer, is_real
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.results import Result

ChangeKind: TypeAlias = Literal[
    "load", "generation", "shunt", "injection", "switched_shunt", "close", "start"
]

AMOUNTS = ("load", "generation", "shunt", "injection")
"""The kinds that change a quantity at a bus. The others switch equipment."""

_LARGEST = 1e100
_KINDS = get_args(ChangeKind)
_NOUNS = {"close": "branch", "start": "generator"}


@dataclass(frozen=True, repr=False)
class Change(Result):
    """One event of an ``Outage`` that is not the loss of a branch, a unit or a bus.

    The ``"load"``, ``"generation"`` or fixed ``"shunt"`` of bus ``row`` is multiplied by ``scale``,
    and then gains ``mw`` and ``mvar``. Bus ``to`` gains whatever that takes away. An
    ``"injection"`` only adds power, and counts as neither load nor generation: a DC terminal's.
    ``"switched_shunt"`` trips those of a bus, ``"close"`` closes a branch and ``"start"`` starts a
    generator.
    """

    kind: ChangeKind
    row: int
    mw: float = 0.0
    mvar: float = 0.0
    _: KW_ONLY
    scale: float = 1.0
    to: int | None = None
    _devices: tuple[Device, ...] = field(default=(), init=False, compare=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.kind, str) and self.kind in _KINDS):
            raise InputError(f"kind must be one of {', '.join(_KINDS)}, not {self.kind!r:.60}")
        for name in ("row", "to")[: 1 + (self.to is not None)]:
            if not is_integer(row := getattr(self, name)):
                raise InputError(f"a row must be an integer, not {row!r:.60}")
            object.__setattr__(self, name, int(row))
        for name in ("mw", "mvar", "scale"):
            value = getattr(self, name)
            if not (is_real(value) and abs(value) < _LARGEST):  # which NaN is not
                raise InputError(f"{name} must be a finite number, not {value!r:.60}")
            object.__setattr__(self, name, float(value) + 0.0)  # which has no negative zero
        if self.kind not in AMOUNTS and (self.power or self.scale != 1 or self.to is not None):
            raise InputError(f"a change of the kind {self.kind} takes only a row")
        if self.kind == "injection" and (self.scale != 1 or self.to is not None):
            raise InputError("an injection takes only mw and mvar")
        if self.kind == "generation" and self.mvar:
            raise InputError("generation changes in MW only")

    @property
    def power(self) -> complex:
        """``mw`` + j·``mvar``."""
        return complex(self.mw, self.mvar)


def switching(change: Change, devices: tuple[Device, ...]) -> Change:
    """The same change, which leaves these devices with their statuses for the next list to find."""
    object.__setattr__(noted := replace(change), "_devices", devices)
    return noted


def noun_of(kind: str) -> str:
    """What a change's row is one of."""
    return _NOUNS.get(kind, "bus")
