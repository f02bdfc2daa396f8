import copy

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.exact.twins import assert_matrix, assert_values, driven_chain, floats, reversible_chain

pytestmark = pytest.mark.usefixtures("compiled_and_not")


def ring(rates, step=0.1):
    graph = nx.MultiDiGraph()
    for u, rate in enumerate(rates):
        mg.add_transition(graph, u, (u + 1) % len(rates), rate, displacement=step)
    return graph


def test_time_is_kept_by_elimination():
    path = nx.Graph([(0, 1, {"rate": 1}), (1, 2, {"rate": 1})])
    assert mg.mean_first_passage_time(path, [2])[0] == 3
    for keep_flickers in (False, True):
        reduced = mg.eliminate(path, [1], keep_flickers=keep_flickers)
        assert mg.mean_first_passage_time(reduced, [2])[0] == pytest.approx(3)
        assert nx.number_of_selfloops(reduced) == 2 * keep_flickers


def test_a_trap_that_wraps_leaves_its_transport_in_the_covariance():
    reduced = mg.eliminate(ring([1.0] * 4, step=1.0), [1, 3])
    edge = reduced.edges[0, 2, 0]
    assert (edge["displacement"], edge["displacement_covariance"]) == pytest.approx((0, 4))
    assert reduced.nodes[0]["holding_time"] == pytest.approx(2)


def test_a_state_with_no_exit_keeps_its_loop():
    reduced = mg.eliminate(ring([1.0, 2.0, 4.0]), [1, 2])
    assert list(reduced.edges()) == [(0, 0)]
    assert mg.diffusion(reduced).coefficient() == pytest.approx(0.1**2 * 3 / (1 + 1 / 2 + 1 / 4))


@pytest.mark.parametrize("decades", [2, 60])
@pytest.mark.parametrize("keep_flickers", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [reversible_chain, driven_chain])
def test_times_and_moments_survive_two_reductions(make, seed, keep_flickers, decades):
    chain = make(seed, decades=decades)
    reduced = mg.eliminate(chain.graph(), range(6, 9), keep_flickers=keep_flickers)
    reduced = mg.eliminate(reduced, [4, 5], keep_flickers=keep_flickers)
    result, transient = mg.absorbing_chain(reduced, [1, 2, 3]), range(1, 9)
    assert_values(result.time, chain.occupation(transient).sum(axis=1))
    if make is driven_chain and decades == 60:
        # A deep cycle's drift can be below the rounding of the reduced edges' displacements.
        result = mg.absorbing_chain(chain.graph(), transient)
    mean, variance = floats(chain.relaxation(transient)), chain.variance(transient)
    for state in (1, 2, 3):
        # A drift is a difference of rates, so it is known only on the scale of the spread.
        scale = 1 + np.abs(mean[state]) + np.sqrt(floats(variance[state]).diagonal())
        assert (np.abs(result.relaxation[state] - mean[state]) < 1e-12 * scale).all()
        floor = 1e-15 * np.eye(2)
        assert_matrix(result.variance[state] + floor, variance[state] + floor, 1e-11)


def test_a_deep_trap_that_wraps_gains_no_drift_from_one_way_exits():
    graph = ring([1 / 3, 1 / 7, 1 / 11])
    graph.add_edge(0, "out", rate=1e-90, displacement=0.1)
    (_, _, edge), *others = mg.eliminate(graph, [1, 2]).edges(data=True)
    assert not others
    assert edge["displacement"] == pytest.approx(0.1, rel=1e-14)
    assert edge["displacement_covariance"] == pytest.approx(2 * (0.03 / 21) * 3e90, rel=1e-13)
    assert mg.absorbing_chain(graph, [0, 1, 2]).relaxation[0] == pytest.approx(0.1, rel=1e-14)


def test_rounded_rates_give_a_reversible_network():
    graph = reversible_chain(5, decades=40).graph()
    exact = mg.diffusion(graph).matrix
    for _, _, data in graph.edges(data=True):
        data["rate"] = float(f"{data['rate']:.7g}")
    assert_matrix(mg.diffusion(mg.eliminate(graph, range(3, 9))).matrix, exact, 1e-5)


def test_pieces_and_dead_ends_are_reduced_too():
    graph = nx.disjoint_union(ring([1.0] * 3), ring([2.0] * 3))
    graph.add_node("lone")
    reduced = mg.eliminate(graph, [1, 2, 5])
    assert list(reduced) == [0, 3, 4, "lone"]
    assert mg.diffusion(reduced.subgraph([3, 4])).coefficient() == pytest.approx(0.02)
    dead_end = mg.eliminate(mg.Network.from_edges(["a", "b"], ["b", "c"], [1, 2]), ["b"])
    assert dict(dead_end.nodes(data=True)) == {"a": {"holding_time": 1.5}, "c": {}}


