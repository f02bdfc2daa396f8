"""Crystals whose jumps leave them in layers, channels or cages."""

import math

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import Crystal

pytestmark = pytest.mark.filterwarnings("error")
A, C = 2.816, 14.05
IN_PLANE = np.diag([1.5, 1.5, 0]) * A**2


def layers(**options):
    """Three triangular layers, as Li in LiCoO2."""
    cell = [[A, 0, 0], [-A / 2, A * 3**0.5 / 2, 0], [0, 0, C]]
    return Crystal(cell, [[0, 0, 0], [2 / 3, 1 / 3, 1 / 3], [1 / 3, 2 / 3, 2 / 3]], 3, **options)


def channels(temperature=0.5):
    """A zigzag channel along x, a straight one, and a site with no jump, with D by hand."""
    sites = {"a": [[0, 0], [0.5, 0.05]], "b": [0, 0.5], "c": [0.3, 0.75]}
    crystal = Crystal(
        [2, 10],
        sites,
        {("a", "a"): 1.2, ("b", "b"): 2},
        site_energy={"a": 0.2, "b": 0.5, "c": 0},
        saddle_energy={("a", "a"): 1, ("b", "b"): 1.5},
        temperature=temperature,
        boltzmann=1,
    )
    a, b, saddle_a, saddle_b = np.exp(-np.array([0.2, 0.5, 1, 1.5]) / temperature)
    law = np.array([a, a, b, 1]) / (2 * a + b + 1)
    return crystal, law, (2 * saddle_a + 4 * saddle_b) / (2 * a + b + 1)


def test_layers():
    found = mg.diffusion(layers(rate=1))
    assert found.matrix == pytest.approx(IN_PLANE, abs=1e-13)
    assert not found.matrix[2].any()
    assert layers(barrier=0.3).arrhenius([300, 400]).activation_energy == pytest.approx(0.3)
    assert len(mg.draw(layers(rate=1)).positions) == 3


@pytest.mark.parametrize("temperature", [0.5, 0.003])
def test_pieces_count_by_their_boltzmann_weights(temperature, tmp_path):
    crystal, law, along = channels(temperature)
    mg.write(crystal.graph(), tmp_path / "crystal.json")
    for system in crystal, mg.read(tmp_path / "crystal.json"):
        mg.check_reversible(system)
        assert mg.diffusion(system).matrix / along == pytest.approx(np.diag([1, 0]), abs=1e-11)
        assert list(mg.stationary_distribution(system).values()) / law == pytest.approx(1)
    relaxation = mg.diffusion(crystal).relaxation
    expected = [[0, 0.25], [0, -0.25], [0, 0], [0, 0]]
    assert np.array(list(relaxation.values())) == pytest.approx(np.array(expected), abs=1e-12)


def test_an_estimate_samples_every_piece():
    crystal, _, along = channels()
    found = mg.estimate(crystal, precision=0.02, rng=1, workers=1).coefficient()
    assert abs(found.value - along / 2) < 4 * found.error + 1e-9 < 0.1 * along


def test_a_walker_never_leaves_its_piece():
    crystal = layers(rate=1)
    assert mg.mean_first_passage_time(crystal, [0]) == {0: 0, 1: math.inf, 2: math.inf}
    assert crystal.graph().number_of_edges() == len(crystal.jumps)
    with pytest.raises(mg.MarkovGraphError, match=r"3 pieces.*raise its cutoff") as error:
        mg.relaxation_times(crystal)
    assert "subgraph" not in str(error.value)


def test_sites_of_one_kind_have_one_weight_in_every_piece():
    # In a channel of alternating a and b, b is twice as likely. The other a is alone.
    sites = {"a": [[0, 0], [0, 0.5]], "b": [0.5, 0]}
    crystal = Crystal([2, 9], sites, 1, rate={("a", "b"): 2, ("b", "a"): 1})
    assert mg.stationary_distribution(crystal) == pytest.approx({0: 0.25, 1: 0.25, 2: 0.5})
    sites = {"a": [0, 0], "c": [0, 0.5], "b": [0.5, 0]}
    with pytest.warns(UserWarning, match="do not say how the pieces compare"):
        Crystal([2, 9], sites, 1, rate={("a", "b"): 2, ("b", "a"): 1}).graph()


def test_percolation():
    crystal = layers(barrier=0.3)
    across = math.hypot(A / 3**0.5, C / 3)
    assert crystal.dimensionality == 2
    assert crystal.percolation_cutoffs() == pytest.approx({1: A, 2: A, 3: across})
    with pytest.raises(mg.MarkovGraphError, match=r"percolates in 2D.*4\.957\d for 3D"):
        crystal.arrhenius(300, direction=[0, 0, 1])
    assert channels()[0].dimensionality == 1
    assert Crystal([1, 1], [0, 0], 1, rate=lambda jump, _: 1).dimensionality == 2


def test_cages():
    pairs = Crystal([4, 5], [[0, 0], [0.25, 0], [0, 0.4], [0.25, 0.4]], 1, rate=1)
    assert (pairs.dimensionality, pairs.percolation_cutoffs()) == (0, pytest.approx({1: 3, 2: 3}))
    assert not mg.diffusion(pairs).matrix.any()


def test_a_rate_function_may_close_jumps():
    crystal = Crystal([1, 1], [0, 0], 1, rate=lambda jump, T: T * (T > 5 or not jump.vector[1]))
    assert crystal.dimensionality == 2
    crystal.temperature = 1
    assert crystal.dimensionality == 1


@pytest.mark.parametrize("job", [mg.diffusion, mg.stationary_distribution])
def test_the_advice_on_one_way_jumps_fits_a_crystal(job):
    sites = {"a": [0, 0], "b": [0.5, 0], "c": [0, 0.5]}
    with pytest.raises(mg.MarkovGraphError, match=r"one-way.*a positive rate"):
        job(Crystal([2, 9], sites, 1, rate={("a", "b"): 1, ("b", "a"): 0}))


def test_the_channels_of_olivine():
    # Li on the site 4a of Pnma: two straight chains along b, with the spacing b / 2.
    sites = [[0, 0, 0], [0, 0.5, 0], [0.5, 0, 0.5], [0.5, 0.5, 0.5]]
    crystal = Crystal([10.33, 6.01, 4.69], sites, 3.1, rate=1)
    assert mg.diffusion(crystal).matrix == pytest.approx(np.diag([0, 3.005**2, 0]), abs=1e-13)
    cutoffs = {1: 3.005, 2: 4.69, 3: math.hypot(10.33, 4.69) / 2}
    assert (crystal.dimensionality, crystal.percolation_cutoffs()) == (1, pytest.approx(cutoffs))
