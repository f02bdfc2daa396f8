"""Graphs, arrays and matrices become the same validated network, or are refused by place."""

import copy
import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import markovgraph as mg
from markovgraph.network.graphs import directed_edges
from markovgraph.network.network import as_network


def pair(forward=None, backward=None, **node):
    graph = nx.DiGraph()
    graph.add_node("a", **node)
    graph.add_edge("a", "b", **({"rate": 1.0} if forward is None else forward))
    graph.add_edge("b", "a", **({"rate": 1.0} if backward is None else backward))
    return graph


def rich_graph():
    graph = nx.MultiDiGraph(species=["A", "B"])
    mg.add_transition(graph, (0, 1), "x", 1, 2, displacement=[[1, 0], [0, 2]])
    mg.add_transition(graph, (0, 1), "x", 3, 6, displacement=[[0, 1], [0, 0]])
    mg.add_transition(graph, "x", "x", 0.5, displacement=np.eye(2))
    mg.add_transition(graph, "x", 1, 4, displacement_covariance=np.eye(4))
    mg.add_transition(graph, (0, 1), 1, 0)
    graph.nodes[1]["holding_time"] = 0
    return graph


def test_parallel_edges_and_loops_are_kept_and_zero_rates_dropped():
    network = mg.Network.from_graph(rich_graph())
    assert network.states == ((0, 1), "x", 1)
    assert network.offsets.tolist() == [0, 2, 7, 8]
    assert network.target.tolist() == [1, 1, 0, 0, 1, 1, 2, 1]
    assert network.rate.tolist() == [1, 3, 2, 6, 0.5, 0.5, 4, 4]
    assert network.holding_time.tolist() == [1 / 4, 1 / 13, 0]
    assert network.probability[:2].tolist() == [0.25, 0.75]
    assert (network.shape, network.species) == ((2, 2), ("A", "B"))
    assert network.displacement[[0, 2, 6]].tolist() == [[1, 0, 0, 2], [-1, 0, 0, -2], [0] * 4]
    assert np.trace(network.covariance, axis1=1, axis2=2).tolist() == [0] * 6 + [4, 4]
    listed = [data["rate"] for *_, data in directed_edges(rich_graph()) if data["rate"]]
    assert listed == network.rate.tolist()


@pytest.mark.parametrize(
    "trip", [lambda n: mg.Network.from_graph(n.to_graph()), lambda n: pickle.loads(pickle.dumps(n))]
)
def test_round_trips_keep_everything(trip):
    network = mg.Network.from_graph(rich_graph())
    again = trip(network)
    assert (again.states, again.shape, again.species) == (network.states, (2, 2), ("A", "B"))
    for name in (
        "offsets",
        "source",
        "target",
        "rate",
        "holding_time",
        "displacement",
        "covariance",
    ):
        assert_array_equal(getattr(again, name), getattr(network, name))
        assert not getattr(again, name).flags.writeable


def test_inputs_are_neither_changed_nor_shared():
    graph = rich_graph()
    before = copy.deepcopy(graph)
    mg.Network.from_graph(graph)
    assert repr(graph.edges(data=True)) == repr(before.edges(data=True))
    arrays = np.array([0, 1]), np.array([1, 0]), np.ones(2), np.array([1.0, -1.0])
    network = mg.Network.from_edges(*arrays)
    for array in arrays:
        array[:] = 9
    assert (network.source.max(), network.rate.max(), network.displacement.max()) == (1, 1, 1)


def test_any_real_number_is_a_rate():
    graph = pair({"rate": np.int32(2), "displacement": Fraction(1, 2)}, {"rate": Fraction(1, 4)})
    network = mg.Network.from_graph(graph)
    assert network.rate.tolist() == [2, 0.25]
    assert network.displacement.tolist() == [[0.5], [0]]


def test_a_view_of_a_graph_is_read_like_a_graph():
    network = mg.Network.from_graph(rich_graph().subgraph(["x", 1]))
    assert sorted(network.rate) == [0.5, 0.5, 4, 4]


