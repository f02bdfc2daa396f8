"""The figures against time and frequency, and the disconnectivity graph, by what they hold."""

import io
import math

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import markovgraph as mg

RING = mg.Network.from_edges([0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 2, 2], [1, -1, 1, -1])
CAGE = mg.Network.from_edges([0, 1], [1, 0], 1.0, [1, -1])


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.savefig(io.BytesIO(), dpi=30)


def test_the_mean_square_displacement_runs_from_one_limit_to_the_other(ax):
    times, values = mg.plot.mean_square_displacement(RING, ax=ax).lines[0].get_data()
    assert (values / (2 * times))[[0, -1]] == pytest.approx([3 / 2, 4 / 3], rel=2e-3)


def test_that_of_a_cage_levels_off(ax):
    assert mg.plot.mean_square_displacement(CAGE, ax=ax).lines[0].get_ydata()[-1] == pytest.approx(
        0.5
    )


def test_the_spectrum(ax):
    real, imaginary, *_ = mg.plot.diffusion_spectrum(RING, ax=ax).lines
    exact = 1.5 - 1 / (6 + 1j * real.get_xdata())
    assert real.get_ydata() + 1j * imaginary.get_ydata() == pytest.approx(exact)
    assert real.get_ydata()[[0, -1]] == pytest.approx([4 / 3, 3 / 2], rel=1e-3)


def test_the_first_passage_law(ax):
    law = mg.first_passage_distribution(CAGE, 0, 1, [2, 0, 1])
    times, survival = mg.plot.first_passage(law, ax=ax).lines[0].get_data()
    assert (times.tolist(), survival) == ([1, 2], pytest.approx(np.exp([-1, -2])))
    with pytest.raises(mg.MarkovGraphError, match="first_passage_distribution"):
        mg.plot.first_passage(CAGE)


def test_minima_join_at_the_lowest_way_between_them(ax):
    energy, graph = {"a": 0.0, "b": 1.0, "c": 0.5}, nx.DiGraph(kT=0.1)
    for u, v, saddle in [("a", "b", 1.9), ("b", "c", 4.0), ("a", "c", 7.0)]:
        mg.add_transition(graph, u, v, *(math.exp((energy[s] - saddle) / 0.1) for s in (u, v)))
    graph = mg.insert_saddles(graph, [("b", "c")])
    mg.plot.disconnectivity(graph, [["a", "b"], ["c"]], attempt_frequency=1, levels=4, ax=ax)
    branches = ax.collections[0].get_segments()[:-1]
    ends = sorted((round(branch[0, 1]), branch[-1, 1]) for branch in branches)
    assert ends == [pytest.approx(end, abs=0.1) for end in [(2, 0), (2, 1), (4, 0.5), (4, 2)]]
    assert sorted(text.get_text() for text in ax.texts) == ["a", "b", "c"]
