import pickle

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from markovgraph.exact.circuits import iterative
from tests.exact.twins import assert_matrix, floats, mp, reversible_chain, rough_lattice


def transitions(*rows):
    graph = nx.MultiDiGraph()
    for u, v, rate, step in rows:
        mg.add_transition(graph, u, v, rate, displacement=step)
    return graph


def lattice(size, dims, decades, seed=0):
    """Random barriers, and site positions that are not exact in binary."""
    rng = np.random.default_rng(seed)
    sites = np.arange(size**dims).reshape((size,) * dims)
    here = np.tile(sites.ravel(), dims)
    there = np.concatenate([np.roll(sites, -1, axis).ravel() for axis in range(dims)])
    rate, jitter = 10 ** rng.uniform(-decades, 0, len(here)), rng.random((sites.size, dims))
    step = 0.3 * np.eye(dims).repeat(sites.size, axis=0) + jitter[there] - jitter[here]
    return mg.Network.from_edges(
        np.r_[here, there], np.r_[there, here], np.r_[rate, rate], np.r_[step, -step]
    )


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(0, 0, 1, (1, 0)), (0, 0, 2, (1, 1))], [[3, 2], [2, 2]]),
        ([("a", "b", 1, 1), ("a", "b", 2, -1)], [[4 / 3]]),
        ([(0, 0, 1e12, 2.0)], [[4e12]]),
        ([(0, 1, 1, 0.1), (1, 2, 3, 0.2), (2, 0, 5, -0.3)], [[0]]),
    ],
    ids=["one site", "two ways round", "units", "nothing wraps"],
)
def test_closed_forms(rows, expected, method):
    result = mg.diffusion(transitions(*rows), method=method)
    np.testing.assert_allclose(result.matrix, expected, rtol=1e-14)
    np.testing.assert_allclose(result.intra - result.extra, expected, rtol=1e-14, atol=1e-15)


def test_coefficients_pick_species():
    graph = transitions((0, 0, 1, [[1, 0], [2, 0]]), (0, 0, 1, [[0, 1], [0, -1]]))
    graph.graph["species"] = ["A", "B"]
    result = mg.diffusion(graph)
    assert (result.matrix.shape, result.relaxation[0].shape) == ((4, 4), (2, 2))
    picks = [("A",), ("B",), ("A", "B"), ("A+B",), ()]
    assert [result.coefficient(*pick) for pick in picks] == pytest.approx([1, 2.5, 0.5, 4.5, 4.5])
    assert pickle.loads(pickle.dumps(result)).coefficient("B") == result.coefficient("B")


def test_an_undirected_graph_takes_a_function():
    graph = nx.cycle_graph(5)
    nx.set_edge_attributes(graph, 2.0, "rate")
    result = mg.diffusion(graph, observable=lambda u, v, data: 1 if (v - u) % 5 == 1 else -1)
    assert result.coefficient() == pytest.approx(2)
    assert dict(result.relaxation) == pytest.approx(dict.fromkeys(graph, 0))


def test_a_channel_split_among_parallel_edges():
    network = mg.Network.from_edges(
        [0, 0, 1, 0, 1], [1, 1, 0, 1, 0], [0.25, 0.75, 1, 2, 2], [1, 1, -1, -1, 1]
    )
    assert mg.diffusion(network).coefficient() == pytest.approx(4 / 3)


def test_a_tiny_extra_part_keeps_its_digits():
    chain = rough_lattice(0, size=3)
    fast = [
        (u, u, mp.mpf(1e30), np.array([sign, sign]) * mp.one) for u in range(9) for sign in (1, -1)
    ]
    chain.edges += fast
    assert_matrix(
        mg.diffusion(chain.graph()).extra, list(chain.curve(2))[1] - chain.diffusion(), 1e-9
    )


def test_an_equilibrium_wider_than_a_double():
    # A ring with a ladder of states that are ever rarer, down to 1e-500.
    graph = transitions((0, 1, 1, 1.0), (1, 2, 2, 1.0), (2, 0, 4, 1.0))
    plain = mg.diffusion(graph)
    for rung in range(2, 7):
        mg.add_transition(graph, rung, rung + 1, 1e-100, 1.0, displacement=0.1)
    result = mg.diffusion(graph)
    assert result.coefficient() == pytest.approx(plain.coefficient(), rel=1e-14)
    assert result.relaxation[7] == pytest.approx(plain.relaxation[2] - 0.5, rel=1e-13)


@pytest.mark.parametrize("scale", [1e-290, 1e290])
def test_rates_near_the_ends_of_the_range(scale):
    graph = transitions(("a", "b", scale, 1), ("a", "b", 2 * scale, -1))
    assert mg.diffusion(graph).coefficient() == pytest.approx(4 / 3 * scale, rel=1e-14, abs=0)


