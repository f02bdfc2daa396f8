"""The exact methods against their peers, side by side.

python benchmarks/exact.py [JOB ...] [--folder PATHSAMPLE_FOLDER]

The peers are listed in benchmarks/requirements.txt. We are timed from the NetworkX graph, or from
edge arrays for the lattice's D; a peer is handed its matrix ready made.
"""

import argparse
import time

import numpy as np
from landscapes import lattice_arrays, lattice_graph, nine_wells
from scipy import sparse
from timing import best_time, print_header, print_row

import markovgraph as mg


def once(job):
    """Time a single call of a slow peer that compiles nothing."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def report(job, peer, ours, theirs, found, reference):
    difference = np.max(np.abs(np.asarray(found) / reference - 1))
    print_row(job, peer, ours, theirs, theirs / ours, float(difference))


def jump_matrix(network):
    return sparse.csr_matrix((network.probability, (network.source, network.target)))


def generator(network):
    rates = sparse.csr_array((network.rate, (network.source, network.target)))
    return rates - sparse.diags_array(network.total_rate)


def passage(graph):
    from deeptime.markov.tools.analysis import mfpt
    from PyGT.stats import compute_rates

    network = mg.Network.from_graph(graph)
    sets = [np.isin(np.arange(len(network)), network.indices(graph.graph[name])) for name in "AB"]
    weight = np.array(list(mg.stationary_distribution(graph).values()))

    def times_to(name):
        return np.array(list(mg.mean_first_passage_time(graph, graph.graph[name]).values()))

    job, times = f"First-passage times, {len(network)} states", times_to("A")
    jumps = jump_matrix(network).T.toarray()
    theirs, rates = once(lambda: compute_rates(*sets, jumps, network.holding_time.copy(), weight))
    # PyGT gives both directions at once, so we are timed on both.
    ours = best_time(lambda: (times_to("A"), times_to("B")), 10)
    mean = np.average(times[sets[1]], weights=weight[sets[1]])
    report(f"{job}, both ways", "PyGT `compute_rates`", ours, theirs, rates["MFPTAB"], mean)

    step = 0.5 / network.total_rate.max()
    matrix, targets = np.eye(len(network)) + step * generator(network), np.flatnonzero(sets[0])
    theirs = best_time(lambda: mfpt(matrix, targets))
    found = step * mfpt(matrix, targets)[sets[1]]
    ours = best_time(lambda: times_to("A"), 10)
    report(job, "deeptime `mfpt`", ours, theirs, found, times[sets[1]])


def equilibrium(graph):
    from quantecon import gth_solve

    matrix = generator(mg.Network.from_graph(graph)).toarray()
    report(
        f"Equilibrium, {len(graph)} states",
        "QuantEcon `gth_solve`",
        best_time(lambda: mg.stationary_distribution(graph), 10),
        best_time(lambda: gth_solve(matrix)),
        gth_solve(matrix),
        list(mg.stationary_distribution(graph).values()),
    )


def reduction(_):
    from PyGT.GT import blockGT

    plain, moving = lattice_graph(100, False), lattice_graph(100, True)
    network = mg.Network.from_graph(plain)
    removed = np.random.default_rng(0).permutation(len(network)) >= 20
    transient = np.flatnonzero(removed).tolist()
    jumps = jump_matrix(network).T.tocsr()
    theirs, (_, times) = once(lambda: blockGT(removed, jumps, network.holding_time.copy()))
    kept = mg.eliminate(plain, transient, keep_flickers=True)
    exact = [time for _, time in kept.nodes(data="holding_time")]
    for job, graph in [("", plain), (", with 2D moments, which PyGT lacks", moving)]:
        ours = best_time(lambda graph=graph: mg.eliminate(graph, transient), 5)
        report(f"Reduce 100×100 to 20 states{job}", "PyGT `blockGT`", ours, theirs, times, exact)


def lattice(_):
    from scipy.sparse.linalg import splu

    arrays = lattice_arrays(316, 2)
    network = mg.Network.from_edges(*arrays)
    laplacian = -generator(network).tocsc()[1:, 1:]
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    theirs = best_time(lambda: splu(laplacian, diag_pivot_thresh=0, **options), 2)
    drift = np.bincount(network.source, network.rate * network.displacement[:, 0])[1:]
    correlated = drift @ splu(laplacian, diag_pivot_thresh=0, **options).solve(drift)
    found = (network.rate @ network.displacement[:, 0] ** 2 / 2 - correlated) / len(network)
    for method in ("auto", "direct"):

        def solve(method=method):
            return mg.diffusion(mg.Network.from_edges(*arrays), method=method)

        job = f"D on 316×316, `method={method!r}`"
        report(job, "SciPy `splu`", best_time(solve, 2), theirs, found, solve().matrix[0, 0])


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (passage, equilibrium, reduction, lattice)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(jobs)}")
    parser.add_argument("--folder", help="a landscape to use in place of the generated one")
    parser.add_argument("--kT", type=float, default=1.0)
    arguments = parser.parse_args()
    if arguments.folder:
        landscape = mg.read(arguments.folder, kT=arguments.kT)
    else:
        landscape = nine_wells(arguments.kT)
    print_header("job", "peer", "ours (s)", "peer (s)", "times faster", "relative difference")
    for name in arguments.jobs or jobs:
        jobs[name](landscape)
