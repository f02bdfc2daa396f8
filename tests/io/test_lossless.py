"""JSON and GraphML: everything comes back, NetworkX opens ours, and we open its."""

import dataclasses
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import markovgraph as mg
from tests.io.graphs import contents, rates, round_trip, save, two_ways, version_one

SAMPLES = Path(__file__).parent / "samples"
DATA = Path(__file__).parents[2] / "data"
both = pytest.mark.parametrize("suffix", ["json", "graphml"])

TRICKY = ["1", "1.0", "'1", "(1,)", "", " ", "id", "key", "source", "$id", "$types", "markovgraph"]
words = st.text(st.characters(), max_size=3) | st.sampled_from([*TRICKY, '{"$bytes": ""}', "self"])
states = st.recursive(
    st.integers() | words | st.binary(max_size=1) | st.floats(allow_nan=False) | st.booleans(),
    lambda inner: (
        st.lists(inner, max_size=2).map(tuple)
        | st.frozensets(inner, max_size=2)
        | st.builds(mg.Saddle, inner, inner, st.integers(0, 2))
    ),
    max_leaves=3,
)
shapes = arrays.array_shapes(min_dims=0, min_side=0, max_side=2)
values = st.recursive(
    states | st.none() | st.floats() | arrays.arrays(st.sampled_from(list("d?fiD")), shapes),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(states, inner, max_size=2),
    max_leaves=3,
)
attributes = st.dictionaries(st.sampled_from(["pos", "rate", 3]) | words, values, max_size=2)


@st.composite
def graphs(draw):
    graph = draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))()
    graph.graph.update(draw(attributes))
    nodes = draw(st.lists(states, min_size=1, max_size=3, unique=True))
    graph.add_nodes_from(nodes)
    for state in nodes:
        graph.nodes[state].update(draw(attributes))
    for _ in range(draw(st.integers(0, 4))):
        edge = [draw(st.sampled_from(nodes)), draw(st.sampled_from(nodes))]
        if graph.is_multigraph():
            edge.append(graph.add_edge(*edge, draw(st.none() | st.integers(0, 2) | states)))
        graph.add_edges_from([(*edge, draw(attributes))])
    return graph


@given(graphs())
@settings(derandomize=True, deadline=None, max_examples=60)
def test_any_graph_comes_back_bit_for_bit_and_opens_in_networkx(tmp_path_factory, graph):
    folder, before = tmp_path_factory.mktemp("lossless"), contents(graph)
    assert contents(round_trip(graph, folder / "g.json")) == before
    assert contents(round_trip(graph, folder / "g.graphml")) == before
    assert contents(graph) == before
    strict = json.loads((folder / "g.json").read_text(), parse_constant=pytest.fail)
    for theirs in nx.node_link_graph(strict, edges="edges"), nx.read_graphml(folder / "g.graphml"):
        assert (len(theirs), theirs.size()) == (len(graph), graph.size())


@both
def test_version_one_still_reads(suffix):
    assert contents(mg.read(SAMPLES / f"version1.{suffix}")) == contents(version_one())


@both
def test_a_newer_version_is_refused(tmp_path, suffix):
    text = (SAMPLES / f"version1.{suffix}").read_text("utf-8").replace('ion": 1', 'ion": 2')
    with pytest.raises(mg.MarkovGraphError, match=r"version 2.*Upgrade"):
        mg.read(save(tmp_path, text, f"g.{suffix}"))


@pytest.mark.parametrize("suffix", ["json", "graphml", "csv", "tsv", "txt", "npz"])
def test_labels_keep_their_types_and_a_numpy_integer_is_a_rate(tmp_path, suffix):
    graph = nx.DiGraph()
    nx.add_cycle(graph, [(0, (1, 2)), 1, "1"], rate=np.int64(3))
    back = round_trip(graph, tmp_path / f"g.{suffix}")
    assert list(back) == [(0, (1, 2)), 1, "1"]
    assert list(back.edges(data="rate")) == list(graph.edges(data="rate"))


@pytest.mark.parametrize("suffix", ["json", "graphml", "csv"])
def test_both_ways_round_survive(tmp_path, suffix):
    back = round_trip(two_ways(), tmp_path / f"g.{suffix}")
    assert back.size() == 4
    assert mg.diffusion(back).coefficient() == pytest.approx(4 / 3, rel=1e-14)


@both
def test_a_reduced_network_comes_back(tmp_path, suffix):
    lattice = mg.read(DATA / "trap_lattice.json")
    trap = lattice.graph["trap"]
    augmented = mg.insert_saddles(lattice, lambda u, v, _: (u in trap) != (v in trap))
    reduced = mg.eliminate(augmented, [*trap, *[(x, 0) for x in range(6)]])
    back = round_trip(reduced, tmp_path / f"g.{suffix}")
    assert contents(back) == contents(reduced)
    assert mg.diffusion(back).matrix == pytest.approx(mg.diffusion(lattice).matrix, abs=1e-12)


@both
def test_a_network_is_written_as_its_graph(tmp_path, suffix):
    network = mg.Network.from_edges([0, 1], [1, 0], [2.0, 4.0], [[1, 0], [-1, 0]])
    assert contents(round_trip(network, tmp_path / f"g.{suffix}")) == contents(network.to_graph())


