"""Array models against exact results, and in every place that a model can be used."""

import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.sampling.arrays.engine import ArrayEngine
from tests.reference import REPTON
from tests.sampling import repton
from tests.sampling.arrays import pair
from tests.sampling.repton import Repton, array_repton


def close(found, exact):
    return abs(found.value - exact) < 4 * found.error


def test_a_small_model_is_listed():
    model = array_repton(5)
    assert mg.diffusion(model).coefficient() == pytest.approx(REPTON[5])
    assert set(mg.build_network(model).edges) == set(mg.build_network(Repton(5)).edges)
    found = mg.estimate(model, rng=1)
    assert "all 81 states" in found.choices["start"]
    assert close(found.coefficient(), REPTON[5])
    assert "<svg" in mg.draw(array_repton(3))._repr_svg_()


def test_simulate_follows_the_transitions():
    model = pair.pair()
    path = mg.simulate(model, steps=50, start=(0, 1, 2, 2), rng=1)
    assert path.states[0] == (0, 1, 2, 2)
    moved = np.array([model.array(state) for state in path.states]) - model.array(path.states[0])
    assert not ((moved - path.displacements) % 3).any()


@pytest.mark.parametrize("kind", ["plain", "update", "corrected"])
def test_the_sums_are_those_of_the_states_visited(kind):
    options = {"features": pair.features, "feature_count": 2, "burn_in": 0}
    # The rates span many orders, which running sums must survive.
    model = pair.pair(4, 40.0, update=pair.update if kind == "update" else None, **options)
    weights = np.arange(8.0).reshape(2, 4) * (kind == "corrected") / 50
    engine = model.walker().engine
    if kind == "corrected":
        engine = ArrayEngine(engine.functions, engine.pilot, weights)
    state, trail = model.array(model.start), np.tile(model.start, (201, 1))
    rng, stop = np.random.default_rng(1), np.zeros(1, np.int64)
    paths, monitors, *_ = engine.walk(state, 1, np.arange(201), rng, stop, trail=trail)

    time, drift, variance, made = [], [], [], []
    for here, there in zip(map(tuple, trail), map(tuple, trail[1:]), strict=False):
        targets, rate, d, _ = zip(*model.transitions(here), strict=True)
        rise = (np.array([model.features(v) for v in targets]) - model.features(here)) @ weights
        d = np.reshape(d, (-1, 4)) + rise
        time.append(1 / sum(rate))
        drift.append(np.average(d, axis=0, weights=rate))
        variance.append(np.cov(d.T, aweights=rate, bias=True))
        made.append(d[targets.index(there)])
    drift, variance = np.array(drift), np.array(variance)
    monitored = [time, *np.einsum("saa->as", variance), *drift.T**2]
    for found, right in [
        (paths.time[0], sum(time)),
        (paths.variance[0], variance.sum(axis=0)),
        (paths.drift_square[0], drift.T @ drift),
        (paths.displacement[0, 1:], np.cumsum(made, axis=0)),
        (paths.drift[0, 1:], drift.cumsum(axis=0)),
        (monitors[0, 1:], np.cumsum(monitored, axis=1).T),
    ]:
        np.testing.assert_allclose(found, right, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [{"burn_in": 50}, {"burn_in": 50, "update": pair.update}, {"equilibrium": pair.equilibrium}],
    ids=["replicas", "update", "draws"],
)
def test_every_coefficient_agrees_with_the_exact_one(options):
    exact = mg.diffusion(pair.pair())
    found = mg.estimate(pair.pair(**options), rng=2)
    for x, y in ["AA", "AB", "BB"]:
        assert close(found.coefficient(x, y), exact.coefficient(x, y))


def test_draws_give_the_intra_part():
    model = pair.pair(equilibrium=pair.equilibrium)
    draws = model.walker().draw(20_000, np.random.default_rng(1))
    values = draws.variance / (2 * draws.time[:, None, None])
    error = values.std(axis=0) / np.sqrt(len(values))
    assert (abs(values.mean(axis=0) - mg.diffusion(model).intra.reshape(4, 4)) < 4 * error).all()


def test_a_fitted_corrector_is_the_least_squares_one():
    model = pair.pair(features=pair.features, feature_count=2, equilibrium=pair.equilibrium)
    [offer] = model.walker().features()
    gram, cross, _ = offer.moments(4000, np.random.default_rng(1))
    exact_gram, exact_cross = 0, 0
    for state, weight in mg.stationary_distribution(model).items():
        for target, rate, d, _ in model.transitions(state):
            change = model.features(target) - model.features(state)
            exact_gram += weight * rate * np.outer(change, change)
            exact_cross += weight * rate * np.outer(change, d)
    weights = np.linalg.solve(gram, -cross)
    np.testing.assert_allclose(weights, np.linalg.solve(exact_gram, -exact_cross), atol=0.1)

    exact = mg.diffusion(model).coefficient("A")
    model.walker = lambda *_, **__: offer.corrected(weights)
    assert close(mg.estimate(model, rng=1).coefficient("A"), exact)


