"""The kPS walker's sampled sums, against exact values and in standard errors."""

import pickle

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import RandomAlloy
from markovgraph.models.alloy.kps.dissection import tree
from markovgraph.models.alloy.kps.walker import SaddleWalker
from tests.models.alloy.saddles import reduced_graph
from tests.models.alloy.sampled import assert_agrees, assert_mean, assert_walks_on, outer, walk

MILD = {"A": 1, "B": 8}


def slopes(paths, marks):
    """Return each trajectory's change of (Σ d)² between the last two marks, per 2 steps."""
    squares = outer(paths.displacement[:, -2:])
    return (squares[:, 1] - squares[:, 0]) / (2 * (marks[-1] - marks[-2]))


def assert_same_means(first, second, limit=4.5):
    error = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    assert (np.abs(first.mean(axis=0) - second.mean(axis=0)) <= limit * error + 1e-12).all()


def assert_diffuses_as(walker, exact, count=6000, marks=(0, 60, 120)):
    """The slope of the mean square displacement, over the mean time, is the exact D."""
    paths = walk(walker, count, marks)
    assert_mean(slopes(paths, marks) - exact * paths.time[:, None, None] / marks[-1], 0 * exact)


def wild(walker, seed=0, size=0.3):
    features = walker.features()[0]
    weights = np.random.default_rng(seed).normal(size=(features.count, len(walker.species)))
    return features.corrected(size * weights)


@pytest.mark.parametrize("keep_flickers", [True, False])
@pytest.mark.parametrize(
    "arguments",
    [
        (3, MILD, {"B": 3}),
        ((2, 3), {"A": 1, "B": 50, "C": 7}, {"B": 2, "C": 1}),
        (2, MILD, {"B": 4}, "honeycomb"),
        (2, {"A": 1, "B": 1e12}, {"B": 2}, "sc"),
    ],
    ids=["square", "three species", "honeycomb", "stiff"],
)
def test_trajectories_follow_the_reduced_graph_from_its_law(arguments, keep_flickers):
    alloy = RandomAlloy(*arguments, keep_flickers=keep_flickers)
    assert_walks_on(alloy.walker("kps"), reduced_graph(alloy)[0])


@pytest.mark.parametrize("keep_flickers", [True, False])
def test_draws_give_the_intra_part(keep_flickers):
    alloy = RandomAlloy(3, MILD, {"B": 3}, keep_flickers=keep_flickers)
    intra = mg.diffusion(reduced_graph(alloy)[0]).intra
    draws = alloy.walker("kps").draw(20_000, np.random.default_rng(0))
    assert_mean(draws.variance / 2 - intra * draws.time[:, None, None], 0 * intra)


@pytest.mark.parametrize("keep_flickers", [True, False])
@pytest.mark.parametrize("trap_limit", [1, 2, 3])
def test_a_trap_limit_keeps_the_diffusion(trap_limit, keep_flickers):
    alloy = RandomAlloy(3, {"A": 1, "B": 3}, {"B": 3}, keep_flickers=keep_flickers)
    assert_diffuses_as(alloy.walker("kps", trap_limit), mg.diffusion(alloy).matrix)


@pytest.mark.parametrize(
    ("rates", "counts"),
    [
        ({"A": 0, "B": 5}, {"B": 4}),
        ({"A": 1, "B": 5, "C": 0}, {"B": 3, "C": 4}),
        ({"A": 1, "B": 5}, {"B": 8}),
        ({"A": 1, "B": 5}, {"B": 0}),
    ],
    ids=["frozen host", "some traps sealed", "pure solute", "pure host"],
)
def test_frozen_species_and_pure_metals(rates, counts):
    alloy = RandomAlloy(3, rates, counts)
    assert_diffuses_as(alloy.walker("kps"), mg.diffusion(alloy).matrix, 20_000, (0, 40, 80))


@pytest.mark.parametrize(
    "arguments",
    [(3, MILD, {"B": 3}), ((2, 4), MILD | {"C": 2}, {"B": 2, "C": 2}), (2, MILD, {"B": 3}, "hcp")],
    ids=["square", "three species", "hcp"],
)
def test_a_corrector_with_wild_weights_keeps_the_diffusion(arguments):
    alloy = RandomAlloy(*arguments)
    walker = wild(alloy.walker("kps"))
    assert_diffuses_as(walker, mg.diffusion(alloy).matrix)
    plain, corrected = (walk(each, 50, [0, 20]) for each in (alloy.walker("kps"), walker))
    assert not np.allclose(plain.drift, corrected.drift)


def test_an_estimate_agrees_with_the_exact_diffusion():
    alloy = RandomAlloy(4, {"A": 1, "B": 100}, {"B": 3})
    run = {"trajectories": 4000, "steps": 200, "corrector": None, "progress": False}
    assert_agrees(mg.estimate(alloy, method="kps", rng=1, **run), mg.diffusion(alloy))


LARGE = {
    "wraps seldom": (9, {"A": 1, "B": 3}, {"B": 62}),
    "wraps often": (9, {"A": 1, "B": 300}, {"B": 55}),
    "three species": (4, {"A": 1, "B": 30, "C": 4}, {"B": 48, "C": 6}, "sc"),
}


@pytest.mark.parametrize("winding", [True, False])
@pytest.mark.parametrize("name", LARGE)
def test_exits_drawn_from_large_traps_have_the_steps_moments(name, winding):
    walker = SaddleWalker(RandomAlloy(*LARGE[name]).walker("kps").chain, winding)
    paths = walker.chain.single_steps(
        walker.corrector, 40_000, np.random.default_rng(0), winding=winding
    )
    noise = paths.displacement[:, 1] - paths.drift[:, 1]
    assert_mean(noise, 0.0)
    assert_mean(noise[:, :, None] * paths.drift[:, 1, None], 0.0)
    assert_mean(outer(noise) - paths.variance, 0.0)
    # A slow atom moves by half a jump at each end of a step, however the fast ones wind.
    assert np.abs(paths.displacement[:, 1, : walker.shape[1]]).max() < 1 + 1e-9


