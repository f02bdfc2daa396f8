"""The cost of a step in the random alloy, against dense solves and against other programs.

    python benchmarks/alloy_steps.py [--kmc PROGRAM] [--kps PROGRAM]

A PROGRAM is another code to time beside ours. It is called with the size, the solutes, their rate,
the trajectories, the steps and a seed, and prints JSON with its own ``us_per_step``.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # One core against one.

import argparse
import json
import subprocess
import warnings

import numpy as np
from scipy.linalg import lapack
from timing import best_time, print_header, print_row

import markovgraph as mg
from markovgraph.models import InteractingAlloy, RandomAlloy

STEPS = 200
CASES = [
    # The method, the size, the solutes, and enough trajectories for about half a second.
    ("kmc", 16, 230, 100_000),
    ("kps", 16, 26, 20_000),
    ("kps", 16, 77, 6000),
    ("kps", 16, 140, 600),
    ("kps", 16, 153, 300),
    ("kps", 16, 230, 100),
    ("kps", 32, 614, 100),
    ("kps", 32, 921, 24),
    ("kps", 64, 2457, 40),
]


def step_time(alloy, method, trajectories, steps=STEPS):
    """Return the microseconds of a step of the paper's protocol, set-up and analysis included."""
    run = {"trajectories": trajectories, "steps": steps, "corrector": None, "workers": 1}
    seconds = best_time(lambda: mg.estimate(alloy, method=method, rng=1, progress=False, **run), 2)
    return 1e6 * seconds / (trajectories * steps)


def program_time(program, size, solutes, trajectories):
    words = [program, *map(str, (size, solutes, 1e5, trajectories, STEPS, 1))]
    return json.loads(subprocess.check_output(words))["us_per_step"]


def trap_matrices(alloy, count):
    """Draw traps as kPS meets them: in proportion to the vacancy's slow exchanges."""
    rng, neighbours, matrices = np.random.default_rng(1), alloy.lattice.neighbours, []
    while len(matrices) < count:
        layout = alloy.configuration(alloy.equilibrium_state(rng))
        slow = (layout.occupancy[neighbours[layout.trap]] == 0).sum(axis=1)
        if 4 * rng.random() < slow[0]:
            bonds = (neighbours[layout.trap][:, :, None] == layout.trap).sum(axis=1)
            matrix = np.diag(1e5 * bonds.sum(axis=1) + 2.0 * slow) - 1e5 * bonds
            matrices.append(np.asfortranarray(matrix))
    return matrices


def dense_time(alloy, count):
    """Return the microseconds of one Cholesky factorisation of a trap, and nothing else."""
    matrices = trap_matrices(alloy, count)

    def factorise(chosen):
        return best_time(lambda: sum(lapack.dpotrf(m, clean=False)[1] for m in chosen), 2)

    # The call from Python is not LAPACK's cost.
    return 1e6 * (factorise(matrices) - factorise([np.ones((1, 1))] * count)) / count


def papers_cases(programs):
    print_header(
        "case", "ours (µs)", "dense (µs)", "ours / dense", "program (µs)", "ours / program"
    )
    for method, size, solutes, trajectories in CASES:
        alloy = RandomAlloy(size, counts={"B": solutes})
        ours, cells = step_time(alloy, method, trajectories), []
        dense = dense_time(alloy, min(trajectories, 2000)) if method == "kps" else None
        theirs = programs[method] and program_time(programs[method], size, solutes, trajectories)
        for other in (dense, theirs):
            cells += [float(other), ours / other] if other else ["", ""]
        print_row(f"{method}, {size}×{size}, {solutes} solutes", ours, *cells)


def other_cases():
    mild, five = {"A": 1, "B": 4}, dict(zip("ABCDE", (1, 2, 3, 4, 5), strict=True))
    bound = InteractingAlloy(energies={"B-B": -0.5, "B-vacancy": -1})
    print_header("case", "µs a step")
    for name, *run in [
        ("kmc, 128×128, 30% solute", RandomAlloy(128, mild), "kmc", 20_000),
        ("kmc, fcc 12×12×12, 30% solute", RandomAlloy(12, mild, lattice="fcc"), "kmc", 10_000),
        (
            "kmc, fcc 8×8×8, 5 species",
            RandomAlloy(8, five, dict.fromkeys("ABCD", 102), "fcc"),
            "kmc",
            4000,
        ),
        ("kmc, interacting, 16×16", bound, "kmc", 100, 20_000),
        ("kps, 128×128, 60% solute", RandomAlloy(128, counts={"B": 9830}), "kps", 8),
        ("kps, fcc 12×12×12, 30% solute", RandomAlloy(12, lattice="fcc"), "kps", 8),
    ]:
        print_row(name, step_time(*run))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kmc", metavar="PROGRAM")
    parser.add_argument("--kps", metavar="PROGRAM")
    programs = vars(parser.parse_args())
    # Trajectories of a fixed length are timed whether or not they are long enough.
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    papers_cases(programs)
    other_cases()
