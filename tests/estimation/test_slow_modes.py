"""Slow modes and bad starts, each on a system whose D has a closed form."""

import itertools
import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.sampling.model.indicators import Indicators
from markovgraph.sampling.model.local_chain import LocalChain
from markovgraph.sampling.model.states import StateListing
from tests.estimation import systems
from tests.estimation.hard_systems import Endless, dead_ends, rough
from tests.sampling.models import Washboard, assert_agrees


class TwoModes:
    """A walk on a line that switches between two speeds. Each holds half of the time."""

    start = (0, 0)

    def __init__(self, switch, fast=10):
        self.switch, self.fast, self.exact = switch, fast, (1 + fast) / 2

    def transitions(self, state):
        x, mode = state
        rate = (1, self.fast)[mode]
        return [
            ((x + 1, mode), rate, 1),
            ((x - 1, mode), rate, -1),
            ((x, 1 - mode), self.switch, 0),
        ]


def ring_with_a_dead_end(count):
    """D = 1/2, since the dead end holds half of the time and carries nothing."""
    graph = nx.MultiDiGraph(systems.ring([1.0] * count))
    mg.add_transition(graph, 0, count, 1.0, displacement=0.0)
    for u, v in itertools.pairwise(range(count, 2 * count)):
        mg.add_transition(graph, u, v, 1.0, displacement=1.0)
    return graph


def doubted(system, **options):
    with pytest.warns(mg.ConvergenceWarning):
        run = mg.estimate(system, rng=1, workers=1, **options)
    return run.coefficient(), " ".join(run.warnings)


def test_replicas_are_as_long_as_a_slow_switch_needs():
    run = mg.estimate(TwoModes(0.01), precision=0.04, rng=1)
    assert "independent replica" in run.choices["start"]
    assert_agrees(run.coefficient(), 5.5)


def test_replicas_that_never_switch_disagree():
    found, said = doubted(TwoModes(1e-9), trajectories=2048, steps=64)
    assert "R-hat" in said
    assert_agrees(found, 5.5)


def test_a_mode_that_no_replica_meets_still_counts_in_the_error():
    model = TwoModes(1e-12, fast=1e6)
    found, said = doubted(model, trajectories=256, steps=64)
    assert "hardly been visited" in said
    assert_agrees(found, model.exact)


def test_a_graph_with_a_long_dead_end():
    graph = ring_with_a_dead_end(1000)
    assert_agrees(mg.estimate(graph, rng=1).coefficient(), 0.5)
    found, said = doubted(graph, corrector=None, trajectories=500, steps=64)
    assert "diffusion()" in said
    assert_agrees(found, 0.5)


@pytest.mark.parametrize("drawn", [False, True])
def test_a_model_with_a_long_dead_end(drawn):
    model = Endless(ring_with_a_dead_end(300), 150)
    if drawn:
        model.equilibrium_state = lambda rng: (int(rng.integers(600)), 0.0)
    found, said = doubted(model, trajectories=64, steps=16)
    assert "not levelled off" in said
    assert_agrees(found, 0.5)


def test_walls_that_are_not_marked_slow_are_seen_from_path_sampling():
    saddles = [0, 8] * 49 + [0, 16]
    model = Washboard([0] * 100, saddles, slow=range(1, 100, 2))
    found, said = doubted(model, method="kps", trajectories=64, steps=16)
    assert "not levelled off" in said
    assert_agrees(found, model.exact)


@pytest.mark.parametrize("make", [rough, dead_ends])
def test_the_local_chain_finds_most_of_the_exact_bias_and_little_more(make):
    graph, lags = make(np.random.default_rng(3)), np.array([1024, 512, 256, 128, 64, 32, 16, 8])
    limit = np.trace(mg.diffusion(graph).matrix)
    squares = lags * np.trace(mg.diffusion_curve(graph, lags), axis1=1, axis2=2)
    exact = np.diff(squares) / np.diff(lags) - limit
    model = Endless(graph, next(iter(graph)))
    chain = LocalChain.of(StateListing.around(model, model.start, 1000).known, None)
    found = np.trace(chain.least_errors(lags, None, kps=False).bias, axis1=1, axis2=2)
    assert np.all(found < 1.5 * exact + 0.002 * limit)
    assert found[-1] > exact[-1] / 4


def test_equilibrium_draws_from_the_wrong_law_are_noticed():
    class Misdrawn(Washboard):
        def equilibrium_state(self, rng):
            return int(rng.integers(4))

    assert "Boltzmann law" in doubted(Misdrawn(), trajectories=1000, steps=64)[1]


def test_a_corrector_does_not_hide_a_cage():
    alloy = mg.models.InteractingAlloy(size=4, counts={"B": 7}, energies={"A-B": -5})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.ConvergenceWarning)
        run = mg.estimate(alloy, trajectories=256, steps=256, rng=1)
    assert run.warnings
    assert_agrees(run.coefficient("A"), 9.11608668e-12)  # from all 6,435 states


def test_entries_with_recurring_values_are_features_and_positions_are_not():
    graph = dead_ends(np.random.default_rng(1))
    model = Endless(graph, 0)
    states = list(StateListing.around(model, model.start, 1000).known)
    assert set(Indicators.among(states).columns) == {(0, node) for node in graph}
    run = mg.estimate(model, precision=0.05, rng=1)
    assert run.corrector == f"fitted on {len(graph)} features of the state"
    assert_agrees(run.coefficient(), mg.diffusion(graph).coefficient())


@pytest.mark.filterwarnings("ignore::markovgraph.ConvergenceWarning")
def test_a_longer_run_remembers_how_the_slope_fell():
    graph = systems.rough_lattice(6, 1.0)
    short, long = (
        mg.estimate(graph, trajectories=count, steps=steps, corrector=None, rng=1)._sums
        for count, steps in [(40_000, 256), (100, 1024)]
    )
    lags, weights = long.schedule.dyadic_lags[:-2], np.eye(2)[None] / 2
    falls, errors = Analysis(replace(long, earlier=short), weights)._falls(lags)
    curve = np.trace(mg.diffusion_curve(graph, long.schedule.dyadic_lags), axis1=1, axis2=2) / 2
    slopes = 2 * curve[:-1] - curve[1:]
    assert np.all(np.abs(falls[:, 0] - np.diff(slopes)) < 4 * errors[:, 0])
    assert np.all(errors[2:] < Analysis(long, weights)._falls(lags)[1][2:] / 4)


def test_a_species_that_never_jumps_in_a_run_still_shows_its_bias():
    rates, counts = {"A": 1e4, "B": 0.01, "C": 600}, {"B": 1, "C": 2}
    alloy = mg.models.RandomAlloy((2, 2, 3), rates, counts, "fcc")
    found = mg.estimate(alloy, precision=0.04, rng=0).coefficient("B")
    assert_agrees(found, mg.diffusion(alloy).coefficient("B"))