@pytest.mark.slow
def test_features_of_the_tube_make_the_repton_cheap():
    model = array_repton(10, features=repton.features, feature_count=repton.FEATURES)
    plain, corrected = (mg.estimate(model, corrector=c, rng=1) for c in (None, "auto"))
    assert close(plain.coefficient(), REPTON[10])
    assert close(corrected.coefficient(), REPTON[10])
    assert corrected.trajectories * corrected.steps < plain.trajectories * plain.steps / 10


def test_a_python_corrector_and_path_sampling_work():
    model = array_repton(4, burn_in=20, slow=np.isin(np.arange(8), [0, 1, 6, 7]))
    options = {"precision": 0.05, "rng": 1}
    corrected = mg.estimate(model, corrector=[lambda links: links], **options)
    sampled = mg.estimate(model, method="kps", **options)
    assert sampled.method == "kps"
    assert close(corrected.coefficient(), REPTON[4])
    assert close(sampled.coefficient(), REPTON[4])


NOTEBOOK = """
from collections import namedtuple
Bonds = namedtuple("Bonds", "even odd")
scale = 1.0
def bond(x, bonds):
    return scale * (bonds.odd if x % 2 else bonds.even)
def rates(state, bonds, out):
    out[0], out[1] = bond(state[0], bonds), bond(state[0] - 1, bonds)
def apply(state, event, bonds):
    state[0] += 1 - 2 * event
def model():
    return mg.ArrayModel([0], rates, apply, [1, -1], Bonds(1.0, 4.0))
"""


def test_functions_from_a_notebook_give_one_result_on_threads_and_processes():
    notebook = {"__name__": "__main__", "mg": mg}
    exec(NOTEBOOK, notebook)
    model, options = notebook["model"](), {"trajectories": 2000, "steps": 256, "rng": 1}
    alone = mg.estimate(model, workers=1, **options).coefficient()
    assert close(alone, 1.6)
    assert mg.estimate(model, workers=2, **options).coefficient() == alone
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert mg.estimate(model, executor=executor, **options).coefficient() == alone

    # A model keeps the globals that it was built with, and the next one gets the new ones.
    notebook["scale"] = 2.0
    assert notebook["model"]().transitions((0,))[0].rate == 2
    assert pickle.loads(pickle.dumps(model)).transitions((0,))[0].rate == 1


def test_new_parameters_compile_nothing_and_inputs_are_copied():
    one, other = pair.pair(3), pair.pair(5, 1.0)
    assert one._functions.fast == other._functions.fast
    start, displacements = np.zeros(2, np.int8), np.tile([1.0, -1.0], 3) / 3
    model = mg.ArrayModel(start, repton.rates, repton.apply, displacements)
    start[0], displacements[0] = 5, 7
    assert mg.diffusion(model).coefficient() == pytest.approx(REPTON[3])
    with pytest.raises(mg.MarkovGraphError, match="cannot be changed"):
        model.parameters = (1.0,)


def channel_rates(state, coupling, out):
    """Two endless channels, of the speeds 1 and 10 and of equal weight. D is 5.5."""
    out[0] = out[1] = 1.0 + 9.0 * state[1]
    out[2] = coupling


def channel_apply(state, event, coupling):
    state[0] += (1, -1, 0)[event]
    state[1] ^= event == 2


def test_replicas_start_on_both_sides_of_a_passage_that_they_never_make():
    walker = mg.ArrayModel([0, 0], channel_rates, channel_apply, [1, -1, 0], 1e-9).walker()
    paths = walker.walk(400, np.arange(2), np.random.default_rng(1), np.zeros(1, np.int64))
    # The slow channel has one step in eleven.
    assert np.mean(paths.time > 0.4) == pytest.approx(1 / 11, abs=0.06)
    assert walker.least_errors([64, 32], 10_000).noise[0, 0] > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [1e-3, 1e-9])
def test_a_start_in_one_of_two_weakly_coupled_channels(coupling):
    model = mg.ArrayModel([0, 0], channel_rates, channel_apply, [1, -1, 0], coupling)
    with warnings.catch_warnings(action="ignore"):
        run = mg.estimate(model, trajectories=4000, steps=256, rng=1)
    assert close(run.coefficient(), 5.5)
    assert coupling < 1e-6 or run.coefficient().error < 1
