"""The alloy on two workers, its memory in large cells, and the start-up of the command.

python benchmarks/alloy_resources.py
"""

import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from timing import best_time, peak_memory, print_header, print_row

import markovgraph as mg

warnings.simplefilter("ignore", mg.ConvergenceWarning)
PROTOCOL = {"steps": 200, "corrector": None, "rng": 1, "progress": False}


def workers():
    print_header("case", "one worker (s)", "two (s)", "speed-up")
    for method, size, solutes, count in [
        ("kmc", 16, 230, 500_000),
        ("kps", 16, 77, 20_000),
        ("kps", 32, 614, 400),
    ]:
        alloy = mg.models.RandomAlloy(size, counts={"B": solutes})
        run = {"method": method, "trajectories": count, **PROTOCOL}
        one, two = (
            best_time(lambda a=alloy, n=n, run=run: mg.estimate(a, workers=n, **run), 2)
            for n in (1, 2)
        )
        print_row(f"{method}, {size}×{size}, {solutes} solutes", one, two, one / two)


def peak(lattice, size, solutes, method):
    alloy = mg.models.RandomAlloy(size, counts={"B": solutes}, lattice=lattice)
    mg.estimate(alloy, method=method, trajectories=4, workers=2, **PROTOCOL | {"steps": 50})
    return peak_memory()


def memory():
    print_header("cell", "solutes", "kMC (GiB)", "kPS (GiB)")
    for cell in [
        ("square", 128, 9830),
        ("square", 128, 14745),
        ("fcc", 12, 518),
        ("fcc", 12, 1554),
    ]:
        peaks = []
        for method in ("kmc", "kps"):
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                peaks.append(process.submit(peak, *cell, method).result())
        print_row(f"{cell[0]}, size {cell[1]}", cell[2], *peaks)


def commands():
    print_header("command", "seconds")
    for words in ["alloy --size 4 --solutes 3 --trajectories 100 --steps 50", "alloy --seed 1"]:
        command = [sys.executable, "-m", "markovgraph", *words.split()]
        seconds = best_time(lambda c=command: subprocess.run(c, check=True, capture_output=True))
        print_row(f"`markovgraph {words}`", seconds)


if __name__ == "__main__":
    workers()
    memory()
    commands()
