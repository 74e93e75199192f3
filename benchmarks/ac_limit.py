"""The AC limit beside lightsim2grid's continuation: ``python -m benchmarks.ac_limit``.

The peer's step sizes are searched for each case, and the fastest that find the nose count. Its
model, its target and its base solution are made beforehand, while our call starts from the case.
"""

import itertools
import warnings
from functools import partial

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.lightsim2grid_cpp import ContinuationSweepCPP
from lightsim2grid.network import init_from_matpower

import kuramoto_plugin as kp
from benchmarks.measure import best_time, in_fresh_process, print_table
from benchmarks.warm_start import best_times

CASES = ("case1354pegase", "case_ACTIVSg2000", "case2869pegase", "case9241pegase")
MISMATCH = 1e-8
NOSE_ERROR = 1e-4
# The first step, the shortest step, and whether steps adapt. Wider searches found nothing faster.
STEPS = list(itertools.product((3.0, 10.0), (0.03, 0.1), (False, True)))

FIRST_CALL = """
import time, warnings, kuramoto_plugin as kp
warnings.simplefilter("ignore")
case = kp.load_case({name!r})
start = time.perf_counter()
kp.loadability(case, q_limits={q_limits})
print(time.perf_counter() - start)
"""


def peer_calls(case):
    """One for each of ``STEPS``. Each returns the factor at the nose."""
    grid, tolerance = init_from_matpower(case), MISMATCH * case["baseMVA"]  # it is in MVA
    # From an exact solution it would factor no Jacobian, and then find no tangent.
    start = grid.ac_pf(np.ones(len(case["bus"]), dtype=complex), 30, tolerance) * (1 + 1e-6)
    reactive = [load.target_q_mvar for load in grid.get_loads()]
    load_p, load_q, gen_p = (
        2 * np.array(base) for base in (grid.get_load_target_p(), reactive, grid.get_gen_target_p())
    )

    def follow(step, shortest, adapts):
        sweep = ContinuationSweepCPP(grid)
        sweep.change_algorithm(AlgorithmType.NRSing_KLU)
        config = sweep.get_algo_config()
        first, _, third, _, *rest = config.int_params
        config.int_params = [first, 1, third, 2, *rest]  # factor at every second iteration
        sweep.set_algo_config(config)
        sweep.set_target_load_p(load_p)
        sweep.set_target_load_q(load_q)
        sweep.set_target_gen_p(gen_p)
        sweep.step, sweep.step_min, sweep.step_max = step, shortest, 4 * step
        sweep.adapt_step, sweep.stop_at_lam = adapts, -1.0
        sweep.compute(start, 5, tolerance)
        return 1 + sweep.get_lam_max()

    return [partial(follow, *steps) for steps in STEPS]


def first_call(name, q_limits=False):
    (seconds,), megabytes = in_fresh_process(FIRST_CALL.format(name=name, q_limits=q_limits))
    return float(seconds), megabytes


def beside_the_peer(name):
    case = kp.load_case(name)
    calls = partial(kp.loadability, case), partial(kp.loadability, case, q_limits=True)
    factor = calls[0]().factor
    calls[1]()
    accurate = [call for call in peer_calls(case) if abs(call() / factor - 1) < NOSE_ERROR]
    fastest = min(accurate, key=partial(best_time, repeats=2))
    ours, limited, peer = best_times([*calls, fastest])
    times = (f"{time:,.0f}" for time in (1e3 * first_call(name)[0], ours, peer))
    return name, f"{factor:.5f}", *times, f"{peer / ours:.1f}×", f"{limited / ours:.1f}×"


def main():
    warnings.simplefilter("ignore")
    header = "case", "factor", "first call", "`kp.loadability`", "lightsim2grid", "speed-up"
    header += ("time with `q_limits`",)
    print_table("The nose, ms for the whole call", header, list(map(beside_the_peer, CASES)))
    rows = [(rule, *first_call("case_ACTIVSg70k", rule)) for rule in (False, True)]
    print_table(
        "case_ACTIVSg70k, in a new process",
        ("`q_limits`", "seconds", "peak MB"),
        [(rule, f"{seconds:.1f}", f"{megabytes:.0f}") for rule, seconds, megabytes in rows],
    )


if __name__ == "__main__":
    main()
