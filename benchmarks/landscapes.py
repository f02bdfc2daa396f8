"""The networks that the benchmarks of the exact methods run on."""

import math

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

import markovgraph as mg


def nine_wells(kT=1.0, count=994, pairs=4320, seed=1):
    """Scatter minima over a surface with 3×3 wells, and join the closest pairs over barriers.

    The graph's sets A and B are the minima of two opposite corner wells.
    """
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 3, (count, 2))
    energy = 10 * (np.cos(np.pi * points) ** 2).sum(axis=1) + rng.uniform(0, 4, count)
    close = KDTree(points).query_pairs(0.4, output_type="ndarray")
    close = close[np.argsort(np.linalg.norm(points[close[:, 0]] - points[close[:, 1]], axis=1))]
    graph = nx.DiGraph()
    graph.add_nodes_from(range(count))
    joined = nx.utils.UnionFind()
    for rank, (u, v) in enumerate(close.tolist()):
        if rank < pairs or joined[u] != joined[v]:
            joined.union(u, v)
            saddle = max(energy[u], energy[v]) + rng.uniform(1, 5)
            graph.add_edge(u, v, rate=math.exp((energy[u] - saddle) / kT))
            graph.add_edge(v, u, rate=math.exp((energy[v] - saddle) / kT))
    graph.graph["A"] = np.flatnonzero((points < 1).all(axis=1)).tolist()
    graph.graph["B"] = np.flatnonzero((points > 2).all(axis=1)).tolist()
    return graph


def lattice_arrays(size, dims, decades=1.0, seed=1):
    """Return source, target, rate and displacement for a periodic lattice with random barriers."""
    rng = np.random.default_rng(seed)
    sites = np.arange(size**dims).reshape((size,) * dims)
    here = np.tile(sites.ravel(), dims)
    there = np.concatenate([np.roll(sites, -1, axis).ravel() for axis in range(dims)])
    rate = 10 ** rng.uniform(-decades, 0, len(here))
    step = np.eye(dims).repeat(sites.size, axis=0)
    return np.r_[here, there], np.r_[there, here], np.r_[rate, rate], np.r_[step, -step]


def lattice_graph(size, with_displacement):
    """Return a periodic square lattice with random barriers, as a DiGraph."""
    source, target, rate, step = lattice_arrays(size, 2)
    return nx.DiGraph(
        mg.Network.from_edges(source, target, rate, step if with_displacement else None).to_graph()
    )
