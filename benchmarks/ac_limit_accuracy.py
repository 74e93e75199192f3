"""PYPOWER checks ``kp.loadability`` on public cases: ``python -m benchmarks.ac_limit_accuracy``.

Every point of each curve must solve its equations, and its Newton's method must find nothing 0.5%
past the limit. The cases are all of MATPOWER's and the 50 smallest of PGLib.
"""

import warnings

import numpy as np

import kuramoto_plugin as kp
from benchmarks.measure import print_table
from benchmarks.pglib import smallest_files
from benchmarks.warm_start import QUIET
from kuramoto_plugin.cases import locate
from kuramoto_plugin.grid.violations import violations_of
from tests.grid.ac_oracle import judge


def check(paths):
    """A row for each rule."""
    found = {False: {}, True: {}}
    for path in paths:
        case = kp.load_case(path)
        for q_limits, results in found.items():
            limit = kp.loadability(case, q_limits=q_limits)
            error, past = judge(case, limit, q_limits=q_limits) if limit.factor else (0.0, None)
            lowest = np.nan if past is None else np.nanmin(np.abs(past))
            results[path.stem.removeprefix("pglib_opf_")] = limit.factor, error, lowest
    for q_limits, results in found.items():
        factors, errors, lowest = np.array(list(results.values())).T
        names, worst = np.array(list(results)), np.argsort(-errors)[:2]
        solved = np.flatnonzero(np.isfinite(lowest))
        yield (
            f"{len(names)}, `q_limits={q_limits}`",
            np.count_nonzero((factors > 0) & (factors < 1)),
            ", ".join(names[factors == 0]) or "none",
            ", ".join(f"{errors[k]:.1g} ({names[k]})" for k in worst),
            ", ".join(f"{names[k]}, down to {lowest[k]:.2f} p.u." for k in solved) or "none",
        )


def units_left_outside(name):
    """By MATPOWER's rule, one unit at a time."""
    results, success = kp.runpf(name, QUIET | {"ENFORCE_Q_LIMS": 2})
    assert success
    return sum(found.kind == "reactive_power" for found in violations_of(results))


def main():
    warnings.simplefilter("ignore")
    header = "cases", "limit below 1", "no curve", "worst mismatches", "solve past the limit"
    matpower = sorted(locate("case9.m").parent.glob("case*.m"))
    print_table("The AC limits of MATPOWER's cases", header, check(matpower))
    print_table("The AC limits of PGLib's cases", header, check(smallest_files(50)))
    outside = units_left_outside("case_ACTIVSg2000")
    print(f"\nENFORCE_Q_LIMS=2 leaves {outside} units outside their limits on case_ACTIVSg2000.")


if __name__ == "__main__":
    main()
