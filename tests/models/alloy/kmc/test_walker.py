import functools
import pickle
import warnings

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import RandomAlloy
from markovgraph.models.alloy.kmc.cell import Cell
from markovgraph.models.alloy.kmc.features import VacancyOccupations
from markovgraph.models.alloy.kmc.walker import CorrectedWalker
from markovgraph.models.lattices import LATTICES
from tests.models.alloy.sampled import (
    assert_mean,
    assert_walks_on,
    corrected_network,
    fitted,
    reference_alloy,
    walk,
)
from tests.reference import ALLOY_EXACT

MILD = {"A": 1, "B": 6}
THREE = {"A": 1, "B": 6, "C": 0.3}
STIFF = [row for row in ALLOY_EXACT if max(row["rates"]) > 1000]
SMALL = {name: RandomAlloy(3, MILD, {"B": 2}, name) for name in LATTICES} | {
    "size 2": RandomAlloy(2, MILD, {"B": 3}, "fcc"),
    "oblong": RandomAlloy((2, 5), MILD, {"B": 7}),
    "three species": RandomAlloy(3, THREE, {"B": 2, "C": 3}),
    "caged": RandomAlloy(3, {"A": 2, "B": 0}, {"B": 5}),
}


@pytest.fixture(params=[False, True], ids=["eager", "lazy"])
def either_start(request, monkeypatch):
    make = Cell.of
    monkeypatch.setattr(Cell, "of", lambda alloy, lazy: make(alloy, request.param))


@pytest.mark.usefixtures("either_start")
@pytest.mark.parametrize("case", SMALL)
def test_plain_sums_match_the_network(case):
    assert_walks_on(SMALL[case].walker("kmc"), SMALL[case].network())


@pytest.mark.parametrize("case", ["square", "honeycomb", "size 2", "three species"])
def test_steps_worked_out_afresh_repeat_the_table(case):
    walker = SMALL[case].walker("kmc")
    tabulated = walk(walker, 20, [0, 7, 300])
    walker.table = None
    for ours, theirs in zip(walk(walker, 20, [0, 7, 300])[:-1], tabulated[:-1], strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.usefixtures("either_start")
@pytest.mark.parametrize("case", [case for case in SMALL if case != "size 2"])
def test_corrected_sums_match_the_corrected_network(case):
    alloy = SMALL[case]
    features = alloy.walker("kmc").features()[0]
    # Any weights must do, and wild ones show a fault best.
    weights = np.random.default_rng(2).normal(0, 0.3, fitted(features).shape)
    assert_walks_on(features.corrected(weights), corrected_network(alloy, features, weights))


@pytest.mark.parametrize("case", ["square", "honeycomb", "hcp", "oblong", "three species"])
def test_the_fit_is_the_exact_minimum(case):
    alloy = SMALL[case]
    features = alloy.walker("kmc").features()[-1]
    weights = fitted(features)
    nudge = np.random.default_rng(0).normal(0, 0.01, weights.shape)
    best, above, below = (
        mg.diffusion(corrected_network(alloy, features, weights + sign * nudge)).uncorrelated
        for sign in (0, 1, -1)
    )
    assert above.trace() == pytest.approx(below.trace(), rel=1e-10)
    assert above.trace() > best.trace()
    walker = features.corrected(weights)
    np.testing.assert_allclose(walker.mean_square / (2 * walker.mean_time), best, atol=1e-10)


@pytest.mark.parametrize("lattice", LATTICES)
def test_a_corrector_over_the_whole_cell_is_exact_for_a_tracer(lattice):
    alloy = RandomAlloy(3, MILD, {"B": 1}, lattice)
    features = VacancyOccupations(alloy, 6, functools.partial(CorrectedWalker, alloy))
    walker = features.corrected(fitted(features))
    paths = walk(walker, 3, [0, 200])
    assert np.abs(paths.drift).max() < 1e-4
    found = paths.variance[0] / (2 * paths.time[0])
    np.testing.assert_allclose(found, mg.diffusion(alloy).matrix, atol=1e-9)


@pytest.mark.parametrize("case", SMALL)
def test_draws_give_the_intra_part(case):
    draws = SMALL[case].walker("kmc").draw(5000, np.random.default_rng(0))
    assert_mean(draws.variance / (2 * draws.time.mean()), mg.diffusion(SMALL[case]).intra)


def test_the_closed_intra_part_keeps_its_digits_when_stiff():
    # A lone fast atom beside the vacancy is nearly sure to jump, so its V is 3ν_A / ν_B.
    draws = RandomAlloy(4, {"A": 1, "B": 1e14}, {"B": 1}).walker("kmc").draw(1, None)
    assert draws.variance[0, 2, 2] / (2 * draws.time[0]) == pytest.approx(3 / 15, rel=1e-12)


def deviations(row, **options):
    """Return the warnings of a kMC run, and its coefficients' distances in standard errors."""
    alloy = reference_alloy(row)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.ConvergenceWarning)
        estimate = mg.estimate(alloy, method="kmc", workers=1, **options)
    found = [estimate.coefficient(x, y) for x in alloy.species for y in alloy.species]
    value, error = np.array([(entry.value, entry.error) for entry in found]).T
    return estimate.warnings, np.abs(value - np.ravel(row["matrix"])) / error, error / np.abs(value)


