"""Detailed balance channel by channel, and the equilibrium and tree that come with it."""

import itertools
import math
import re
import warnings
from fractions import Fraction

import mpmath
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import markovgraph as mg
from markovgraph.network.network import as_network
from markovgraph.network.reversibility import reversible

seeded = settings(derandomize=True, deadline=None, max_examples=40)

pytestmark = pytest.mark.usefixtures("compiled_and_not")


def graph_of(*edges):
    graph = nx.MultiDiGraph()
    for u, v, rate, displacement in edges:
        graph.add_edge(u, v, rate=rate, displacement=displacement)
    return graph


def random_multigraph(seed, decades=100):
    """A connected reversible multigraph, and its equilibrium weights."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 12))
    weight = 10 ** rng.uniform(-decades / 2, decades / 2, count)
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(count))
    pairs = [(v, int(rng.integers(v))) for v in range(1, count)]
    for u, v in pairs + rng.integers(count, size=(2 * count, 2)).tolist():
        flux = 10 ** rng.uniform(-decades / 2, decades / 2)
        step = rng.integers(-1, 2, 2) * 0.1
        mg.add_transition(graph, u, v, flux / weight[u], flux / weight[v], displacement=step)
    return graph, weight


def rough_lattice(side, digits=17):
    rng = np.random.default_rng(1)
    site = np.arange(side * side).reshape(side, side)
    u = np.tile(site.ravel(), 2)
    v = np.concatenate([np.roll(site, -1, axis).ravel() for axis in (0, 1)])
    energy, saddle = rng.normal(size=site.size), np.tile(3 * rng.normal(size=len(u)), 2)
    source, target = np.concatenate([u, v]), np.concatenate([v, u])
    rate = [float(f"{k:.{digits}g}") for k in np.exp(energy[source] - saddle)]
    return source, target, np.array(rate)


def test_stiff_equilibrium():
    graph = nx.DiGraph()
    for u, rates in enumerate([(1, 1), (1e-20, 2e-20), (1, 1)]):
        mg.add_transition(graph, u, u + 1, *rates)
    law = reversible(as_network(graph)).equilibrium.values()
    assert_allclose(law, [1 / 3, 1 / 3, 1 / 6, 1 / 6], rtol=1e-15)


@seeded
@given(st.integers(0, 10**6))
def test_equilibrium_reverse_edges_and_tree_of_random_multigraphs(seed):
    graph, weight = random_multigraph(seed)
    network = as_network(graph)
    chain = reversible(network, tolerance=0)
    total = sum(map(Fraction, weight))
    assert_allclose(chain.equilibrium.values(), [float(w / total) for w in weight], rtol=1e-14)
    jumps = weight * network.total_rate
    assert_allclose(chain.log_weight, np.log(jumps / jumps.sum()), atol=1e-12)
    assert (network.target[chain.reverse] == network.source).all()
    assert (network.displacement[chain.reverse] == -network.displacement).all()

    conductance = chain.flux.log()
    undirected = nx.MultiGraph()
    undirected.add_weighted_edges_from(
        zip(network.source, network.target, conductance, strict=True)
    )
    # The tree counts the parallel edges of one channel together, so it can only be stronger.
    joined = conductance + np.log(chain.channel_rate / network.rate)
    best = nx.maximum_spanning_tree(undirected).size("weight")
    assert joined[chain.tree.edge[1:]].sum() >= best - 1e-9
    assert (network.source[chain.tree.edge[1:]] == chain.tree.parent[1:]).all()
    rank = np.argsort(chain.tree.order)
    assert (rank[chain.tree.parent[1:]] < rank[1:]).all()


def test_weights_keep_their_digits_far_beyond_the_range_of_a_double():
    count, up, down = 20_000, 0.7, 1e-3
    low, high = np.arange(count - 1), np.arange(1, count)
    rates = np.repeat([up, down], count - 1)
    law = reversible(mg.Network.from_edges(np.r_[low, high], np.r_[high, low], rates)).equilibrium
    with mpmath.workdps(40):
        ratio = mpmath.mpf(down) / mpmath.mpf(up)
        for state in (0, 7_777, count - 1):
            exact = (1 - ratio) * ratio ** (count - 1 - state)
            found = mpmath.ldexp(law.mantissa[state], int(law.exponent[state]))
            assert abs(found / exact - 1) < 2e-15


def test_holding_times_weigh_the_equilibrium():
    graph = nx.DiGraph()
    mg.add_transition(graph, "a", "saddle", 2, 1)
    mg.add_transition(graph, "saddle", "b", 1, 6)
    graph.nodes["saddle"]["holding_time"] = 0
    chain = reversible(as_network(graph))
    assert_allclose(chain.weight.values(), [0.25, 0.5, 0.25])
    assert_allclose(chain.equilibrium.values(), [0.75, 0, 0.25])
    nx.set_node_attributes(graph, 0, "holding_time")
    with pytest.raises(mg.MarkovGraphError, match="no time passes"):
        reversible(as_network(graph)).equilibrium  # noqa: B018


def test_a_lone_state_is_its_own_equilibrium():
    assert reversible(as_network(nx.empty_graph(1, nx.DiGraph))).equilibrium.values() == [1]


@pytest.mark.parametrize(
    "edges",
    [
        [(0, 0, 1, 0)],
        [(0, 0, 1, 1), (0, 0, 2, -1), (0, 0, 1, 1)],
        [(0, 1, 1, 0.3), (0, 1, 2, 0.1 + 0.2), (1, 0, 5, -0.3), (1, 0, 1, -0.1 - 0.2)],
        [(0, 1, 1, 1), (0, 1, 2, 1), (1, 0, 6, -1), (0, 1, 1, -1), (1, 0, 2, 1)],
        [(0, 1, 1, 1e-17), (1, 0, 1, 3e-17), (0, 0, 1, 1), (0, 0, 1, -1)],
        [(0, 1, 1, 1e-10 / 3), (1, 0, 1, -3.33333e-11)],
    ],
    ids=["idle loop", "split loop", "round-off", "split channel", "zero", "metres"],
)
def test_balanced_channels(edges):
    assert reversible(as_network(graph_of(*edges))).flux.values().sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([("a", "b", 2, 0)], "'a' → 'b' is one-way"),
        ([("a", "b", 2, 0), ("b", "a", 0, 0)], "'a' → 'b' is one-way"),
        ([("a", "b", 1, 1), ("b", "a", 1, 1)], "not antisymmetric.*'a' → 'b' has 1"),
        ([("a", "b", 1, 1e-10), ("b", "a", 1, 1e-10)], "not antisymmetric"),
        ([(0, 0, 1, 1)], "no edge 0 → 0 has -1"),
        ([(0, 0, 2, 1), (0, 0, 1, -1)], "not reversible.*loops 0 → 0 by 1.*rates 2 and 1"),
        ([(0, 1, 2, 1), (1, 0, 1, -1), (0, 1, 1, -1), (1, 0, 2, 1)], "by 1 then 1.*to 4 times"),
    ],
)
def test_unbalanced_channels(edges, message):
    with pytest.raises(mg.NotReversibleError, match=message):
        mg.check_reversible(graph_of(*edges))


def test_summed_rates_are_judged_where_there_is_no_observable():
    drifting = graph_of((0, 0, 2, 1), (0, 0, 1, -1))
    assert mg.check_reversible(drifting, observable=False) is None


def test_a_mean_that_is_round_off_beside_its_covariance_is_zero():
    network = mg.Network.from_edges([0], [0], [1], [1e-17], covariance=[1.0])
    assert reversible(network).reverse.tolist() == [0]


def test_pieces_are_named_with_a_remedy_that_works():
    graph = nx.DiGraph()
    mg.add_transition(graph, "a", "b", 1, 2)
    mg.add_transition(graph, "c", "d", 1, 1)
    mg.add_transition(graph, "d", "e", 1, 1)
    with pytest.raises(
        mg.MarkovGraphError, match=r"2 pieces.*\{'c', 'd', 'e'\}, \{'a', 'b'\}"
    ) as e:
        mg.check_reversible(graph)
    remedy = re.search(r"G\.subgraph\(.*\)", str(e.value)).group()
    assert len(as_network(eval(remedy, {"G": graph, "nx": nx}))) == 3


def test_rounded_rates_pass_round_every_cycle_of_a_large_lattice():
    network = mg.Network.from_edges(*rough_lattice(150, digits=6))
    mg.check_reversible(network)
    with pytest.raises(mg.NotReversibleError, match=r"worst cycle.*tolerance= from 1e-07"):
        mg.check_reversible(network, tolerance=1e-7)


@pytest.mark.parametrize("edge", [5, 20_000, 77_777])
def test_one_slightly_wrong_rate_in_a_large_lattice_is_found(edge):
    source, target, rate = rough_lattice(150, digits=6)
    rate[edge] *= 1.0002
    with pytest.raises(mg.NotReversibleError, match=f" {source[edge]} → {target[edge]}") as error:
        mg.check_reversible(mg.Network.from_edges(source, target, rate))
    assert str(error.value).count("→") == 4


@seeded
@given(st.integers(0, 10**6))
def test_the_cycle_named_is_the_worst(seed):
    rates = np.exp(np.random.default_rng(seed).normal(size=(5, 5)))
    worst = max(
        sum(math.log(rates[u, v] / rates[v, u]) for u, v in itertools.pairwise(c + c[:1])) / len(c)
        for c in nx.simple_cycles(nx.complete_graph(5, nx.DiGraph))
    )
    network = mg.Network.from_matrix(rates, kind="rate")
    with warnings.catch_warnings(action="ignore", category=mg.ConvergenceWarning):
        mg.check_reversible(network, tolerance=worst * 1.001)
    with pytest.raises(mg.NotReversibleError) as error:
        mg.check_reversible(network)
    named = float(re.search(r"imbalance of (\S+)", str(error.value)).group(1))
    assert named == pytest.approx(worst, rel=0.015)


def test_a_drift_round_a_long_ring_is_refused_in_few_words():
    site = np.arange(50_000)
    after = np.roll(site, -1)
    ring = mg.Network.from_edges(np.r_[site, after], np.r_[after, site], np.repeat([2, 1], 50_000))
    with pytest.raises(mg.NotReversibleError, match=r"50,000 steps.*1e15051 times") as error:
        mg.check_reversible(ring)
    assert len(str(error.value)) < 500


def test_a_bad_tolerance_is_refused():
    with pytest.raises(mg.MarkovGraphError, match="tolerance is nan"):
        mg.check_reversible(graph_of((0, 0, 1, 0)), tolerance=math.nan)


@pytest.mark.parametrize("solve", [mg.diffusion, mg.check_reversible])
def test_a_tolerance_does_not_hide_a_drive(solve):
    motor = nx.MultiDiGraph()
    for u, v, rate, back, step in [(0, 1, 100, 5, 2.0), (1, 2, 50, 10, 0.0), (2, 0, 200, 1, 6.0)]:
        mg.add_transition(motor, u, v, rate, back, displacement=step)
    with pytest.raises(mg.NotReversibleError, match="drift_diffusion"):
        solve(motor)
    with pytest.warns(mg.ConvergenceWarning, match="imbalance of 3.3 per step.*drift_diffusion"):
        solve(motor, tolerance=4)
