"""The time that kMC and kPS take to reach an error of 2%, and which of them "auto" picks.

    python benchmarks/auto_method.py [--lattice square] [--size 16] [--fractions ...] [--rates ...]

A run that is cut off by the time limit is scaled up by its variance, which understates its time.
"""

import argparse
import time
import warnings

from timing import print_header, print_row

import markovgraph as mg

PRECISION = 0.02


def seconds(alloy, method, limit):
    start = time.perf_counter()
    options = {"precision": PRECISION, "time_limit": limit, "progress": False}
    result = mg.estimate(alloy, method=method, rng=1, workers=1, **options)
    taken = time.perf_counter() - start
    worst = max(c.error / abs(c.value) for c in map(result.coefficient, "AB") if c.value)
    return taken * max(worst / PRECISION, 1) ** 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lattice", default="square")
    parser.add_argument("--size", type=int, default=16)
    parser.add_argument(
        "--fractions", type=float, nargs="+", default=[0.1, 0.3, 0.5, 0.6, 0.7, 0.9]
    )
    parser.add_argument("--rates", type=float, nargs="+", default=[1, 10, 100, 1e3, 1e5])
    parser.add_argument("--limit", type=float, default=2.0, help="seconds for each run")
    given = parser.parse_args()
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    atoms = sum(mg.models.RandomAlloy(given.size, lattice=given.lattice).counts.values())
    mild = mg.models.RandomAlloy(given.size, {"A": 1, "B": 9}, {"B": 5}, given.lattice)
    wrapping = mg.models.RandomAlloy(3, lattice=given.lattice)
    for alloy, method in [(mild, "kmc"), (mild, "kps"), (wrapping, "kps")]:
        seconds(alloy, method, 600)  # Compiles.
    print_header("solute fraction", "rate ratio", "kMC (s)", "kPS (s)", "auto", "auto / better")
    for fraction in given.fractions:
        for rate in given.rates:
            counts = {"B": round(fraction * atoms)}
            alloy = mg.models.RandomAlloy(given.size, {"A": 1, "B": rate}, counts, given.lattice)
            times = {method: seconds(alloy, method, given.limit) for method in ("kmc", "kps")}
            chosen = alloy.walker("auto").method
            print_row(fraction, rate, *times.values(), chosen, times[chosen] / min(times.values()))
