"""Prove the verdict of every MATPOWER case that has a negative reactance."""

import json
import math
import warnings
from pathlib import Path

import kuramoto_plugin as kp
from benchmarks.measure import print_table

CASES = Path(__file__).parents[1] / "tests" / "data" / "matpower_cases.json"


def rows():
    for name in json.loads(CASES.read_text()):
        case = kp.load_case(name)
        negative = int((kp.model(case).network.weights < 0).sum())
        if negative:
            found = kp.screen(case)
            assert (found.certified, found.stable) == (True, True), (name, found.reason)
            angle = f"{math.degrees(found.max_angle):.1f}°"
            yield name, negative, found.verdict, angle, f"{found.error_bound:.0e}"


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kp.CaseWarning)
        header = ["case", "negative branches", "proven at 45°", "largest angle", "error bound"]
        print_table("Negative reactance", header, list(rows()))


if __name__ == "__main__":
    main()