def test_attributes_are_kept_and_the_input_is_not_changed():
    graph = nx.MultiDiGraph(species=["A", "B"], cell=[[3.0]], A=[0, 1], B={2})
    for u in range(3):
        graph.add_node(u, pos=(u, 0))
        mg.add_transition(graph, u, (u + 1) % 3, 1.0, displacement=[[1.0], [2.0]], turns=1.0)
    before = copy.deepcopy(graph)
    reduced = mg.eliminate(graph, lambda state: state == 1)
    assert reduced.graph == {"species": ["A", "B"], "cell": [[3.0]], "A": [0], "B": {2}}
    assert reduced.nodes[2]["pos"] == (2, 0)
    assert mg.diffusion(reduced).coefficient("B") == pytest.approx(4)
    assert str(graph.adj) + str(graph.nodes(data=True)) == str(before.adj) + str(
        before.nodes(data=True)
    )
    turning = mg.eliminate(graph, [1], observable="turns")
    assert set(turning.edges[0, 2, 0]) == {"rate", "turns", "turns_covariance"}
    assert mg.diffusion(turning, observable="turns").coefficient() == pytest.approx(1)


def test_eliminating_nothing_merges_parallel_edges():
    reduced = mg.eliminate(ring([1.0, 2.0], step=1.0), [])
    assert reduced.number_of_edges() == 2
    assert mg.diffusion(reduced).coefficient() == pytest.approx(4 / 3)


def test_edges_whose_chance_underflows_go_in_pairs():
    # Along a leaky corridor, the chance of passing from one end to the other is about 1e-400.
    graph = nx.path_graph(201)
    nx.set_edge_attributes(graph, 1.0, "rate")
    graph.add_edges_from(((u, ("side", u)) for u in range(1, 200)), rate=100.0)
    reduced = mg.eliminate(graph, range(1, 200))
    assert not reduced.has_edge(0, 200)
    mg.check_reversible(reduced, tolerance=1e-12)


@pytest.mark.parametrize("transform", [mg.eliminate, mg.absorbing_chain])
def test_refusals(transform):
    network = mg.Network.from_edges(list("abc"), list("bcb"), 1.0)
    with pytest.raises(mg.MarkovGraphError, match=r"\{'b', 'c'\} have no way out"):
        transform(network, ["b", "c"])
    with pytest.raises(mg.MarkovGraphError, match="Unknown state 'z'"):
        transform(network, ["z"])
    ladder = mg.Network.from_edges([0, 1, 1, 2, 2, 3], [1, 0, 2, 1, 3, 2], [1e-200, 1] * 3)
    with pytest.raises(mg.MarkovGraphError, match="beyond the range of a double"):
        transform(ladder, [0, 1, 2])


def test_stiff_absorption():
    network = mg.Network.from_edges(list("abab"), list("baXY"), [1, 1, 1e-20, 3e-20])
    chain = mg.absorbing_chain(network, {"a", "b"})
    assert dict(chain.absorption["a"]) == pytest.approx({"X": 0.25, "Y": 0.75}, rel=1e-15)
    assert chain.time["a"] == pytest.approx(5e19, rel=1e-15)
    assert chain.relaxation == chain.variance == {}


def test_the_green_function_is_keyed_by_state_and_solved_on_request():
    count = 50_000
    inner = np.arange(1, count)
    network = mg.Network.from_edges(np.r_[inner, inner], np.r_[inner - 1, inner + 1], 1.0)
    chain = mg.absorbing_chain(network, inner)
    assert chain.green[10][20] == chain.green[10, 20] == pytest.approx(20 * (count - 20) / count)
    assert chain.absorption[10, count] == pytest.approx(10 / count)
    assert (len(chain.green), 0 in chain.green, 0 in chain.green[1]) == (count - 1, False, False)
    with pytest.raises(KeyError):
        chain.green["nowhere"]
    with pytest.raises(mg.TooLargeError):
        chain.green.toarray()
    small = mg.absorbing_chain(network, [1, 2])
    np.testing.assert_allclose(small.green.toarray(), np.array([[4, 2], [2, 4]]) / 3)


def test_views_of_nodes_and_edges_are_collections_although_they_can_be_called():
    graph = ring([1.0, 2.0, 4.0])
    augmented = mg.insert_saddles(graph, graph.subgraph([0, 1]).edges)
    assert list(mg.eliminate(augmented, graph.nodes)) == [mg.Saddle(0, 1)]
