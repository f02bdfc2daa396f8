"""PATHSAMPLE and DISCOTRESS folders."""

import math
import re
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from tests.io.graphs import rates, save

PATHSAMPLE = {
    "min.data": "-1.0 3.0 2 1 1 1\n0.5D+00 2.0 1 1 1 1\n7.0 1.0 1 1 1 1\n",
    "ts.data": "2.0 1.0 4 1 2 1 1 1 -0.3\n3.0 1.0 1 2 1 1 1 1\n9000.0 1.0 1 2 2 1 1 1\n",
    "min.A": "1\n1\n",
    "min.B": "2\n2 3\n",
}
DISCOTRESS = {
    "edge_conns.dat": "1 2\n3 2\n",
    "edge_weights.dat": "0.0 1.0\n-inf -2.0\n",
    "nodes.A": "3\n",
    "nodes.B": "1\n2\n",
    "stat_prob.dat": "not to be trusted",
}
DISCRETE = {"edge_weights.dat": "0.25 0.5\n0 0.5\n", "input.kmc": "DISCRETETIME\nTAU 2.\n"}


def fill(folder, files):
    for name, text in files.items():
        if text is not None:
            save(folder, text, name)
    return folder


def test_pathsample_rates_follow_the_harmonic_formula(tmp_path):
    graph = mg.read(fill(tmp_path, PATHSAMPLE), kT=0.5)
    expected = {
        (1, 2, 0): 2 / 4 * math.exp(1 - 6),
        (1, 2, 1): 2 * math.exp(1 - 8),
        (2, 1, 0): 1 / 4 * math.exp(0.5 - 3),
        (2, 1, 1): math.exp(0.5 - 5),
    }
    found = {
        edge: 2 * math.pi * rate for edge, rate in nx.get_edge_attributes(graph, "rate").items()
    }
    assert found == pytest.approx(expected, rel=1e-14)
    assert list(graph.nodes(data="energy")) == [(1, -1), (2, 0.5), (3, 7)]
    assert graph.graph == {"kT": 0.5, "A": [1], "B": [2, 3]}


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: "Cluster of 38 atoms\n# comment\n" + text.replace("\n", " ! note\n"),
        lambda text: text.replace(".", ",").replace(" ", "\t"),
        lambda text: text.replace(" ", ",").strip(),
    ],
)
@pytest.mark.parametrize(("files", "options"), [(PATHSAMPLE, {"kT": 1}), (DISCOTRESS, {})])
def test_folders_as_people_save_them(tmp_path, change, files, options):
    clean = mg.read(fill(tmp_path, files), **options)
    fill(tmp_path, {name: change(text) for name, text in files.items()})
    assert nx.utils.graphs_equal(mg.read(tmp_path / next(iter(files)), **options), clean)


@pytest.mark.parametrize("energy", [3.0, -4.0])
def test_rates_beyond_a_double_are_refused_with_a_remedy_that_works(tmp_path, energy):
    fill(tmp_path, PATHSAMPLE | {"ts.data": f"0.6 1 1 1 2\n{energy} 1 1 1 2\n"})
    with pytest.raises(mg.MarkovGraphError, match=r"ts.data, line 2.*range of a double") as caught:
        mg.read(tmp_path, kT=0.005)
    warmer = float(re.search(r"raise kT= to ([\d.]+)", str(caught.value))[1])
    assert warmer < 0.007
    assert mg.read(tmp_path, kT=warmer).size() == 4


def test_high_transition_states_can_be_left_out(tmp_path):
    assert mg.read(fill(tmp_path, PATHSAMPLE), kT=0.005, max_energy=2.5).size() == 2


