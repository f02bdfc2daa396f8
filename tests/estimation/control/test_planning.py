"""Runs to a precision, correctors, two levels, and kinetic path sampling on plain graphs."""

import numpy as np
import pytest

import markovgraph as mg
from tests.estimation import systems
from tests.estimation.test_estimate import PAPER, assert_near, direction_mean


@pytest.fixture(scope="module")
def lattice():
    return systems.rough_lattice(6, 1.0)


@pytest.mark.parametrize("options", [{}, {"precision": 0.001}, {"corrector": None}, {"steps": 400}])
def test_every_diagonal_entry_reaches_the_precision(lattice, options):
    found = mg.estimate(lattice, rng=1, **options)
    assert np.all(np.diag(found.error) <= options.get("precision", 0.01) * np.diag(found.matrix))
    assert np.all(np.abs(found.matrix - mg.diffusion(lattice).matrix) <= 4 * found.error)


def test_trajectories_grow_past_a_slow_relaxation():
    rates = [1.0] * 19 + [0.02]
    found = mg.estimate(systems.ring(rates), precision=0.05, rng=2, **PAPER)
    assert found.steps > 1000
    assert_near(found.coefficient(), 1 / np.mean(1 / np.array(rates)))


@pytest.mark.parametrize("count", [25, 300])
def test_a_count_alone_leaves_the_length_free(lattice, count):
    found = mg.estimate(lattice, trajectories=count, rng=3, **PAPER)
    assert found.trajectories == count
    assert_near(found.coefficient(), mg.diffusion(lattice).coefficient())


def test_a_count_caps_a_run_to_a_precision(lattice):
    with pytest.warns(mg.ConvergenceWarning, match="falls short of the precision"):
        found = mg.estimate(lattice, trajectories=200, steps=400, precision=0.001, rng=4, **PAPER)
    assert found.trajectories == 200


def test_where_nothing_wraps_the_answer_is_zero():
    found = mg.estimate(systems.comb(), rng=5)
    assert not found.matrix.any()
    assert found.error.max() < 1e-12


def test_a_zero_that_no_corrector_reveals_still_ends():
    with pytest.warns(mg.ConvergenceWarning) as caught:
        found = mg.estimate(systems.comb(), corrector=None, rng=5)
    assert "zero" in str(caught[0].message)
    assert_near(found.coefficient(), 0)
    assert found.coefficient().error < 1e-4


def test_the_relaxation_vector_is_the_perfect_corrector(lattice):
    exact = mg.diffusion(lattice)
    counts = {"trajectories": 400, "steps": 100, "rng": 6}
    found = mg.estimate(lattice, corrector=exact.relaxation, **counts).coefficient()
    plain = mg.estimate(lattice, corrector=None, **counts).coefficient()
    assert abs(found.extra) < 1e-12
    assert found.error < plain.error / 5
    assert_near(found, exact.coefficient())


def test_any_corrector_leaves_the_limit_alone(lattice):
    found = mg.estimate(lattice, corrector=lambda site: np.sin(site), precision=0.02, rng=7)
    assert found.corrector == "the given function"
    assert_near(found.coefficient(), mg.diffusion(lattice).coefficient())


def test_features_that_span_every_state_fit_the_relaxation_vector(lattice):
    features = [lambda site: np.arange(36) == 6 * site[0] + site[1], lambda site: 1.0]
    found = mg.estimate(lattice, corrector=features, trajectories=100, steps=50, rng=8)
    assert abs(found.coefficient().extra) < 1e-12
    assert_near(found.coefficient(), mg.diffusion(lattice).coefficient())


def test_an_automatic_corrector_is_dropped_where_it_cannot_pay():
    assert mg.estimate(systems.rough_lattice(6, 1.0), rng=9).corrector is not None
    assert mg.estimate(systems.ring([2.0] * 5), rng=9).corrector is None


def test_two_levels_sharpen_the_intra_part(lattice):
    counts = {"trajectories": 100, "steps": 200, "rng": 10, **PAPER}
    one, two = mg.estimate(lattice, **counts), mg.estimate(lattice, two_levels=True, **counts)
    assert (one.draws, two.draws > 0) == (0, True)
    assert two.coefficient().intra.error < one.coefficient().intra.error
    assert_near(two.coefficient().intra, direction_mean(mg.diffusion(lattice).intra))


def test_the_intra_part_alone_is_labelled_as_a_bound(lattice):
    found = mg.estimate(lattice, intra_only=True, rng=11)
    assert found.upper_bound
    assert "≤" in str(found)
    assert np.all(np.abs(found.matrix - mg.diffusion(lattice).intra) <= 4 * found.error)


@pytest.mark.parametrize("depth", [1e4, 1e40])
def test_deep_traps_are_found_and_reported(depth):
    graph = systems.trapped_lattice(depth)
    found = mg.estimate(graph, rng=12)
    assert found.method == "kps"
    assert found.choices["traps"].startswith("9 traps of up to 4 states")
    assert "36 slow pairs" in found.choices["traps"]
    assert np.all(np.abs(found.matrix - mg.diffusion(graph).matrix) <= 4 * found.error)


@pytest.mark.parametrize(
    "graph",
    [
        systems.rough_lattice(6, 1.0),
        systems.rough_lattice(8, 12.0),
        systems.ring([1, 1, 1]),
        systems.ring([1, 1e-9]),
        systems.bottleneck(),
        systems.reduced_lattice(),
    ],
)
def test_kps_can_be_asked_for_on_any_graph(graph):
    found = mg.estimate(graph, method="kps", rng=13)
    assert found.method == "kps"
    assert_near(found.coefficient(), mg.diffusion(graph).coefficient())


def test_kps_takes_a_corrector_of_the_users_states():
    graph = systems.trapped_lattice()
    exact = mg.diffusion(graph)
    found = mg.estimate(graph, corrector=exact.relaxation, rng=14).coefficient()
    assert abs(found.extra) < 1e-10
    assert_near(found, exact.coefficient())


def test_shallow_or_oversized_traps_are_walked_plainly(lattice):
    assert mg.estimate(lattice, rng=15).method == "kmc"
    graph = systems.trapped_lattice(30)
    found = mg.estimate(graph, method="kps", trap_limit=3, rng=15)
    assert "none within the size limit" in found.choices["traps"]
    assert_near(found.coefficient(), mg.diffusion(graph).coefficient())
