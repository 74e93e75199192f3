"""What reactive limits and the list of violations add to AC N-1, in time and in memory."""

import math

from pypower.idx_brch import RATE_A
from pypower.idx_bus import VMAX, VMIN

import kuramoto_plugin as kp
from benchmarks.measure import best_time, in_fresh_process, print_table

CASES = ("case2869pegase", "case9241pegase")
ROUNDS = 3

RUN = """
import kuramoto_plugin as kp
case = kp.load_case({name!r})
kp.contingencies(case, range(len(case["branch"]) // {part}), ac=True, q_limits=True)
"""


def beyond_reach(case):
    """A copy whose limits are all checked, and never broken."""
    case = kp.load_case(case)
    case["branch"][:, RATE_A] *= 100
    case["bus"][:, VMIN], case["bus"][:, VMAX] = 0.1, 10.0
    return case


def cost(name):
    case, relaxed = kp.load_case(name), beyond_reach(name)
    calls = (
        lambda: kp.contingencies(relaxed, ac=True),
        lambda: kp.contingencies(case, ac=True),
        lambda: kp.contingencies(case, ac=True, q_limits=True),
    )
    empty, listed, _ = (call() for call in calls)  # also loads the kernels
    assert (empty.converged == listed.converged).all()
    assert set(empty.violations.kind) <= {"angle"}
    times = [math.inf] * len(calls)
    for _ in range(ROUNDS):  # in turns, so that a drift of the machine meets all alike
        times = [min(time, best_time(call, 1)) for time, call in zip(times, calls, strict=True)]
    bare, plain, limited = times
    return [
        *(name, f"{plain:.2f}", f"{len(listed.violations):,}", f"{plain / bare - 1:+.0%}"),
        f"{limited / plain:.2f}×",
    ]


def memory(name):
    peaks = (in_fresh_process(RUN.format(name=name, part=part))[1] for part in (4, 1))
    return [name, *(f"{peak:.0f}" for peak in peaks)]


def main():
    header = ["case", "AC N-1, s", "violations", "cost of their list", "with `q_limits`"]
    print_table("The cost of the options", header, [cost(name) for name in CASES])
    header = ["case", "a quarter of N-1, MB", "all, MB"]
    print_table("Peak memory with `q_limits`", header, [memory(name) for name in CASES])


if __name__ == "__main__":
    main()
