"""PSLF's lines, which may have several sections and shunts of their own."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from kuramoto_plugin.cases.formats.drafting.draft import Branch, Draft
from kuramoto_plugin.cases.formats.drafting.record import Record, reading
from kuramoto_plugin.core.errors import InputError

_OPEN, _BYPASSED = 0, 2


def read_lines_and_shunts(draft: Draft, sections: list[Record], shunts: list[Record]) -> None:
    lines: defaultdict[tuple[int, int, str], dict[int, Record]] = defaultdict(dict)
    in_order: list[dict[int, Record]] = []
    for record in sections:
        with reading(record):
            key, section = _line(record, "from"), record.whole("section", 1)
            if key not in lines or section in lines[key]:  # some writers repeat a circuit
                lines[key] = {}
                in_order.append(lines[key])
            lines[key][section] = record
    end_shunts: defaultdict[str, list[complex]] = defaultdict(lambda: [0j, 0j])
    for record in shunts:
        with reading(record):
            admittance = record.pair("pu_mw", "pu_mvar") * record.is_on("st")
            if record.whole("to", 0) <= 0:
                if admittance:
                    draft.add_shunt(record.whole("bus"), admittance * draft.base_mva)
                continue
            start, end, circuit = _line(record, "bus")
            is_reversed = (start, end, circuit) not in lines
            line = lines.get((end, start, circuit) if is_reversed else (start, end, circuit), {})
            if not (owner := line.get(record.whole("section", 1) or 1)):
                raise InputError(f"there is no such section of a line from bus {start} to {end}")
            at_far_end = record.text("id").lower().startswith("t")
            end_shunts[owner.place][at_far_end != is_reversed] += admittance
    for line in in_order:
        parts = []
        for _, record in sorted(line.items()):
            with reading(record):
                parts.append(_section(draft, record, *end_shunts.get(record.place, (0j, 0j))))
        with reading(record):
            draft.add_branch(parts[0] if len(parts) == 1 else _in_series(parts))


def refuse_ohms(record: Record) -> None:
    if record.whole("ohms", 0):
        raise InputError("its impedance is in ohms; save the case in per unit")


def _line(record: Record, start: str) -> tuple[int, int, str]:
    return record.whole(start), record.whole("to"), record.text("ck", "1")


def _section(draft: Draft, record: Record, near: complex, far: complex) -> Branch:
    refuse_ohms(record)
    status = record.code("st", 1, _OPEN, _BYPASSED)
    taps = {record.setting(name, 0.0) for name in ("tap_from", "tap_to")}
    if status != _OPEN and (record.setting("angle", 0.0) or not taps <= {0, 1}):
        draft.leave_out("taps and phase shifts of lines")
    return Branch(
        *_line(record, "from"),
        closed=status != _OPEN,
        impedance=0j if status == _BYPASSED else complex(record.number("r"), record.number("x")),
        ratings=draft.ratings(record),
        charging=0.0 if status == _BYPASSED else record.number("b", 0.0),
        shunts=(near, far),
    )


def _in_series(sections: Sequence[Branch]) -> Branch:
    """The one π model that is equivalent to the sections, with the lowest of their ratings."""
    chain = np.eye(2, dtype=np.complex128)
    with np.errstate(all="raise", under="ignore"):
        for section in sections:
            near, far = (shunt + 0.5j * section.charging for shunt in section.shunts)
            chain = chain @ [[1, 0], [near, 1]] @ [[1, section.impedance], [0, 1]]
            chain = chain @ [[1, 0], [far, 1]]
    (a, impedance), (c, d) = chain.tolist()
    near, far = ((d - 1) / impedance, (a - 1) / impedance) if impedance else (c / 2, c / 2)
    first, charging = sections[0], sum(section.charging for section in sections)
    ratings = zip(*(section.ratings for section in sections), strict=True)
    return Branch(
        first.start,
        first.end,
        first.circuit,
        all(section.closed for section in sections),
        impedance,
        [min(filter(None, rating), default=0.0) for rating in ratings],
        charging,
        shunts=(near - 0.5j * charging, far - 0.5j * charging),
    )