@pytest.mark.filterwarnings("ignore::markovgraph.ConvergenceWarning")
@pytest.mark.parametrize("name", LARGE)
def test_large_traps_diffuse_as_plain_steps_do(name):
    """A bias that is only just seen in one slope is within the errors of the two."""
    alloy = RandomAlloy(*LARGE[name])
    run = {"corrector": None, "progress": False, "rng": 1}
    steps = int(30 * alloy.rates["B"])
    plain = mg.estimate(
        alloy, method="kmc", trajectories=3_000_000 // steps, steps=4 * steps, **run
    )
    sampled = mg.estimate(alloy, method="kps", trajectories=300, steps=200, **run)
    for pair in ("A", "B", "A,B"):
        first, second = plain.coefficient(pair), sampled.coefficient(pair)
        assert abs(first.value - second.value) <= 4 * np.hypot(first.error, second.error)


def test_a_corrector_changes_a_path_through_large_traps_only_at_its_ends():
    alloy = RandomAlloy(9, MILD, {"B": 55}, keep_flickers=False)
    plain, corrected = (
        walk(w, 40, [0, 10, 400]) for w in (alloy.walker("kps"), wild(alloy.walker("kps")))
    )
    change = (corrected.displacement - plain.displacement).std(axis=(0, 2))
    assert 0 < change[2] < 2 * change[1]


def test_a_sealed_large_trap_diffuses_as_its_own_graph_does():
    alloy = RandomAlloy(8, {"A": 0, "B": 2}, {"B": 62})
    lattice, graph = alloy.lattice, mg.build_network(alloy)
    draws = alloy.walker("kps").draw(20, np.random.default_rng(0))
    fast = slice(lattice.dims, None)
    sampled = draws.variance.sum(axis=0) / (2 * draws.time.sum())
    assert np.allclose(sampled[fast, fast], mg.diffusion(graph).matrix[fast, fast], atol=1e-3)


def test_the_walker_without_winding_and_the_winding_draws_add_up():
    alloy = RandomAlloy(3, {"A": 1, "B": 30}, {"B": 3})
    intra, rng = mg.diffusion(reduced_graph(alloy)[0]).intra, np.random.default_rng(0)
    split = alloy.walker("kps").split()
    rest, winding = split.walker.draw(20_000, rng), split.draw(20_000, rng)
    parts = [each.variance / (2 * each.time.mean()) for each in (rest, winding)]
    assert parts[1][:, 2, 2].mean() > 0.3 * intra[2, 2]
    assert_mean(sum(parts), intra)
    paths = walk(split.walker, 20_000, [0, 6])
    assert_mean(paths.variance / (2 * paths.time.mean()) + parts[1], intra)


def test_they_add_up_in_large_traps_too():
    walker, rng = RandomAlloy(9, MILD, {"B": 62}).walker("kps"), np.random.default_rng(0)
    split = walker.split()
    draws = [draw(2000, rng) for draw in (walker.draw, split.walker.draw, split.draw)]
    whole, rest, winding = (each.variance / (2 * each.time.mean()) for each in draws)
    assert winding[:, 2, 2].mean() > 0.1 * whole[:, 2, 2].mean()
    assert_same_means(whole, rest + winding)


@pytest.mark.parametrize(("size", "count"), [(3, 3), (4, 3)])
def test_the_wrapping_part_is_all_that_grows_with_the_fast_rate(size, count):
    alloy = RandomAlloy(size, {"A": 1, "B": 1e9}, {"B": count})
    measured = alloy.wrapping_part(precision=0.01, rng=0)
    assert measured.error <= 0.01 * measured.value
    assert abs(measured.value - mg.diffusion(alloy).coefficient("B")) < 4 * measured.error


def test_too_few_atoms_to_wrap_have_no_wrapping_part():
    assert RandomAlloy(5, counts={"B": 3}).wrapping_part(rng=0).value == 0


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("count", [30, 85])
def test_results_depend_on_the_arguments_alone(count, corrected):
    walker = RandomAlloy(12, counts={"B": count}).walker("kps")
    walker = wild(walker) if corrected else walker

    def results(walker):
        draws = [draw(5, np.random.default_rng(2)) for draw in (walker.draw, walker.split().draw)]
        return [*walk(walker, 5, [0, 3, 50]), *draws[0], *draws[1]]

    first = results(walker)
    walk(walker, 3, [0, 77], seed=5)
    for again in (results(walker), results(pickle.loads(pickle.dumps(walker)))):
        assert all(map(np.array_equal, first, again))


def test_the_stop_flag_ends_a_walk():
    walker = RandomAlloy(16, counts={"B": 153}).walker("kps")
    paths = walker.walk(10, np.array([0, 10**12]), np.random.default_rng(0), np.ones(1, np.int64))
    assert not paths.time.any()


def test_a_cell_whose_traps_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(tree, "MAX_BYTES", 2**16)
    alloy = RandomAlloy(16, counts={"B": 153})
    with pytest.raises(mg.MarkovGraphError, match="trap_limit"):
        walk(alloy.walker("kps"), 1, [0, 1])
    assert walk(alloy.walker("kps", trap_limit=20), 1, [0, 1]).work > 0


@pytest.mark.parametrize("trap_limit", [0, -1, 2.5, True])
def test_a_bad_trap_limit_is_refused(trap_limit):
    with pytest.raises(mg.MarkovGraphError, match="trap_limit"):
        RandomAlloy(4).walker("kps", trap_limit)
