"""The wait for a first exact result with an empty cache, beside that of another checkout.

python benchmarks/first_result.py [OTHER_CHECKOUT]

It runs `diffusion` and then `eliminate` on data/trap_lattice.json, imports included.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import print_header, print_row

JOB = """
import markovgraph as mg

graph = mg.read("data/trap_lattice.json")
mg.diffusion(graph)
mg.eliminate(graph, graph.graph["trap"])
"""


def cold_time(checkout):
    with tempfile.TemporaryDirectory() as cache:
        settings = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        settings |= {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", JOB], cwd=checkout, env=settings, check=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    ours = cold_time(Path(__file__).resolve().parents[1])
    print_header("checkout", "first result (s)", "this one over it")
    print_row("this", ours, 1)
    for other in sys.argv[1:]:
        theirs = cold_time(Path(other).resolve())
        print_row(other, theirs, ours / theirs)
