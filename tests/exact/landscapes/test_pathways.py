"""Pathways, against a search through every path of the net flux in 400 digits."""

import itertools

import networkx as nx
import pytest

import markovgraph as mg
from tests.exact.twins import driven_chain, mp, reversible_chain, rough_lattice


def decomposed(chain, sources, targets):
    """Take off, again and again, the path whose sorted fluxes come first."""
    weight, forward = chain.equilibrium(), chain.committor(sources, targets)
    edges = [(v, u, weight[u] * rate / weight[v], step) for u, v, rate, step in chain.edges]
    backward = type(chain)(chain.count, edges).committor(targets, sources)
    net = dict.fromkeys(itertools.product(range(chain.count), repeat=2), mp.zero)
    for u, v, rate, _ in chain.edges:
        net[u, v] += weight[u] * rate * backward[u] * forward[v]
        net[v, u] -= weight[u] * rate * backward[u] * forward[v]
    total = sum(flux for (u, _), flux in net.items() if u in sources)
    while True:
        graph = nx.DiGraph([edge for edge, flux in net.items() if flux > total * 1e-250])
        graph.add_nodes_from(range(chain.count))
        paths = [path for start in sources for path in nx.all_simple_paths(graph, start, targets)]
        if not paths:
            return
        path = max(paths, key=lambda p: [*sorted(map(net.get, itertools.pairwise(p))), mp.inf])
        least = min(map(net.get, itertools.pairwise(path)))
        for edge in itertools.pairwise(path):
            net[edge] -= least
        yield tuple(path), float(least / total)


@pytest.mark.parametrize("decades", [2, 50])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [reversible_chain, rough_lattice, driven_chain])
def test_every_path_and_share(make, seed, decades):
    chain = make(seed, decades=decades)
    found = mg.pathways(chain.graph(), [0, 1], [6, 7], fraction=1)
    exact = dict(decomposed(chain, [0, 1], [6, 7]))
    assert {path.states: path.share for path in found} == pytest.approx(exact, rel=1e-9, abs=0)
    assert [path.share for path in found] == sorted((path.share for path in found), reverse=True)


def channels():
    """Three channels, with fluxes 1, 1e-25 and 1e-50, that share their first and last edges."""
    graph = nx.DiGraph()
    for name, rate in [("x", 1.0), ("y", 1e-25), ("z", 1e-50)]:
        mg.add_transition(graph, "in", name, 1e20)
        mg.add_transition(graph, name, "out", rate)
    mg.add_transition(graph, "A", "in", 1e20)
    mg.add_transition(graph, "out", "B", 1e20)
    return graph


def test_a_weak_path_survives_the_edges_that_it_shares():
    found = mg.pathways(channels(), "A", "B", 1)
    assert [path.share for path in found] == pytest.approx([1, 1e-25, 1e-50], rel=1e-12, abs=0)
    assert found[0].bottleneck == ("x", "out")
    assert found[0].flux == pytest.approx(mg.reactive_flux(channels(), "A", "B").total)
    assert mg.pathways(channels(), "A", "B") == found[:1]


def test_limits():
    with pytest.warns(UserWarning, match="2 strongest paths carry only"):
        assert len(mg.pathways(channels(), "A", "B", 1, max_paths=2)) == 2
    with pytest.raises(mg.MarkovGraphError, match="fraction is 90"):
        mg.pathways(channels(), "A", "B", 90)
