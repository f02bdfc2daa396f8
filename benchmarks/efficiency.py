"""The default estimate against the paper's protocol, by 1 / (variance × CPU time) of D_B.

    python benchmarks/efficiency.py [CASE ...] [--runs 40] [--precision 0.01]

A CASE is a method and a number of solutes on 16×16, such as kps-26. Variances are taken over
repeated runs, and times include the pilots. Both sides give their bias-free estimate.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Idle threads would count as CPU time.

import argparse
import time
import warnings

import numpy as np
from timing import print_header, print_row

import markovgraph as mg

FAST_RATE = {"kps": 1e5, "kmc": 4}
CASES = {
    # Trajectories for about a fifth of a second of the paper's protocol.
    "kps-26": 6000,
    "kps-51": 3000,
    "kps-77": 1500,
    "kps-102": 600,
    "kps-128": 250,
    "kps-153": 100,
    "kps-230": 50,
    "kmc-77": 30_000,
}


def repeat(alloy, runs, **options):
    """Return the values of D_B, and the CPU seconds of a run."""
    mg.estimate(alloy, rng=runs, workers=1, **options)
    start = time.process_time()
    results = [mg.estimate(alloy, rng=seed, workers=1, **options) for seed in range(runs)]
    values = np.array([result.coefficient("B").value for result in results])
    return values, (time.process_time() - start) / runs


def compare(case, runs, precision):
    method, solutes = case.split("-")
    alloy = mg.models.RandomAlloy(16, {"A": 1, "B": FAST_RATE[method]}, {"B": int(solutes)})
    protocol = {"trajectories": CASES[case], "steps": 200, "corrector": None}
    cells, costs = [], []
    for count, options in [(2 * runs, protocol), (runs, {"precision": precision})]:
        values, seconds = repeat(alloy, count, method=method, progress=False, **options)
        spread = values.std(ddof=1)
        cells += [repr(mg.Measurement(values.mean(), spread / count**0.5))]
        costs.append(spread**2 * seconds)
    print_row(case, *cells, f"{spread / values.mean():.2%}", seconds, costs[0] / costs[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--precision", type=float, default=0.01)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    print_header("case", "paper's D_B", "default D_B", "its spread", "seconds a run", "gain")
    for case in arguments.cases or CASES:
        compare(case, arguments.runs, arguments.precision)
