"""Tables that could be taken for something else: a matrix for edges, or a name for a comment."""

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.io.graphs import rates, round_trip, save, steps

pytestmark = pytest.mark.filterwarnings("error")
ROWS = "0.8,0.2,0.0\n0.1,0.6,0.3\n0.0,0.5,0.5\n"


def led_by(*names):
    return "".join(f"{name},{row}\n" for name, row in zip(names, ROWS.split(), strict=True))


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("0,1,2\n" + ROWS, [0, 1, 2]),
        ("1,2,3\n" + ROWS, [1, 2, 3]),
        ("i,j,k\n" + ROWS, ["i", "j", "k"]),
        ("0;1;2\n" + ROWS.replace(",", ";").replace(".", ","), [0, 1, 2]),
        ("0,1,2\n80%,20%,0%\n10%,60%,30%\n0%,50%,50%\n", [0, 1, 2]),
        ("a;b;c\n80 %;20 %;0 %\n10 %;60 %;30 %\n0 %;50,0 %;50,0 %\n", ["a", "b", "c"]),
        (",0,1,2\n" + led_by(0, 1, 2), [0, 1, 2]),
        (",0,1,2\n" + led_by(*"abc"), ["a", "b", "c"]),
        ('"","V1","V2","V3"\n' + led_by('"1"', '"2"', '"3"'), ["V1", "V2", "V3"]),
        (',"a\nb","c,d",e\n' + led_by('"a\nb"', '"c,d"', "e"), ["a\nb", "c,d", "e"]),
        ("Lag 1,,,,\n,,a,b,c\n" + led_by(",a", ",b", ",c"), ["a", "b", "c"]),
        ("| |a|b|c|\n|-|-:|-|-|\n" + led_by("|a", "|b", "|c").replace(",", "|"), ["a", "b", "c"]),
    ],
)
def test_a_matrix_of_three_states(tmp_path, text, states):
    law = mg.stationary_distribution(mg.read(save(tmp_path, text)))
    assert law == pytest.approx(dict(zip(states, np.array([5, 10, 6]) / 21, strict=True)))


def test_counts_under_a_numbered_header(tmp_path):
    with pytest.warns(UserWarning, match=r"network\.csv.*kind='counts'"):
        assert len(mg.read(save(tmp_path, "0,1,2\n90,10,0\n10,60,30\n0,30,30\n"))) == 3


def test_edges_that_start_like_a_numbered_header(tmp_path):
    ring = mg.read(save(tmp_path, "0,1,2\n1,2,0.5\n2,3,1.5\n3,0,3\n"))
    assert rates(ring) == [(0, 1, 2), (1, 2, 0.5), (2, 3, 1.5), (3, 0, 3)]
    assert rates(mg.read(save(tmp_path, "i,j,k\n0,1,0.5\n1,0,2\n1,2,1\n")))[0] == (0, 1, 0.5)
    with pytest.raises(mg.MarkovGraphError, match="ambiguous"):
        mg.read(save(tmp_path, "0,1,2\n1,2,3\n2,3,1\n3,0,3\n"))


@pytest.mark.parametrize(
    ("delimiter", "cell", "other"),
    [
        ("\t", "1\u00a0250,5", "2,5"),
        (";", "1 250,5", "2,5"),
        (";", "1.250,5", "2,5"),
        (",", '"1,250.5"', '"2.5"'),
        (",", '"1250,5"', '"2,5"'),
        ("\t", "1'250.5", "250%"),
        (" ", "1.2505D+03", "5/2"),
    ],
)
def test_matrices_and_edge_tables_read_numbers_alike(tmp_path, delimiter, cell, other):
    table = [["from", "to", "rate"], ["a", "b", cell], ["b", "a", other]]
    matrix = [["state", "a", "b"], ["a", "0", cell], ["b", other, "0"]]
    for rows in table, matrix:
        text = "".join(delimiter.join(row) + "\n" for row in rows)
        assert rates(mg.read(save(tmp_path, text))) == [("a", "b", 1250.5), ("b", "a", 2.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b,c\na,,1,\nb,2,,3\nc,,4,\n", "line 2: cell 2 is empty"),
        ("\ta\tb\na\t\t1\nb\t2\t\n", "line 2: cell 2 is empty"),
        (",a,b,c\na,-,1,0\nb,2,-,3\nc,0,4,-\n", "line 2: '-' is not a number"),
        (",a,b,Total\na,5,1,6\nb,2,7,9\nTotal,7,8,15\n", "'Total' holds the totals"),
        ("from,to,rate\nb,a,2\n#REF!,b,1\n", "line 3: #REF! is a failed formula"),
    ],
)
def test_what_a_spreadsheet_leaves_behind_is_named(tmp_path, text, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.read(save(tmp_path, text))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("#1,b,1\nb,#1,2\n", "line 3: the state '#1' has no row of its own"),
        ("Fe 1,b,1\nb,Fe\u00a01,2\n", "only their spaces differ"),
    ],
)
def test_a_name_that_splits_the_chain_brings_a_warning(tmp_path, rows, message):
    with pytest.warns(UserWarning, match=message):
        mg.read(save(tmp_path, "from,to,rate\n" + rows))


@pytest.mark.parametrize("name", ["m.txt", "m.csv"])
def test_names_like_comments_come_back(tmp_path, name):
    graph = nx.cycle_graph(["5 %x", "%a", "!b", "#N/A", "7%"], nx.DiGraph)
    nx.set_edge_attributes(graph, 2.0, "rate")
    assert rates(round_trip(graph, tmp_path / name)) == rates(graph)


@pytest.mark.parametrize(
    ("title", "both", "one"),
    [
        ("Type", "Undirected", "Directed"),
        ("Edge type", " UNDIRECTED.", ""),
        ("type", "Mutual", "Directed"),
        ("directed", "FALSE", "TRUE"),
        ("undirected", "1", "0"),
    ],
)
def test_a_column_that_says_undirected(tmp_path, title, both, one):
    text = f"Source,Target,{title},Weight,dx\na,b,{both},2,1\nb,c,{one},3,1\n"
    graph = mg.read(save(tmp_path, text))
    assert steps(graph) == [("a", "b", 2, 1), ("b", "a", 2, -1), ("b", "c", 3, 1)]
    assert steps(round_trip(graph, tmp_path / "again.csv")) == steps(graph)


def test_an_undirected_pair_listed_both_ways_brings_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="line 3.*counts twice"):
        mg.read(save(tmp_path, "Source,Target,Type,Weight\na,b,Undirected,2\nb,a,Undirected,2\n"))
