import networkx as nx
import numpy as np
import pytest

import markovgraph as mg

pytestmark = pytest.mark.filterwarnings("error")


def test_it_is_the_mean_of_the_chain_and_its_time_reversal():
    rng = np.random.default_rng(1)
    flux = rng.random((6, 6))
    flux = (flux + flux.T) * rng.uniform(0.9, 1.1, (6, 6))
    flux[0, 1], flux[1, 0] = 0.01, 0
    chances = flux / flux.sum(axis=1, keepdims=True)
    law = np.linalg.matrix_power(chances, 200)[0]
    flux = law[:, None] * chances
    graph = mg.make_reversible(mg.Network.from_matrix(chances, time_step=4))
    expected = (flux + flux.T) / 2 / law[:, None]
    assert 4 * nx.to_numpy_array(graph, weight="rate") == pytest.approx(expected, rel=1e-12)
    turned = np.abs(flux - flux.T).sum() / 4 / (1 - flux.trace())
    assert graph.graph == pytest.approx({"time_step": 4, "flux_change": turned, "rate_change": 0.5})
    mg.check_reversible(graph, tolerance=1e-12)


def test_channels_are_balanced_one_by_one():
    graph = nx.MultiDiGraph(name="driven")
    mg.add_transition(graph, 0, 0, 3, 1, displacement=1, kind="short")
    graph.add_edge(0, 0, rate=1, displacement=1)
    graph.add_edge(0, 0, rate=2, displacement=2)
    with pytest.warns(UserWarning, match="turned 36% of the flux"):
        result = mg.make_reversible(graph)
    assert mg.diffusion(result).coefficient() == pytest.approx(2.5 + 4)
    assert (result.graph["name"], result.edges[0, 0, 0]["kind"]) == ("driven", "short")
    assert graph.edges[0, 0, 0]["rate"] == 3


def test_a_stiff_reversible_chain_is_left_as_it_is():
    rates = [1e-150, 1, 1e-150, 1, 1e-150, 1]
    chain = mg.Network.from_edges([0, 1, 1, 2, 2, 3], [1, 0, 2, 1, 3, 2], rates)
    graph = mg.make_reversible(chain)
    assert mg.Network.from_graph(graph).rate / chain.rate == pytest.approx(1, rel=1e-14)
    assert graph.graph["rate_change"] < 1e-14


def test_transient_states_are_refused():
    with pytest.raises(mg.MarkovGraphError, match="2 pieces"):
        mg.make_reversible(mg.Network.from_edges([0], [1], 1.0))
