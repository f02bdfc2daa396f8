"""What is refused on reading, and what is said of losses on writing."""

import gc
import gzip
import pickle
import zipfile

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import markovgraph as mg
from tests.io.graphs import rates, round_trip, save, two_ways

LOSSY = ["g.csv", "g.txt", "g.npy", "g.npz", "g.mtx", "folder"]


def test_pickles_are_never_loaded(tmp_path, monkeypatch):
    objects = np.array([{"rate": 1}])
    np.save(tmp_path / "g.npy", objects)
    np.savez(tmp_path / "g.npz", rates=objects)
    save(tmp_path, pickle.dumps(two_ways()), "g.pickle")
    monkeypatch.setattr(pickle, "load", pytest.fail)
    for path in tmp_path.iterdir():
        with pytest.raises(mg.MarkovGraphError, match=r"pickle.*never loaded"):
            mg.read(path)


def test_code_in_a_name_stays_text(tmp_path):
    names = ["print(1)", "(1+1,)", "{'$bytes': 1}"]
    graph = mg.read(save(tmp_path, "from;to;k\n" + "".join(f"{name};0;1\n" for name in names)))
    assert set(graph) == {0, *names}


@pytest.mark.parametrize("entity", ['"expanded"', 'SYSTEM "other.txt"'])
def test_xml_entities_are_never_expanded(tmp_path, entity):
    save(tmp_path, "expanded", "other.txt")
    text = f'<!DOCTYPE graphml [<!ENTITY e {entity}>]><graphml><graph><node id="&e;"/></graph>'
    with pytest.raises(mg.MarkovGraphError, match=r"line 1.*entities"):
        mg.read(save(tmp_path, text + "</graphml>", "g.graphml"))


@pytest.mark.parametrize(
    "nested",
    [
        lambda n: '{"edges": [], "graph": {"text": "\\"[[", "x": ' + "[" * n + "]" * n + "}}",
        lambda n: "<graphml><graph>" + "<a>" * n + "</a>" * n + "</graph></graphml>",
    ],
)
def test_nesting_has_a_limit(tmp_path, nested):
    assert len(mg.read(save(tmp_path, nested(98)))) == 0
    assert len(mg.read(save(tmp_path, nested(99)), max_depth=101)) == 0
    for depth in (99, 100_000):
        with pytest.raises(mg.TooLargeError, match="max_depth="):
            mg.read(save(tmp_path, nested(depth)))


@pytest.mark.parametrize("name", ["g.json", "g.graphml", *LOSSY])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_size_has_a_limit(tmp_path, name):
    mg.write(two_ways(), tmp_path / name)
    with pytest.raises(mg.TooLargeError, match="max_bytes="):
        mg.read(tmp_path / name, max_bytes=10)
    assert gc.isenabled()


