"""Plain kMC on a graph, which writes a log of sums as another program would."""

import numba
import numpy as np

import markovgraph as mg

LAWS = ("boltzmann", "jump-chain", "uniform", "one state")


def summed_runs(graph, law, runs, steps, seed):
    """Return the rows (run, Σk, Σk·d, Σk·d⊗d, d) of runs that start from one of the `LAWS`."""
    network, rng = mg.Network.from_graph(graph), np.random.default_rng(seed)
    rate, moves, first = network.rate[:, None], network.displacement, network.offsets[:-1]
    squares = (moves[:, :, None] * moves[:, None]).reshape(len(moves), -1)
    sums = np.add.reduceat(np.hstack([rate, rate * moves, rate * squares]), first)
    boltzmann = np.array(list(mg.stationary_distribution(graph).values()))
    weights = boltzmann, boltzmann * sums[:, 0], np.ones(len(first)), first == 0
    weight = weights[LAWS.index(law)]
    starts = rng.choice(len(weight), runs, p=weight / weight.sum())
    edges = walk(first, network.target, network.probability, starts, rng.random((runs, steps)))
    numbers = np.arange(runs).repeat(steps)
    return np.column_stack([numbers, sums[network.source[edges]], moves[edges]])


@numba.njit
def walk(first, target, probability, starts, draws):
    edges = np.empty(draws.size, np.int64)
    for run in range(len(starts)):
        state = starts[run]
        for step in range(draws.shape[1]):
            edge, left = first[state], draws[run, step] * (1 - 1e-12)
            while left >= probability[edge]:
                edge, left = edge + 1, left - probability[edge]
            edges[run * draws.shape[1] + step], state = edge, target[edge]
    return edges
