import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from tests.plot.pictures import Picture, is_slow, network, torus, two_traps

STATES = ("stable", "transient", "saddle")


def centres(shapes):
    return np.array([shape.centre for shape in shapes])


def test_positions_are_kept_up_to_scale():
    places = {"a": 0, "b": 3e-10, "c": 1e-10 + 4e-10j}
    graph = network(("a", "b", 1), ("b", "c", 1))
    nx.set_node_attributes(graph, {s: (z.real, z.imag) for s, z in places.items()}, "pos")
    a, b, c = centres(Picture(mg.draw(graph)).of("stable"))
    assert (c - a) / abs(b - a) == pytest.approx(places["c"] / 3e-10, abs=1e-3)
    assert (b - a).imag == 0


def test_states_without_a_position_join_those_that_have_one():
    graph = network(("a", "b", 1), ("b", "c", 1), ("c", "a", 1))
    positions = mg.draw(graph, pos={"a": (100, 7), "b": (110, 7)}).positions
    assert (positions["a"], positions["b"]) == ((100, 7), (110, 7))
    assert np.abs(np.subtract(positions["c"], (105, 7))) == pytest.approx([0, 8.66], abs=1)


def test_a_drawing_is_the_same_every_time():
    assert mg.draw(two_traps()).dot == mg.draw(two_traps()).dot


@pytest.mark.parametrize("cell", [True, False])
@pytest.mark.parametrize("displacements", [True, False])
def test_no_line_streaks_across_a_periodic_cell(cell, displacements):
    picture = Picture(mg.draw(torus(5, cell=cell, displacements=displacements)))
    lengths = [line.length for line in picture.of("transition")]
    assert len(lengths) == 50 + 10
    assert max(lengths) == pytest.approx(min(lengths), abs=0.1)
    (image,) = (s for s in picture.of("image") if s.text == "(0, 2)")
    assert image.centre == pytest.approx(picture["(4, 2)"].centre + lengths[0], abs=0.1)


def test_a_long_edge_is_not_taken_for_a_periodic_one():
    graph = network(("a", "b", 1), ("b", "c", 1), ("c", "d", 1), ("a", "d", 1))
    drawing = mg.draw(graph, pos={"a": (0, 0), "b": (1, 2), "c": (3, 2), "d": (4, 0)})
    assert not Picture(drawing).of("image")


def test_the_nearest_image_in_a_skewed_cell():
    graph = network(("a", "b", 1))
    graph.graph["cell"] = [[1, 0], [0.9, 0.5]]
    nx.set_node_attributes(graph, {"a": (0, 0), "b": (0.76, 0.2)}, "pos")
    picture = Picture(mg.draw(graph))
    zoom = (picture["b"].centre - picture["a"].centre) / (0.76 + 0.2j)
    (image,) = (shape for shape in picture.of("image") if shape.text == "b")
    assert (image.centre - picture["a"].centre) / zoom == pytest.approx(-0.24 + 0.2j, abs=1e-3)


def test_the_loops_of_one_site_lead_to_its_images():
    graph = network((0, 0, 1, (1, 0)), (0, 0, 2, (1, 1)))
    picture = Picture(mg.draw(graph, pos={0: (0, 0)}))
    moves = centres(picture.of("image")) - picture["0"].centre
    assert np.sort((moves / moves.real.max()).round(2)).tolist() == [-1 - 1j, -1, 1, 1 + 1j]


def test_a_line_bends_round_a_state_in_its_way():
    graph = network(("a", "c", 1))
    graph.add_node("b")
    picture = Picture(mg.draw(graph, pos={"a": 0, "b": 1, "c": 2}))
    (line,) = picture.of("transition")
    assert abs(line.points @ [1, 3, 3, 1] / 8 - picture["b"].centre) > picture["b"].size.imag / 2


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), min_size=1, max_size=25),
    st.booleans(),
)
def test_states_never_overlap_and_every_pair_has_its_line(pairs, piled):
    graph = network(*((u, v, 1 + u) for u, v in pairs if u != v), (0, 1, 1))
    picture = Picture(mg.draw(graph, pos={s: (s % 2, 0) for s in graph} if piled else None))
    assert len(picture.of("transition")) == graph.number_of_edges() // 2
    for first, second in itertools.combinations(picture.of("stable"), 2):
        assert abs(first.centre - second.centre) >= (first.size + second.size).real / 2