def test_a_small_file_cannot_claim_a_great_size(tmp_path):
    with (tmp_path / "g.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "g.npz", "w") as archive:
        archive.write(tmp_path / "g.npy", "g.npy")
    np.savez_compressed(tmp_path / "zeros.npz", np.zeros((500, 500)))
    np.savez(tmp_path / "sparse.npz", format="coo", shape=[10**12] * 2, data=[], row=[], col=[])
    save(tmp_path, f"%%MatrixMarket matrix coordinate real general\n{10**12} {10**12} 0\n", "g.mtx")
    save(tmp_path, "0 0\n", "edge_weights.dat")
    save(tmp_path, f"1 {10**12}\n", "edge_conns.dat")
    for path in tmp_path.iterdir():
        with pytest.raises(mg.TooLargeError, match=r"max_(bytes|states)="):
            mg.read(path, max_bytes=10**6)


def test_sparse_indices_are_checked(tmp_path):
    np.savez(
        tmp_path / "g.npz", format="csc", shape=[2, 2], data=[1], indices=[9], indptr=[0, 1, 1]
    )
    with pytest.raises(mg.MarkovGraphError, match="damaged"):
        mg.read(tmp_path / "g.npz")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda folder: mg.read(folder / "absent.csv"), "no such file"),
        (lambda folder: mg.read(folder), "neither PATHSAMPLE"),
        (lambda folder: mg.read(folder, format="csv"), "Cannot read"),
        (lambda folder: mg.read(folder, format="xls"), "no format 'xls'"),
        (lambda folder: mg.read(save(folder, gzip.compress(b"1"))), "unpack"),
        (lambda folder: mg.read(save(folder, "from,to,k\na,b,1"), kT=1), "kT= has no effect"),
        (lambda folder: mg.write(two_ways(), folder / "g.xls"), "names no format"),
        (lambda folder: mg.write(two_ways(), folder / "absent" / "g.json"), "does not exist"),
        (lambda folder: mg.write(folder / "g.json", two_ways()), "graph first"),
    ],
)
def test_a_wrong_call_says_what_to_do(tmp_path, call, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        call(tmp_path)


@pytest.mark.parametrize("name", LOSSY[1:])
def test_losses_are_named(tmp_path, name):
    graph = two_ways()
    graph.add_edge("a", "a", rate=1)
    graph.add_node("a", pos=(0, 0))
    with pytest.warns(UserWarning, match="'displacement'.*'pos'.*self-loops.*parallel") as caught:
        back = round_trip(graph, tmp_path / name)
    assert [rate for *_, rate in rates(back)] == pytest.approx([3, 3])
    assert [warning.filename for warning in caught] == [round_trip.__code__.co_filename]


@pytest.mark.parametrize("name", LOSSY)
def test_holding_times_go_into_the_rates_or_are_refused(tmp_path, name):
    graph = nx.DiGraph([(1, 2, {"rate": 1}), (2, 1, {"rate": 1})])
    graph.nodes[1]["holding_time"] = 4
    with pytest.warns(UserWarning, match="scaled to give each state its holding_time"):
        back = round_trip(graph, tmp_path / name)
    assert [rate for *_, rate in rates(back)] == pytest.approx([0.25, 1])
    graph.nodes[1]["holding_time"] = 0
    with pytest.raises(mg.MarkovGraphError, match=r"holding_time of state 1.*JSON"):
        mg.write(graph, tmp_path / name)


def test_a_table_refuses_covariances_and_names_other_losses(tmp_path):
    graph = two_ways()
    graph.graph["A"] = ["a"]
    graph.edges["a", "b", 0].update(spin=(0, 1), turnover=1)
    with pytest.warns(UserWarning, match=r"left out \('spin'\).*left out \('A'\)"):
        assert round_trip(graph, tmp_path / "g.csv").edges["a", "b", 0]["turnover"] == 1
    graph.edges["a", "b", 0]["displacement_covariance"] = 0.5
    with pytest.raises(mg.MarkovGraphError, match="cannot hold displacement_covariance"):
        mg.write(graph, tmp_path / "g.csv")


def test_a_size_that_the_entries_do_not_bear_out_is_refused(tmp_path):
    text = "%%MatrixMarket matrix coordinate real general\n9999999 9999999 2\n1 2 1\n2 1 1\n"
    matrix = scipy.sparse.coo_array(([1.0, 1.0], ([0, 1], [1, 0])), shape=(9_999_999,) * 2)
    scipy.sparse.save_npz(tmp_path / "g.npz", matrix)
    save(tmp_path, "1 9999999\n", "edge_conns.dat")
    save(tmp_path, "0 0\n", "edge_weights.dat")
    for path in save(tmp_path, text, "g.mtx"), tmp_path / "g.npz", tmp_path:
        with pytest.raises(mg.TooLargeError, match="declares 9,999,999 states"):
            mg.read(path)
    assert len(mg.read(save(tmp_path, text.replace("9999999", "999"), "g.mtx"))) == 999
