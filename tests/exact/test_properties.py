"""The laws that hold on every reversible multigraph."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from tests.exact.twins import assert_matrix, reversible_chain

quick = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def graphs(decades=(1, 10, 100)):
    chains = st.builds(
        reversible_chain, st.integers(0, 10**6), st.integers(1, 12), st.sampled_from(decades)
    )
    return chains.map(lambda chain: chain.graph())


def jump_chain(graph):
    """The dense P, its law ρ, τ̄, and the mean step e."""
    network = mg.Network.from_graph(graph)
    jumps, mean = np.zeros((len(graph),) * 2), np.zeros((len(graph), 2))
    np.add.at(jumps, (network.source, network.target), network.probability)
    np.add.at(mean, network.source, network.probability[:, None] * network.displacement)
    pace = np.array(list(mg.stationary_distribution(graph).values())) * network.total_rate
    return jumps, pace / pace.sum(), 1 / pace.sum(), mean


@quick
@given(graphs(decades=[1, 3]))
def test_law_of_total_diffusion(graph):
    result = mg.diffusion(graph)
    jumps, law, time, mean = jump_chain(graph)
    relaxation = np.array(list(result.relaxation.values()))
    np.testing.assert_allclose(relaxation, jumps @ relaxation + mean, atol=1e-11)
    np.testing.assert_allclose(law @ relaxation, 0, atol=1e-11)
    cross = (law * mean.T) @ relaxation
    extra = (cross + cross.T - (law * mean.T) @ mean) / (2 * time)
    scale = 1e-11 * result.uncorrelated.max()
    np.testing.assert_allclose(result.extra, extra, atol=scale, rtol=0)
    np.testing.assert_allclose(result.matrix, result.intra - extra, atol=scale, rtol=0)


@quick
@given(graphs(decades=[1, 3]), st.integers(1, 9))
def test_bridging_law(graph, lag):
    result = mg.diffusion(graph)
    jumps, law, time, mean = jump_chain(graph)
    powers = [np.linalg.matrix_power(jumps, gap) for gap in range(lag)]
    pairs = [powers[abs(i - j)] for i in range(1, lag) for j in range(1, lag)]
    summed = sum((law * mean.T) @ power @ mean for power in pairs)
    bridge = result.intra + ((law * mean.T) @ mean - summed) / (2 * time * lag)
    np.testing.assert_allclose(
        mg.diffusion_curve(graph, [lag])[0], bridge, atol=1e-11 * result.uncorrelated.max(), rtol=0
    )


@quick
@given(graphs())
def test_loewner_order(graph):
    result = mg.diffusion(graph)
    chain = [0 * result.matrix, result.matrix, *mg.diffusion_curve(graph, [40, 6, 4])]
    chain += [result.intra, result.uncorrelated]
    for lower, upper in itertools.pairwise(chain):
        assert np.linalg.eigvalsh(upper - lower).min() >= -1e-12 * upper.max()


@quick
@given(graphs(), st.randoms(use_true_random=False))
def test_saddles_leave_diffusion_unchanged(graph, random):
    augmented = mg.insert_saddles(graph, lambda u, v, data: random.random() < 0.3)
    assert_matrix(mg.diffusion(augmented).matrix, mg.diffusion(graph).matrix)


@quick
@given(graphs(), st.randoms(use_true_random=False))
def test_elimination_in_any_order_gives_one_network(graph, random):
    transient = random.sample(list(graph), random.randrange(len(graph)))
    stepwise = graph
    for state in transient:
        stepwise = mg.eliminate(stepwise, [state], keep_flickers=random.random() < 0.5)
        assert_matrix(mg.diffusion(stepwise).matrix, mg.diffusion(graph).matrix)
    first = mg.Network.from_graph(mg.eliminate(graph, transient))
    second = mg.Network.from_graph(mg.eliminate(stepwise, []))
    assert first.target.tolist() == second.target.tolist()
    if len(first) > 1:  # A lone state's loop is one step or several, as flickers were cancelled.
        np.testing.assert_allclose(second.rate, first.rate, rtol=1e-12)
        np.testing.assert_allclose(second.holding_time, first.holding_time, rtol=1e-12)
        np.testing.assert_allclose(second.displacement, first.displacement, atol=1e-11)
        if first.covariance is not None:
            floor = 1e-12 * np.eye(2)
            assert_matrix(second.covariance + floor, first.covariance + floor, 1e-10)


@quick
@given(graphs(), st.integers(0, 99))
def test_a_difference_of_node_values_carries_nothing(graph, seed):
    value = np.random.default_rng(seed).normal(0, 10, (len(graph), 2))
    shifted = mg.diffusion(
        graph, observable=lambda u, v, d: d["displacement"] + value[v] - value[u]
    )
    assert_matrix(shifted.matrix, mg.diffusion(graph).matrix)
    alone = mg.diffusion(graph, observable=lambda u, v, d: value[v] - value[u])
    assert not alone.matrix.any()
