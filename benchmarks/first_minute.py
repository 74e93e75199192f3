"""A newcomer's first AC contingency run, with nothing compiled, beside a plain screen."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.measure import best_time, print_table


def run(cache, arguments):
    command = [sys.executable, "-m", "kuramoto_plugin", *arguments]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "KURAMOTO_ENGINE": ""}
    done = subprocess.run(command, env=environment, capture_output=True, check=False)
    assert done.stdout, done.stderr


def seconds(*arguments):
    def afresh():
        with tempfile.TemporaryDirectory() as cache:
            run(cache, arguments)

    return best_time(afresh, 3)


def first_and_second(*arguments):
    """The seconds of a large job with an empty cache, and then of the same again."""
    with tempfile.TemporaryDirectory() as cache:
        return [best_time(partial(run, cache, arguments), repeats) for repeats in (1, 3)]


def main():
    rows = []
    for name in ("case39", "case118"):
        screen, outages = seconds("screen", name), seconds("contingencies", name, "--ac")
        rows.append([name, f"{screen:.2f}", f"{outages:.2f}", f"{outages / screen:.1f}×"])
    header = ["case", "`screen`, s", "`contingencies --ac`, s", "ratio"]
    print_table("The first run, with an empty cache", header, rows)
    jobs = ["contingencies", "case_ACTIVSg2000", "--ac", "--q-limits"], ["compile"]
    times = ((" ".join(job), *first_and_second(*job)) for job in jobs)
    rows = ([job, f"{one:.1f}", f"{two:.1f}", f"{one / two:.0f}×"] for job, one, two in times)
    print_table("Compiling", ["command", "first, s", "second, s", "ratio"], rows)


if __name__ == "__main__":
    main()
