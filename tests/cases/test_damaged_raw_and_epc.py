"""As in ``tests/files/test_fuzz.py``: a damaged file gives a case or an InputError."""

import random

import powerio
import pytest

import kuramoto_plugin as kp
from tests.cases import epc_text, raw_text
from tests.cases.epc_text import A, B, C, epc, line, shunt, transformer
from tests.files.test_fuzz import ROUNDS, damaged
from tests.oracles import DATA

BANK = transformer(A, B, C, z="0 0.1 0 0.2 0 0.15", kv="230 115 20", taps="1 1 1.02 0.98")
SECTIONS = f"{line(A, B)}\n{line(A, B, section=2)}"
SAMPLES = {
    "everything.raw": raw_text.EVERYTHING,
    "detailed.raw": raw_text.DETAILED,
    "controls.epc": epc_text.EVERYTHING,
    "branches.epc": epc(branch=SECTIONS, transformer=BANK, shunt=shunt(A, "t", B, -0.1)),
}


@pytest.mark.filterwarnings("error", "ignore::kuramoto_plugin.CaseWarning")
@pytest.mark.parametrize("name", [*SAMPLES, "solved35.raw", "solved.rawx"])
def test_damaged_files(write, tmp_path, name):
    if name in SAMPLES:
        path = write(name, SAMPLES[name])
    else:
        kp.runpf(DATA / "plain.m", {"OUT_ALL": 0, "VERBOSE": 0}, solvedcase=tmp_path / "solved.m")
        kind, path = "psse-rawx" if name.endswith("x") else "psse35", tmp_path / name
        powerio.emit(powerio.parse(tmp_path / "solved.m"), kind, path)
    assert kp.runpf(path, {"OUT_ALL": 0, "VERBOSE": 0})[1]
    original, rng, messages = path.read_bytes(), random.Random(name), []
    for _ in range(rounds := ROUNDS // 2):
        try:
            kp.load_case(write(name, damaged(original, rng)))
        except kp.InputError as error:
            messages.append(str(error))
    assert 0 < len(messages) < rounds
    assert [message for message in messages if name not in message or "\n" in message] == []
