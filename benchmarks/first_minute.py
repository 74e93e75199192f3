"""A newcomer's first AC contingency run, with nothing compiled, beside a plain screen."""

import os
import subprocess
import sys
import tempfile

from benchmarks.measure import best_time, print_table


def seconds(*arguments):
    def run():
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "kuramoto_plugin", *arguments]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache, "KURAMOTO_ENGINE": ""}
            done = subprocess.run(command, env=environment, capture_output=True, check=False)
            assert done.stdout, done.stderr

    return best_time(run, 3)


def main():
    rows = []
    for name in ("case39", "case118"):
        screen, outages = seconds("screen", name), seconds("contingencies", name, "--ac")
        rows.append([name, f"{screen:.2f}", f"{outages:.2f}", f"{outages / screen:.1f}×"])
    header = ["case", "`screen`, s", "`contingencies --ac`, s", "ratio"]
    print_table("The first run, with an empty cache", header, rows)


if __name__ == "__main__":
    main()
