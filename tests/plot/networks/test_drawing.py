import copy
import itertools
import os
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib.image
import networkx as nx
import numpy as np
import pygraphviz
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from markovgraph.plot.palette import number_text
from tests.plot.pictures import SVG, Picture, network, two_traps


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.svg", b"<?xml"), ("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.dot", b"digraph")],
)
def test_each_format_is_written_in_silence(tmp_path, capfd, name, start):
    mg.draw(two_traps(), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert capfd.readouterr() == ("", "")


def test_dot_file_paints_as_it_stands(tmp_path):
    drawing = mg.draw(two_traps(), tmp_path / "a.dot")
    painted = pygraphviz.AGraph(tmp_path / "a.dot").draw(format="svg", prog="dot").decode()
    assert painted == drawing._repr_svg_()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the system finds the fonts")
def test_text_needs_no_system_font_and_no_system_graphviz(tmp_path):
    script = (
        "import networkx as nx, markovgraph as mg, markovgraph.plot.networks.graphviz as graphviz\n"
        "graphviz._SYSTEM_FONTS.clear()\n"
        "mg.draw(nx.DiGraph([('α', 'b', {'rate': 1})]), 'a.pdf')"
    )
    environment = {k: v for k, v in os.environ.items() if k != "FONTCONFIG_FILE"} | {"PATH": ""}
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True
    )
    assert (run.returncode, run.stderr) == (0, b"")
    assert b"DejaVuSans" in (tmp_path / "a.pdf").read_bytes()


def test_nothing_is_clipped_and_dpi_sets_the_size(tmp_path):
    drawing = mg.draw(two_traps(), tmp_path / "a.png", title="A long title " * 6, dpi=100)
    ink = matplotlib.image.imread(tmp_path / "a.png")[..., :3].min(axis=2) < 0.99
    assert not ink[[1, -2]].any()
    assert not ink[:, [1, -2]].any()
    assert ink.shape[::-1] == pytest.approx(100 * np.array(drawing.size), abs=20)


def test_labels_are_drawn_as_typed_and_the_graph_is_unchanged():
    names = ["Fe:1", "Fe:2", "<b>", 'a"b', r"c\n", "α", "&amp;", r"\N\G", "end\\", "$x$", "a\nb"]
    graph = network(*((u, v, 1) for u, v in itertools.pairwise(names)))
    before = copy.deepcopy(graph)
    picture = Picture(mg.draw(graph, title="<i>&lt;</i>"))
    assert [shape.text for shape in picture.of("stable")] == names
    assert "<i>&lt;</i>" in picture.texts
    assert nx.utils.graphs_equal(graph, before)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.text(st.sampled_from("\\\"&;<>#{}|'nNlE1-\x00\té\ud800"), min_size=1, max_size=8))
def test_any_name_gives_a_valid_picture(name):
    picture = Picture(mg.draw(network((name, 0, 1))))
    spelled = name.replace("\x00", r"\x00").replace("\t", r"\t").replace("\ud800", r"\ud800")
    assert picture.of("stable")[0].text == spelled


def test_states_that_print_alike_stay_apart():
    assert [s.text for s in Picture(mg.draw(network((1, "1", 1)))).of("stable")] == ["1", "1"]


def test_a_pair_is_one_line_whose_width_follows_the_log_rate():
    picture = Picture(mg.draw(network((0, 1, 1), (1, 2, 1e3), (2, 3, 1e6))))
    thin, middle, wide = (line.width for line in picture.of("transition"))
    assert wide > 3 * thin
    assert middle / thin == pytest.approx(wide / middle, rel=0.02)
    assert not any(line.arrow for line in picture.of("transition"))
    assert {"rate", "1", "1000", "10⁶"} <= set(picture.texts)


def test_a_one_way_edge_has_an_arrow_towards_its_target():
    graph = network(("a", "b", 1))
    graph.add_edge("c", "a", rate=2)
    picture = Picture(mg.draw(graph))
    (arrow,) = (line for line in picture.of("transition") if line.arrow)
    assert arrow.points[0] == pytest.approx(picture["c"].centre, abs=0.1)
    assert 10 < abs(arrow.points[-1] - picture["a"].centre) < 25


def test_both_ways_round_are_drawn():
    picture = Picture(mg.draw(network(("a", "b", 1, +1), ("a", "b", 2, -1)), rate_labels=True))
    first, second = picture.of("transition")
    assert abs(first.points[1] - second.points[1]) > 15
    assert first.width != second.width
    assert picture.texts.count("2") == 2  # On its line and in the legend, so paired with its own.


def test_the_three_kinds_of_state_differ_in_shape_and_colour():
    graph = network(("a", "s", 1), ("s", "b", 1))
    graph.nodes["s"]["holding_time"] = 0
    picture = Picture(mg.draw(graph, transient=["b"]))
    assert [picture[name].kind for name in "asb"] == ["stable", "saddle", "transient"]
    assert len({picture[name].fill for name in "asb"}) == 3
    corners = {name: picture[name].points - picture[name].centre for name in "sb"}
    assert np.abs(corners["s"].real * corners["s"].imag).max() < 0.5
    assert np.abs(corners["b"].real * corners["b"].imag).min() > 20
    assert {"stable", "transient", "saddle"} <= set(picture.texts)


