"""Time and memory against the size of a RAW file: ``python -m benchmarks.reading_raw``."""

import tempfile
from pathlib import Path

import powerio

from benchmarks.measure import in_fresh_process, print_table
from kuramoto_plugin.cases import locate

CASES = ("case_ACTIVSg2000", "case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k")
READERS = {
    "read": ("from kuramoto_plugin.cases import read_case", "read_case(path)"),
    "load": ("from kuramoto_plugin import load_case", "load_case(path)"),
    "powerio": ("import powerio, numpy", "powerio.parse(path).value.to_ppc()"),
}
PROGRAM = """
import pathlib, time, warnings
{}
warnings.simplefilter("ignore")
path, start = pathlib.Path({!r}), time.perf_counter()
{}
print(time.perf_counter() - start)
"""


def cost(reader, path):
    """Seconds, and the MB beyond those of the imports."""
    imports, call = READERS[reader]
    (seconds,), peak = in_fresh_process(PROGRAM.format(imports, str(path), call))
    return float(seconds), peak - in_fresh_process(imports)[1]


def measure(name, folder):
    path = Path(folder, f"{name}.raw")
    powerio.emit(powerio.parse(locate(name)), "psse", path)
    size = path.stat().st_size / 1e6
    costs = [f"{s / size:.3f} s, {mb / size:.0f} MB" for s, mb in (cost(r, path) for r in READERS)]
    return name, f"{size:.1f}", *costs


def main():
    header = "case", "MB", "reading", "with the check of its solution", "powerio's tables"
    with tempfile.TemporaryDirectory() as folder:
        print_table("Reading RAW, for each MB", header, (measure(name, folder) for name in CASES))


if __name__ == "__main__":
    main()
