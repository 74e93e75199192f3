"""PYPOWER checks ``kp.loadability`` on public cases: ``python -m benchmarks.ac_limit_accuracy``.

Every point of each curve must solve its equations, and its Newton's method must find nothing 0.5%
past the limit. The cases are all of MATPOWER's and the 50 smallest of PGLib.
"""

import warnings

import numpy as np

import kuramoto_plugin as kp
from benchmarks.measure import print_table
from benchmarks.pglib import smallest_files
from kuramoto_plugin.cases import locate
from tests.grid.ac_oracle import judge


def check(paths):
    """A row for each rule."""
    found = {False: {}, True: {}}
    for path in paths:
        case = kp.load_case(path)
        for q_limits, results in found.items():
            limit = kp.loadability(case, q_limits=q_limits)
            verdict = judge(case, limit, q_limits=q_limits) if len(limit.factors) else (0.0, False)
            results[path.stem] = limit.factor, *verdict
    for q_limits, results in found.items():
        factors, errors, past = np.array(list(results.values())).T
        names = np.array(list(results))
        yield (
            f"{len(names)}, `q_limits={q_limits}`",
            np.count_nonzero((factors > 0) & (factors < 1)),
            ", ".join(names[factors == 0]) or "none",
            f"{errors.max():.1g} ({names[errors.argmax()]})",
            f"{np.sort(errors)[-2]:.1g}",
            ", ".join(names[past > 0]) or "none",
        )


def main():
    warnings.simplefilter("ignore")
    header = "cases", "limit below 1", "no curve", "worst mismatch", "next", "solve past the limit"
    matpower = sorted(locate("case9.m").parent.glob("case*.m"))
    print_table("The AC limits of MATPOWER's cases", header, check(matpower))
    print_table("The AC limits of PGLib's cases", header, check(smallest_files(50)))


if __name__ == "__main__":
    main()
