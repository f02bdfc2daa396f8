"""Metastable sets and coarse-grained networks, on planted wells."""

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.exact.twins import floats, mp, reversible_chain, wells


def planted(count, size=5):
    return {frozenset(range(well * size, (well + 1) * size)) for well in range(count)}


def ring_of_wells(gap, seed=0):
    depths = [0, gap // 2, 0, gap // 3]
    links = [(0, 1, gap + gap // 2), (1, 2, gap + gap // 2 + 1), (2, 3, gap + gap // 3)]
    return wells(seed, depths, [*links, (3, 0, gap + gap // 2)])


@pytest.mark.parametrize("gap", [3, 12, 100])
@pytest.mark.parametrize("count", [None, 4])
def test_planted_wells_are_found(gap, count):
    graph = mg.insert_saddles(ring_of_wells(gap).graph(), [(0, 1)])
    sets = mg.metastable_sets(graph, count)
    assert {frozenset(members & set(range(20))) for members in sets} == planted(4)
    assert sum(map(len, sets)) == 21
    weights = [sum(map(mg.stationary_distribution(graph).get, members)) for members in sets]
    assert weights == sorted(weights, reverse=True)


def test_more_wells_than_are_first_looked_for():
    links = [(well, well + 1, 30 + 3 * (well % 4)) for well in range(29)]
    sets = mg.metastable_sets(wells(0, [0] * 30, links, size=3).graph())
    assert set(map(frozenset, sets)) == planted(30, 3)


def test_a_minor_trap_stays_within_its_well():
    graph = wells(0, [0, 0], [(0, 1, 30)], size=12).graph()
    mg.add_transition(graph, 0, "nook", 1e-28, 1e-18, displacement=np.zeros(2))
    assert sorted(map(len, mg.metastable_sets(graph))) == [12, 13]
    assert {"nook"} in mg.metastable_sets(graph, 3)


def test_no_gap_brings_a_warning_and_a_bad_count_an_error():
    clique = nx.complete_graph(6)
    nx.set_edge_attributes(clique, 1.0, "rate")
    with pytest.warns(UserWarning, match="no clear gap"):
        mg.metastable_sets(clique)
    assert mg.metastable_sets(clique, 1) == [set(range(6))]
    assert len(mg.metastable_sets(clique, 6)) == 6
    with pytest.raises(mg.MarkovGraphError, match="from 1 to 6"):
        mg.metastable_sets(clique, 7)


def hummer_szabo(chain, sets):
    """Their equation for the reduced rate matrix, as it stands."""
    law = mp.matrix(list(chain.equilibrium()))
    member = mp.matrix(
        [[int(state in members) for members in sets] for state in range(chain.count)]
    )
    weight = member.T * law
    inverse = (law * mp.ones(1, chain.count) + chain.rates().T) ** -1
    middle = (member.T * inverse * mp.diag(law) * member) ** -1
    return floats((weight * mp.ones(1, len(sets)) - mp.diag(weight) * middle).T.tolist())


@pytest.mark.filterwarnings("ignore:The optimal rates")
@pytest.mark.parametrize(
    "chain", [ring_of_wells(7), ring_of_wells(60), reversible_chain(1, 20, decades=60)]
)
def test_the_rates_are_those_of_hummer_and_szabo(chain):
    sets = sorted(planted(4), key=min)
    exact, coarse = hummer_szabo(chain, sets), mg.coarse_grain(chain.graph(), sets)
    for u, v, rate in coarse.edges(data="rate"):
        assert rate == pytest.approx(exact[u, v], rel=1e-10, abs=0)
    law = floats(chain.equilibrium().reshape(4, 5).sum(axis=1))
    np.testing.assert_allclose(list(mg.stationary_distribution(coarse).values()), law, rtol=1e-12)


@pytest.mark.parametrize("gap", [6, 100])
def test_slow_kinetics_and_transport_are_kept(gap, tmp_path):
    graph = ring_of_wells(gap).graph()
    graph.graph["A"] = [0, 1, 2, 3, 4]
    coarse = mg.coarse_grain(graph, dict(zip("wxyz", sorted(planted(4), key=min), strict=True)))
    mg.write(coarse, tmp_path / "coarse.json")
    coarse = mg.read(tmp_path / "coarse.json")
    np.testing.assert_allclose(
        mg.relaxation_times(coarse), mg.relaxation_times(graph, 3), rtol=1e-5
    )
    np.testing.assert_allclose(
        mg.diffusion(coarse).matrix[0, 0], mg.diffusion(graph).matrix[0, 0], 1e-5
    )
    assert (coarse.graph["A"], coarse.nodes["x"]["members"]) == (["w"], [5, 6, 7, 8, 9])


def test_one_set_keeps_the_transport_and_single_states_keep_everything():
    graph = reversible_chain(0, decades=10).graph()
    for sets in ([set(graph)], [[state] for state in graph]):
        coarse = mg.coarse_grain(graph, sets)
        np.testing.assert_allclose(mg.diffusion(coarse).matrix, mg.diffusion(graph).matrix, 1e-10)


def test_the_other_rates_make_up_for_a_negative_one():
    path = nx.path_graph(9)
    nx.set_edge_attributes(path, 1.0, "rate")
    path[2][3]["rate"], path[5][6]["rate"] = 3e-4, 9e-4
    sets = [range(3), range(3, 6), range(6, 9)]
    exact = mg.relaxation_times(path, 2)
    np.testing.assert_allclose(mg.relaxation_times(mg.coarse_grain(path, sets)), exact, rtol=1e-6)


def test_negative_rates_are_never_dropped_in_silence():
    path = nx.path_graph(9)
    nx.set_edge_attributes(path, 1.0, "rate")
    with pytest.warns(UserWarning, match="negative"):
        coarse = mg.coarse_grain(path, [range(3), range(3, 6), range(6, 9)])
    assert sorted(coarse.edges) == [(0, 1), (1, 0), (1, 2), (2, 1)]


def test_nor_is_transport_changed_in_silence():
    ring = nx.DiGraph()
    for site in range(6):
        mg.add_transition(ring, site, (site + 1) % 6, 1.0, displacement=1.0)
    with pytest.warns(UserWarning, match="changes D by"):
        mg.coarse_grain(ring, [[0, 1], [2, 3], [4, 5]])


def test_rounded_rates_give_the_same_wells_with_no_warning():
    graph = wells(0, [0, 3, 1], [(0, 1, 9), (1, 2, 10)], size=40).graph()
    exact = mg.relaxation_times(graph, 4)
    for *_, data in graph.edges(data=True):
        data["rate"] = float(f"{data['rate']:.5e}")
    assert mg.relaxation_times(graph, 4) == pytest.approx(exact, rel=1e-4)
    assert set(map(frozenset, mg.metastable_sets(graph))) == planted(3, 40)


def test_discrete_time_keeps_its_step():
    counts = np.kron(np.eye(2), np.full((2, 2), 1000.0))
    counts[1, 2] = counts[2, 1] = 10
    chain = mg.Network.from_matrix(counts, kind="counts", time_step=5)
    coarse = mg.coarse_grain(chain, mg.metastable_sets(chain))
    assert coarse.graph["time_step"] == 5
    assert mg.relaxation_times(coarse) == pytest.approx(mg.relaxation_times(chain, 1), rel=1e-4)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([[0, 1], [1, 2]], "in two sets"),
        ([[0], [1]], "in no set"),
        ([[0, 1, 2], []], "set 1 has no"),
    ],
)
def test_sets_must_divide_the_states(sets, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.coarse_grain(mg.Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1], 1.0), sets)
