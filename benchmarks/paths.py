"""Plain walks against QuantEcon, the cost of a stay against its depth, and validating networks.

Run it as ``python benchmarks/paths.py``, after ``pip install quantecon``.
"""

import networkx as nx
import numpy as np
import quantecon
from scipy.sparse import csr_matrix
from timing import best_time, print_header, print_row

import markovgraph as mg


def landscape(states=994, pairs=4320):
    """The arrays of a random reversible network, the size of a small energy landscape."""
    rng = np.random.default_rng(1)
    u = np.r_[np.arange(1, states), rng.integers(states, size=pairs - states + 1)]
    v = (u - np.r_[np.ones(states - 1, int), rng.integers(1, 40, pairs - states + 1)]) % states
    energy, saddle = rng.normal(size=states), np.tile(rng.normal(size=pairs), 2)
    source = np.r_[u, v]
    return source, np.r_[v, u], np.exp(energy[source] - saddle)


def lattice(side, dims):
    """The arrays of a rough periodic lattice."""
    rng = np.random.default_rng(1)
    site = np.arange(side**dims).reshape((side,) * dims)
    u = np.tile(site.ravel(), dims)
    v = np.concatenate([np.roll(site, -1, axis).ravel() for axis in range(dims)])
    source, step = np.r_[u, v], np.repeat(np.eye(dims), site.size, axis=0)
    rate = np.exp(rng.normal(size=site.size)[source] - np.tile(rng.normal(size=len(u)), 2))
    return source, np.r_[v, u], rate, np.r_[step, -step]


def plain_walk(steps=5_000_000):
    source, target, rate = landscape()
    matrix = csr_matrix((rate / np.bincount(source, rate)[source], (source, target)))
    chain = quantecon.MarkovChain(matrix)
    theirs = best_time(lambda: chain.simulate(steps + 1, init=0, random_state=1))
    ours = best_time(
        lambda: mg.simulate(mg.Network.from_edges(source, target, rate), steps=steps, rng=1)
    )
    print_header("plain walk, 994 states", "steps a second", "speed-up")
    print_row("QuantEcon `simulate`, sparse (states only)", steps / theirs, 1.0)
    print_row("`simulate`, from arrays (states and times)", steps / ours, theirs / ours)


def stays(samples=100):
    source, target, rate, _ = lattice(10, 2)
    print_header("leak of a 100-state trap", "mean time", "ms a sample")
    for leak in (1e-2, 1e-6, 1e-12, 1e-30, 1e-100):
        trap = mg.Network.from_edges(np.r_[source, 55], np.r_[target, 100], np.r_[rate, leak])

        def job(trap=trap):
            return mg.first_passage_times(trap, 0, [100], samples=samples, rng=1)

        print_row(leak, job().mean(), 1e3 * best_time(job, 2) / samples)


def validation():
    print_header("job", "edges", "ms")
    for name, arrays in ("rates", landscape()), ("vector displacements", lattice(100, 2)):
        graph = nx.MultiDiGraph(mg.Network.from_edges(*arrays).to_graph())
        time = best_time(lambda graph=graph: mg.Network.from_graph(graph), 9)
        print_row(f"`from_graph`, {name}", f"{len(arrays[0]):,}", 1e3 * time)
    arrays = lattice(100, 3)
    network, edges = mg.Network.from_edges(*arrays), f"{len(arrays[0]):,}"
    print_row(
        "`from_edges`", edges, round(1e3 * best_time(lambda: mg.Network.from_edges(*arrays), 1))
    )
    print_row(
        "`check_reversible`", edges, round(1e3 * best_time(lambda: mg.check_reversible(network), 1))
    )


if __name__ == "__main__":
    plain_walk()
    stays()
    validation()