@pytest.mark.parametrize(("rate", "step"), [(1e300, 1e10), (1e-300, 1e-100)])
def test_a_result_beyond_the_range_of_a_double_is_an_error(rate, step):
    for solve in (mg.diffusion, lambda graph: mg.diffusion_curve(graph, [1])):
        with pytest.raises(mg.MarkovGraphError, match="beyond the range of a double"):
            solve(transitions((0, 1, rate, step), (1, 0, rate, step)))


@pytest.mark.parametrize("decades", [2, 20, 100])
@pytest.mark.parametrize("seed", range(4))
def test_the_iterative_bound_holds_against_the_twin(seed, decades, recwarn):
    chain = reversible_chain(seed, decades=decades)
    result = mg.diffusion(chain.graph(), method="iterative")
    assert (np.abs(result.matrix - floats(chain.diffusion())) <= result.error).all()
    assert bool(recwarn) == (result.error.diagonal() > 1e-8 * result.matrix.diagonal()).any()


@pytest.mark.parametrize("decades", [0, 1, 10, 100, 250])
@pytest.mark.parametrize(("size", "dims"), [(40, 2), (9, 3)])
def test_both_methods_agree_on_lattices(size, dims, decades):
    network = lattice(size, dims, decades)
    direct, found = (mg.diffusion(network, method=method) for method in ("direct", "iterative"))
    assert (direct.method, found.method) == ("direct", "iterative")
    assert (np.abs(found.matrix - direct.matrix) <= found.error).all()
    assert (
        found.error.diagonal() < (1e-11 if decades <= 100 else 1e-8) * found.matrix.diagonal()
    ).all()
    np.testing.assert_allclose(found.relaxation.array, direct.relaxation.array, atol=1e-6)


def test_the_fill_chooses_the_method():
    assert mg.diffusion(lattice(60, 2, 1)).method == "direct"
    assert mg.diffusion(lattice(20, 3, 1)).method == "iterative"


def test_stopping_early_warns_and_the_bound_still_holds(monkeypatch):
    network = lattice(20, 3, 3)
    exact = mg.diffusion(network).matrix
    monkeypatch.setattr(iterative, "_MOST_ITERATIONS", 3)
    with pytest.warns(mg.ConvergenceWarning, match="method='direct'"):
        rough = mg.diffusion(network, method="iterative")
    assert ((rough.matrix - exact).diagonal() > 1e-6 * exact.diagonal()).all()
    assert (np.abs(rough.matrix - exact) <= rough.error).all()
    rescued = mg.diffusion(network)
    assert rescued.method == "direct"
    assert_matrix(rescued.matrix, exact)


def test_the_curve_takes_lags_in_any_order_and_falls_to_the_limit():
    graph = reversible_chain(0).graph()
    result = mg.diffusion(graph)
    late, second, first, again, later = mg.diffusion_curve(graph, [20_000, 2, 1, 2, 40_000])
    assert_matrix(np.array([first, second, again]), [result.uncorrelated, *[result.intra] * 2])
    assert_matrix(2 * later - late, result.matrix, 1e-10)
    assert mg.diffusion_curve(graph, []).shape == (0, 2, 2)


@pytest.mark.parametrize("decades", [2, 12, 100])
def test_the_curve_at_lags_too_long_to_step_through(decades):
    graph = reversible_chain(1, decades=decades).graph()
    stepped = mg.diffusion_curve(graph, range(1, 20_002, 7))
    squared = mg.diffusion_curve(graph, [19_993, 20_000, 10**150])
    assert_matrix(squared, [*stepped[-2:], mg.diffusion(graph).matrix], 1e-11)


def test_refusals():
    ring = transitions((0, 1, 1, 1), (1, 0, 2, 1))
    drifting = mg.Network.from_edges([0, 0], [0, 0], [2, 1], [1, -1])
    for call, error, message in [
        (lambda: mg.diffusion(drifting), mg.NotReversibleError, "pair of loops"),
        (lambda: mg.diffusion(nx.disjoint_union(ring, ring)), mg.MarkovGraphError, "2 pieces"),
        (lambda: mg.diffusion(ring, observable=False), mg.MarkovGraphError, "displacement"),
        (lambda: mg.diffusion(ring, method="lu"), mg.MarkovGraphError, "method is 'lu'"),
        (lambda: mg.diffusion(lattice(9, 3, 1), max_memory=1e-5), mg.TooLargeError, "max_memory"),
        (lambda: mg.diffusion_curve(ring, [0]), mg.MarkovGraphError, "A lag is 0"),
        (lambda: mg.diffusion_curve(ring, [1.5]), mg.MarkovGraphError, "A lag is 1.5"),
        (lambda: mg.diffusion_curve(lattice(60, 2, 1), 10**12), mg.TooLargeError, "max_work"),
    ]:
        with pytest.raises(error, match=message):
            call()
