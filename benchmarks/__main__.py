"""Run every benchmark, one after another, each in a process of its own."""

import subprocess
import sys

for name in ("warm_start", "series", "contingencies", "studies", "time_domain", "reading", "pglib"):
    print(f"\n## {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
