"""The lattice gas: its step, its time to 0.1%, and its memory, on one core.

    python benchmarks/lattice_gas.py [--c PROGRAM] [steps] [collective] [tracer] [memory]

PROGRAM is a rejection-free kMC of the same gas in C. It is run as
``PROGRAM DIMS SIZE PARTICLES J WINDOWS STEPS SEED``, and prints JSON with its ``us_per_step``.
Without it, the plain estimator is charged with our own step.
"""

import argparse
import json
import math
import subprocess
import time
import warnings

import numpy as np
from timing import best_time, peak_memory, print_header, print_row

import markovgraph as mg

CASES = [("sc", 3, 10, 0.7), ("square", 2, 32, 1.0)]
PRECISION = 1e-3
ONE_CORE = {"workers": 1, "progress": False}
NEVER = np.zeros(1, np.int64)


def half_filled(lattice, dims, size, coupling):
    """A gas whose hops have the rate exp(−ΔE/2)."""
    return mg.models.LatticeGas(
        lattice,
        size,
        {"A": size**dims // 2},
        temperature=1,
        boltzmann=1,
        barrier=10,
        attempt_frequency=math.exp(10),
        pair_energies={"A-A": coupling},
    )


def step_time(gas, steps=2**20):
    """Return the microseconds of a step with all transport sums, from two lengths of a replica."""
    walker = gas.walker().of_carriers(tracing=True)

    def walk(count):
        checkpoints = np.arange(0, steps // 4 + 1, steps // 64)
        return list(walker.replica(gas.sites, count, checkpoints, np.random.default_rng(1), NEVER))

    return 1e6 * (best_time(lambda: walk(5), 2) - best_time(lambda: walk(1), 2)) / steps


def run_program(program, dims, size, coupling, windows, steps):
    words = map(str, (dims, size, size**dims // 2, coupling, windows, steps, 1))
    return json.loads(subprocess.check_output([program, *words]))


def steps(program):
    print_header("half-filled sc", "µs a step", "the C program", "ratio to C", "ratio to 10³")
    times = []
    for size in (10, 40):
        times.append(step_time(half_filled("sc", 3, size, 0.7)))
        other = math.nan
        if program and size == 10:
            other = run_program(program, 3, size, 0.7, 250, 4000)["us_per_step"]
        print_row(f"{size}³", times[-1], other, times[-1] / other, times[-1] / times[0])


def plain_time(program, case, quantity):
    """Return the seconds in which the plain slope between half a window and a whole reaches 0.1%.

    For normal displacements that slope has the relative variance 6 / dims in a window, and for
    tracers that over the number of particles. The program's own errors agree, within their noise.
    """
    _, dims, size, coupling = case
    window, walkers = (4000, 1) if quantity == "collective" else (40_000, size**dims // 2)
    if program:
        step = run_program(program, dims, size, coupling, 250, 4000)["us_per_step"]
    else:
        step = step_time(half_filled(*case))
    return 6 / dims / walkers / PRECISION**2 * window * step * 1e-6


def time_to_precision(program, quantity, seeds):
    print_header(f"{quantity} D to 0.1%", "seed", "D", "corrector", "seconds", "plain", "gain")
    half_filled("sc", 3, 4, 1.0).transport(precision=0.1, rng=0)
    for case in CASES:
        plain = plain_time(program, case, quantity)
        for seed in seeds:
            start = time.process_time()
            found = half_filled(*case).transport(
                precision=PRECISION, tracers=quantity == "tracer", rng=seed, **ONE_CORE
            )
            value, seconds = getattr(found, quantity)(), time.process_time() - start
            name, corrector = f"{case[0]} {case[2]}", found.estimate.corrector or "none"
            print_row(name, seed, repr(value), corrector, seconds, plain, plain / seconds)


def memory():
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=mg.ConvergenceWarning):
        half_filled("sc", 3, 100, 0.7).transport(trajectories=2, steps=2**20, rng=1, **ONE_CORE)
    print_header("two replicas of", "seconds", "peak GiB")
    print_row("sc 100³", time.perf_counter() - start, peak_memory())


if __name__ == "__main__":
    jobs = ["steps", "collective", "tracer", "memory"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", default=jobs, help=f"some of {jobs}")
    parser.add_argument("--c", metavar="PROGRAM")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    arguments = parser.parse_args()
    if "steps" in arguments.jobs:
        steps(arguments.c)
    for quantity in ("collective", "tracer"):
        if quantity in arguments.jobs:
            time_to_precision(arguments.c, quantity, arguments.seeds)
    if "memory" in arguments.jobs:
        memory()
