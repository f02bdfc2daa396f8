"""Edge tables, as people save them and as we write them."""

import csv

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from tests.io.graphs import rates, round_trip, save, steps
from tests.io.test_lossless import states

CLEAN = "source,target,rate,dx\né,2,0.0001,1.5\n2,é,1500,-1.5\n"
STEPS = [("é", 2, 1e-4, 1.5), (2, "é", 1500, -1.5)]
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'from,to,k,dx\né,2,"0,0001","1,5"\n2,é,1500,"-1,5"\n',
    "spaces": CLEAN.replace(",", "   ").replace("rate", "rate (1 / s)"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "units": CLEAN.replace("source,target,rate,dx", " From State ,TO,Rate [1/s],Δx (Å)"),
    "bare units": CLEAN.replace("rate,dx", "rate s⁻¹,dx_nm"),
    "row of units": CLEAN.replace("dx\n", "dx\n,,(1/s),[nm]\n"),
    "title": "Rate from source to target\nSaved;today\n\n" + CLEAN,
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# source,target,rate\n" + CLEAN.replace(",1.5\n", ",1.5  # out, slowly\n#\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "fortran": CLEAN.replace("0.0001", "1.0D-04"),
    "numpy": "# i j k dx\né 2.000e+00 1.0e-04 1.5\n2.0 é 1.5e+03 -1.5\n",
    "pandas": ",dx,rate,target,source\n0,1.5,1e-4,2,é\n1,-1.5,1500,é,2\n",
    "reverse rate": "from,to,kf,kr,dx\né,2,1e-4,1500,1.5\n",
    "markdown": "|from|to|k|dx|\n|---|---|---|---|\n|é|2|1e-4|1.5|\n|2|é|1500|−1.5|\n",
}


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.filterwarnings("error")
def test_a_table_as_people_save_it(tmp_path, name):
    graph = mg.read(save(tmp_path, SAVED[name]))
    assert steps(graph) == STEPS
    assert all(data.keys() == {"rate", "displacement"} for *_, data in graph.edges(data=True))


def test_a_legacy_code_page(tmp_path):
    with pytest.warns(UserWarning, match="line 2.*Windows-1252") as caught:
        assert steps(mg.read(save(tmp_path, CLEAN.encode("cp1252")))) == STEPS
    assert len(caught) == 1


