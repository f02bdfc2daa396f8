"""Every exact result against its 400-digit twin, with rates that span up to 1e100."""

import contextlib

import numpy as np
import pytest

import markovgraph as mg
from markovgraph._compile.small import always_compiled
from tests.exact.twins import (
    assert_matrix,
    assert_values,
    driven_chain,
    floats,
    mp,
    reversible_chain,
    rough_lattice,
)

pytestmark = [
    pytest.mark.parametrize("decades", [2, 20, 100]),
    pytest.mark.parametrize("seed", range(4)),
]
reversible = pytest.mark.parametrize("make", [reversible_chain, rough_lattice])
any_chain = pytest.mark.parametrize("make", [reversible_chain, driven_chain])


@pytest.fixture(autouse=True)
def compiled_for_odd_seeds(seed):
    """These networks are so small that they would otherwise never reach the compiled kernels."""
    with always_compiled() if seed % 2 else contextlib.nullcontext():
        yield


@reversible
def test_diffusion(make, seed, decades):
    chain = make(seed, decades=decades)
    result, exact = mg.diffusion(chain.graph()), chain.diffusion()
    first, second = chain.curve(2)
    assert_matrix(result.matrix, exact)
    assert (np.abs(result.matrix - floats(exact)) <= result.error).all()
    assert_matrix(result.uncorrelated, first)
    assert_matrix(result.intra, second)
    assert np.abs(result.extra - floats(second - exact)).max() < 1e-12 * result.intra.max()

    law = chain.equilibrium() * chain.totals()
    assert result.mean_holding_time == pytest.approx(float(1 / law.sum()), rel=1e-12, abs=0)
    relaxation = chain.relaxation(range(1, chain.count))
    relaxation = relaxation - law @ relaxation / law.sum()
    np.testing.assert_allclose(list(result.relaxation.values()), floats(relaxation), atol=1e-12)


@reversible
def test_diffusion_curve(make, seed, decades):
    chain = make(seed, decades=decades)
    assert_matrix(mg.diffusion_curve(chain.graph(), range(1, 7)), list(chain.curve(6)))


@reversible
@pytest.mark.parametrize("keep_flickers", [False, True])
def test_diffusion_survives_saddles_and_elimination(make, seed, decades, keep_flickers):
    chain = make(seed, decades=decades)
    graph, exact = chain.graph(), chain.diffusion()
    middle = np.median([rate for _, _, rate in graph.edges(data="rate")])
    augmented = mg.insert_saddles(graph, lambda u, v, data: data["rate"] < middle)
    assert_matrix(mg.diffusion(augmented).matrix, exact)
    for network, transient in [(augmented, list(graph)), (graph, range(3, chain.count))]:
        reduced = mg.eliminate(network, transient, keep_flickers=keep_flickers)
        mg.check_reversible(reduced, tolerance=1e-12)
        assert_matrix(mg.diffusion(reduced).matrix, exact)
        last = mg.eliminate(reduced, list(reduced)[1:], keep_flickers=keep_flickers)
        assert_matrix(mg.diffusion(last).matrix, exact)


@any_chain
def test_equilibrium(make, seed, decades):
    chain = make(seed, decades=decades)
    assert_values(mg.stationary_distribution(chain.graph()), chain.equilibrium())


@any_chain
def test_first_passage(make, seed, decades):
    chain = make(seed, decades=decades)
    graph, occupation = chain.graph(), chain.occupation(range(2, chain.count))
    time = occupation.sum(axis=1)
    assert_values(mg.mean_first_passage_time(graph, [0, 1]), time)
    assert_values(mg.first_passage_variance(graph, [0, 1]), 2 * occupation @ time - time**2)
    assert_values(mg.committor(graph, [0, 5], [1, 7]), chain.committor([0, 5], [1, 7]))


@any_chain
def test_absorbing_chain(make, seed, decades):
    chain = make(seed, decades=decades)
    transient = range(2, chain.count)
    result, occupation = mg.absorbing_chain(chain.graph(), transient), chain.occupation(transient)
    assert_values(result.time, occupation.sum(axis=1))
    to_one = chain.committor([0], [1])
    mean, variance = floats(chain.relaxation(transient)), chain.variance(transient)
    for state in transient:
        assert_values(result.green[state], occupation[state] * chain.totals())
        assert_values(result.absorption[state], [1 - to_one[state], to_one[state]])
        np.testing.assert_allclose(result.relaxation[state], mean[state], rtol=1e-12, atol=1e-12)
        # A spread below the round-off of the displacement itself cannot be told from none.
        floor = 1e-15 * np.eye(2)
        assert_matrix(result.variance[state] + floor, variance[state] + floor)


@any_chain
def test_reactive_flux(make, seed, decades):
    chain = make(seed, decades=decades)
    sources, targets = [0, 5], [1, 7]
    weight, forward = chain.equilibrium(), chain.committor(sources, targets)
    backwards = [(v, u, rate * weight[u] / weight[v], d) for u, v, rate, d in chain.edges]
    backward = type(chain)(chain.count, backwards).committor(targets, sources)
    flux = np.full((chain.count, chain.count), mp.zero)
    for u, v, rate, _ in chain.edges:
        flux[u, v] += (u != v) * weight[u] * backward[u] * rate * forward[v]
    total = flux[sources].sum()

    result = mg.reactive_flux(chain.graph(), sources, targets)
    assert_values(result.backward_committor, backward)
    assert_values(
        dict(enumerate([result.total, result.rate, result.reverse_rate])),
        [total, total / (weight @ backward), total / (weight @ (1 - backward))],
    )
    found = np.zeros((2, chain.count, chain.count))
    for matrix, values in zip(found, [result.flux, result.net_flux], strict=True):
        for pair, value in values.items():
            matrix[pair] = value
    np.testing.assert_allclose(found[0], floats(flux), rtol=1e-12, atol=1e-300)
    scale = result.total if make is reversible_chain else found[0] + found[0].T
    assert (np.abs(found[1] - np.maximum(floats(flux - flux.T), 0)) <= 1e-12 * scale + 1e-300).all()


def test_relaxation_times(seed, decades):
    chain = reversible_chain(seed, decades=decades)
    root = mp.diag([mp.sqrt(weight) for weight in chain.equilibrium()])
    rates = sorted(mp.eigsy(root * chain.rates() * root**-1, eigvals_only=True))
    times = mg.relaxation_times(chain.graph(), count=20)
    np.testing.assert_allclose(times, 1 / floats(rates[1:]), rtol=1e-12)
