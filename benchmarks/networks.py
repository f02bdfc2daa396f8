"""The questions beyond D and mean times: against their peers, and against `diffusion` itself.

python benchmarks/networks.py [JOB ...] [--folder PATHSAMPLE_FOLDER] [--kT KT]

We are timed from the NetworkX graph or from a `Network`; a peer is handed its matrix ready made.
"""

import argparse
from functools import partial

import numpy as np
from exact import generator, jump_matrix, once, report
from landscapes import lattice_arrays, nine_wells
from scipy import sparse
from scipy.spatial import KDTree
from timing import best_time, print_header, print_row

import markovgraph as mg


def values(mapping):
    return np.array(list(mapping.values()))


def lazy_matrix(network):
    """Return a stochastic matrix with the modes of the generator."""
    return np.eye(len(network)) + 0.5 / network.total_rate.max() * generator(network)


def masks(network, sets):
    return [np.isin(np.arange(len(network)), network.indices(members)) for members in sets]


def wells(graph):
    from deeptime.markov import pcca

    network, sets = mg.Network.from_graph(graph), mg.metastable_sets(graph, 9)
    matrix, weight = lazy_matrix(network), values(mg.stationary_distribution(graph))
    theirs, found = once(lambda: pcca(matrix, 9, weight))
    alike = sum(np.bincount(found.assignments[mask]).max() for mask in masks(network, sets))
    ours = best_time(lambda: mg.metastable_sets(graph, 9))
    report("Nine metastable sets", "deeptime `pcca`", ours, theirs, alike, len(network))


def coarse(graph):
    from PyGT.tools import Analyze_KTN

    network, sets = mg.Network.from_graph(graph), mg.metastable_sets(graph, 9)
    members = {i: 1 + np.flatnonzero(mask) for i, mask in enumerate(masks(network, sets), 1)}
    rates, weight = generator(network).T.toarray(), values(mg.stationary_distribution(graph))
    peer = Analyze_KTN(".", K=rates, pi=weight, communities=members)
    theirs = best_time(peer.construct_coarse_rate_matrix_Hummer_Szabo)
    found = -1 / np.sort(np.linalg.eigvals(peer.construct_coarse_rate_matrix_Hummer_Szabo()).real)
    ours = best_time(lambda: mg.coarse_grain(graph, sets))
    times = mg.relaxation_times(mg.coarse_grain(graph, sets), 8)
    report("Coarse-grain to them", "PyGT, Hummer–Szabo", ours, theirs, found[-2::-1], times)


def paths(graph):
    from deeptime.markov.tools.flux import pathways

    network, ends = mg.Network.from_graph(graph), (graph.graph["B"], graph.graph["A"])
    flux = mg.reactive_flux(graph, *ends)
    edges = [network.indices(column) for column in zip(*flux.net_flux, strict=True)]
    matrix = sparse.csr_matrix((values(flux.net_flux) / flux.total, edges), [len(network)] * 2)
    sets = [network.indices(states).tolist() for states in ends]
    theirs, (_, found) = once(lambda: pathways(matrix, *sets, fraction=0.9))
    ours = best_time(lambda: mg.pathways(graph, *ends))
    shares = [path.share for path in mg.pathways(graph, *ends)]
    report(f"{len(shares)} pathways", "deeptime `pathways`", ours, theirs, found[:5], shares[:5])


def law(graph):
    from PyGT.stats import compute_passage_stats

    network, (A, B) = mg.Network.from_graph(graph), (graph.graph[name] for name in "AB")
    given = values(mg.stationary_distribution(graph)), sparse.csr_matrix(generator(network).T)
    theirs, (means, table) = once(lambda: compute_passage_stats(*masks(network, (A, B)), *given))

    def both_ways():
        jobs = (A, B, table[:, 0]), (B, A, table[:, 2])
        return [mg.first_passage_distribution(graph, *job) for job in jobs]

    job, ours = "First-passage law at 400 times, both ways", best_time(both_ways, 2)
    found, exact = table[:200, 1] / means[0], both_ways()[0].density[:200]
    report(job, "PyGT `compute_passage_stats`", ours, theirs, found, exact)


def committor(_):
    from scipy.sparse.linalg import bicgstab

    count = 20_000
    points = np.random.default_rng(0).normal(size=(count, 6))
    near = KDTree(points).query(points, 21)[1][:, 1:].ravel()
    links = sparse.csr_array((np.ones(len(near)), (np.arange(count).repeat(20), near)))
    network = mg.Network.from_edges(*(links + links.T).nonzero(), 1.0, states=range(count))
    order = points[:, 0].argsort()
    for size in (200, 1):
        start, goal = order[:size], order[-size:]
        jumps, between = jump_matrix(network), np.sort(order[size:-size])
        matrix = sparse.eye(len(between), format="csr") - jumps[between][:, between]
        into = np.ravel(jumps[between][:, goal].sum(axis=1))

        def peer(matrix=matrix, into=into):
            return bicgstab(matrix, into, rtol=1e-12)[0]

        def solve(start=start, goal=goal):
            return mg.committor(network, start, goal)

        job = f"Committor, 20,000 states in 6D, sets of {size}"
        found = peer(), values(solve())[between]
        report(job, "SciPy `bicgstab`, to 1e-12", best_time(solve), best_time(peer), *found)


def costs(_):
    """Time the functions that build on `diffusion`, in units of it."""
    print_header("lattice", "rates span", "method", "`diffusion` (s)", "job", "its cost")
    for size, dims, decades, method in [
        (13, 3, 30, "direct"),
        (100, 2, 40, "auto"),
        (30, 3, 1, "auto"),
        (30, 3, 40, "auto"),
    ]:
        network = mg.Network.from_edges(*lattice_arrays(size, dims, decades))
        jobs = {"`sensitivity`": partial(mg.sensitivity, network, method=method)}
        if method == "direct":
            jobs["one frequency"] = partial(mg.diffusion_spectrum, network, [1e-10])
        unit = best_time(partial(mg.diffusion, network, method=method), 2)
        for name, job in jobs.items():
            cell = "×".join([str(size)] * dims)
            print_row(cell, f"1e{decades}", method, unit, name, best_time(job, 2) / unit)


if __name__ == "__main__":
    known = {job.__name__: job for job in (wells, coarse, paths, law, committor, costs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(known)}")
    parser.add_argument("--folder", help="a landscape to use in place of the generated one")
    parser.add_argument("--kT", type=float, default=1.5)
    arguments = parser.parse_args()
    if arguments.folder:
        landscape = mg.read(arguments.folder, kT=arguments.kT)
    else:
        landscape = nine_wells(arguments.kT)
    print_header("job", "peer", "ours (s)", "peer (s)", "times faster", "relative difference")
    for name in arguments.jobs or known:
        known[name](landscape)
