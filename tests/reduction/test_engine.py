"""The ordering, the plan and the factors, against dense linear algebra on awkward shapes."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import markovgraph as mg
from markovgraph.reduction.factors import factorise
from markovgraph.reduction.moments import pack
from markovgraph.reduction.plan import plan_elimination

SHAPES = {
    "torus": nx.grid_graph([17, 19], periodic=True),
    "cube": nx.grid_graph([7, 7, 7]),
    "hub": nx.wheel_graph(400),
    "two hubs": nx.complete_bipartite_graph(2, 300),
    "complete": nx.complete_graph(300),
    "tree": nx.balanced_tree(3, 5),
    "expander": nx.random_regular_graph(5, 400, seed=1),
    "scale-free": nx.barabasi_albert_graph(400, 3, seed=1),
    "caves": nx.connected_caveman_graph(30, 8),
}


def ends(shape):
    return np.array(nx.convert_node_labels_to_integers(shape).to_directed().edges).T


@pytest.mark.parametrize("kept_share", [0.0, 0.1, 0.6])
@pytest.mark.parametrize("name", SHAPES)
def test_factors_match_dense_solves(name, kept_share):
    rng = np.random.default_rng(0)
    source, target = ends(SHAPES[name])
    network = mg.Network.from_edges(source, target, rng.uniform(0.1, 1, len(source)))
    count = len(network)
    transient = rng.random(count) > kept_share
    transient[-1] = False
    plan = plan_elimination(network.source, network.target, transient)
    assert sorted(plan.order) == list(range(count))
    factors = factorise(
        plan, network.source, network.target, pack(network.probability), max_memory=1
    )

    jumps = np.zeros((count, count))
    jumps[network.source, network.target] = network.probability
    green = np.zeros((count, count))
    inner = np.ix_(transient, transient)
    green[inner] = np.linalg.inv(np.eye(transient.sum()) - jumps[inner])
    values = rng.random(count)
    np.testing.assert_allclose(factors.solve(values), green @ values, rtol=1e-10)
    np.testing.assert_allclose(factors.visits(values), values @ green, rtol=1e-10)
    left = np.zeros((count, count))
    np.add.at(left, factors.left_ends(), factors.left[:, 0])
    kept = np.ix_(~transient, ~transient)
    np.testing.assert_allclose(left[kept], (jumps @ green @ jumps)[kept], rtol=1e-10)


def test_a_tree_has_no_fill():
    source, target = ends(SHAPES["tree"])
    count = source.max() + 1
    assert plan_elimination(source, target, np.ones(count, bool)).fill == count - 1


@pytest.mark.parametrize("sides", [[60, 60], [12, 12, 12]])
def test_fill_is_no_worse_than_superlus(sides):
    shape = nx.grid_graph(sides, periodic=True)
    matrix = sparse.csc_array(nx.laplacian_matrix(shape) + sparse.eye_array(len(shape)))
    lower = splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).L
    assert plan_elimination(*ends(shape), np.ones(len(shape), bool)).fill < 1.05 * lower.nnz


def test_many_traps_need_only_small_fronts():
    source, target = ends(nx.path_graph(30_000))
    assert plan_elimination(source, target, np.arange(30_000) % 4 > 0).widest <= 5


def test_a_job_that_cannot_fit_is_refused_with_its_size_and_the_limit():
    network = mg.Network.from_edges(*ends(nx.grid_graph([15, 15, 15])), 1.0)
    with pytest.raises(mg.TooLargeError, match=r"3,375 states needs .* 0\.001 GiB.*max_memory"):
        mg.mean_first_passage_time(network, [0], max_memory=0.001)
    with pytest.raises(mg.MarkovGraphError, match="max_memory is -1"):
        mg.mean_first_passage_time(network, [0], max_memory=-1)
