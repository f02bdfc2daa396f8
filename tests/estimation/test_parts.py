"""The system's own intra and extra parts: they add up to D, whatever corrector was used."""

import pytest

import markovgraph as mg
from tests.estimation import hard_systems

ALLOY = mg.models.RandomAlloy(4, {"A": 1, "B": 20}, {"B": 3})


def assert_own_parts(run, exact):
    for found, true in zip(run.rows, exact.rows, strict=True):
        assert found["intra"] - found["extra"] == pytest.approx(found["value"], rel=1e-12)
        for part in ("intra", "extra"):
            assert abs(found[part] - true[part]) < 4 * found[f"{part}_error"] < 0.3 * true["intra"]


@pytest.mark.parametrize(
    "options", [{}, {"corrector": None}, {"corrector": None, "two_levels": False}], ids=str
)
def test_a_graph(options):
    graph = hard_systems.case("rough", 1).system
    run = mg.estimate(graph, method="kmc", rng=1, **options)
    assert (run.corrector is None) == bool(options)
    assert_own_parts(run, mg.diffusion(graph))


def test_an_alloy_with_a_corrector():
    run = mg.estimate(ALLOY, method="kmc", rng=1)
    assert run.coefficient("B").intra < 0.5 * run.parts("B").intra
    assert_own_parts(run, mg.diffusion(ALLOY))


def test_kps_gives_the_parts_of_the_reduced_chain():
    graph = mg.build_network(ALLOY)
    reduced = mg.eliminate(mg.insert_saddles(graph, ALLOY.is_slow), list(graph), keep_flickers=True)
    assert_own_parts(mg.estimate(ALLOY, method="kps", rng=1), mg.diffusion(reduced))


def test_there_are_none_where_they_were_not_sampled():
    graph = hard_systems.case("rough", 1).system
    assert mg.estimate(graph, intra_only=True, rng=1).parts() is None
    corrected = mg.estimate(graph, corrector=mg.diffusion(graph).relaxation, rng=1)
    assert corrected.parts() is None
    assert list(corrected.rows[0]) == ["coefficient", "value", "error"]