@both
def test_numpy_scalars_come_back_as_python_numbers(tmp_path, suffix):
    graph = nx.DiGraph([((np.int8(1), np.str_("a")), np.uint64(2), {"rate": np.float32(0.1)})])
    plain = nx.DiGraph([((1, "a"), 2, {"rate": float(np.float32(0.1))})])
    assert contents(round_trip(graph, tmp_path / f"g.{suffix}")) == contents(plain)


@both
def test_an_object_is_refused_and_the_old_file_kept(tmp_path, suffix):
    path = save(tmp_path, "old", f"g.{suffix}")
    site = dataclasses.make_dataclass("Site", ["x"], frozen=True)(1)
    with pytest.raises(mg.MarkovGraphError, match=r"Site.*relabel_nodes"):
        mg.write(nx.DiGraph([(site, 1)]), path)
    with pytest.raises(mg.MarkovGraphError, match="attribute 'job'"):
        mg.write(nx.DiGraph([(0, 1, {"job": print})]), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_networkx_gets_a_usable_chain_from_our_json():
    theirs = nx.node_link_graph(json.loads((DATA / "trap_lattice.json").read_text()), edges="edges")
    ours = mg.read(DATA / "trap_lattice.json")
    assert list(theirs) == list(ours)
    assert np.array_equal(mg.diffusion(theirs).matrix, mg.diffusion(ours).matrix)


@pytest.mark.parametrize("name", ["links", "edges"])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_plain_node_link_files_open(tmp_path, name, kind):
    graph = kind([((0, (1, 2)), "b", {"rate": 2, "displacement": [1, 0], "$types": {"$x": 1}})])
    path = save(tmp_path, json.dumps(nx.node_link_data(graph, edges=name)), "no-suffix")
    assert contents(mg.read(path)) == contents(graph)


def test_typed_json_may_have_comments_and_lack_nodes(tmp_path):
    text = '// a pair\n{"links": [{"source": "a//b", "target": 2, "weight": 3}, /* more */],}'
    assert rates(mg.read(save(tmp_path, text, "g.json"), rate="weight")) == [("a//b", 2, 3)]


def test_plain_graphml_opens(tmp_path):
    graph = nx.MultiDiGraph(edge_default={"rate": 5.0})
    graph.add_edge(0, (0, 1), rate=0.5, displacement="[1. 0.]", slow=True)
    graph.add_edge(0, (0, 1))
    graph.add_node("é", energy=-1.5)
    nx.write_graphml(graph, tmp_path / "g.xml", encoding="iso-8859-1")
    back = mg.read(tmp_path / "g.xml")
    assert list(back.nodes(data=True)) == [(0, {}), ((0, 1), {}), ("é", {"energy": -1.5})]
    assert rates(back) == [(0, (0, 1), 0.5), (0, (0, 1), 5.0)]
    assert back.edges[0, (0, 1), 0]["displacement"].tolist() == [1, 0]
    assert back.edges[0, (0, 1), 0]["slow"] is True


EDGE = '{"source": 0, "target": 1, "rate": 1}'
GRAPHML = '<graphml><key id="r" attr.name="rate" attr.type="double"/>\n<graph>{}</graph></graphml>'
LOOP = '<node id="a"/>\n<edge source="a" target="a">{}</edge>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"edges": [\n' + EDGE, "line 2.*the file ends"),
        ('{"edges": [\n\n{source: 1}]}', "line 3.*not valid JSON"),
        ('{"matrix": []}', "no list of 'edges'"),
        ('{"edges": 3}', "must be a list"),
        ('{"edges": [[0, 1]]}', "entry 1 of 'edges'.*object"),
        ('{"edges": [{"source": 0}]}', "no 'target'"),
        ('{"edges": [{"source": {}, "target": 1}]}', "entry 1 of 'edges'"),
        ('{"edges": [{"source": 0, "target": 1, "rate": 1e-400}]}', "1e-400.*range"),
        ('{"directed": "false", "edges": []}', "true or false"),
        (f'{{"nodes": [{{"id": 0}}], "edges": [{EDGE}]}}', "no node has the id 1"),
        ('{"nodes": [{"id": 0}, {"id": 0}], "edges": []}', "same id"),
        (f'{{"multigraph": false, "edges": [{EDGE}, {EDGE}]}}', "from 0 to 1 twice"),
        ('{"format": "markovgraph", "version": 1, "graph": {"a": {"$x": 1}}, "edges": []}', "tag"),
        ("<?xml version='1.0'?><svg/>", "not GraphML"),
        ("<graphml>\n<graph>", "line 2.*not valid XML"),
        ("<graphml/>", "no <graph>"),
        (GRAPHML.format("<hyperedge/>"), "line 2.*hyperedges"),
        (GRAPHML.format("<node/>"), "line 2.*an id"),
        (GRAPHML.format('<edge source="a" target="b"/>'), "line 2: no <node> has the id 'a'"),
        (GRAPHML.format(LOOP.format('<data key="r">fast</data>')), "line 3.*'fast'"),
        (GRAPHML.format(LOOP.format('<data key="q">1</data>')), "line 3: no <key> declares 'q'"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.read(save(tmp_path, text, "network"))
