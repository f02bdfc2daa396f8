"""The time, mean and variance of single kPS steps, against the generic reductions."""

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import RandomAlloy
from markovgraph.models.alloy.kps.elimination import SMALL
from markovgraph.models.alloy.kps.walker import SaddleWalker
from tests.models.alloy.saddles import (
    assert_same_step,
    graph_step,
    reduced_graph,
    single_steps,
    step_after,
    trap_graph,
    trap_step,
)

THREE = {"A": 1, "B": 1e5, "C": 7}
SMALL_ALLOYS = {
    "square": (3, None, {"B": 3}),
    "stiff": (3, {"A": 1, "B": 1e12}, {"B": 3}),
    "mild": (3, {"A": 1, "B": 2}, {"B": 5}),
    "slow solute": (3, {"A": 1e12, "B": 1}, {"B": 2}),
    "three species": ((2, 3), THREE, {"B": 2, "C": 1}),
    "size two": (2, None, {"B": 1}),
    "triangular": (3, None, {"B": 2}, "triangular"),
    "honeycomb": (2, {"A": 1, "B": 1e12}, {"B": 4}, "honeycomb"),
    "sc": (2, None, {"B": 2}, "sc"),
    "bcc": (2, {"A": 1, "B": 30}, {"B": 2}, "bcc"),
    "fcc": (2, {"A": 1, "B": 1e12}, {"B": 1}, "fcc"),
    "hcp": (2, None, {"B": 1}, "hcp"),
    "diamond": (2, None, {"B": 1}, "diamond"),
}
# The size, the fast atoms, and the lattice.
LARGE_ALLOYS = [
    (16, 153, "square"),
    (16, 230, "square"),
    ((2, 40), 70, "square"),
    ((11, 13), 110, "square"),
    ((9, 14), 70, "triangular"),
    (8, 100, "honeycomb"),
    (6, 90, "sc"),
    (5, 60, "bcc"),
    (6, 65, "fcc"),
    (4, 60, "hcp"),
    (4, 80, "diamond"),
]


@pytest.mark.parametrize("keep_flickers", [True, False])
@pytest.mark.parametrize("name", SMALL_ALLOYS)
def test_every_saddle_matches_the_reduced_graph(name, keep_flickers):
    alloy = RandomAlloy(*SMALL_ALLOYS[name], keep_flickers=keep_flickers)
    graph, saddles = reduced_graph(alloy)
    steps = dict(single_steps(alloy.walker("kps"), 30 * len(saddles)))
    assert set(steps) == set(saddles)
    for place, step in steps.items():
        assert_same_step(step, graph_step(graph, saddles[place]))


def check_large_traps(alloy, walker, count=4):
    sizes = []
    for place, step in list(single_steps(walker, 5 * count))[::5]:
        assert_same_step(step, trap_step(alloy, place))
        sizes.append(len(trap_graph(alloy, place)[1]))
    assert max(sizes) > 2 * SMALL + 1


@pytest.mark.parametrize(("rate", "keep_flickers"), [(1e5, True), (1e12, True), (1e12, False)])
@pytest.mark.parametrize(("size", "count", "lattice"), LARGE_ALLOYS)
def test_large_traps_match_an_absorbing_chain(size, count, lattice, rate, keep_flickers):
    rates = {"A": 1, "B": rate}
    alloy = RandomAlloy(size, rates, {"B": count}, lattice, keep_flickers=keep_flickers)
    check_large_traps(alloy, alloy.walker("kps"))


@pytest.mark.parametrize(
    "alloy",
    [
        RandomAlloy(12, {"A": 1, "B": 3}, {"B": 100}),
        RandomAlloy(12, {"A": 1e12, "B": 1}, {"B": 1}),
        RandomAlloy(12, THREE, {"B": 100, "C": 20}),
        RandomAlloy(12, THREE | {"C": 0}, {"B": 100, "C": 20}),
        RandomAlloy(5, THREE | {"D": 0.1, "E": 3}, {"B": 60, "C": 9, "D": 9, "E": 9}, "fcc"),
    ],
    ids=["mild", "one slow atom", "three species", "frozen species", "five species"],
)
def test_large_traps_of_other_compositions(alloy):
    check_large_traps(alloy, alloy.walker("kps"))


@pytest.mark.parametrize("keep_flickers", [True, False])
@pytest.mark.parametrize("rate", [1e5, 1e12])
@pytest.mark.parametrize(
    ("size", "count", "lattice"),
    [(16, 153, "square"), (16, 230, "square"), (24, 310, "square"), (6, 65, "fcc")],
)
def test_large_traps_stay_right_as_they_are_updated(size, count, lattice, rate, keep_flickers):
    rates = {"A": 1, "B": rate}
    alloy = RandomAlloy(size, rates, {"B": count}, lattice, keep_flickers=keep_flickers)
    walker = alloy.walker("kps")
    for seed, steps in enumerate([1, 30, 500]):
        place, step = step_after(walker, steps, seed)
        # The step is the difference of two sums, which earlier steps may have made large.
        floor = np.zeros_like(step.variance)
        fast = slice(alloy.lattice.dims, None)
        floor[fast, fast] = 1e-15 * steps * rate
        assert_same_step(step, trap_step(alloy, place), 1e-8, floor)


def test_a_limit_above_the_traps_changes_no_step():
    checked = 0
    # Almost all of this chain's states are at rest in larger traps, unless the rates are close.
    alloy = RandomAlloy(20, {"A": 1, "B": 1.5}, {"B": 200})
    walker = alloy.walker("kps", trap_limit=70)
    for seed in range(120):
        place, step = step_after(walker, 60, seed)
        if place.slot >= 0:
            inside = trap_graph(alloy, place)[1][1:]
            if SMALL < max(np.bincount([side for side, _ in inside])) <= 70:
                assert_same_step(step, trap_step(alloy, place))
                checked += 1
    assert checked > 3


@pytest.mark.parametrize("keep_flickers", [True, False])
def test_a_step_without_winding_has_the_variance_of_the_exits_means(keep_flickers):
    """A large trap that wraps may give a sample of the fast atoms' part, so that is averaged."""
    alloy = RandomAlloy(9, {"A": 1, "B": 300}, {"B": 60}, keep_flickers=keep_flickers)
    excess = []
    for place, step in single_steps(SaddleWalker(alloy.walker("kps").chain, winding=False), 60):
        graph, inside = trap_graph(alloy, place)
        graph.add_edge("start", "saddle", rate=1.0)
        graph.nodes["start"]["holding_time"] = 0.0
        reduced = mg.eliminate(graph, inside)
        for *_, data in reduced.edges(data=True):
            data.pop("displacement_covariance", None)
        expected = graph_step(reduced, "start")
        excess.append(np.trace(step.variance - expected.variance) / np.trace(expected.variance))
        step.variance[2:, 2:] = expected.variance[2:, 2:]
        assert_same_step(step, expected)
    assert abs(np.mean(excess)) < 4 * np.std(excess) / np.sqrt(len(excess)) + 1e-9
