"""Damaged files give a result or an InputError, and nothing else.

``KURAMOTO_FUZZ_ROUNDS=100000 pytest tests/files/test_fuzz.py`` searches for longer.
"""

import datetime
import functools
import gzip
import json
import os
import random
import re
import shutil
import warnings

import numpy as np
import pytest
from scipy import sparse

import kuramoto_plugin as kp
from kuramoto_plugin.cases.formats.pandapower.model import MODELLED
from kuramoto_plugin.files.archives import stored_zip, unzip
from kuramoto_plugin.lists.networks import read_network
from kuramoto_plugin.lists.outages import read_outages
from kuramoto_plugin.lists.psse.mon import read_mon
from kuramoto_plugin.lists.scenarios import read_scenarios
from kuramoto_plugin.lists.stale import Stale
from tests import samples
from tests.files.workbooks import workbook_bytes
from tests.oracles import DATA

ROUNDS = int(os.environ.get("KURAMOTO_FUZZ_ROUNDS", 400))
WORDS = [
    *b"""0 -1 0.5 1e308 1e-320 99999999999999999999 Inf NaN nan None end : [] {} '' () [ ] ( ) { }
    ' " , ; = % %{ ... . * / ^ ~ & | - # \\ \xff \xc3 if for function mpc ppc mpc.bus array zeros
    struct sparse(2,2) {'a'} 'a' 1:3 true x cell matrix range bool""".split(),
    b"\n",
    b" ",
    b"\0",
]
VALUES = [0, -1, 2, 0.5, 1e308, 1e-320, 10**20, float("nan"), None, True, "", "a", [], {}]
M_EDITS = """define_constants; x = find(mpc.bus(:, PD) > 50); mpc.bus(x, [PD QD]) = 2 * ones(2, 2);
mpc.bus_name = {'a'; 'b'}; mpc.bus_name{3} = 'c'; mpc.gen(end + 1, :) = max(mpc.gen);
for k = 1:size(x, 1), if any(x == k) || ~isempty(x), mpc.areas(k, :) = [k 10]; end, end
mpc.A = sparse([1], [2], [3], 2, 2); mpc.s = struct('a', repmat(x', 1, 2)); mpc.gen(3, :) = [];
"""
PY_EDITS = "    ppc['bus'][1:, [2, 3]] *= -2 ** 2\n    ppc['x'] = (float('1'), [inf])\n    return"
STRUCT = samples.PLAIN_STRUCT | {
    "n": np.array(["a", 1.0], dtype=object),
    "A": sparse.eye(2).tocsc(),
}
CHANGES = samples.change_table(
    "1 0 CT_TGEN 2 GEN_STATUS CT_REP 0", "2 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_ADD 5"
)
CONTINGENCIES = samples.change_table("1 0 CT_TBRCH 2 BR_STATUS CT_REP 0")
CON = """COM a list
CONTINGENCY 'a b'
OPEN BRANCH FROM BUS 10 TO BUS 30 CKT '1 ' / north
REMOVE UNIT 1 FROM BUS 20
DISCONNECT BUS 50
END
CONTINGENCY c
SET BUS 30 LOAD TO 10 MW DISPATCH
BUS 20 1
END
MOVE 50 PERCENT LOAD FROM BUS 30 TO BUS 40
INCREASE BUS 20 GENERATION BY 5 MW
REMOVE LOAD FROM BUS 40
CLOSE LINE FROM BUS 10 TO BUS 20
END
SKIP
10 TO 20 CKT 1
END
DOUBLE TIE FROM BUS 10 TO BUSES 20 30
SINGLE BRANCH IN SUBSYSTEM 'A'
END
"""
SUB = "SUBSYSTEM 'A'\nJOIN G\nBUSES 10 40\nKVRANGE 0 999\nEND\nBUS 50\nSKIP BUS 20\nEND\nEND\n"
MON = """MONITOR BRANCHES IN SUBSYSTEM 'A'
MONITOR INTERFACE 'a b' RATING 60 MW
10 20 1
MONITOR TIES FROM BUS 40
END
MONITOR VOLTAGE RANGE AREA 1 0.95 1.05
MONITOR VOLTAGE DEVIATION ALL BUSES 0.03 0.06
END
"""
EVENTS = """CONTINGENCY a
REMOVE LOAD B FROM BUS 4
ADD SHUNT 1 TO BUS 6
TRIP SWSHUNT FROM BUS 4
BLOCK VSCDC 'CABLE'
CLOSE BRANCH FROM BUS 5 TO BUS 7 CKT &1
END
"""
COMMITMENT = "hour,gen 2,gen 2 status,area 1 load,load 30\n1,0,0,200,50\n2,40,1,180,60\n"
NAMED = "label,from,to,ckt,bus,machine\na,10,30,1,,\na,,,,20,1\nb,,,,50,\n"
RESULTS = "scenario,label,branches,generators,buses,format_version\n1,a,1 3,2,50,1\n"
JSON = '{"outages": [{"label": "a", "branches": [1, 3], "buses": [50]}], "format_version": 1}'
LONG = "date,hour,bus,gen,MW,Q (%)\n2026-01-13,1,30,,95.5,110%\n2026-01-13,2,,2,70,\n"
WORKBOOK = workbook_bytes(s=[["time", "load 30"], [datetime.datetime(2026, 1, 1), 9.5], ["b", 1]])


