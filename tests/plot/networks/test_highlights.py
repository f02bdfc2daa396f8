"""Shares, paths and sets, as the painted SVG shows them."""

import networkx as nx
import pytest

import markovgraph as mg
from tests.plot.pictures import Picture, network, two_traps


def between(picture, first, second):
    """The lines that join two states."""
    ends = picture[first].centre, picture[second].centre
    return [
        line
        for line in picture.of("transition")
        if all(min(abs(line.points[[0, -1]] - end)) < 30 for end in ends)
    ]


def test_widths_follow_the_shares_even_between_parallel_lines():
    graph = network(("a", "b", 1, 1.0), ("a", "b", 4, -1.0), ("b", "c", 1e6, 0.0))
    picture = Picture(mg.draw(graph, shares=mg.sensitivity(graph), traps=[]))
    [idle] = between(picture, "b", "c")
    narrow, wide = sorted(line.width - idle.width for line in between(picture, "a", "b"))
    assert wide / narrow == pytest.approx(4, rel=0.02)
    assert "80%" in picture.texts


def test_paths_are_arrows_that_point_their_way():
    picture = Picture(mg.draw(two_traps(), paths=[["g", "d", "c"]]))
    assert sum(line.arrow for line in picture.of("transition")) == 2
    [line] = between(picture, "g", "d")
    assert line.arrow
    assert abs(line.points[0] - picture["g"].centre) < 1


def test_each_set_has_its_colour():
    picture = Picture(mg.draw(two_traps(), sets={"left": set("abc"), "right": set("defg")}))
    assert picture["a"].fill == picture["c"].fill != picture["d"].fill == picture["g"].fill
    assert {"left", "right"} <= set(picture.texts)


def test_a_part_of_a_large_network_holds_what_is_highlighted():
    line = nx.path_graph(200)
    nx.set_edge_attributes(line, 1.0, "rate")
    line[150][151]["rate"] = 1e-9
    for option in ({"shares": {(151, 150): 1.0}}, {"paths": [[150, 151]]}):
        with pytest.warns(UserWarning, match="10 of 200"):
            assert {150, 151} <= set(mg.draw(line, max_states=10, **option).positions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": [["a", "g"]]}, "no edge"),
        ({"paths": ["a", "b"]}, "each path as a list"),
        ({"shares": {("a", "g"): 1}}, "edges"),
        ({"shares": [1]}, "result of sensitivity"),
    ],
)
def test_bad_highlights_are_refused(options, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.draw(two_traps(), **options)
