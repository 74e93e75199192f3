"""What a user should know of a file that powerio has read."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

_IIDM = "PowSybl's files are not read reliably, since powerio keeps only part of their model"
# By powerio's name for the format. Public files of each come out wrong, or none can confirm it.
_UNRELIABLE = {
    "powerworld-pwb": "PWB files are not read reliably: the format is unpublished, and statuses, "
    "set points and taps can come out wrong",
    "powerworld": "AUX files are not read reliably: three-winding transformers, controls and "
    "machine identifiers can be lost",
    "cgmes": "CGMES files are not read reliably, since powerio keeps only part of their model",
    "xiidm": _IIDM,
    "jiidm": _IIDM,
    "ucte": "the reading of UCTE-DEF files is unconfirmed, since they store no solution",
}
_ADVICE = "Compare the result with the program that wrote it, or export RAW"

# These tell of what cannot affect a power flow, mostly of what powerio would not write back.
_HARMLESS = re.compile(
    r"^`res_|^FullModel|fresh (CGMES|XIIDM)|nameplate|^XIIDM (area|extension)|country letter"
    r"|no field of the balanced|state no electrical value|presentation/dynamics| identities \["
    r"|no calculated bus|BaseFrequency|regulating transformer\(s\) state no|^SvPowerFlow"
    r"|DATA (area|zone|owner|substation|interface|contingency|limit|rating|gic|pwcase|balancing"
    r"|sim_solution|postpowerflow|\w*model_|exciter_|governor_|stabilizer_)",
    re.IGNORECASE,
)
_PARTICULARS = re.compile(r"`[^`]*`|\"[^\"]*\"|\[[^]]*]|\d+")
_KINDS_OF_A_CODE = 20


def doubts_about(network: Any, diagnostics: Iterable[Any]) -> Iterator[str]:
    if doubt := _UNRELIABLE.get(network.source_format):
        yield f"{doubt}. {_ADVICE}"
    yield from _once_for_each_kind(diagnostics)
    ignored = {
        "DC lines": (network.hvdc, "pf"),
        "static var compensators": (network.static_var_compensators, "p"),
        "storage units": (network.storage, "ps"),
    }
    for kind, (elements, power) in ignored.items():
        if powers := [abs(e.get(power) or 0) for e in elements if e["in_service"]]:
            yield f"its {kind} ({len(powers):,} in service, {sum(powers):,.1f} MW) are ignored"


def _once_for_each_kind(diagnostics: Iterable[Any]) -> Iterator[str]:
    """Messages are of one kind if they differ only in names and numbers."""
    kinds: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for diagnostic in diagnostics:
        message = " ".join(diagnostic.message.split())
        if diagnostic.severity in ("warning", "error") and not _HARMLESS.search(message):
            kinds[diagnostic.code, _PARTICULARS.sub("", message)].append(message)
    seen: Counter[str] = Counter()
    for (code, _), (first, *others) in kinds.items():
        seen[code] += 1
        if seen[code] <= _KINDS_OF_A_CODE:
            yield first + f" (and {len(others):,} more like it)" * bool(others)
    for code, count in seen.items():
        if count > _KINDS_OF_A_CODE:
            yield f"powerio has {count - _KINDS_OF_A_CODE} more warnings of the kind {code}"