@pytest.mark.parametrize("text", ["1 2 0.5\n2 1 2\n", "1,2,0.5\n2,1,2\n1,1,0\n2,2,0"])
def test_three_columns_need_no_header(tmp_path, text):
    assert rates(mg.read(save(tmp_path, text, "edges.txt"))) == [(1, 2, 0.5), (2, 1, 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("from,to,k\n", "no rows"),
        ("from,to,speed\na,b,1\n", "line 1.*'rate' or 'k'"),
        ("a,b,1,2\nb,a,2,1\n", "line 1.*not a full header"),
        ("from,to,k,rate\na,b,1,1\n", "line 1.*'k' and 'rate'"),
        ("from,to,k\na,b,1\n\nb,a,fast\n", "line 4, column 'k': 'fast' is not a number"),
        ("from,to,k\na,b,\n", "line 2, column 'k': the cell is empty"),
        ("from,to,k\na,b,-1\n", "line 2: the rate -1 is negative"),
        ("from,to,k\na,b,1\nTotal,,1\n", "line 3: the target is empty"),
        ("from,to,k\na,b,0,5\n", "line 2.*4 cells.*decimal points"),
        ("from,to,k\na,b,1\nb,a", "line 3.*cut off"),
        ('from,to,k\n"a,b,1\nb,a,1\n', "line 2.*quote"),
        ("from\tto\tk\na\tb\t1,234\n", "line 2.*'1,234' is ambiguous.*decimal="),
        ("from;to;k\na;b;0,5\nb;a;1.234\n", "line 3.*'1.234' is ambiguous"),
        ("from,to,k,dx_A,dy_A,dx_B\na,b,1,0,0,0\n", "line 1.*same axes"),
        ("from,to,k,displacement\na,b,1,[1 0]\nb,a,1,[1]\n", "line 3.*not a vector like"),
        ("1 2 0.5\n2 3 1\n3 1 2\n", "line 1.*ambiguous.*format="),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.read(save(tmp_path, text))


def test_options_settle_what_is_ambiguous(tmp_path):
    path = save(tmp_path, "from\tto\tSpeed\na\tb\t1,234\n")
    assert rates(mg.read(path, rate="speed", decimal=",")) == [("a", "b", 1.234)]
    assert rates(mg.read(path, rate="speed", decimal=".")) == [("a", "b", 1234)]


def test_a_pair_listed_twice_with_reverse_rates_warns(tmp_path):
    with pytest.warns(UserWarning, match="line 3: this row repeats line 2 backwards"):
        mg.read(save(tmp_path, "from,to,k,k_rev,dx\na,b,1,2,1\nb,a,2,1,-1\n"))


def test_only_observables_reach_the_reverse_edge(tmp_path):
    path = save(tmp_path, "from,to,k,k_rev,turnover,barrier,note\na,b,1,2,1,0.3,slow\nb,c,1,,0,,\n")
    assert list(mg.read(path, observable="turnover").edges(data=True)) == [
        ("a", "b", {"rate": 1, "turnover": 1, "barrier": 0.3, "note": "slow"}),
        ("b", "a", {"rate": 2, "turnover": -1}),
        ("b", "c", {"rate": 1, "turnover": 0}),
    ]


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_the_graph_is_the_one_that_networkx_would_build(tmp_path, kind):
    edges = [(0, 1, 1.0), (1, 1, 2.0), (2, 0, 3.0), (0, 1, 4.0)][: 3 + kind().is_multigraph()]
    graph, twin = (
        mg.read(save(tmp_path, "i j k\n" + "".join("{} {} {}\n".format(*edge) for edge in edges))),
        kind(),
    )
    twin.add_weighted_edges_from(edges, weight="rate")
    for each in (graph, twin):
        each.add_edge(0, 1, rate=5.0)
        each.remove_edge(2, 0)
    assert (type(graph), graph.succ, graph.pred) == (kind, twin.succ, twin.pred)


def test_a_column_of_vectors(tmp_path):
    graph = mg.read(save(tmp_path, 'from,to,k,kr,displacement\na,b,1,2,"(1, 0.5)"\n'))
    assert steps(graph) == [("a", "b", 1, [1, 0.5]), ("b", "a", 2, [-1, -0.5])]


def test_a_formula_stays_text_and_reads_back(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "\t=x", "'=1+1"]
    graph = nx.DiGraph()
    nx.add_cycle(graph, names, rate=1.0, note="=2+2")
    back = round_trip(graph, tmp_path / "g.csv")
    assert list(back.edges(data=True)) == list(graph.edges(data=True))
    cells = [
        cell for row in csv.reader((tmp_path / "g.csv").read_text().splitlines()) for cell in row
    ]
    assert "'=1+1" in cells
    assert not any(cell.startswith(tuple("=+-@\t")) for cell in cells)


@given(
    st.lists(states, min_size=1, max_size=4, unique=True),
    st.sampled_from([(), (1,), (2,), (4,), (1, 1), (2, 3)]),
    st.sampled_from(["csv", "tsv"]),
    st.integers(0, 2**32),
)
@settings(derandomize=True, deadline=None, max_examples=80)
@pytest.mark.filterwarnings("error::UserWarning")
def test_any_chain_comes_back(tmp_path_factory, nodes, shape, suffix, seed):
    rng = np.random.default_rng(seed)
    graph = nx.MultiDiGraph(species=("Fe", "c")) if shape == (2, 3) else nx.MultiDiGraph()
    graph.add_nodes_from(nodes)
    for u, v in rng.integers(len(nodes), size=(rng.integers(1, 5), 2)):
        rate = 10 ** rng.uniform(-300, 300)
        graph.add_edge(nodes[u], nodes[v], rate=rate, displacement=rng.normal(size=shape))
    back = round_trip(graph, tmp_path_factory.getbasetemp() / f"g.{suffix}")
    assert set(back) == set(graph)
    assert (steps(back), back.graph) == (steps(graph), graph.graph)
