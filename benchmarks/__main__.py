"""Run every benchmark, one after another, each in a process of its own."""

import subprocess
import sys

# stored_solutions, controls, controls_agreement and rts_gmlc need public files, and are left out.
NAMES = (
    *("warm_start", "pglib", "ac_limit", "ac_limit_accuracy"),
    *("series", "negative_reactance", "random_graphs"),
    *("contingencies", "first_minute", "outage_options", "outage_margins", "outage_agreement"),
    *("operating_points", "studies", "planning", "outage_swings", "time_domain"),
    *("reactive_limits", "stability", "stability_agreement"),
    *("remedies", "remedies_accuracy"),
    *("reading", "reading_raw", "scenario_files", "outage_files"),
    *("pandapower_nets", "pypsa_folders"),
)

for name in NAMES:
    print(f"\n## {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