@pytest.mark.parametrize(
    ("backward", "message"),
    [
        ({"weight": 1}, "rate of edge 'b' → 'a' is missing"),
        ({"rate": -2}, "rate of edge 'b' → 'a' is -2"),
        ({"rate": np.nan}, "rate of edge 'b' → 'a' is nan"),
        ({"rate": np.inf}, "rate of edge 'b' → 'a' is inf"),
        ({"rate": "1.5"}, "rate of edge 'b' → 'a' is '1.5'"),
        ({"rate": 1j}, "rate of edge 'b' → 'a' is 1j"),
        ({"rate": 10**400}, "rate of edge 'b' → 'a' is 1000"),
        ({"rate": 1e-320}, "state 'b'.*beyond the range"),
        ({"rate": 1, "displacement": (1, 2, 3)}, r"'b' → 'a' has the shape \(3,\).*\(2,\)"),
        ({"rate": 1, "displacement": 1.0}, r"'b' → 'a' has the shape \(\)"),
        ({"rate": 1, "displacement": (np.nan, 0)}, r"'b' → 'a' is \(nan, 0\)"),
        ({"rate": 1, "displacement": ("1", "0")}, "displacement of edge 'b' → 'a'"),
        ({"rate": 1, "displacement": [[1], [1, 2]]}, "displacement of edge 'b' → 'a'"),
        ({"rate": 1, "displacement_covariance": 1.0}, r"'b' → 'a'.*needs \(2, 2\)"),
        ({"rate": 1, "displacement_covariance": [[1, 2], [2, 1]]}, "'b' → 'a'.*negative variance"),
    ],
)
def test_a_bad_edge_is_named(backward, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.Network.from_graph(pair({"rate": 1, "displacement": (1, 0)}, backward))


@pytest.mark.parametrize("time", [-1, np.nan, np.inf, "soon"])
def test_a_bad_holding_time_is_named(time):
    with pytest.raises(mg.MarkovGraphError, match="holding_time of state 'a'"):
        mg.Network.from_graph(pair(holding_time=time))


def test_other_refusals():
    with pytest.raises(mg.MarkovGraphError, match="empty"):
        mg.Network.from_graph(nx.MultiDiGraph())
    with pytest.raises(mg.MarkovGraphError, match="No edge has a 'displacement'"):
        as_network(pair(), need_observable=True)
    with pytest.raises(mg.MarkovGraphError, match=r"No edge has the attribute 'dx'.*'charge'"):
        as_network(pair({"rate": 1, "charge": 1}), "dx")
    with pytest.raises(mg.MarkovGraphError, match="from_matrix"):
        as_network(np.eye(2))
    graph = rich_graph()
    graph.graph["species"] = ["A", "B", "C"]
    with pytest.raises(mg.MarkovGraphError, match="needs 2 different names"):
        as_network(graph)


def test_observables_by_name_and_by_function():
    graph = pair({"rate": 1, "charge": 2, "displacement": 5}, {"rate": 1, "charge": -2})
    assert as_network(graph, "charge").displacement.tolist() == [[2], [-2]]
    assert as_network(graph, False).displacement is None
    for system in (graph, as_network(graph)):
        steps = as_network(system, lambda u, v, data: ord(v) - ord(u))
        assert steps.displacement.tolist() == [[1], [-1]]


def test_an_undirected_graph_has_equal_rates_and_needs_a_function():
    graph = nx.Graph([(0, 1, {"rate": 2, "displacement": 1}), (1, 1, {"rate": 3})])
    assert as_network(graph).rate.tolist() == [2, 2, 3, 3]
    with pytest.raises(mg.MarkovGraphError, match="callable"):
        as_network(graph, need_observable=True)
    network = as_network(graph, lambda u, v, data: v - u or 5)
    assert network.displacement.ravel().tolist() == [1, -1, 5, -5]


def test_the_ends_of_edges_are_labels():
    network = mg.Network.from_edges([26, 19, 19, 0], [19, 26, 0, 19], [1, 2, 3, 4])
    assert network.states == (0, 19, 26)
    assert network.rate.tolist() == [4, 2, 3, 1]
    assert network.indices([26, np.int64(0)]).tolist() == [2, 0]
    assert mg.Network.from_edges(["a", (1, 2)], [(1, 2), "a"], 1.0).states == ("a", (1, 2))
    assert mg.Network.from_edges([1, 0], [0, 1], 1.0).states == range(2)
    assert mg.Network.from_edges([0], [2], [1], states="xyz").holding_time[1] == np.inf


@pytest.mark.parametrize("state", [2, -1, 0.5, "0", None, [0]])
@pytest.mark.parametrize("states", [None, (0, 1)])
def test_an_unknown_state_is_named(state, states):
    network = mg.Network.from_edges([0, 1], [1, 0], 1.0, states=states)
    assert state not in network
    with pytest.raises(mg.MarkovGraphError, match="Unknown state"):
        network.index(state)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([0, 1], [1], 1.0), {}, "source has 2 entries and target has 1"),
        (([0, 1], [1, 0], [1.0]), {}, "rate has 1 entries"),
        (([0, 1], [1, 0], 1.0, [1, 2, 3]), {}, "displacement has 3 entries"),
        (([0, 1], [1, 0], [1, -1]), {}, "edge 1 → 0 is -1"),
        (([0, 2], [1, 0], 1.0), {"states": "ab"}, "position 2"),
        (([0, 1], [1, 0], 1.0), {"states": "aa"}, "'a' is listed 2 times"),
        (([], [], []), {}, "empty"),
    ],
)
def test_bad_arrays_are_refused(arguments, options, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.Network.from_edges(*arguments, **options)


@pytest.mark.parametrize("form", [list, np.array, scipy.sparse.csc_array, scipy.sparse.coo_matrix])
def test_the_three_kinds_of_matrix(form):
    assert mg.Network.from_matrix(form([[0, 1], [2, 0]])).rate.tolist() == [1, 2]
    assert mg.Network.from_matrix(form([[-1, 1], [2, -2]])).rate.tolist() == [1, 2]
    steps = mg.Network.from_matrix(form([[0.75, 0.25], [0.5, 0.5]]), time_step=2, states="ab")
    assert steps.probability.tolist() == [0.75, 0.25, 0.5, 0.5]
    assert steps.holding_time.tolist() == [2, 2]


def test_a_rounded_generator_has_its_diagonal_rebuilt():
    network = mg.Network.from_matrix([[-1, 0.333333, 0.666666], [1, -1, 0], [0, 0, 0]])
    assert_allclose(network.holding_time, [1 / 0.999999, 1, np.inf], rtol=1e-15)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([[-1, 2], [1, -2]], {}, r"columns sum to zero.*matrix\.T"),
        ([[0.75, 0.5], [0.25, 0.5]], {}, r"columns sum to one.*matrix\.T"),
        ([[-3, 1], [2, -2]], {}, "row of state 0 sums to -2"),
        ([[0, -1], [2, 0]], {}, "edge 0 → 1 is -1"),
        ([[0, np.nan], [2, 0]], {}, "edge 0 → 1 is nan"),
        ([[0, 1], [2, 0]], {"kind": "stochastic"}, "row of state 1 sums to 2"),
        ([[0, 1], [2, 0]], {"time_step": 2}, "holds rates"),
        ([[0, 1], [2, 0]], {"kind": "laplacian"}, "kind is"),
        ([[0, 1], [2, 0]], {"states": "abc"}, "3 names"),
        ([[0, 1, 2], [2, 0, 1]], {}, "square"),
        ([[0, 1], [2]], {}, "equal length"),
        ([[0, 1j], [2, 0]], {}, "real numbers"),
    ],
)
def test_bad_matrices_are_refused(matrix, options, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.Network.from_matrix(matrix, **options)


def test_add_transition_flips_observables_and_copies_marks():
    graph = nx.DiGraph()
    mg.add_transition(graph, 0, 1, 2, charge=1, displacement=(1, 0), slow=True, kind="ring")
    back = graph.edges[1, 0]
    assert (back["rate"], back["charge"], back["slow"], back["kind"]) == (2, -1, True, "ring")
    assert back["displacement"].tolist() == [-1, 0]


def test_add_transition_never_loses_an_edge():
    graph = nx.DiGraph()
    mg.add_transition(graph, 0, 1, 1, displacement=1)
    mg.add_transition(graph, 1, 0, 1, displacement=-1)
    for u, v in [(0, 1), (2, 2)]:
        with pytest.raises(mg.MarkovGraphError, match="MultiDiGraph"):
            mg.add_transition(graph, u, v, 1, displacement=-1)
    with pytest.raises(mg.MarkovGraphError, match="edge 3 → 0 is -1"):
        mg.add_transition(graph, 0, 3, 1, -1)
    with pytest.raises(mg.MarkovGraphError, match="directed"):
        mg.add_transition(nx.Graph(), 0, 1, 1)
    assert list(graph.edges) == [(0, 1), (1, 0)]
