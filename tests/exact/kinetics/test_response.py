"""D(ω) and ⟨x²(t)⟩, against sums over the modes in 400 digits."""

import functools

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.exact.twins import assert_matrix, mp, reversible_chain, rough_lattice

CASES = [(reversible_chain, 0, 2), (reversible_chain, 1, 30), (reversible_chain, 2, 100)]
CASES += [(functools.partial(rough_lattice, size=3), seed, 30) for seed in range(2)]


@functools.cache
def solved(make, seed, decades):
    chain = make(seed, decades=decades)
    return chain.graph(), *chain.correlations()


@pytest.mark.parametrize("case", CASES)
def test_spectrum(case):
    graph, first, modes = solved(*case)
    frequencies = [0, -1, *np.logspace(-case[2] - 10, case[2] / 3 + 10, 15)]
    for frequency, found in zip(
        frequencies, mg.diffusion_spectrum(graph, frequencies), strict=True
    ):
        exact = first - sum(weight / mp.mpc(rate, frequency) for rate, weight in modes)
        assert_matrix(found.real, np.frompyfunc(mp.re, 1, 1)(exact), 1e-11)
        assert_matrix(found.imag, np.frompyfunc(mp.im, 1, 1)(exact), 1e-9)


@pytest.mark.parametrize("case", CASES)
def test_mean_square_displacement(case):
    graph, first, modes = solved(*case)
    times = [0, *np.logspace(case[2] + 5, -case[2] / 3 - 5, 6), *np.logspace(0, 3, 5)]
    for time, found in zip(times, mg.mean_square_displacement(graph, times), strict=True):
        lost = sum(a * ((rate * time + mp.expm1(-rate * time)) / rate**2) for rate, a in modes)
        assert_matrix(found, 2 * (first * mp.mpf(time) - lost), 1e-11)


def test_a_cage_levels_off_and_saddles_change_nothing():
    graph = nx.MultiDiGraph()
    mg.add_transition(graph, "a", "b", 1.0, 3.0, displacement=2.0)
    times = np.array([1e-20, 0.1, 1, 1e20])
    for form in (graph, mg.insert_saddles(graph, [("a", "b")])):
        found = mg.mean_square_displacement(form, times).ravel()
        np.testing.assert_allclose(found, -1.5 * np.expm1(-4 * times), rtol=1e-11)


def test_separate_cages_never_mix():
    sites = [[0.0], [0.1], [0.5], [0.6]]
    cages = mg.models.Crystal(10, sites, 1.5, rate=1.0)
    assert mg.mean_square_displacement(cages, [1e60]).item() == pytest.approx(0.5, rel=1e-11)


def test_one_site_has_no_memory():
    site = mg.Network.from_edges([0, 0], [0, 0], 3.0, [1, -1])
    assert mg.diffusion_spectrum(site, [0, 5]).ravel() == pytest.approx([3, 3])
    assert mg.mean_square_displacement(site, 2).item() == pytest.approx(12, rel=1e-11)
    assert mg.mean_square_displacement(site, []).shape == (0, 1, 1)


def test_discrete_time():
    """Two states a step apart, which swap with the chance 0.3 every 2 units of time."""
    graph = nx.MultiDiGraph(time_step=2.0)
    mg.add_transition(graph, 0, 1, 0.15, displacement=1.0)
    graph.add_edges_from([(0, 0), (1, 1)], rate=0.35, displacement=0.0)
    found = mg.mean_square_displacement(graph, [0, 1.9, 2, 3, 10]).ravel()
    assert found == pytest.approx((1 - 0.4 ** np.array([0, 0, 1, 1, 5])) / 2)
    frequencies, lags = np.array([0, 0.3, np.pi / 2]), np.arange(1, 60)
    correlation = -0.09 * 0.4 ** (lags - 1)
    exact = (0.3 + 2 * np.exp(-2j * np.outer(frequencies, lags)) @ correlation) / 4
    assert mg.diffusion_spectrum(graph, frequencies).ravel() == pytest.approx(exact)


@pytest.mark.parametrize("times", [[-1], [np.nan], [np.inf], "soon", [[1, 2]], [1j], None])
def test_bad_times_are_refused(times):
    with pytest.raises(mg.MarkovGraphError, match="times"):
        mg.mean_square_displacement(mg.Network.from_edges([0, 0], [0, 0], 1.0, [1, -1]), times)
