"""The enumerated alloy: the reference values, and the two corrections to the paper."""

import math

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.network.network import as_network
from markovgraph.reduction.eliminate import reduced_network
from markovgraph.reduction.saddles import saddled_network
from tests.reference import ALLOY_EXACT


def alloy(size, solutes, fast):
    return mg.models.RandomAlloy(size=size, rates={"A": 1, "B": fast}, counts={"B": solutes})


def square_rows(fewest, most):
    for row in ALLOY_EXACT:
        if row["lattice"] == "square" and len(row["counts"]) == 2:
            size, solutes, fast = row["size"], row["counts"][1], row["rates"][1]
            states = size**2 * math.comb(size**2 - 1, solutes)
            if fewest <= states < most:
                marks = [pytest.mark.slow] if states > 50_000 else []
                case = f"{size}x{size}-{solutes}-{fast:g}"
                yield pytest.param(alloy(size, solutes, fast), row["matrix"], marks=marks, id=case)


def assert_reference(system, expected, **options):
    result = mg.diffusion(system, **options)
    found = [[result.coefficient(a, b) for b in "AB"] for a in "AB"]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def with_saddles(graph):
    return mg.insert_saddles(graph, lambda u, v, data: data["rate"] == 1)


@pytest.mark.parametrize(("model", "expected"), list(square_rows(0, 2000)))
def test_reference_values_on_graphs(model, expected):
    graph = mg.build_network(model)
    augmented = with_saddles(graph)
    for system in (model, graph, augmented):
        assert_reference(system, expected)
    for keep_flickers in (False, True):
        assert_reference(mg.eliminate(augmented, graph, keep_flickers=keep_flickers), expected)


@pytest.mark.parametrize(("model", "expected"), list(square_rows(2000, 10**6)))
def test_reference_values_on_arrays(model, expected):
    network = as_network(model)
    augmented = saddled_network(network, network.rate == 1)
    assert_reference(network, expected)
    assert_reference(augmented, expected)
    for keep_flickers in (False, True):
        stable = np.arange(len(augmented)) < len(network)
        assert_reference(reduced_network(augmented, stable, keep_flickers), expected)


@pytest.mark.parametrize(("model", "expected"), list(square_rows(10**6, math.inf)))
def test_reference_value_on_millions_of_states(model, expected):
    assert_reference(model, expected, max_states=4_000_000)


def test_the_papers_alloy_is_refused_at_once():
    with pytest.raises(mg.TooLargeError, match=r"e\+\d\d states.*max_states"):
        mg.diffusion(alloy(16, 77, 1e5))


def test_the_variance_after_cancelling_flickers_is_not_as_printed():
    graph = mg.build_network(alloy(4, 2, 100))
    kept, cancelled = (
        mg.Network.from_graph(mg.eliminate(with_saddles(graph), graph, keep_flickers=keep))
        for keep in (True, False)
    )

    def moments(network):
        """The mean and the mean square of the solute's step along x, from each state."""
        step, spread = network.displacement[:, 2], network.covariance[:, 2, 2]
        terms = network.probability * step, network.probability * (step**2 + spread)
        return [np.bincount(network.source, term) for term in terms]

    leaving = np.bincount(kept.source, kept.probability * (kept.source != kept.target))
    mean, square = moments(cancelled)
    np.testing.assert_allclose(square - mean**2, moments(kept)[1] / leaving - mean**2, rtol=1e-12)

    result = mg.diffusion(cancelled)
    law = np.array(list(mg.stationary_distribution(cancelled).values())) / cancelled.holding_time
    surplus = law @ ((1 / leaving - 1) * mean**2) / 2
    assert result.coefficient("B") == pytest.approx(0.21285, abs=5e-6)
    assert result.coefficient("B") + surplus == pytest.approx(0.24306, abs=5e-6)


def test_the_curve_falls_only_along_even_lags():
    curve = mg.diffusion_curve(alloy(4, 2, 100), range(1, 9))[:, 2, 2]
    expected = [13.333, 2.219, 4.529, 1.274, 2.767, 0.953, 2.013, 0.791]
    np.testing.assert_allclose(curve, expected, atol=5e-4)
    assert (np.diff(curve[1::2]) < 0).all()
    assert (curve[2::2] > curve[1:-1:2]).all()
