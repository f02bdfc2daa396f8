import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.exact.twins import reversible_chain

pytestmark = pytest.mark.usefixtures("compiled_and_not")


def pairs(*rows):
    graph = nx.DiGraph()
    for u, v, forward, backward in rows:
        mg.add_transition(graph, u, v, forward, backward)
    return graph


def path(count, forward=1.0, backward=1.0):
    left = np.arange(count - 1)
    rate = np.repeat([forward, backward], count - 1)
    return mg.Network.from_edges(np.r_[left, left + 1], np.r_[left + 1, left], rate)


def test_stiff_equilibrium():
    graph = pairs((0, 1, 1, 1), (1, 2, 1e-20, 2e-20), (2, 3, 1, 1))
    expected = {0: 1 / 3, 1: 1 / 3, 2: 1 / 6, 3: 1 / 6}
    assert mg.stationary_distribution(graph) == pytest.approx(expected, rel=1e-15)


def test_pieces():
    graph = pairs(("a", "b", 1, 2), ("c", "d", 1, 1))
    with pytest.raises(mg.MarkovGraphError, match=r"\{'a', 'b'\}, \{'c', 'd'\}.*keep the largest"):
        mg.stationary_distribution(graph)
    assert mg.mean_first_passage_time(graph, ["c"]) == {
        "a": math.inf,
        "b": math.inf,
        "c": 0,
        "d": 1,
    }
    assert mg.committor(graph, ["a"], ["c"]) == {"a": 0, "b": 0, "c": 1, "d": 1}


def test_states_outside_the_closed_set_have_no_weight():
    graph = pairs(("a", "b", 1, 3))
    graph.add_edge("start", "a", rate=1)
    assert mg.stationary_distribution(graph) == pytest.approx({"a": 0.75, "b": 0.25, "start": 0})
    assert mg.stationary_distribution(mg.Network.from_edges([0], [1], 2.0)) == {0: 0, 1: 1}
    with pytest.raises(mg.MarkovGraphError, match="no single equilibrium"):
        mg.stationary_distribution(mg.Network.from_edges([0, 0], [1, 2], 1.0))


def test_a_slightly_driven_chain_is_not_taken_for_a_reversible_one():
    graph = pairs((0, 1, 1 + 1e-9, 1), (1, 2, 1, 1), (2, 0, 1, 1))
    weight = mg.stationary_distribution(graph)
    assert weight[1] - weight[0] == pytest.approx(2e-9 / 9, rel=1e-5, abs=0)


@pytest.mark.parametrize("flip", [1, -1])
def test_a_driven_equilibrium_wider_than_a_double(flip):
    # Each state climbs at the rate 1e-30 or falls to the bottom at the rate 1.
    rung = np.arange(20)
    network = mg.Network.from_edges(
        flip * np.r_[rung, rung + 1], flip * np.r_[rung + 1, 0 * rung], np.repeat([1e-30, 1], 20)
    )
    weight = mg.stationary_distribution(network)
    assert [weight[flip * u] for u in (0, 10, 20)] == pytest.approx(
        [1, 1e-300, 0], rel=1e-13, abs=0
    )


def test_labels_are_not_indices():
    graph = pairs((26, 19, 1, 1), (19, 0, 1, 1))
    graph.add_node(5)
    for targets in ([0], {0}, 0, np.array([0]), lambda state: state == 0):
        assert mg.mean_first_passage_time(graph, targets) == {26: 3, 19: 2, 0: 0, 5: math.inf}


def test_arrival_that_is_not_certain_takes_for_ever():
    network = mg.Network.from_edges([*list("aab"), "goal"], ["goal", "lost", "goal", "lost"], 1.0)
    expected = {"a": math.inf, "b": 1, "goal": 0, "lost": math.inf}
    assert mg.mean_first_passage_time(network, "goal") == expected
    assert mg.first_passage_variance(network, "goal") == expected
    assert mg.committor(network, "b", "goal")["a"] == 0.5


def test_long_chain():
    network = path(100_000)
    assert mg.mean_first_passage_time(network, [99_999])[0] == pytest.approx(
        4_999_950_000, rel=1e-12
    )
    assert mg.committor(network, [0], [99_999])[33_333] == pytest.approx(1 / 3, rel=1e-12)


