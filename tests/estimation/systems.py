"""Small systems with exact answers, for the estimator's tests."""

import itertools

import networkx as nx
import numpy as np

import markovgraph as mg


def rough_lattice(size, spread, seed=0):
    """A periodic square lattice with random site and saddle energies. Even sizes are bipartite."""
    rng = np.random.default_rng(seed)
    energy = rng.normal(size=(size, size)) * spread / 2
    graph = nx.MultiDiGraph()
    for site, step in itertools.product(np.ndindex(size, size), np.eye(2, dtype=int)):
        other = tuple(((site + step) % size).tolist())
        rates = np.exp(spread * rng.normal() + np.array([energy[site], energy[other]]))
        mg.add_transition(graph, site, other, *rates, displacement=step * 1.0)
    return graph


def ring(rates):
    """Equally likely sites a unit apart. D is the harmonic mean of the rates."""
    graph = nx.MultiDiGraph()
    for site, rate in enumerate(rates):
        mg.add_transition(graph, site, (site + 1) % len(rates), rate, displacement=1.0)
    return graph


def bottleneck():
    """Two rough stretches of a ring, joined by slow edges."""
    return ring([1, 2, 1, 3, 1, 0.02, 2, 1, 1, 2, 3, 0.05])


def reduced_lattice():
    """A lattice without its first row, which wraps the cell and so leaves covariances."""
    return mg.eliminate(rough_lattice(5, 1.0, seed=3), [(0, y) for y in range(5)])


def trapped_lattice(depth=1e4):
    """A lattice of 2 × 2 blocks, inside which the rates are `depth` times higher."""
    graph = rough_lattice(6, 0.5, seed=5)
    for u, v, data in graph.edges(data=True):
        if (u[0] // 2, u[1] // 2) == (v[0] // 2, v[1] // 2):
            data["rate"] *= depth
    return graph


def comb():
    """A tree, on which nothing wraps: D = 0."""
    graph = nx.DiGraph()
    place = np.random.default_rng(2).normal(size=(7, 2))
    for child in range(1, 7):
        parent = (child - 1) // 2
        mg.add_transition(graph, parent, child, child, 1, displacement=place[child] - place[parent])
    return graph


def small_alloy(size, solutes, fast):
    return mg.models.RandomAlloy(size=size, rates={"A": 1, "B": fast}, counts={"B": solutes})
