"""Species that seldom jump and clusters that seldom wrap, which trajectories never meet."""

import math

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import RandomAlloy
from markovgraph.models.alloy.kps.winding.planes import Planes
from markovgraph.models.alloy.kps.winding.survey import survey
from markovgraph.models.lattices import LATTICES, build_lattice
from tests.models.alloy.saddles import reduced_graph
from tests.models.alloy.sampled import assert_agrees, assert_mean

SLOW_THIRD = {"A": 1e-8, "B": 1, "C": 100}


def test_a_far_slower_species_has_all_of_its_diffusion():
    alloy = RandomAlloy(4, SLOW_THIRD, {"A": 2, "C": 2})
    run = mg.estimate(alloy, precision=0.02, rng=0)
    found = run.coefficient("A")
    assert run.method == "kps"
    assert abs(found.value - 1e-8 * 2 / 15) < 4 * found.error < 0.1 * found.value


def test_the_time_behind_walls_of_a_far_slower_species_is_counted():
    # The vacancy has four A neighbours in one configuration of 70, and then waits for 1e8.
    alloy = RandomAlloy(3, SLOW_THIRD, {"A": 4, "C": 1})
    draws = alloy.walker("kps").draw(100_000, np.random.default_rng(0))
    intra = mg.diffusion(reduced_graph(alloy)[0]).intra
    along_x = (draws.variance / 2 - intra * draws.time[:, None, None])[:, ::2, ::2]
    assert_mean(along_x, 0.0)
    assert alloy.walker("kps").mean_time == pytest.approx(1 / (4 * 2 * (3 + 4e-8) / 8))


@pytest.mark.parametrize("options", [{"keep_flickers": False}, {}], ids=["cancelled", "limit"])
def test_walls_whose_time_has_no_closed_form_are_warned_of(options):
    alloy = RandomAlloy(3, SLOW_THIRD, {"A": 4, "C": 1}, **options)
    assert "enclosed by atoms" in alloy.walker("kps", None if options else 1).doubts[0]


def test_a_run_of_trajectories_alone_warns_of_the_saddles_that_it_misses():
    alloy = RandomAlloy(4, SLOW_THIRD, {"A": 2, "C": 2})
    with pytest.warns(mg.ConvergenceWarning, match="jumps of A add about 6.7e-10.*two_levels"):
        mg.estimate(alloy, trajectories=400, steps=200, corrector=None, rng=0)


def test_a_slow_impurity_agrees_with_the_exact_diffusion():
    alloy = RandomAlloy(6, {"A": 1, "B": 1e3, "C": 1e-3}, {"B": 1, "C": 1})
    run = mg.estimate(alloy, method="kps", precision=0.03, rng=0)
    assert_agrees(run, mg.diffusion(alloy), ["A", "B", "C", "A,C"])


def test_an_impurity_too_scarce_to_meet_is_warned_of():
    alloy = RandomAlloy(128, {"A": 1, "B": 1e3, "C": 1e-3}, {"B": 1, "C": 1})
    assert "D(C) may be too low by half" in alloy.walker("kps").doubts[0]


@pytest.mark.parametrize(
    ("rates", "known"),
    [
        ({"A": 1e-8, "B": 1, "C": 1}, True),
        ({"A": 1e-8, "B": 1e-4, "C": 1}, False),
        ({"A": 0, "B": 1e-4, "C": 1}, False),
        ({"A": 1e-4, "B": 1e-4, "C": 1}, False),
        ({"A": 0, "B": 0.5, "C": 1}, True),
    ],
)
def test_only_the_slowest_species_is_known_to_jump_without_correlation(rates, known):
    alloy = RandomAlloy(4, rates | {"D": 1e4}, {"A": 2, "B": 2, "D": 2})
    assert alloy.walker("kps").knows_rare_jumps == known


@pytest.mark.parametrize("method", ["kmc", "kps"])
def test_a_hindered_species_that_no_run_sees_jump_is_named(method):
    alloy = RandomAlloy(4, {"A": 1e-12, "B": 1e-7, "C": 1, "D": 2}, {"A": 3, "B": 1, "D": 1})
    (warning,) = alloy.walker(method).doubts
    assert warning.startswith("B makes one step in 1e+08")


@pytest.mark.parametrize(
    ("lattice", "size", "directions"),
    [("square", 9, 2), ("triangular", 9, 3), ("sc", 5, 3), ("bcc", 5, 4), ("fcc", 6, 6)],
)
def test_the_rarest_loop_has_its_exact_winding_term(lattice, size, directions):
    """With no atom to spare only a straight line wraps, and along it D is the fast rate."""
    alloy = RandomAlloy(size, {"A": 1, "B": 1e30}, {"B": size - 1}, lattice)
    chance = directions / math.comb(alloy.lattice.sites - 1, size - 1)
    found = alloy.wrapping_part(precision=0.1, rng=0)
    assert abs(found.value - 1e30 * chance / alloy.lattice.dims) < 4 * found.error


@pytest.mark.parametrize("lattice", LATTICES)
def test_no_loop_is_shorter_than_the_planes_say(lattice):
    size = {2: (3, 2), 3: (2, 2, 2)}[build_lattice(lattice, 2).dims]
    fewest = Planes.of(build_lattice(lattice, size)).fewest_sites
    for atoms in (fewest - 2, fewest - 1):
        alloy = RandomAlloy(size, {"A": 1, "B": 1e12}, {"B": atoms}, lattice)
        found, exact = alloy.wrapping_part(rng=0), mg.diffusion(alloy).coefficient("B")
        assert (exact > 1e3) == (atoms == fewest - 1)
        assert abs(found.value - exact) < 4 * found.error + 10


def test_an_estimate_holds_the_winding_of_one_row_in_1e12():
    """The vacancy and nine B fill a row or a column, and the tenth B is anywhere else."""
    alloy = RandomAlloy(10, {"A": 1, "B": 1e12}, {"B": 10})
    term = 1e12 * 90 / math.comb(99, 10)
    found = mg.estimate(alloy, precision=0.05, rng=1).coefficient("B")
    assert abs(found.value - term - 0.13) < 4 * found.error


def test_a_search_that_gives_up_bounds_what_it_may_have_missed():
    alloy = RandomAlloy(10, {"A": 1, "B": 1e12}, {"B": 10})
    hurried = survey(alloy, patience=1e5)
    assert not hurried.roots
    assert 1e12 * 90 / math.comb(99, 10) < hurried.bound < 1e12
    assert f"may add up to {hurried.bound:.1g} to D(B)" in hurried.warnings(alloy)[0]


def test_clusters_too_rare_to_sample_among_frozen_atoms_are_warned_of():
    alloy = RandomAlloy(40, {"A": 0, "B": 1}, {"B": 80})
    assert "too rare to sample" in alloy.walker("kps").doubts[0]
    assert not RandomAlloy(40, {"A": 1, "B": 1e5}, {"B": 80}).walker("kps").doubts
