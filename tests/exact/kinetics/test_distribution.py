"""The law of a first-passage time, against 400-digit matrix exponentials and closed forms."""

import functools

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import markovgraph as mg
from tests.exact.twins import driven_chain, floats, mp, reversible_chain


@functools.cache
def exact_law(make, seed, decades):
    """From state 0 to the last, from the earliest times far into the tail."""
    chain = make(seed, count=6, decades=decades)
    graph, rates = chain.graph(), chain.rates()[:5, :5]
    mean = mg.mean_first_passage_time(graph, 5)[0]
    times = np.array([1e-3, 1, *(mean * np.array([1e-6, 0.01, 1, 3, 40]))])
    values, vectors = mp.eig(rates)
    weights = np.array(vectors.tolist())[0] * list(vectors**-1 * mp.ones(5, 1))
    decays = np.array([[mp.exp(-value * time) for value in values] for time in times])
    laws = (np.frompyfunc(mp.re, 1, 1)(decays @ w) for w in (weights, weights * values))
    return graph, times, *map(floats, laws)


@pytest.mark.parametrize("decades", [2, 30, 80])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("make", "method"),
    [(reversible_chain, "auto"), (reversible_chain, "contour"), (driven_chain, "auto")],
)
def test_any_stiffness(make, method, seed, decades):
    graph, times, survival, density = exact_law(make, seed, decades)
    found = mg.first_passage_distribution(graph, 0, 5, times, method=method)
    np.testing.assert_allclose(found.survival, survival, rtol=1e-10, atol=1e-300)
    np.testing.assert_allclose(found.density, density, rtol=1e-10, atol=1e-300)


def test_the_contour_alone_keeps_the_digits_of_the_tail():
    graph, times, survival, density = exact_law(reversible_chain, 1, 30)
    found = mg.first_passage_distribution(graph, 0, 5, times, method="contour", max_work=0)
    np.testing.assert_allclose(found.survival, survival, rtol=1e-10)
    np.testing.assert_allclose(found.density * times, density * times, atol=1e-11)


@pytest.mark.parametrize("count", [3, 5000])
def test_a_line_of_one_way_steps_has_the_erlang_law(count):
    line = mg.Network.from_edges(range(count), range(1, count + 1), 2.0)
    times = count / 2 * np.array([0, 0.9, 1, 1.1])
    found = mg.first_passage_distribution(line, 0, count, times, method="propagation")
    np.testing.assert_allclose(found.survival, stats.gamma.sf(2 * times, count), rtol=1e-10)
    np.testing.assert_allclose(found.density, 2 * stats.gamma.pdf(2 * times, count), rtol=1e-10)


def test_a_steep_descent_does_not_fool_the_contour():
    up, down = np.arange(60), np.arange(1, 61)
    slope = mg.Network.from_edges(np.r_[up, down], np.r_[down, up], [1.0] * 60 + [1e-3] * 60)
    job = functools.partial(mg.first_passage_distribution, slope, 0, 60, [40, 60, 90])
    assert job(method="contour").survival == pytest.approx(job().survival, rel=1e-9)
    with pytest.raises(mg.TooLargeError, match="contour integral fails"):
        job(max_work=0)


def test_a_large_driven_chain_is_refused_at_long_times():
    ring = mg.Network.from_edges(
        [*range(5000), 0], [*range(1, 5000), 0, "out"], [1] * 5000 + [1e-9]
    )
    with pytest.raises(mg.TooLargeError, match=r"5,000 states.*first_passage_times"):
        mg.first_passage_distribution(ring, 0, "out", [1e12])


@pytest.mark.parametrize("method", ["propagation", "contour"])
def test_starts_saddles_and_walkers_that_never_arrive(method):
    graph = nx.MultiDiGraph()
    mg.add_transition(graph, "a", "goal", 1.0)
    graph.add_edge("a", "lost", rate=3.0)
    graph = mg.insert_saddles(graph, [("a", "goal")])
    [saddle] = set(graph) - {"a", "goal", "lost"}
    times = np.array([0, 0.1, 1, 1e9])
    start = {"a": 3, saddle: 2, "goal": 1, "lost": 2}
    found = mg.first_passage_distribution(graph, start, "goal", times, method=method)
    assert found.survival == pytest.approx(1 / 4 + (3 + np.exp(-4 * times)) / 8, rel=1e-11)
    assert found.density == pytest.approx(np.exp(-4 * times) / 2, rel=1e-10)
    for state, survival in [("goal", 0), ("lost", 1)]:
        assert mg.first_passage_distribution(graph, state, "goal", 1).survival == [survival]


def test_a_set_starts_in_local_equilibrium():
    path = mg.Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1], [1, 3, 1, 1])
    found = mg.first_passage_distribution(path, {0, 1}, 2, [0])
    assert found.density == pytest.approx([0.25])


@pytest.mark.parametrize("chance", [0.25, 1e-12])
def test_discrete_time_is_geometric(chance):
    chain = mg.Network.from_matrix([[1 - chance, chance], [0, 1]], kind="stochastic", time_step=0.1)
    steps = np.array([0, 1, 1, 3, 1 / chance])
    found = mg.first_passage_distribution(chain, 0, 1, [0, 0.1, 0.15, 0.3, 0.1 / chance])
    survival = np.exp(steps * np.log1p(-chance))
    assert found.survival == pytest.approx(survival, rel=1e-11)
    density = (steps > 0) * survival * chance / (1 - chance) / 0.1
    assert found.density == pytest.approx(density, rel=1e-11, abs=0)
