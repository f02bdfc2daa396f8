"""GML, GEXF and GraphML, as other programs write them."""

import networkx as nx
import pytest

import markovgraph as mg
from tests.io.graphs import rates, save, steps, two_ways

pytestmark = pytest.mark.filterwarnings("error")
PAIR = "graph [ directed 1 node [ id 0 ] node [ id 1 ] {} ]"
GEXF = """<?xml version="1.0"?>{}
<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="directed">
<attributes class="edge">
<attribute id="0" title="rate" type="double"><default>7</default></attribute></attributes>
<nodes><node id="a"/><node id="b"/></nodes><edges>{}</edges></graph></gexf>"""


def gexf_edge(kind, value):
    values = f'<attvalues><attvalue for="0" value="{value}"/></attvalues>'
    return GEXF.format("", f'<edge source="a" target="b" type="{kind}">{values}</edge>')


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_gexf])
def test_what_networkx_writes(tmp_path, write):
    write(two_ways(), tmp_path / "saved")
    assert steps(mg.read(tmp_path / "saved")) == steps(two_ways())
    text = (tmp_path / "saved").read_text().replace("\n", "\r\n")
    assert steps(mg.read(save(tmp_path, text.encode("utf-16"), "a.txt"))) == steps(two_ways())
    write(nx.Graph([((0, 1), "α", {"weight": 1e-20})]), tmp_path / "saved")
    graph = mg.read(tmp_path / "saved", rate="weight")
    assert mg.mean_first_passage_time(graph, [(0, 1)])["α"] == pytest.approx(1e20)
    with pytest.raises(mg.MarkovGraphError, match="rate='weight'"):
        mg.stationary_distribution(mg.read(tmp_path / "saved"))


def test_gml_keeps_vectors_sets_and_the_time_step(tmp_path):
    graph = nx.DiGraph(A=[1], time_step=2.0)
    graph.add_edges_from([(1, 2, {"displacement": [1, 0]}), (2, 1, {"displacement": [-1, 0]})])
    nx.set_edge_attributes(graph, 0.5, "rate")
    nx.write_gml(graph, tmp_path / "a.gml")
    back = mg.read(tmp_path / "a.gml")
    assert (steps(back), back.graph) == (steps(graph), graph.graph)


def test_gml_with_parallel_edges_and_exponents_without_a_point(tmp_path):
    edges = "edge [ source 0 target 1 rate 1e-05 ] edge [ source 0 target 1 rate 2E+2 ]"
    path = save(tmp_path, 'Creator "a program"\nVersion 1\n' + PAIR.format(edges), "a.txt")
    assert rates(mg.read(path)) == [(0, 1, 1e-5), (0, 1, 200)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (GEXF.format("", '<edge source="a" target="b"/>'), [("a", "b", 7)]),
        (gexf_edge("directed", "2,5"), [("a", "b", 2.5)]),
        (gexf_edge("undirected", 2), [("a", "b", 2), ("b", "a", 2)]),
        (gexf_edge("mutual", 2), [("a", "b", 2), ("b", "a", 2)]),
    ],
)
def test_gexf_defaults_and_kinds_of_edge(tmp_path, text, expected):
    assert rates(mg.read(save(tmp_path, text, "a.xml"))) == expected


@pytest.mark.parametrize("scope", ['for="all"', 'for="edge"', ""])
def test_graphml_defaults(tmp_path, scope):
    text = (
        f'<graphml><key id="r" {scope} attr.name="rate" attr.type="double"><default>2</default>'
        '</key><graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" '
        'target="b"/><edge source="b" target="a"><data key="r">3</data></edge></graph></graphml>'
    )
    assert rates(mg.read(save(tmp_path, text, "a.graphml"))) == [("a", "b", 2), ("b", "a", 3)]


@pytest.mark.parametrize(
    ("name", "text", "limit", "message"),
    [
        ("a.gml", PAIR.format("a [ " * 5000 + "]" * 5000), {}, "max_depth"),
        ("a.gml", PAIR.format(""), {"max_states": 1}, "max_states"),
        ("a.gml", PAIR.format(""), {"max_bytes": 9}, "max_bytes"),
        ("a.gml", PAIR.format("edge [ source 0 target 3 ]"), {}, "undefined target 3"),
        ("a.gml", PAIR.format("\nedge [ source 0 target 1 rate 1e-400 ]"), {}, "line 2.*1e-400"),
        ("a.gml", PAIR[:30], {}, "cannot be read as GML"),
        ("a.gexf", GEXF.format("", "<a>" * 200 + "</a>" * 200), {}, "max_depth"),
        ("a.gexf", GEXF.format("", ""), {"max_states": 1}, "max_states"),
        ("a.gexf", GEXF.format('<!DOCTYPE a [<!ENTITY b "c">]>', ""), {}, "DOCTYPE"),
        ("a.gexf", gexf_edge("directed", "1e-400"), {}, "1e-400"),
        ("a.gexf", GEXF.format("", "<edge>"), {}, "line 5: this is not valid XML"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_limits_and_faults(tmp_path, name, text, limit, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.read(save(tmp_path, text, name), **limit)
