"""Drift and diffusion, against Derrida's formula and the tilted generator in 400 digits."""

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.exact.twins import assert_matrix, driven_chain, floats, reversible_chain


def ring(forward, backward, steps=None):
    graph, count = nx.MultiDiGraph(), len(forward)
    for i, step in enumerate(steps or [1] * count):
        mg.add_transition(
            graph, i, (i + 1) % count, forward[i], backward[(i + 1) % count], displacement=step
        )
    return graph


@pytest.mark.parametrize(
    ("forward", "backward", "velocity", "spread"),
    [
        ([2, 3], [1, 5], 2 / 11, 2658 / 1331),
        ([1, 2, 3], [0.5, 1, 0.25], 47 / 43, 1.1351055043371443),
    ],
)
def test_derridas_rings(forward, backward, velocity, spread):
    graph = ring(forward, backward)
    for form in (graph, mg.insert_saddles(graph, [(0, 1)])):
        found = mg.drift_diffusion(form)
        assert found.velocity == pytest.approx([velocity], rel=1e-13)
        assert found.coefficient() == pytest.approx(spread, rel=1e-13)


@pytest.mark.parametrize("decades", [2, 12, 60])
@pytest.mark.parametrize("seed", range(6))
def test_any_stiffness(seed, decades):
    chain = driven_chain(seed, decades=decades)
    found = mg.drift_diffusion(chain.graph())
    np.testing.assert_allclose(found.velocity, floats(chain.velocity()), rtol=1e-11)
    assert_matrix(found.matrix, chain.driven_diffusion(), 1e-11)


@pytest.mark.parametrize("rounding", [0, 1e-11])
def test_a_reversible_chain_has_the_matrix_of_diffusion(rounding):
    chain = reversible_chain(0, decades=30)
    graph, rng = chain.graph(), np.random.default_rng(0)
    for *_, data in graph.edges(data=True):
        data["rate"] *= 1 + rounding * rng.random()
    found = mg.drift_diffusion(graph)
    assert_matrix(found.matrix, chain.diffusion(), 1e-9)
    assert rounding or not found.velocity.any()


def test_counting_the_turnovers_of_one_way_steps():
    """A renewal process has V = 1 / m and D = σ² / 2m³. The first state is left for good."""
    cycle = mg.Network.from_edges(["start", 0, 1], [0, 1, 0], [1, 2.0, 0.25], [7, 0, 1])
    found = mg.drift_diffusion(cycle)
    assert found.velocity == pytest.approx([1 / 4.5])
    assert found.coefficient() == pytest.approx(16.25 / (2 * 4.5**3))
    assert mg.drift_diffusion(cycle, waits="fixed").coefficient() == pytest.approx(0, abs=1e-30)


def test_discrete_time_has_fixed_waits():
    graph = nx.MultiDiGraph(time_step=0.5)
    graph.add_edge(0, 0, rate=1.5, displacement=1)
    graph.add_edge(0, 0, rate=0.5, displacement=-1)
    found = mg.drift_diffusion(graph)
    assert (found.velocity[0], found.coefficient()) == pytest.approx((1, 0.75))


def test_a_dead_end_goes_nowhere_and_two_are_refused():
    found = mg.drift_diffusion(mg.Network.from_edges([0], [1], 2.0, [1]))
    assert (found.velocity[0], found.coefficient()) == (0, 0)
    with pytest.raises(mg.MarkovGraphError, match="pieces"):
        mg.drift_diffusion(mg.Network.from_edges([0, 0], [1, 2], 2.0, [1, 1]))


MOTOR = ring([100, 50, 200], [1, 5, 10], [2.0, 0.0, 6.0])
TAKE_A_TOLERANCE = {
    "diffusion_curve": (1,),
    "sensitivity": (),
    "diffusion_spectrum": (1,),
    "mean_square_displacement": (1,),
    "metastable_sets": (2,),
    "coarse_grain": ([[0], [1, 2]],),
    "pathways": ([0], [1]),
    "eliminate": ([0],),
}


@pytest.mark.filterwarnings("ignore:Coarse-graining changes D")
@pytest.mark.parametrize("name", TAKE_A_TOLERANCE)
def test_no_tolerance_hides_a_drive(name):
    assert mg.drift_diffusion(MOTOR).coefficient() == pytest.approx(404.119, rel=2e-6)
    with pytest.warns(mg.ConvergenceWarning, match="drift_diffusion"):
        getattr(mg, name)(MOTOR, *TAKE_A_TOLERANCE[name], tolerance=4)


def test_a_slight_drive_adds_up_round_a_long_ring():
    with pytest.warns(mg.ConvergenceWarning, match="0.5 in all"):
        mg.diffusion(ring([1.005] * 100, [1] * 100), tolerance=0.01)


def test_the_refusal_advises_a_tolerance_only_for_rounding():
    with pytest.raises(mg.NotReversibleError, match="drift_diffusion") as refusal:
        mg.diffusion(MOTOR)
    assert "tolerance" not in str(refusal.value)
    with pytest.raises(mg.NotReversibleError, match="raise tolerance="):
        mg.diffusion(ring([1.001, 1, 1], [1, 1, 1]))
