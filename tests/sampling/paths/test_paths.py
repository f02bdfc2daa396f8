"""Trajectories and first-passage times, against plain kMC and against exact moments."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import markovgraph as mg
from markovgraph.sampling.paths.hopping import EliminatedTraps, HopTables
from markovgraph.sampling.random import variates
from markovgraph.sampling.random.alias import pick
from markovgraph.sampling.random.generator import stream
from tests.sampling.models import Enzyme, Washboard

SIGNIFICANT = 1e-4


@pytest.fixture
def impatient(monkeypatch):
    """Draw every stay by undoing the elimination, with no plain hops first."""
    build = EliminatedTraps.of

    def without_patience(*arguments):
        traps = build(*arguments)
        return traps._replace(break_even=0 * traps.break_even)

    monkeypatch.setattr(EliminatedTraps, "of", without_patience)


def torus_trap(leak, wrap=1.0, push=1.0):
    """A rough 3 × 3 torus of spacing 0.1, which leaks to X and Y; both lead back to (0, 0)."""
    rng = np.random.default_rng(3)
    weight = rng.uniform(0.5, 2, (3, 3))
    graph = nx.MultiDiGraph()
    for x, y in np.ndindex(3, 3):
        for dx, dy in (1, 0), (0, 1):
            other = (x + dx) % 3, (y + dy) % 3
            flux = rng.uniform(0.5, 2) * (wrap if max(x + dx, y + dy) == 3 else 1)
            rates = flux / weight[x, y] * push, flux / weight[other]
            mg.add_transition(graph, (x, y), other, *rates, displacement=(0.1 * dx, 0.1 * dy))
    trap = list(graph)
    for site, door, rate in ((1, 1), "X", leak), ((2, 0), "Y", 2 * leak):
        graph.add_edge(site, door, rate=rate, displacement=(0.03, 0))
        graph.add_edge(door, (0, 0), rate=1.0)
    return graph, trap


def stays(graph, trap, samples):
    """Independent stays from (0, 0), each as a trajectory of one step."""
    graph = graph.copy()
    nx.set_node_attributes(graph, {"X": 0, "Y": 0}, "holding_time")
    return mg.simulate(graph, steps=samples, start="X", transient=trap, rng=5)


def assert_mean(samples, exact):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - exact) <= 4 * error).all(), (samples.mean(axis=0), exact)


def test_a_plain_walk_has_the_right_law_and_waits():
    graph = nx.MultiDiGraph()
    mg.add_transition(graph, "a", ("b", 1), 1, 3, displacement=1)
    mg.add_transition(graph, "a", ("b", 1), 2, 6, displacement=-1)
    path = mg.simulate(graph, steps=20_000, rng=1)
    assert path.states[:3].tolist() == ["a", ("b", 1), "a"]
    assert (path.steps, path.times[0], path.displacements[0], path.hops.max()) == (20_000, 0, 0, 1)
    waits, moves = np.diff(path.times), np.diff(path.displacements)
    assert stats.kstest(waits[::2] * 3, "expon").pvalue > SIGNIFICANT
    assert stats.kstest(waits[1::2] * 9, "expon").pvalue > SIGNIFICANT
    assert_mean(moves[::2], -1 / 3)


@pytest.mark.parametrize("system", [torus_trap(0.1)[0], Washboard()])
def test_the_recorded_seed_repeats_a_walk(system):
    path = mg.simulate(system, steps=50)
    again = mg.simulate(system, steps=50, rng=path.seed)
    assert again.states.tolist() == path.states.tolist()
    assert_array_equal(again.times, path.times)


class OneWay:
    start = "a"

    def transitions(self, state):
        return [("b", 2.0)] if state == "a" else []


@pytest.mark.parametrize("system", [nx.DiGraph([("a", "b", {"rate": 2})]), OneWay()])
def test_a_walk_stops_at_a_dead_end(system):
    path = mg.simulate(system, steps=100_000, rng=1)
    assert (path.states.tolist(), path.steps) == (["a", "b"], 1)
    assert 0 < path.times[1] < np.inf
    assert path.displacements.tolist() == [0, 0]
    assert mg.simulate(system, steps=5, start="b").states.tolist() == ["b"]
    assert mg.simulate(system, steps=5, transient=["a"]).states.tolist() == ["a", "b"]


def test_the_largest_draw_takes_the_tenth_of_ten_exits():
    network = mg.Network.from_edges([0] * 10, range(1, 11), 0.1)
    assert pick(HopTables.of(network).jumps, 0, 1 - 2.0**-53) == 9
    ends = {mg.simulate(network, steps=1, rng=seed).states[1] for seed in range(200)}
    assert ends == set(range(1, 11))


def test_a_models_walk_adds_up():
    path = mg.simulate(Washboard(spacing=0.5), steps=30_000, start=8, rng=2)
    assert_array_equal(path.displacements, (path.states - 8) / 2)
    path = mg.simulate(Enzyme(), steps=30_000, rng=2)
    waits = np.diff(path.times)[path.states[:-1] == "ES"]
    assert stats.kstest(waits * 1.2 / 0.3, "expon").pvalue > SIGNIFICANT


def test_an_edge_with_a_covariance_scatters():
    network = mg.Network.from_edges([0], [0], [1], [[1, 0]], covariance=[[[4, 2], [2, 2]]])
    moves = np.diff(mg.simulate(network, steps=20_000, rng=1).displacements, axis=0) - [1, 0]
    assert_mean(moves[:, :, None] * moves[:, None], [[4, 2], [2, 2]])


@pytest.mark.parametrize("push", [1.0, 1.5], ids=["reversible", "driven"])
@pytest.mark.parametrize("patient", [True, False])
def test_path_sampling_matches_plain_kmc_on_a_mild_trap_that_wraps(push, patient, request):
    if not patient:
        request.getfixturevalue("impatient")
    graph, trap = torus_trap(0.1, push=push)
    graph.add_edge((0, 1), (0, 1), rate=0.5)
    sampled = mg.simulate(graph, steps=6000, start="X", transient=trap, rng=1)
    plain = mg.simulate(graph, steps=1_000_000, start="X", rng=2)
    outside = np.flatnonzero((plain.states == "X") | (plain.states == "Y"))

    def columns(states, times, displacements, hops):
        moves = np.diff(displacements, axis=0).round(6)
        return states[1:] == "X", np.diff(times), moves[:, 0], moves[:, 1], hops

    ours = columns(sampled.states, sampled.times, sampled.displacements, sampled.hops)
    parts = plain.states[outside], plain.times[outside], plain.displacements[outside]
    for found, expected in zip(ours, columns(*parts, np.diff(outside)), strict=True):
        assert stats.ks_2samp(found, expected, method="asymp").pvalue > SIGNIFICANT


@pytest.mark.parametrize(
    ("leak", "wrap"), [(1e-30, 1.0), (1e-30, 1e-30), (1e-30, 1e-15), (1e-70, 1.0), (1e-70, 1e-70)]
)
def test_a_deep_trap_has_the_exact_moments(leak, wrap):
    graph, trap = torus_trap(leak, wrap)
    path, exact = stays(graph, trap, 8000), mg.absorbing_chain(graph, trap)
    times, moves = np.diff(path.times), np.diff(path.displacements, axis=0)
    assert_mean(path.states[1:] == "X", exact.absorption[0, 0]["X"])
    assert_mean(times, exact.time[0, 0])
    variance = mg.first_passage_variance(graph, ["X", "Y"])[0, 0]
    assert_mean((times - exact.time[0, 0]) ** 2, variance)
    assert_mean(path.hops, sum(exact.green[0, 0].values()))
    assert np.median(path.hops) > 2**63
    assert_mean(moves, exact.relaxation[0, 0])
    moves -= exact.relaxation[0, 0]
    assert_mean(moves[:, :, None] * moves[:, None], exact.variance[0, 0])


@pytest.mark.parametrize("wrap", [0.0, 1e-30])
def test_the_displacement_of_1e30_hops_fits_the_end_points(wrap):
    path = stays(*torus_trap(1e-30, wrap), 300)
    doors = np.where((path.states[1:] == "X")[:, None], [0.13, 0.1], [0.23, 0.0])
    turns = (np.diff(path.displacements, axis=0) - doors) / 0.3
    assert_allclose(turns, turns.round(), atol=1e-9)
    assert turns.round().any() == bool(wrap)


def test_first_passage_times_follow_the_closed_form(impatient):
    chain = mg.Network.from_edges([0, 1, 2], [1, 2, 3], 2.0)
    times = mg.first_passage_times(chain, 0, [3], samples=5000, rng=1)
    assert stats.kstest(times, stats.gamma(3, scale=0.5).cdf).pvalue > SIGNIFICANT


@pytest.mark.parametrize("decades", [2, 60])
def test_first_passage_on_a_random_chain_has_the_exact_moments(decades):
    rng = np.random.default_rng(decades)
    graph = nx.connected_watts_strogatz_graph(25, 4, 0.3, seed=1).to_directed()
    for *_, data in graph.edges(data=True):
        data["rate"] = 10 ** rng.uniform(-decades / 8, 0)
    graph.add_edge(12, "out", rate=10.0**-decades)
    times = mg.first_passage_times(graph, 0, "out", samples=5000, rng=1)
    mean = mg.mean_first_passage_time(graph, "out")[0]
    assert_mean(times, mean)
    assert_mean((times - mean) ** 2, mg.first_passage_variance(graph, "out")[0])


def test_walkers_that_never_arrive_take_for_ever():
    network = mg.Network.from_edges(list("abab"), list("baXY"), [1, 1, 1e-20, 3e-20])
    times = mg.first_passage_times(network, "a", ["X"], samples=4000, rng=1)
    assert_mean(np.isfinite(times), 0.25)
    assert_mean(times[np.isfinite(times)], 5e19)
    times = mg.first_passage_times(network, {"X": 1, "Y": 3}, ["X"], samples=4000, rng=1)
    assert set(times) == {0, np.inf}
    assert_mean(times == 0, 0.25)


def test_refusals():
    network = mg.Network.from_edges([0, 1, 1], [1, 0, 2], [1e-200, 1, 1e-200])
    with pytest.raises(mg.MarkovGraphError, match="beyond the range"):
        mg.first_passage_times(network, 0, [2], samples=3, rng=1)
    with pytest.raises(mg.MarkovGraphError, match="beyond the range"):
        mg.simulate(network, steps=3, transient=[0, 1], rng=1)
    with pytest.raises(mg.MarkovGraphError, match="Unknown state 7"):
        mg.simulate(network, steps=3, start=7)
    with pytest.raises(mg.MarkovGraphError, match="no way out"):
        mg.simulate(network, steps=3, transient=[2])
    with pytest.raises(mg.MarkovGraphError, match="steps is -1"):
        mg.simulate(network, steps=-1)
    with pytest.raises(mg.TooLargeError, match="max_memory"):
        mg.simulate(network, steps=1e13)
    with pytest.raises(mg.MarkovGraphError, match="no targets"):
        mg.first_passage_times(network, 0, [])
    with pytest.raises(mg.MarkovGraphError, match="weights"):
        mg.first_passage_times(network, {0: -1}, [2])


def assert_follows(draws, law):
    """Spread each count evenly over its share of the law, which makes the draws uniform."""
    jitter = np.random.default_rng(0).random(len(draws))
    below, within = law.cdf(draws - 1), law.cdf(draws)
    assert stats.kstest(below + jitter * (within - below), "uniform").pvalue > SIGNIFICANT


@pytest.mark.parametrize(
    ("count", "chance"), [(1, 0.3), (7, 0.9), (60, 0.5), (1000, 0.04), (10**9, 0.7), (10**13, 0.5)]
)
def test_binomial_draws(count, chance):
    random = stream(np.random.default_rng(1))
    draws = np.array(
        [variates.split(random, float(count), chance, 1 - chance) for _ in range(20_000)]
    )
    assert (draws[:, 0] + draws[:, 1] == count).all()
    assert_allclose(draws[:, 2], draws[:, 0] - count * chance, atol=0.51)
    law = stats.binom(count, chance)
    assert_follows(draws[:, 0], law if count < 10**8 else stats.norm(law.mean(), law.std()))


@pytest.mark.parametrize("mean", [0.01, 3.0, 30.0, 1e5])
def test_poisson_draws_and_rare_successes_among_1e40_trials(mean):
    random = stream(np.random.default_rng(1))
    for draw in (
        lambda: variates.poisson(random, mean),
        lambda: variates.split(random, 1e40, 1.0, mean / 1e40)[1],
    ):
        assert_follows(np.array([draw() for _ in range(20_000)]), stats.poisson(mean))


@pytest.mark.parametrize("shape", [1.0, 2.0, 50.0, 1e12])
def test_gamma_draws(shape):
    random = stream(np.random.default_rng(1))
    draws = [variates.gamma(random, shape) for _ in range(20_000)]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > SIGNIFICANT