@pytest.mark.parametrize("row", [row for row in ALLOY_EXACT if row not in STIFF])
def test_reference_matrices_by_kmc(row):
    # A fast cluster holds the vacancy for about ν_B / ν_A steps, which sets the length.
    steps = max(1000, 20 * max(row["rates"]))
    _, distance, relative = deviations(row, trajectories=400, steps=steps, rng=1)
    assert distance.max() < 4
    assert relative.max() < 0.25


@pytest.mark.parametrize("row", STIFF)
@pytest.mark.parametrize("seed", range(3))
def test_short_runs_in_deep_traps_are_right_or_warn(row, seed):
    doubts, distance, _ = deviations(row, trajectories=1000, steps=200, rng=seed)
    assert doubts or distance.max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("row", STIFF)
def test_stiff_reference_matrices_by_kmc(row):
    _, distance, _ = deviations(row, trajectories=1000, steps=10**6, corrector=None, rng=1)
    assert distance.max() < 4


def test_only_a_trapped_walker_names_rare_clusters():
    assert RandomAlloy(5, MILD, {"B": 4}).walker("kmc").rare_states() is None
    rare = RandomAlloy(5, counts={"B": 4}).walker("kmc").rare_states()
    assert rare.contribution.reshape(2, 2).mean(axis=1) == pytest.approx([0, 9.4], rel=0.5)


def test_vacancies_among_slow_atoms_are_counted_or_warned_of():
    """They hold 1% of D(A), which is ν_A·C_A by the sum rule, and one step in 1e10 meets them."""
    alloy = RandomAlloy(16, {"A": 1e-8, "B": 1}, {"A": 56})
    with pytest.warns(mg.ConvergenceWarning, match="vacancies among slow atoms add about 2.1e-11"):
        mg.estimate(alloy, trajectories=4000, steps=1000, corrector=None, rng=0)
    for corrector in ("auto", None):
        found = mg.estimate(alloy, precision=0.02, corrector=corrector, rng=0).coefficient("A")
        assert found.value == pytest.approx(1e-8 * 56 / 255, rel=1e-5, abs=0)


@pytest.mark.parametrize("lattice", ["square", "honeycomb", "hcp"])
def test_pure_metal(lattice):
    alloy = RandomAlloy(4, {"A": 3, "B": 1e5}, {"B": 0}, lattice)
    estimate = mg.estimate(alloy, rng=0, workers=1)
    value = 3 * alloy.lattice.coordination / (2 * alloy.lattice.dims)
    expected = np.kron(np.diag([value, 0]), np.eye(alloy.lattice.dims))
    np.testing.assert_allclose(estimate.matrix, expected, atol=1e-10)


@pytest.mark.parametrize(("solutes", "expected"), [(512, 0.717), (1024, 0.399)])
def test_frozen_solute_in_a_large_cell(solutes, expected):
    alloy = RandomAlloy(64, {"A": 1, "B": 0}, {"B": solutes})
    estimate = mg.estimate(alloy, precision=0.01, rng=0, workers=1)
    assert (
        abs(estimate.coefficient("A").value - expected)
        < 4 * estimate.coefficient("A").error + 0.002
    )
    assert estimate.coefficient("B").value == 0


def test_five_species_obey_the_sum_rule():
    rates = dict(zip("ABCDE", (1, 2, 4, 8, 16), strict=True))
    alloy = RandomAlloy(4, rates, dict.fromkeys("ABCD", 12), "fcc")
    estimate = mg.estimate(alloy, precision=0.03, corrector=None, rng=0, workers=1)
    for name, share in alloy.concentrations.items():
        terms = [(estimate.coefficient(name, other), rate) for other, rate in rates.items()]
        total = sum(term.value / rate for term, rate in terms)
        assert abs(total - 2 * share) < 4 * sum(term.error / rate for term, rate in terms)


def test_a_walk_depends_on_its_arguments_alone():
    plain = RandomAlloy(40, MILD).walker("kmc")
    features = plain.features()[1]
    for walker in (plain, features.corrected(fitted(features))):
        first = walk(walker, 5, [0, 9])
        for again in (walk(walker, 5, [0, 9]), walk(pickle.loads(pickle.dumps(walker)), 5, [0, 9])):
            assert all(map(np.array_equal, first, again))


def test_the_stop_flag_ends_an_endless_walk():
    walker = SMALL["square"].walker("kmc")
    paths = walker.walk(2, np.array([0, 10**15]), np.random.default_rng(0), np.ones(1, np.int64))
    assert not paths.time.any()