@pytest.mark.parametrize(
    ("change", "kT", "message"),
    [
        ({}, None, "Give kT="),
        ({}, 0, "positive"),
        ({"ts.data": None}, 1, "has no ts.data"),
        ({"min.data": ""}, 1, "no minima"),
        ({"min.data": "****** 1 1\n0 1 1\n"}, 1, r"min.data, line 1: '\*+' is not a number"),
        ({"min.data": "0 1 1\n0 1 0\n"}, 1, "min.data, line 2: the point-group order 0"),
        ({"ts.data": "2 1 1 1 2\n2 1 1 1 4\n"}, 1, "ts.data, line 2: there is no state 4"),
        ({"ts.data": "2 1 1 1 2\n2 1 1\n"}, 1, "ts.data, line 2.*5 columns"),
        ({"ts.data": "2 1 1 1 2 1 1 1\n2 1 1 1 2"}, 1, "ts.data, line 2.*cut off"),
    ],
)
def test_a_faulty_database_is_refused(tmp_path, change, kT, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.read(fill(tmp_path, PATHSAMPLE | change), kT=kT)


def test_discotress_holds_log_rates(tmp_path):
    graph = mg.read(fill(tmp_path, DISCOTRESS | {"input.kmc": "! DISCRETETIME\nNNODES 4\n"}))
    expected = {(1, 2): 1, (2, 1): math.e, (2, 3): math.exp(-2)}
    assert nx.get_edge_attributes(graph, "rate") == pytest.approx(expected, rel=1e-15)
    assert (list(graph), graph.graph) == ([1, 2, 3, 4], {"A": [3], "B": [1, 2]})


def test_discrete_time_counts_steps_of_tau(tmp_path):
    graph = mg.read(fill(tmp_path, DISCOTRESS | DISCRETE))
    assert mg.Network.from_graph(graph).holding_time.tolist() == [2, 2, 2]
    # In steps, t1 = 4 + t2 and t2 = 1 + t1 / 2.
    assert mg.mean_first_passage_time(graph, [3]) == pytest.approx({1: 20, 2: 12, 3: 0})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edge_weights.dat": "0 0\n"}, "2 rows, but edge_weights.dat has 1"),
        ({"edge_weights.dat": "0 0\n0 -800\n"}, "line 2: the log rate -800"),
        ({"edge_conns.dat": "0 1\n1 2\n"}, "line 1: there is no state 0"),
        (DISCRETE | {"input.kmc": "DISCRETETIME"}, "no TAU"),
        (DISCRETE | {"edge_weights.dat": "0 0\n0 -2\n"}, "line 2: -2 is not a probability"),
        (DISCRETE | {"edge_weights.dat": "0 0.6\n0 0.6\n"}, "state 2 sum to 1.2"),
        (PATHSAMPLE, "two networks"),
    ],
)
def test_a_faulty_discotress_folder_is_refused(tmp_path, change, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.read(fill(tmp_path, DISCOTRESS | change))


@given(st.integers(2, 7), st.integers(0, 2**32), st.sampled_from([None, 0.3]))
@settings(derandomize=True, deadline=None, max_examples=40)
@pytest.mark.filterwarnings("ignore:.*stat_prob.dat")
def test_any_reversible_chain_comes_back(tmp_path_factory, count, seed, kT):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("folder")
    graph = nx.DiGraph(A=[2], B=[count, 1])
    graph.add_nodes_from((rng.permutation(count) + 1).tolist())
    weight = 10 ** rng.uniform(-50, 50, count + 1)
    for _ in range(count):
        u, v = (rng.choice(count, 2, replace=False) + 1).tolist()
        flux = 10 ** rng.uniform(-50, 50)
        mg.add_transition(graph, u, v, flux / weight[u], flux / weight[v])
    mg.write(graph, folder, format="pathsample" if kT else None, kT=kT)
    back = mg.read(folder, kT=kT)
    assert (set(back), back.graph["A"], back.graph["B"]) == (set(graph), [2], [count, 1])
    expected = pytest.approx(nx.get_edge_attributes(graph, "rate"), rel=1e-12, abs=0)
    assert nx.get_edge_attributes(back, "rate") == expected


def test_what_discotress_itself_needs_is_written(tmp_path):
    graph = nx.DiGraph(A=["c"])
    for u, v in ["ab", "bc", "ca"]:
        mg.add_transition(graph, u, v, 2, 1)
    fill(tmp_path, {"input.kmc": "NNODES 9\nTRAJ KPS\n", "nodes.B": "9\n", "notes": "mine"})
    with pytest.warns(UserWarning, match="numbered from 1"):
        mg.write(graph, tmp_path)
    files = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert files["input.kmc"] == "NNODES 3\nNEDGES 3\nNODESAFILE nodes.A 1\nTRAJ KPS\n"
    assert files["state_names.csv"] == "number,state\n1,a\n2,b\n3,c\n"
    assert (files["nodes.A"], files["notes"], "nodes.B" in files) == ("3\n", "mine", False)
    assert np.exp(np.loadtxt(tmp_path / "stat_prob.dat")) == pytest.approx([1 / 3] * 3)


def test_a_driven_cycle_has_no_energies(tmp_path):
    graph = nx.DiGraph()
    for u, v in ["ab", "bc", "ca"]:
        mg.add_transition(graph, u, v, 2, 1)
    with pytest.raises(mg.NotReversibleError, match="'a'"):
        mg.write(graph, tmp_path / "out", format="pathsample", kT=1)
    assert not list(tmp_path.iterdir())


def test_a_database_is_not_replaced_unasked(tmp_path):
    graph = mg.read(fill(tmp_path, PATHSAMPLE), kT=1)
    with pytest.raises(mg.MarkovGraphError, match="holds a PATHSAMPLE database"):
        mg.write(graph, tmp_path)
    assert rates(mg.read(tmp_path, kT=1)) == rates(graph)


@pytest.mark.parametrize(
    ("text", "members", "message"),
    [
        ("2 minima\n2\n3\n", [2, 3], None),
        ("2 7\n2, 3 the funnel\n", [2, 3], None),
        ("1\n2\nwritten by getfunnel\n", [2], None),
        ("1\n2\n3\n", [2], "line 3: the count is 1"),
        ("0\n", [], "lists no states"),
        ("", [], "lists no states"),
        ("2\n1\n", None, "line 1: the count is 2, but 1"),
        ("1\n0\n", None, "line 2: there is no state 0"),
        ("to be filled in\n", None, "line 1.*not a list"),
        (b"\x1f\x8b\x08", None, "compressed"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_set_file_never_blocks_the_database(tmp_path, text, members, message):
    with pytest.warns(UserWarning, match=rf"min\.B.*{message}") if message else nullcontext():
        graph = mg.read(fill(tmp_path, PATHSAMPLE | {"min.B": text}), kT=1)
    assert (graph.size(), graph.graph["A"], graph.graph.get("B")) == (4, [1], members)


def test_nor_does_one_block_a_discotress_folder(tmp_path):
    with pytest.warns(UserWarning, match=r"nodes\.A, line 2: there is no state 9"):
        assert mg.read(fill(tmp_path, DISCOTRESS | {"nodes.A": "\n9\n"})).graph == {"B": [1, 2]}
