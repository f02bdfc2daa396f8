"""Each way in which an estimate says that it should not be believed."""

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.estimation.statistics.bias import remaining_bias
from tests.estimation import systems
from tests.estimation.test_estimate import PAPER


def warned(system, message, **options):
    with pytest.warns(mg.ConvergenceWarning) as caught:
        found = mg.estimate(system, **{"rng": 1, **PAPER, **options})
    assert found.warnings == tuple(str(warning.message) for warning in caught)
    assert any(message in warning for warning in found.warnings)
    assert message in str(found)
    return found


def test_kmc_in_a_deep_trap():
    warned(systems.trapped_lattice(1e6), "method='kps'", trajectories=500, steps=200)


def test_a_slope_that_still_falls():
    graph = systems.ring([1.0] * 19 + [0.02])
    found = warned(graph, "may be too high", trajectories=20_000, steps=100).coefficient()
    assert found.value > 1.1 * mg.diffusion(graph).coefficient()


@pytest.mark.parametrize("count", [1, 2, 19])
def test_too_few_batches(count):
    found = warned(systems.ring([1, 2]), "Too few", trajectories=count, steps=100)
    assert np.isfinite(found.matrix).all()
    assert not np.isnan(found.error).any()


@pytest.mark.parametrize("steps", [1, 2, 3, 7])
def test_the_shortest_trajectories_give_their_own_lag(steps):
    graph = systems.ring([1, 2, 5])
    found = warned(graph, "too short", trajectories=5000, steps=steps).coefficient()
    exact = mg.diffusion_curve(graph, [steps])[0, 0, 0]
    assert abs(found.optimal - exact) <= 4 * found.optimal.error


def test_a_rare_state_that_carries_the_transport():
    graph = systems.ring([1.0] * 3)
    mg.add_transition(graph, 0, "far", 1e-7, 1.0, displacement=0.0)
    mg.add_transition(graph, "far", "far", 1.0, displacement=1e4)
    warned(graph, "rarely visited states", trajectories=200, steps=200)
    found = mg.estimate(graph, method="kmc", rng=1).coefficient()
    assert abs(found.value - mg.diffusion(graph).coefficient()) <= 4 * found.error


def test_a_few_outliers_that_no_model_foretold():
    class Lottery:
        start = 0

        def transitions(self, site):
            step = 300.0 if site == 1234 else 1.0
            others = [(site + shift) % 3000 for shift in (1, -1, 57, -57, 911, -911)]
            return [(site, 1.0, step), (site, 1.0, -step), *((other, 1.0, 0.0) for other in others)]

        def equilibrium_state(self, rng):
            return int(rng.integers(3000))

    warned(Lottery(), "A few samples carry", trajectories=100, steps=100)


def test_the_bias_of_a_one_over_lag_tail_is_extrapolated():
    # A slope of D + 64 / ℓ, at the lags 512, 256, …, 8.
    falls = 64 / np.array([512.0, 256, 128, 64, 32, 16])
    for tail in None, 1.0:
        assert 0.5 < remaining_bias(falls, np.full(6, 0.2), 1, 500, tail) / (64 / 256) < 2
    assert remaining_bias(falls, np.full(6, 2.0), 1, 500) == 0


def test_a_fall_that_is_small_but_not_shrinking_leaves_a_large_bias():
    lags = 2.0 ** np.arange(9, 2, -1)
    slopes = np.exp(-lags / 5000)
    falls = np.diff(slopes)
    assert remaining_bias(falls, falls / 20, 0, 500) > 4 * falls[0]


@pytest.mark.slow
def test_an_outlier_that_the_fitted_weight_turns_away_from():
    alloy = mg.models.RandomAlloy(16, counts={"B": 77}, keep_flickers=False)
    protocol = {"trajectories": 500_000, "steps": 200, "corrector": None, "method": "kps"}
    with pytest.warns(mg.ConvergenceWarning):
        rows = mg.models.sweep([alloy], rng=1, **protocol).rows
    assert "A few samples carry D(B)" in rows[0]["warnings"]