def test_saddles_sit_between_their_states_and_stay_after_elimination():
    augmented = mg.insert_saddles(two_traps(), is_slow)
    before = mg.draw(augmented).positions
    saddles = [state for state in augmented if isinstance(state, mg.Saddle)]
    for saddle in saddles:
        assert before[saddle] == pytest.approx(
            np.mean([before[saddle.first], before[saddle.second]], 0)
        )
    reduced = mg.eliminate(augmented, list("abcdefg"))
    for known in (before, {state: before[state] for state in "abcdefg"}):
        after = mg.draw(reduced, pos=known).positions
        assert np.allclose([after[s] for s in saddles], [before[s] for s in saddles])


def test_parallel_saddles_are_side_by_side():
    graph = mg.insert_saddles(network(("a", "b", 1, +1), ("a", "b", 2, -1)), [("a", "b")])
    picture = Picture(mg.draw(graph))
    first, second = centres(picture.of("saddle"))
    assert abs(first - second) > 25
    assert first + second == pytest.approx(picture["a"].centre + picture["b"].centre, abs=0.5)


@pytest.mark.parametrize("graph", [two_traps(), torus(3, fast=[(0, 0), (2, 0), (2, 1)])])
def test_the_three_networks_match(graph):
    picture = Picture(mg.draw_reduction(graph, is_slow))
    assert {"(a) physical", "(b) augmented", "(c) reduced"} <= set(picture.texts)
    pitch = centres(picture.of("transient")) - centres(picture.of("stable"))
    assert len(pitch) == len(graph)
    assert pitch == pytest.approx(pitch[0].real, abs=0.05)
    augmented, reduced = centres(picture.of("saddle")).reshape(2, -1)
    assert len(reduced) == sum(is_slow(*edge) for edge in graph.edges(data=True)) // 2
    assert reduced - augmented == pytest.approx(pitch[0].real, abs=0.05)


def test_a_reduction_that_leaves_nothing_is_refused():
    with pytest.raises(mg.MarkovGraphError, match="No slow edge"):
        mg.draw_reduction(two_traps(), [])
    with pytest.raises(mg.MarkovGraphError, match="slow edges before the path"):
        mg.draw_reduction(two_traps(), "a.svg")


def test_a_large_network_gives_its_strongest_part_with_a_message():
    count = 100_000
    sites = np.arange(count - 1)
    downhill = np.where(sites < 70_000, 2.0, 0.5)
    chain = mg.Network.from_edges(
        [*sites, *sites + 1], [*sites + 1, *sites], [*downhill, *np.ones(count - 1)]
    )
    with pytest.warns(UserWarning, match="20 of 100,000 states"):
        drawing = mg.draw(chain, max_states=20)
    assert sorted(drawing.positions) == list(range(69_990, 70_010))
    assert drawing.notes[0] in " ".join(Picture(drawing).texts).replace("\n", " ")


def test_a_neighbourhood_across_the_boundary_is_in_one_piece():
    drawing = mg.draw(torus(9), around=(0, 0), depth=2)
    assert (len(drawing.positions), drawing.notes) == (13, ())
    offsets = np.array(list(drawing.positions.values())) - drawing.positions[0, 0]
    assert np.abs(offsets).sum(axis=1).max() == 2
    assert not Picture(drawing).of("image")


def test_a_dense_network_keeps_its_strongest_lines_and_all_its_states():
    weight = np.geomspace(1, 1e-9, 60)
    dense = mg.Network.from_matrix(np.outer(weight, weight) * (1 - np.eye(60)))
    with pytest.warns(UserWarning, match="500 strongest lines"):
        picture = Picture(mg.draw(dense))
    ends = {z for line in picture.of("transition") for z in line.points[[0, -1]].round(1)}
    assert len(ends) == 60


def test_an_endless_model_gives_a_neighbourhood():
    class Line:
        start = 0

        def transitions(self, x):
            return [(x + 1, 1.0), (x - 1, 1.0)]

    with pytest.warns(UserWarning, match="nearest to 0"):
        assert sorted(mg.draw(Line(), max_states=41).positions) == list(range(-20, 21))
    assert sorted(mg.draw(Line(), around=5, depth=1).positions) == [4, 5, 6]


def test_only_the_part_drawn_is_reduced():
    with pytest.warns(UserWarning, match="5 of 400 states"):
        drawing = mg.draw_reduction(torus(20), is_slow, around=(3, 3), max_states=5)
    assert len(Picture(drawing).of(*STATES)) == 5 + 9 + 4
