"""Iterative first passage: its values, its bound, and when it gives way to elimination."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import markovgraph as mg
from markovgraph.exact.bicgstab import TransientSystem


def neighbours(count, slope=0.0, decades=0.0):
    """Points in six dimensions, each joined one way to its 20 nearest, on a slope of energy."""
    rng = np.random.default_rng(0)
    points = rng.random((count, 6))
    points = points[points[:, 0].argsort()]
    source, target = np.arange(count).repeat(20), KDTree(points).query(points, 21)[1][:, 1:].ravel()
    rate = np.exp(slope * (points[source, 0] - points[target, 0]))
    return mg.Network.from_edges(source, target, rate * 10 ** rng.uniform(-decades, 0, len(rate)))


def values(mapping):
    return np.array(list(mapping.values()))


@pytest.mark.parametrize(
    ("solve", "sets"),
    [
        (mg.committor, (range(20), range(480, 500))),
        (mg.mean_first_passage_time, (range(480, 500),)),
        (mg.first_passage_variance, (range(480, 500),)),
    ],
)
def test_iteration_agrees_with_elimination(solve, sets):
    network = neighbours(500, slope=2)
    direct, iterative = (values(solve(network, *sets, method=m)) for m in ("direct", "iterative"))
    np.testing.assert_allclose(iterative, direct, rtol=1e-10)


@pytest.mark.parametrize(("slope", "decades"), [(0, 0), (5, 2), (10, 0), (0, 12), (0, 30), (40, 0)])
def test_the_bound_holds(slope, decades):
    network = neighbours(300, slope, decades)
    exact = values(mg.mean_first_passage_time(network, range(290, 300), method="direct"))
    transient = np.array(network.states) < 290
    found, bound = TransientSystem(network, transient).solve(network.holding_time)
    assert bound == np.inf or np.abs(found[transient] / exact[transient] - 1).max() <= bound + 1e-14
    assert bound < 1e-10 or slope or decades


def test_small_committors_keep_their_digits(monkeypatch):
    monkeypatch.setattr("markovgraph.exact.passage._MANY_STATES", 0)  # So that it iterates first.
    steep, sets = neighbours(300, slope=100), (range(5), range(295, 300))
    exact = values(mg.committor(steep, *sets, method="direct"))
    assert exact[exact > 0].min() < 1e-30
    np.testing.assert_allclose(values(mg.committor(steep, *sets)), exact, rtol=1e-12)
    with pytest.warns(mg.ConvergenceWarning, match="method='direct'"):
        mg.committor(steep, *sets, method="iterative")


def test_a_network_whose_fill_does_not_fit_is_solved():
    network, sets = neighbours(3000), (range(50), range(2950, 3000))
    with pytest.raises(mg.TooLargeError):
        mg.committor(network, *sets, method="direct", max_memory=0.01)
    chance = values(mg.committor(network, *sets, max_memory=0.01))
    ahead = np.bincount(network.source, network.probability * chance[network.target])
    between = ~np.isin(network.states, [*sets[0], *sets[1]])
    np.testing.assert_allclose(ahead[between], chance[between], rtol=1e-12)
