"""Reading a million outages, beside pyarrow: ``python -m benchmarks.outage_files``."""

import gzip
import tempfile
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.csv

import kuramoto_plugin as kp
from benchmarks.measure import best_time, best_times, in_fresh_process, print_table
from kuramoto_plugin import cases
from kuramoto_plugin.contingency.inputs.listing import check_outages

CASE, COUNT = "case2869pegase", 1_000_000
ALONE = """
import kuramoto_plugin as kp
from kuramoto_plugin.contingency.inputs.listing import check_outages
check_outages(kp.load_case({case!r}), {path!r})
"""


def lists(case, pairs):
    """The same pairs of branches in three spellings: a name, a header and the rows."""
    ends = zip(case["branch"][:, :2].astype(int).tolist(), cases.circuits(case), strict=True)
    named = [f"{start},{end},{circuit}" for (start, end), circuit in ends]
    yield (
        "a row each",
        "label,branches",
        (f"c{n},{a + 1} {b + 1}" for n, (a, b) in enumerate(pairs)),
    )
    rows = (f"c{n},{row + 1}" for n, pair in enumerate(pairs) for row in pair)
    yield "a row for each branch", "label,branch", rows
    rows = (f"c{n},{named[row]}" for n, pair in enumerate(pairs) for row in pair)
    yield "by buses and circuit", "label,from,to,circuit", rows


def compare(path, case):
    firsts, seconds = np.triu_indices(len(case["branch"]), 1)
    chosen = np.random.default_rng(0).choice(len(firsts), COUNT, replace=False)
    pairs = np.column_stack([firsts[chosen], seconds[chosen]])
    for name, header, rows in lists(case, pairs.tolist()):
        path.write_text("\n".join([header, *rows, ""]))
        calls = partial(check_outages, case, path), partial(pyarrow.csv.read_csv, path)
        (ours, theirs), (outages, _) = best_times(calls, 3)
        np.testing.assert_array_equal(outages.branches.rows, pairs.ravel())
        _, memory = in_fresh_process(ALONE.format(case=CASE, path=str(path)))
        yield name, f"{ours:.2f}", f"{theirs:.3f}", f"{ours / theirs:.0f}×", f"{memory:.0f}"


def refusal_time(path, count):
    def refuse():
        with suppress(kp.InputError), warnings.catch_warnings(action="ignore"):
            kp.load_case(path)
            raise AssertionError("it was read")

    path.write_bytes(gzip.compress(b"\n" * count, 1))
    return f"{best_time(refuse, 1):.1f}"


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header = "pairs of branches", "checked outages, s", "pyarrow's table, s", "ratio", "peak MB"
        rows = list(compare(folder / "list.csv", kp.load_case(CASE)))
        print_table(f"Reading {COUNT:,} outages", header, rows)
        rows = [
            (f"{count:,}", *(refusal_time(folder / f"a.{end}.gz", count) for end in ("raw", "epc")))
            for count in (9_000_000, 250_000_000)
        ]
        print_table("Refusing a packed file of empty lines", ("lines", "RAW, s", "EPC, s"), rows)


if __name__ == "__main__":
    main()
