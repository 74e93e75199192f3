"""Are the solutions in RAW and EPC files reproduced? ``python -m benchmarks.stored_solutions DIR``.

Each distinct file below the folder is solved by ``kp.runpf``, first without reactive limits and
then with them. Many public files were edited after their last solve. One counts as such only if
powerio, a second reader, finds the same power missing at a bus as we do.
"""

import hashlib
import sys
import warnings
from collections import Counter, defaultdict
from enum import StrEnum
from pathlib import Path

import numpy as np
from pypower.api import ext2int, makeSbus, makeYbus
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PQ, REF, VA, VM

import kuramoto_plugin as kp
from benchmarks.measure import print_table
from kuramoto_plugin.cases import bus_rows, check_case, read_case
from kuramoto_plugin.cases.formats.powerio_formats import read_with_powerio
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.stored_solution import ANGLE_TOLERANCE, MAGNITUDE_TOLERANCE

QUIET = {"VERBOSE": 0, "OUT_ALL": 0}
SUFFIXES = (".raw", ".rawx", ".epc")
MISSING_MVA = 1.0


class Outcome(StrEnum):
    REPRODUCED = "reproduced"
    WITH_LIMITS = "reproduced with `--q-limits`"
    MISSED = "not reproduced"
    EDITED = "edited since its solve"
    NO_SWING = "a part has no swing machine"
    FLAT = "flat"
    OLD = "refused: revision below 29"
    REFUSED = "refused: broken"


def distinct_files(folder):
    files = {}
    for path in sorted(folder.rglob("*")):
        if path.suffix.lower() in SUFFIXES:
            files.setdefault(hashlib.sha256(b"".join(path.read_bytes().split())).digest(), path)
    return list(files.values())


def own_buses(case):
    """The rows that the file itself lists as in service."""
    bus = case["bus"]
    return (bus[:, BUS_TYPE] != NONE) & ~np.isin(bus[:, BUS_I], case.get("star_bus", ()))


def agree(bus, other):
    turns = np.radians((bus[:, VA] - other[:, VA] + 180) % 360 - 180)
    rises = bus[:, VM] - other[:, VM]
    return abs(rises).max() <= MAGNITUDE_TOLERANCE and abs(turns).max() <= ANGLE_TOLERANCE


def solution(case, q_limits=False):
    try:
        results, success = kp.runpf(case, QUIET, q_limits=q_limits)
    except kp.InputError:
        return None
    return results["bus"][own_buses(case)] if success else None


def missing_power(case):
    """For each bus number, the scheduled MVA that the stored voltages do not account for."""
    case = ext2int({key: case[key] for key in ("version", "baseMVA", "bus", "gen", "branch")})
    base, bus = case["baseMVA"], case["bus"]
    voltages = bus[:, VM] * np.exp(1j * np.radians(bus[:, VA]))
    flowing = voltages * (makeYbus(base, bus, case["branch"])[0] @ voltages).conj()
    missing = base * (makeSbus(base, bus, case["gen"]) - flowing)
    missing = np.where(bus[:, BUS_TYPE] == PQ, missing, missing.real) * (bus[:, BUS_TYPE] != REF)
    return dict(zip(case["order"]["bus"]["i2e"], missing, strict=True))


def is_edited(path):
    """A file that powerio cannot read, or a bus whose equipment it drops, proves nothing."""
    try:
        case, second = read_case(path), check_case(read_with_powerio(path))
        rows = bus_rows(case, second["bus"][:, BUS_I])
    except kp.InputError:
        return False
    second["bus"][:, [VM, VA]] = case["bus"][np.ix_(rows, [VM, VA])]  # alike at star buses too
    theirs = missing_power(second)
    return any(
        abs(ours) > MISSING_MVA and abs(theirs.get(bus, 0) - ours) < 0.01 * abs(ours)
        for bus, ours in missing_power(case).items()
    )


def lacks_swing(case, messages):
    try:
        return len(System.of(case).stranded_rows) or any("has moved" in m for m in messages)
    except kp.InputError:
        return True


def judge(path):
    """The outcome, and whether a user would get a solution with no warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            case = kp.load_case(path)
        except kp.InputError as error:
            return Outcome.OLD if "it is of revision" in str(error) else Outcome.REFUSED, False
    messages = [str(warning.message) for warning in caught]
    stored, plain = case["bus"][own_buses(case)], solution(case)
    is_silent = plain is not None and not messages
    free = stored[stored[:, BUS_TYPE] != REF]
    loads = free[free[:, BUS_TYPE] == PQ, VM]
    if not free[:, VA].any() or not np.ptp(stored[:, VA]) or (len(loads) and (loads == 1).all()):
        return Outcome.FLAT, is_silent
    if plain is not None and agree(plain, stored):
        return Outcome.REPRODUCED, is_silent
    if (limited := solution(case, q_limits=True)) is not None and agree(limited, stored):
        return Outcome.WITH_LIMITS, is_silent
    if lacks_swing(case, messages):
        return Outcome.NO_SWING, is_silent
    is_whole = not any("left out" in message or "estimated" in message for message in messages)
    return Outcome.EDITED if is_whole and is_edited(path) else Outcome.MISSED, is_silent


def twins(folder, suffix):
    """For each such file beside a RAW file of its name that solves, whether the solutions agree."""
    paths = {path.with_suffix(path.suffix.lower()): path for path in folder.rglob("*.*")}
    for name, path in sorted(paths.items()):
        if name.suffix == suffix and (raw := paths.get(name.with_suffix(".raw"))):
            expected, found = ordered_solution(raw), ordered_solution(path)
            if expected is not None:
                yield path, np.shape(found) == expected.shape and agree(found, expected)


def ordered_solution(path):
    try:
        bus = solution(kp.load_case(path))
    except kp.InputError:
        return None
    return None if bus is None else bus[np.argsort(bus[:, BUS_I])]


def main(folder):
    warnings.simplefilter("ignore")
    files, counts = distinct_files(folder), defaultdict(Counter)
    for path in files:
        outcome, is_silent = judge(path)
        counts[outcome].update({path.suffix.lower(): 1, "silent": is_silent})
        if outcome is Outcome.MISSED:
            print(f"{outcome}: {path.relative_to(folder)}")
    rows = [(name, *(counts[name][key] for key in (*SUFFIXES, "silent"))) for name in Outcome]
    header = "outcome", "RAW", "RAWX", "EPC", "solved with no warning"
    print_table("Stored solutions", header, rows)
    for suffix in SUFFIXES[1:]:
        agreeing = dict(twins(folder, suffix))
        others = "".join(f"\n  not {path}" for path, agrees in agreeing.items() if not agrees)
        print(f"\n{sum(agreeing.values())} of {len(agreeing)} {suffix} twins agree.{others}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
