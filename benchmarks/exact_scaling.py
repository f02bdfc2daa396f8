"""How the time and the memory of `diffusion` grow, and our preconditioner against a library's.

python benchmarks/exact_scaling.py [sizes] [preconditioners]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from landscapes import lattice_arrays
from scipy import sparse
from timing import best_time, peak_memory, print_header, print_row

import markovgraph as mg


def solve(size, dims):
    for method in ("direct", "iterative"):
        mg.diffusion(mg.Network.from_edges(*lattice_arrays(4, dims)), method=method)
    arrays = lattice_arrays(size, dims)
    start = time.perf_counter()
    result = mg.diffusion(mg.Network.from_edges(*arrays))
    seconds = time.perf_counter() - start
    return seconds, peak_memory(), result.method, float(result.error[0, 0] / result.matrix[0, 0])


def sizes():
    print_header("lattice", "states", "time (s)", "ratio", "peak GiB", "method", "relative bound")
    for dims, pair in [(2, (316, 1000)), (3, (46, 100))]:
        first = None
        for size in pair:
            # A process of its own gives each size its own peak of memory.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, *rest = pool.submit(solve, size, dims).result()
            first = first or seconds
            print_row("×".join([str(size)] * dims), size**dims, seconds, seconds / first, *rest)


def preconditioners():
    """Race all of `diffusion` against only the set-up and the solves of algebraic multigrid."""
    import pyamg

    print_header("lattice", "rates span", "ours (s)", "PyAMG", "its time (s)", "its error")
    for size, dims, decades in [(316, 2, 1), (46, 3, 1), (316, 2, 12)]:
        network = mg.Network.from_edges(*lattice_arrays(size, dims, decades))
        ours = best_time(lambda network=network: mg.diffusion(network, method="iterative"), 1)
        exact = mg.diffusion(network).matrix[0, 0]
        source, target, rate = network.source, network.target, network.rate
        rates = sparse.csr_matrix((rate, (source.astype(np.int32), target.astype(np.int32))))
        laplacian = (sparse.diags(network.total_rate) - rates).tocsr()[1:, 1:]
        drifts = [np.bincount(source, rate * step)[1:] for step in network.displacement.T]
        for build in (pyamg.ruge_stuben_solver, pyamg.smoothed_aggregation_solver):
            start = time.perf_counter()
            solver = build(laplacian)
            found = [solver.solve(drift, tol=1e-8, accel="cg", maxiter=60) for drift in drifts]
            theirs = time.perf_counter() - start
            potential = np.append(0, found[0])
            relaxed = network.displacement[:, 0] + potential[target] - potential[source]
            error = abs(rate @ relaxed**2 / (2 * len(network)) / exact - 1)
            name = "×".join([str(size)] * dims)
            print_row(name, f"1e{decades}", ours, f"`{build.__name__}`", theirs, float(error))


if __name__ == "__main__":
    for job in (sizes, preconditioners):
        if job.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            job()