@pytest.mark.parametrize(
    ("options", "traps"),
    [
        ({}, ["abc", "def"]),
        ({"transient": list("abfg")}, ["abf"]),
        ({"traps": [["d", "g"]]}, ["dg"]),
        ({"traps": []}, []),
    ],
)
def test_traps_are_grouped(options, traps):
    drawing = mg.draw(two_traps(), legend=False, **options)
    assert sorted("".join(sorted(trap)) for trap in drawing.traps) == traps
    polygons = Picture(drawing).root.iter(f"{SVG}polygon")
    assert any(polygon.get("fill") == "#fae3b4" for polygon in polygons) == bool(traps)


def test_the_wells_of_a_landscape_are_found_and_shaded():
    energy = {
        (x, y): -6 * (np.cos(x * np.pi / 3) + np.cos(y * np.pi / 3)) for x, y in np.ndindex(13, 7)
    }
    graph = nx.DiGraph()
    for u, v in nx.grid_2d_graph(13, 7).edges:
        top = max(energy[u], energy[v]) + 1
        mg.add_transition(graph, u, v, np.exp(energy[u] - top), np.exp(energy[v] - top))
    drawing = mg.draw(graph)
    bottoms = sorted(min(trap, key=energy.get) for trap in drawing.traps)
    assert bottoms == list(itertools.product([0, 6, 12], [0, 6]))
    picture = Picture(drawing)
    fills = dict(zip(graph, (shape.fill for shape in picture.of("stable")), strict=True))
    assert (fills[6, 0], fills[3, 3]) == ("#440154", "#fde725")
    assert number_text(max(mg.stationary_distribution(graph).values()), 2) in picture.texts


def test_colours_sizes_and_labels_follow_their_values():
    graph = network(("a", "b", 1), ("b", "c", 1), ("c", "d", 1))
    nx.set_node_attributes(graph, {"a": 1, "b": 2, "c": 3}, "mass")
    options = {"colors": {"a": 0, "b": 0.5, "c": 1, "d": np.inf}, "color_label": "committor"}
    picture = Picture(mg.draw(graph, sizes="mass", labels=str.upper, **options))
    assert [picture[name].fill for name in "ABCD"] == ["#fde725", "#21908d", "#440154", "#d9d9d9"]
    areas = [picture[name].size.imag ** 2 for name in "ABC"]
    assert areas[2] - areas[1] == pytest.approx(areas[1] - areas[0], rel=0.01)
    assert areas[2] > 2 * areas[0]
    assert any("committor" in text for text in picture.texts)


def test_categories_and_plain_colours():
    graph = network(("a", "b", 1))
    by_kind = Picture(mg.draw(graph, colors={"a": "octahedral", "b": "tetrahedral"}))
    assert by_kind["a"].fill != by_kind["b"].fill
    assert "octahedral" in by_kind.texts
    assert Picture(mg.draw(graph, colors={"a": "red"}))["a"].fill == "#ff0000"


def test_min_rate_hides_lines_and_moves_nothing():
    whole, cut = mg.draw(two_traps()), mg.draw(two_traps(), min_rate=2)
    assert [len(Picture(drawing).of("transition")) for drawing in (whole, cut)] == [8, 6]
    assert whole.positions == cut.positions
    assert not Picture(mg.draw(two_traps(), min_rate=1e9)).of("transition")


def test_each_rate_is_written_nearer_to_the_state_it_leaves():
    graph = nx.DiGraph([("a", "b", {"rate": 2e-7}), ("b", "a", {"rate": 300})])
    picture = Picture(mg.draw(graph, rate_labels=True, legend=False))
    distance = {s.text: abs(s.centre - picture["a"].centre) for s in picture.of("text")}
    assert distance["2×10⁻⁷"] < distance["300"]


def test_odd_networks_are_drawn():
    lone = nx.DiGraph()
    lone.add_node("alone")
    assert Picture(mg.draw(lone)).texts == ["alone"]
    assert len(Picture(mg.draw(network(("a", "b", 1), ("c", "d", 1)))).of("stable")) == 4
    assert len(Picture(mg.draw(nx.Graph([(0, 1, {"rate": 1})]))).of("transition")) == 1
    assert len(Picture(mg.draw(network((0, 1, 1e-300), (1, 2, 1e300)))).of("transition")) == 2
    matrix = mg.Network.from_matrix([[0.5, 0.5], [1, 0]])
    assert len(Picture(mg.draw(matrix)).of("transition")) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "a.jpeg"}, "a.jpeg.*svg"),
        ({"path": "missing/a.svg"}, "folder does not exist"),
        ({"path": "a.png", "dpi": 0}, "dpi is 0"),
        ({"transient": ["z"]}, "Unknown state 'z'"),
        ({"traps": [3]}, "collection of states"),
        ({"around": "z"}, "Unknown state 'z'"),
        ({"depth": 2}, "around="),
        ({"max_states": 0}, "max_states is 0"),
        ({"colors": "energy"}, "no state has that attribute"),
        ({"colors": [1, 2]}, "colors is a list"),
        ({"sizes": {"a": "big"}}, "size of state 'a'"),
        ({"pos": {"a": (0, np.nan)}}, "position of state 'a'"),
        ({"min_rate": -1}, "min_rate is -1"),
    ],
)
def test_bad_options_are_refused(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.draw(two_traps(), **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", [r"x\Gamma", r"\N\E\T\H\L", r"c\n\l\r", "a\\\\b\\", 'a"b', "<&>"])
def test_tooltips_show_names_as_typed(name):
    graph = nx.DiGraph()
    mg.add_transition(graph, name, "b", 1.0)
    elements = ElementTree.fromstring(mg.draw(graph)._repr_svg_()).iter()
    assert name in [v for e in elements for k, v in e.attrib.items() if k.endswith("}title")]