def damaged(content, rng):
    """A few words or bytes replaced, added, moved or cut off."""
    pieces = re.findall(rb"[\w.]+|[^\w.]", content)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(pieces))
        new = rng.choice([rng.choice(WORDS), rng.choice(WORDS), rng.choice(pieces), b""])
        match rng.randrange(12):
            case 0:
                del pieces[at + 1 :]
            case 1 | 2:
                pieces[at] = rng.randbytes(len(pieces[at]))
            case 3 | 4 | 5:
                pieces.insert(at, new)
            case _:
                pieces[at] = new
    return b"".join(pieces)


def damaged_part(content, rng):
    """A sound archive around a damaged part."""
    parts = unzip(content, 2**20)
    name = rng.choice([name for name in parts if name.startswith("xl/") and "theme" not in name])
    return stored_zip(parts | {name: damaged(parts[name], rng)}).getvalue()


@functools.cache
def planner_case():
    return kp.load_case(DATA / "planner.raw")


def load(path, case):
    assert np.isfinite(kp.load_case(path)["baseMVA"])


def expand_scenarios(path, case):
    assert np.isfinite(read_scenarios(path, case).powers(0, 9)).all()


def read_edges(path, case):
    assert np.isfinite(read_network(path, path.with_name("nodes.csv")).weights).all()


TARGETS = {
    "case.m": (samples.PLAIN_M, load),
    "edits.m": (samples.PLAIN_M + M_EDITS, load),
    "case.py": (samples.PLAIN_PY.replace("    return", PY_EDITS), load),
    "case.mat": (samples.mat_bytes({"mpc": STRUCT}), load),
    "packed.mat": (samples.mat_bytes({"mpc": STRUCT}, do_compression=True), load),
    "octave.mat": (samples.PLAIN_OCTAVE, load),
    "case.raw": (samples.RAW, load),
    "edges.csv": (samples.EDGES, read_edges),
    "outages.csv": (samples.OUTAGES, read_outages),
    "outages.m": (CONTINGENCIES, read_outages),
    "outages.con": (CON, read_outages),
    "outages.sub": (SUB, lambda path, case: read_outages(path.with_suffix(".con"), case)),
    "events.con": (EVENTS, lambda path, case: read_outages(path, planner_case())),
    "watch.mon": (MON, lambda path, case: read_mon(path, case, Stale())),
    "commitment.csv": (COMMITMENT, expand_scenarios),
    "named.csv": (NAMED, read_outages),
    "results.csv": (RESULTS, read_outages),
    "results.json": (JSON, read_outages),
    "long.csv": (LONG, expand_scenarios),
    "packed.csv.gz": (gzip.compress(LONG.encode(), mtime=0), expand_scenarios),
    "packed.xlsx": (WORKBOOK, expand_scenarios),
    "parts.xlsx": (WORKBOOK, expand_scenarios),
    "scenarios.csv": (samples.PROFILES, expand_scenarios),
    "scenarios.m": (CHANGES, expand_scenarios),
}


@pytest.mark.filterwarnings("error", "ignore::kuramoto_plugin.CaseWarning")
@pytest.mark.parametrize("name", TARGETS)
def test_damaged_files(write, plain, name):
    (content, read), rng = TARGETS[name], random.Random(name)
    write("nodes.csv", samples.FREQUENCIES)
    write("outages.con", CON)
    write("outages.sub", SUB)
    path, damage = write(name, content), damaged_part if name == "parts.xlsx" else damaged
    read(path, plain)
    original, messages = path.read_bytes(), []
    for _ in range(ROUNDS):
        try:
            read(write(name, damage(original, rng)), plain)
        except kp.InputError as error:
            messages.append(str(error))
    assert 0 < len(messages) < ROUNDS
    assert [message for message in messages if path.stem not in message or "\n" in message] == []


def refusals(sources):
    """The messages for the paths that are refused."""
    messages = []
    for source in sources:
        try:
            load(source, None)
        except kp.InputError as error:
            messages.append(str(error))
            assert source.stem in messages[-1]
            assert "\n" not in messages[-1]
    return messages


@pytest.mark.filterwarnings("error", "ignore::kuramoto_plugin.CaseWarning")
def test_damaged_pypsa_folders(tmp_path):
    def folders():
        for _ in range(ROUNDS):
            original = (path := rng.choice(paths)).read_bytes()
            path.write_bytes(damaged(original, rng))
            yield folder
            path.write_bytes(original)

    folder, rng = shutil.copytree(DATA / "pypsa_solved", tmp_path / "grid"), random.Random(0)
    paths = sorted(folder.iterdir())
    assert 0 < len(refusals(folders())) < ROUNDS


@pytest.mark.filterwarnings("error", "ignore::kuramoto_plugin.CaseWarning")
def test_damaged_pandapower_files(write):
    """pandapower is slow to build a net, so there are fewer rounds, and most change a table."""

    def files():
        for _ in range(ROUNDS // 20):
            document = json.loads(original)
            table = document["_object"][rng.choice(filled)]
            split = json.loads(table["_object"])
            row = rng.choice([split["index"], split["columns"], *split["data"]])
            row[rng.randrange(len(row))] = rng.choice(VALUES)
            table["_object"] = json.dumps(split)
            content = json.dumps(document).encode()
            yield write("net.json", damaged(content, rng) if rng.random() < 0.25 else content)

    with warnings.catch_warnings(action="ignore"):
        import pandapower

        from tests.cases.pandapower_nets import awkward

        net, rng = awkward(), random.Random(0)
        original = pandapower.to_json(net)
    filled = [name for name in MODELLED if len(net[name])]
    assert 0 < len(refusals(files())) < ROUNDS // 20
