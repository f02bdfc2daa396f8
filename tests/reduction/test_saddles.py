import copy

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from markovgraph.reduction.saddles import saddled_network
from tests.exact.twins import assert_matrix, driven_chain, reversible_chain


def everything(u, v, data):
    return True


def two_ways_round():
    graph = nx.MultiDiGraph()
    mg.add_transition(graph, "a", "b", 1.0, displacement=1.0)
    mg.add_transition(graph, "a", "b", 2.0, displacement=-1.0)
    return graph


def test_a_saddle_doubles_the_rates_and_halves_the_displacement():
    graph = nx.DiGraph()
    mg.add_transition(graph, "a", "b", 3.0, 5.0, displacement=0.6)
    before = copy.deepcopy(graph)
    result, saddle = mg.insert_saddles(graph, [("b", "a")]), mg.Saddle("a", "b")
    assert isinstance(result, nx.MultiDiGraph)
    assert dict(result.nodes(data=True)) == {"a": {}, "b": {}, saddle: {"holding_time": 0}}
    assert {(u, v): (d["rate"], d["displacement"]) for u, v, d in result.edges(data=True)} == {
        ("a", saddle): (6, 0.3),
        ("b", saddle): (10, -0.3),
        (saddle, "a"): (1, -0.3),
        (saddle, "b"): (1, 0.3),
    }
    assert nx.utils.graphs_equal(graph, before)


def test_parallel_transitions_and_loops_get_their_own_saddles():
    graph = two_ways_round()
    mg.add_transition(graph, "a", "a", 4.0, displacement=2.0)
    result = mg.insert_saddles(graph, everything)
    assert set(result) - set(graph) == {
        mg.Saddle("a", "b", 0),
        mg.Saddle("a", "b", 1),
        mg.Saddle("a", "a"),
    }
    assert mg.diffusion(result).coefficient() == pytest.approx(4 / 3 + 8)


def test_a_key_or_a_predicate_picks_one_of_two_parallel_transitions():
    for edges in ([("a", "b", 1)], lambda u, v, data: data["rate"] == 2):
        result = mg.insert_saddles(two_ways_round(), edges)
        assert len(result) == 3
        assert [data["rate"] for data in result["a"]["b"].values()] == [1]


@pytest.mark.parametrize(("back", "saddles"), [((6.0, 3.0), 2), ((4.0, 5.0), 1), ((9.0,), 1)])
def test_parallel_edges_with_one_displacement_stay_reversible(back, saddles):
    network = mg.Network.from_edges(
        [0, 0] + [1] * len(back), [1, 1] + [0] * len(back), [1, 2, *back]
    )
    result = mg.insert_saddles(network, [(0, 1)])
    mg.check_reversible(result)
    assert len(result) == 2 + saddles
    assert mg.stationary_distribution(result)[0] == pytest.approx(0.75)


@pytest.mark.parametrize("make", [reversible_chain, driven_chain])
def test_equilibrium_and_passage_stay_as_they_were(make):
    graph = make(3).graph()
    graph.nodes[2]["holding_time"] = 7.0
    result = mg.insert_saddles(graph, lambda u, v, data: (u + v) % 3 > 0)
    for measure in (
        mg.stationary_distribution,
        lambda chain: mg.mean_first_passage_time(chain, [0]),
        lambda chain: mg.first_passage_variance(chain, [0]),
    ):
        after = measure(result)
        assert {state: after[state] for state in graph} == pytest.approx(measure(graph), rel=1e-12)


@pytest.mark.parametrize("make", [reversible_chain, driven_chain])
def test_a_reduced_network_keeps_its_moments(make):
    reduced = mg.eliminate(make(1).graph(), range(4, 9), keep_flickers=True)
    augmented = mg.insert_saddles(mg.insert_saddles(reduced, everything), everything)
    before = mg.absorbing_chain(reduced, [1, 2, 3])
    after = mg.absorbing_chain(augmented, lambda state: state != 0)
    assert after.time[1] == pytest.approx(before.time[1], rel=1e-12)
    np.testing.assert_allclose(after.relaxation[1], before.relaxation[1], rtol=1e-11)
    assert_matrix(after.variance[1], before.variance[1])


def test_attributes_are_kept_and_other_observables_are_halved():
    graph = nx.DiGraph(name="ring")
    for u in range(3):
        mg.add_transition(graph, u, (u + 1) % 3, 1.0, displacement=1.0, charge=2.0)
    nx.set_edge_attributes(graph, 0.7, "barrier")
    graph.nodes[0]["colour"] = "red"
    result = mg.insert_saddles(graph, [(0, 1)])
    assert (result.name, result.nodes[0]["colour"]) == ("ring", "red")
    assert {barrier for _, _, barrier in result.edges(data="barrier")} == {0.7}
    assert mg.diffusion(result, observable="charge").coefficient() == pytest.approx(4)


@pytest.mark.parametrize("hints", [("cell",), ("displacement",), ("cell", "displacement")])
def test_a_saddle_sits_halfway_even_across_the_boundary(hints):
    graph = nx.DiGraph(cell=[[3, 0], [0, 3]] if "cell" in hints else None)
    observable = {"displacement": (1, 0)} if "displacement" in hints else {}
    for u in range(3):
        graph.add_node(u, pos=(u, 1))
    for u in range(3):
        mg.add_transition(graph, u, (u + 1) % 3, 1.0, **observable)
    reduced = mg.eliminate(mg.insert_saddles(graph, everything), [0, 1, 2])
    assert sorted(pos for _, pos in reduced.nodes(data="pos")) == [(-0.5, 1), (0.5, 1), (1.5, 1)]


def test_the_array_version_lists_old_states_first():
    network = mg.Network.from_graph(two_ways_round())
    result = saddled_network(network, network.rate == 2)
    assert result.states == ("a", "b", mg.Saddle("a", "b"))
    assert saddled_network(network, network.rate == 0).states == ("a", "b")


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([("a", "z")], "Unknown state 'z'"),
        ([("a", "a")], "no edge 'a' → 'a'"),
        ([("a", "b", 7)], "with the key 7"),
        (("a", "b"), "Give pairs"),
        (None, "Give pairs"),
    ],
)
def test_bad_edges_are_refused(edges, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.insert_saddles(two_ways_round(), edges)
