"""The small networks in data/ are what they say they are."""

import math
from pathlib import Path

import pytest

import markovgraph as mg

DATA = Path(__file__).parents[2] / "data"


def test_two_ways():
    assert mg.diffusion(mg.read(DATA / "two_ways.csv")).coefficient() == pytest.approx(4 / 3)


def test_the_enzyme_turns_over_like_resistors_in_series():
    weights, forward = [1, 2, 4], [10, 2, 3]
    resistance = sum(sum(weights) / (w * k) for w, k in zip(weights, forward, strict=True))
    assert mg.diffusion(mg.read(DATA / "enzyme.json")).coefficient() == pytest.approx(
        1 / resistance
    )


def test_the_lattice_is_periodic_and_its_trap_is_deep():
    graph = mg.read(DATA / "trap_lattice.json")
    law = mg.stationary_distribution(graph)
    assert sum(law[state] for state in graph.graph["trap"]) == pytest.approx(400 / 432)
    for u, v, step in graph.edges(data="displacement"):
        assert tuple((graph.nodes[u]["pos"] + step) % graph.graph["cell"].diagonal()) == v


def test_the_landscape_obeys_boltzmann():
    graph = mg.read(DATA / "landscape.json")
    weight = {state: math.exp(-e / graph.graph["kT"]) for state, e in graph.nodes(data="energy")}
    law = {state: value / sum(weight.values()) for state, value in weight.items()}
    assert mg.stationary_distribution(graph) == pytest.approx(law, rel=1e-12, abs=0)
    assert mg.mean_first_passage_time(graph, graph.graph["A"])[graph.graph["B"][0]] > 1e15
