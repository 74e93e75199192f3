"""Timing, peak memory and table printing for the benchmarks."""

import itertools
import math
import subprocess
import sys
import time


def best_time(call, repeats=5):
    """The shortest of ``repeats`` runs of ``call()``, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(calls, repeats):
    """The same for several calls, which take turns. Also returns their last results."""
    times, results = [math.inf] * len(calls), [None] * len(calls)
    for _ in range(repeats):
        for place, call in enumerate(calls):
            results[place] = None  # it may be large
            start = time.perf_counter()
            results[place] = call()
            times[place] = min(times[place], time.perf_counter() - start)
    return times, results


def in_fresh_process(program, environment=None):
    """Run Python source in a new interpreter: its output lines and its peak memory in MB."""
    # Linux only. Unlike ru_maxrss, VmHWM is not inherited from the parent process.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", program + report]
    run = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=environment)
    *lines, kilobytes = run.stdout.splitlines()
    return lines, int(kilobytes) / 1024


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
