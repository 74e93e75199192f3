"""A French transmission grid on which Newton's method diverges from a flat start."""

import warnings

from pypower.api import ppoption, runpf
from pypower.idx_bus import VA, VM

import kuramoto_plugin as kp

case = kp.load_case("case1888rte")
case["bus"][:, [VM, VA]] = 1, 0
quiet = ppoption(VERBOSE=0, OUT_ALL=0)

with warnings.catch_warnings(action="ignore"):  # PYPOWER's overflows
    print("PYPOWER converges:", bool(runpf(case, quiet)[1]))

results, success = kp.runpf(case, quiet)
print("kp.runpf converges:", bool(success))
print(results["screening"].reason)