def test_a_huge_network_gets_a_lazy_mapping():
    weight = mg.stationary_distribution(path(300_000))
    assert not isinstance(weight, dict)
    assert (len(weight), next(iter(weight)), -1 in weight) == (300_000, 0, False)
    assert weight[123] == pytest.approx(1 / 300_000, rel=1e-12)


def test_an_uphill_path_against_exact_fractions():
    step, total = Fraction(0), Fraction(0)
    for _ in range(199):
        step = 1 + 3 * step
        total += step
    time = mg.mean_first_passage_time(path(200, 1.0, 3.0), [199])[0]
    assert time == pytest.approx(float(total), rel=1e-13)


def test_variance_of_exponential_and_of_fixed_waits():
    line = mg.Network.from_edges(np.arange(5000), np.arange(5000) + 1, 3.0)
    assert mg.first_passage_variance(line, [5000])[0] == pytest.approx(5000 / 9, rel=1e-12)
    coin = mg.Network.from_matrix([[0.75, 0.25], [0, 1]], kind="stochastic")
    assert mg.first_passage_variance(coin, [1], waits="fixed")[0] == pytest.approx(0.75 / 0.25**2)


def test_times_beyond_the_range_of_a_double_are_an_error():
    with pytest.raises(mg.MarkovGraphError, match="beyond the range of a double"):
        mg.mean_first_passage_time(path(400, 1.0, 10.0), [399])
    with pytest.raises(mg.MarkovGraphError, match="mean time from state 0 is beyond"):
        mg.mean_first_passage_time(path(3, 1e-300, 1e-200), [2])
    with pytest.raises(mg.MarkovGraphError, match="variance of the time from state 0 is beyond"):
        mg.first_passage_variance(path(200, 1.0, 10.0), [199])


def test_the_rate_between_two_states_is_one_over_the_time_between_them():
    graph = reversible_chain(2, decades=60).graph()
    flux = mg.reactive_flux(graph, [3], [6])
    assert flux.rate * mg.mean_first_passage_time(graph, [6])[3] == pytest.approx(1, rel=1e-12)
    leaving = sum(value for (u, _), value in flux.net_flux.items() if u == 3)
    assert leaving == pytest.approx(flux.total, rel=1e-12, abs=0)


def test_relaxation_times_of_a_torus_come_with_their_multiplicity():
    graph = nx.grid_graph([30, 30], periodic=True)
    nx.set_edge_attributes(graph, 1.0, "rate")
    slowest = 1 / (4 * math.sin(math.pi / 30) ** 2)
    expected = [slowest] * 4 + [slowest / 2] * 2
    np.testing.assert_allclose(mg.relaxation_times(graph, 6), expected, rtol=1e-12)


def test_relaxation_times_that_lie_decades_apart_on_a_large_network():
    # Three paths of 200 states, tied in a row by two weak links.
    graph = nx.path_graph(600)
    nx.set_edge_attributes(graph, 1.0, "rate")
    graph.edges[199, 200]["rate"], graph.edges[399, 400]["rate"] = 1e-90, 1e-40
    within = 1 / (4 * math.sin(math.pi / 400) ** 2)
    expected = [1e90 * 200 * 400 / 600, 1e40 * 100, within, within, within]
    np.testing.assert_allclose(mg.relaxation_times(graph), expected, rtol=1e-12)
    augmented = mg.insert_saddles(graph, [(199, 200), (5, 6)])
    np.testing.assert_allclose(mg.relaxation_times(augmented), expected, rtol=1e-12)


def test_refusals():
    network, one_way = path(3), mg.Network.from_edges([0, 1], [1, 2], 1.0)
    for call, message in [
        (lambda: mg.mean_first_passage_time(network, []), "no targets"),
        (lambda: mg.mean_first_passage_time(network, [7]), "Unknown state 7"),
        (lambda: mg.mean_first_passage_time(network, "end"), "Unknown state 'end'"),
        (lambda: mg.first_passage_variance(network, [2], waits="any"), "waits is 'any'"),
        (lambda: mg.committor(network, [0, 1], [1, 2]), r"\{1\} are among both"),
        (lambda: mg.reactive_flux(one_way, [0], [2]), "do not all reach each other"),
        (lambda: mg.relaxation_times(one_way), "not reversible"),
        (lambda: mg.relaxation_times(network, 0), "count is 0"),
    ]:
        with pytest.raises(mg.MarkovGraphError, match=message):
            call()
