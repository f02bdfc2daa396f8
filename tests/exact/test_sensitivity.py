"""Shares of control, against 400-digit twins, finite differences and closed forms."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.exact.twins import floats, reversible_chain, rough_lattice


def lattice(size, dims, decades):
    sites = np.arange(size**dims).reshape((size,) * dims)
    here = np.tile(sites.ravel(), dims)
    there = np.concatenate([np.roll(sites, -1, axis).ravel() for axis in range(dims)])
    rate = np.tile(10 ** np.random.default_rng(1).uniform(-decades, 0, len(here)), 2)
    step = np.eye(dims).repeat(sites.size, axis=0)
    return mg.Network.from_edges(np.r_[here, there], np.r_[there, here], rate, np.r_[step, -step])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [reversible_chain, rough_lattice])
@pytest.mark.parametrize(
    ("method", "decades"), [("direct", 2), ("direct", 40), ("direct", 100), ("iterative", 40)]
)
def test_shares_at_any_stiffness(make, seed, decades, method):
    chain = make(seed, decades=decades)
    graph = nx.MultiDiGraph()
    for number, (u, v, rate, step) in enumerate(chain.edges):
        graph.add_edge(u, v, number, rate=float(rate), displacement=floats(step))
    found, exact = mg.sensitivity(graph, method=method), 2 * floats(chain.shares())
    assert {key // 2 for *_, key in found.transitions} == set(range(len(exact) // 2))
    for (u, v, key), share in found.transitions.items():
        assert graph.has_edge(u, v, key)
        least = 1e-30 if method == "direct" else 1e-11
        assert share == pytest.approx(exact[key], rel=1e-9, abs=least)
    assert sum(found.transitions.values()) == pytest.approx(1, abs=1e-14)
    assert found.value == pytest.approx(float(chain.diffusion().trace()) / 2, rel=1e-12, abs=0)


@pytest.mark.parametrize("decades", [1, 40])
def test_iteration_agrees_with_elimination(decades):
    network = lattice(9, 3, decades)
    direct, iterative = (mg.sensitivity(network, method=m) for m in ("direct", "iterative"))
    assert iterative.error < 1e-10
    assert iterative.transitions == pytest.approx(dict(direct.transitions), rel=0, abs=1e-11)


@pytest.mark.parametrize("coefficient", [None, "B", ("A", "B")])
def test_shares_are_derivatives(coefficient):
    alloy = mg.models.RandomAlloy(size=3, rates={"A": 1, "B": 30}, counts={"B": 1})
    graph = mg.build_network(alloy)
    graph = mg.eliminate(graph, list(graph)[::3])  # With covariances and own holding times.
    found = mg.sensitivity(graph, coefficient)
    pair = coefficient if isinstance(coefficient, tuple) else (coefficient,)
    u, v, _ = next(iter(found.transitions))

    def log_d(saddle=1.0, state=1.0):
        changed = graph.copy()
        for a, b, data in changed.edges(data=True):
            data["rate"] *= (saddle if {a, b} == {u, v} else 1) * (state if a == u else 1)
            changed.nodes[a].pop("holding_time", None)
        return math.log(abs(mg.diffusion(changed).coefficient(*pair)))

    up, down = math.exp(1e-4), math.exp(-1e-4)
    assert found.transitions[v, u] == pytest.approx((log_d(up) - log_d(down)) / 2e-4, rel=1e-6)
    assert found.states[u] == pytest.approx((log_d(1, up) - log_d(1, down)) / 2e-4, rel=1e-6)


def test_loops_parallel_edges_and_directions():
    steps = [(1, 0), (-1, 0), (1, 1), (-1, -1)]
    site = mg.Network.from_edges([0] * 4, [0] * 4, [1, 1, 2, 2], steps)
    assert mg.sensitivity(site).transitions == pytest.approx({(0, 0, 2): 0.8, (0, 0, 0): 0.2})
    along = mg.sensitivity(site, direction=[1, -1])
    assert along.value == pytest.approx(0.5)
    assert along.transitions == pytest.approx({(0, 0, 0): 1, (0, 0, 2): 0})

    graph = nx.MultiDiGraph()
    graph.add_edge("a", "b", "closed", rate=0, displacement=5)
    for name, rate, step in [("slow", 1, 1), ("twin", 3, 1), ("round", 4, -1)]:
        graph.add_edge("a", "b", name, rate=rate, displacement=step)
        graph.add_edge("b", "a", name, rate=rate, displacement=-step)
    shares = {key: share for (*_, key), share in mg.sensitivity(graph).transitions.items()}
    assert shares == pytest.approx({"slow": 1 / 8, "twin": 3 / 8, "round": 1 / 2})


def two_kinds(**options):
    """A chain o–t–o, whose second kind lies 0.1 eV higher, with saddles at 0.4 and 0.5 eV."""

    def saddle(jump):
        return 0.4 if jump.length < 1.5 else 0.5

    sites = {"o": [[0.0]], "t": [[1 / 3]]}
    energies = {"site_energy": {"o": 0, "t": 0.1}, "saddle_energy": saddle}
    return mg.models.Crystal(3.0, sites, 2.1, **energies, **options)


def test_a_crystal_by_kind_of_jump():
    crystal = two_kinds(temperature=600)
    found = pickle.loads(pickle.dumps(mg.sensitivity(crystal.graph())))
    slow = 1 / (1 + math.exp(-0.1 / crystal.thermal_energy))
    assert found.shells == pytest.approx({("o", "t", 2.0): slow, ("o", "t", 1.0): 1 - slow})
    assert found.kinds["t", "o"] == pytest.approx(1)
    assert found.activation_energy is None

    found = mg.sensitivity(crystal)
    crystal.temperature = 300  # The result keeps its own.
    exact = 0.5 * slow + 0.4 * (1 - slow) - 0.1 * (1 - slow)
    assert found.activation_energy == pytest.approx(exact, rel=1e-10)


def test_a_crystal_in_pieces():
    sites = {"a": [[0, 0]], "b": [[0, 0.5]]}
    options = {"site_energy": {"a": 0, "b": 0.05}, "temperature": 500}
    saddles = {("a", "a"): 0.35, ("b", "b"): 0.3}
    channels = mg.models.Crystal([1, 10], sites, 1.1, saddle_energy=saddles, **options)
    found = mg.sensitivity(channels)
    assert len(found.transitions) == 2
    assert found.kinds["b", "b"] / found.kinds["a", "a"] == pytest.approx(
        math.exp(0.05 / channels.thermal_energy)
    )
    local = channels.arrhenius([500]).local_activation_energy[0]
    assert found.activation_energy == pytest.approx(local, rel=1e-8)
    with pytest.raises(mg.MarkovGraphError, match="coefficient is zero"):
        mg.sensitivity(channels, direction=[0, 1])


def test_a_zero_coefficient_is_refused():
    with pytest.raises(mg.MarkovGraphError, match="coefficient is zero"):
        mg.sensitivity(mg.Network.from_edges([0, 1], [1, 0], 1.0, [1, -1]))
    slanted = mg.Network.from_edges([0, 0], [0, 0], 1.0, [(0.1, 0.3), (-0.1, -0.3)])
    with pytest.raises(mg.MarkovGraphError, match="coefficient is zero"):
        mg.sensitivity(slanted, direction=[3, -1])
