"""kMC in the random alloy: the cost of a step, and what a corrector buys.

    python benchmarks/alloy_kmc.py steps [--baseline PROGRAM]
    python benchmarks/alloy_kmc.py efficiency [--runs 60]

PROGRAM is another kMC code to time beside ours. It is called with the size, the solutes, their
rate, the trajectories, the steps and a seed.
"""

import argparse
import functools
import subprocess
import time
import warnings

import numpy as np
from timing import best_time, print_header, print_row

import markovgraph as mg
from markovgraph.models import InteractingAlloy, RandomAlloy

STEPS = 200
MILD = {"A": 1, "B": 4}
FIVE = dict(zip("ABCDE", (1, 2, 3, 4, 5), strict=True))
estimate = functools.partial(mg.estimate, method="kmc", workers=1, progress=False)


def step_time(alloy, trajectories, steps=STEPS):
    """The nanoseconds that a step of the paper's protocol takes, analysis included."""
    options = {"trajectories": trajectories, "steps": steps, "corrector": None, "rng": 1}
    return 1e9 * best_time(lambda: estimate(alloy, **options)) / (trajectories * steps)


def steps(baseline):
    print_header("case", "ns a step")
    ours = step_time(RandomAlloy(counts={"B": 230}), 100_000)
    print_row("square 16×16, 230 solutes", ours)
    if baseline:
        command = [baseline, "16", "230", "1e5", "100000", str(STEPS), "1"]
        seconds = best_time(lambda: subprocess.run(command, check=True, capture_output=True))
        theirs = 1e9 * seconds / (100_000 * STEPS)
        print_row("the baseline, on the same case", theirs)
        print_row("ratio", ours / theirs)
    print_row("square 128×128, 30% solute", step_time(RandomAlloy(128, MILD), 20_000))
    print_row("fcc 12×12×12, 30% solute", step_time(RandomAlloy(12, MILD, lattice="fcc"), 10_000))
    five = RandomAlloy(8, FIVE, dict.fromkeys("ABCD", 102), "fcc")
    print_row("fcc 8×8×8, five species", step_time(five, 4000))
    bound = InteractingAlloy(energies={"B-B": -0.5, "B-vacancy": -1})
    print_row("interacting, square 16×16, 20,000 steps", step_time(bound, 100, 20_000))


def efficiency(runs):
    """Compare 1 / (variance × time) of D_B, with the variance taken over repeated runs."""
    alloy = RandomAlloy(16, MILD, {"B": 77})
    settings = {
        "paper's protocol, 200 steps": {"trajectories": 20_000, "steps": STEPS, "corrector": None},
        "corrected, 200 steps": {"trajectories": 5000, "steps": STEPS},
        "precision=0.01": {"precision": 0.01},
        "precision=0.003": {"precision": 0.003},
    }
    print_header("run", "mean D_B", "spread", "seconds a run", "median steps", "efficiency")
    reference = None
    for name, options in settings.items():
        estimate(alloy, rng=0, **options)
        start = time.process_time()
        results = [estimate(alloy, rng=seed, **options) for seed in range(runs)]
        seconds = (time.process_time() - start) / runs
        values = np.array([result.coefficient("B").value for result in results])
        cost = values.var(ddof=1) * seconds
        reference = reference or cost
        length = int(np.median([result.steps for result in results]))
        print_row(name, f"{values.mean():.4f}", values.std(ddof=1), seconds, length, reference / cost)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("topic", choices=["steps", "efficiency"])
    parser.add_argument("--baseline")
    parser.add_argument("--runs", type=int, default=60)
    arguments = parser.parse_args()
    # Trajectories of a fixed length are timed whether or not they are long enough.
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    if arguments.topic == "steps":
        steps(arguments.baseline)
    else:
        efficiency(arguments.runs)
