"""Matrices as text, and in the files of NumPy, SciPy and Matrix Market."""

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import markovgraph as mg
from tests.io.graphs import rates, round_trip, save

GENERATOR = np.array([[-1.5, 1.5, 0], [0.25, -2.25, 2], [0, 3, -3]])
RATES = [(0, 1, 1.5), (1, 0, 0.25), (1, 2, 2), (2, 1, 3)]
TEXT = "-1.5 1.5 0\n0.25 -2.25 2\n0 3 -3\n"


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "0 1.5 0\n0.25 0 2\n0 3 0",
        TEXT.replace(" ", ", "),
        TEXT.replace(".", ","),
        TEXT.replace(" ", ";").replace(".", ",").replace("\n", ";\r\n;;;\r\n"),
        TEXT.replace(" ", "\t").encode("utf-16"),
        TEXT.replace("0.25 ", "2.5D-01 ").replace("-2", "−2"),
        "Generator at 300 K, from run 7\n% MATLAB\n\n" + TEXT.replace("0\n", "0 # first\n"),
        str(GENERATOR),
        str(GENERATOR.tolist()),
        ",0,1,2\n0,-1.5,1.5,0\n1,0.25,-2.25,2\n2,0,3,-3\n",
        "  2 1 0\n0 0 1.5 -1.5\n1 2 -2.25 0.25\n2 -3 3 0\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_matrix_as_people_type_it(tmp_path, text):
    assert rates(mg.read(save(tmp_path, text))) == RATES


@pytest.mark.parametrize(
    "text",
    [
        ",i,j\ni,0,1\nj,2,0",
        "i,j\n0,1\n2,0",
        "i j\ni 0 1\nj 2 0",
        "from/to;i;j\ni;0;1\nj;2;0",
    ],
)
def test_states_may_be_named(tmp_path, text):
    assert rates(mg.read(save(tmp_path, text))) == [("i", "j", 1), ("j", "i", 2)]


def test_columns_may_be_in_another_order_and_case(tmp_path):
    assert rates(mg.read(save(tmp_path, ",B,A\na,1,0\nb,0,2"))) == [("a", "b", 1), ("b", "a", 2)]


def test_words_above_unnamed_rows_are_a_title(tmp_path):
    with pytest.warns(UserWarning, match="above line 2 were taken for a title"):
        assert list(mg.read(save(tmp_path, "Rate matrix\n0 1\n2 0\n"))) == [0, 1]


@pytest.mark.parametrize(
    "saver",
    [
        lambda file: np.save(file, GENERATOR),
        lambda file: np.save(file, np.asfortranarray(GENERATOR.astype(">f4"))),
        lambda file: np.savetxt(file, GENERATOR, header="rates"),
        lambda file: np.savez_compressed(file, Q=GENERATOR, energy=np.ones(3)),
        lambda file: sparse.save_npz(file, sparse.csc_array(GENERATOR)),
        lambda file: sparse.save_npz(file, sparse.coo_array(GENERATOR)),
        lambda file: scipy.io.mmwrite(file, GENERATOR),
        lambda file: scipy.io.mmwrite(file, sparse.coo_array(GENERATOR), comment="a chain"),
    ],
)
def test_other_programs_files_need_no_suffix(tmp_path, saver):
    with (tmp_path / "matrix").open("wb") as file:
        saver(file)
    assert rates(mg.read(tmp_path / "matrix")) == RATES


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_a_symmetric_market_file_is_mirrored(tmp_path, form):
    matrix = np.array([[-3, 1, 2], [1, -5, 4], [2, 4, -6]])
    scipy.io.mmwrite(tmp_path / "m.mtx", form(matrix), symmetry="symmetric")
    graph = mg.read(tmp_path / "m.mtx")
    assert np.array_equal(nx.to_numpy_array(graph, weight="rate"), matrix.clip(0))


def test_columns_as_sources_are_refused_until_transposed(tmp_path):
    path = save(tmp_path, "[[−1, 2], [1, −2]]")
    with pytest.raises(mg.MarkovGraphError, match=r"columns sum to zero.*transpose=True"):
        mg.read(path)
    assert rates(mg.read(path, transpose=True)) == [(0, 1, 1), (1, 0, 2)]


def test_a_rounded_generator_is_accepted(tmp_path):
    graph = mg.read(save(tmp_path, "-1 0.333333 0.666666\n1 -1 0\n1 0 -1\n"))
    assert rates(graph)[:2] == [(0, 1, 0.333333), (0, 2, 0.666666)]


def test_a_stochastic_matrix_counts_steps(tmp_path):
    graph = mg.read(save(tmp_path, "0.75 0.25\n0.5 0.5\n"), time_step=2)
    assert mg.mean_first_passage_time(graph, [1])[0] == pytest.approx(8)


def test_one_of_several_arrays_is_chosen_by_name(tmp_path):
    np.savez(tmp_path / "m.npz", Q=GENERATOR, P=np.eye(3))
    with pytest.raises(mg.MarkovGraphError, match=r"\['Q', 'P'\] are square.*rate="):
        mg.read(tmp_path / "m.npz")
    assert rates(mg.read(tmp_path / "m.npz", rate="Q")) == RATES


MARKET = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 1 1\n1 0 1 1\n1 1 0\n1 1 1 0\n", "line 3.*3 cells"),
        ("0 1 1 1\n1 0 1 1\n1 1 0 1\n", "line 1.*not a square matrix"),
        ("0 1 1 1\n1 0 x 1\n1 1 0 1\n1 1 1 0\n", "line 2: 'x' is not a number"),
        ("0 nan\n1 0\n", "line 1.*finite"),
        (",a,b\na,0,1\nc,1,0\n", "line 3: the row of 'c' has no column"),
        (",a,b\na,0,1\nb,1,0\nTotal,1,1\n", "line 2: the 3 rows of 3 cells"),
        ("0 n/a 1 1\n1 0 1 1\n1 1 0 1\n1 1 1 0\n", "above line 2: 'n/a' is not a number"),
        (MARKET + "2 2 2\n1 2 1.0\n", "line 2: 2 entries are announced, but 1"),
        (MARKET + "2 2 1\n0 1 1.0\n", "line 3: there is no state 0"),
        (MARKET + "2 3 1\n1 2 1.0\n", "line 2.*square"),
        (MARKET.replace("real", "pattern") + "2 2 1\n1 2\n", "line 1.*real rates"),
        (b"\x93NUMPY\x01\x00", "damaged"),
        (b"\x93NUMPY\x01\x00\x02\x00{(", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_a_faulty_matrix_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.read(save(tmp_path, text))


@given(st.integers(1, 6), st.integers(0, 2**32), st.booleans())
@settings(derandomize=True, deadline=None, max_examples=40)
@pytest.mark.filterwarnings("error::UserWarning")
def test_any_matrix_comes_back(tmp_path_factory, count, seed, named):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.getbasetemp()
    matrix = 10 ** rng.uniform(-100, 100, (count, count)) * (rng.random((count, count)) < 0.5)
    np.fill_diagonal(matrix, 0)
    graph = nx.from_numpy_array(matrix, create_using=nx.DiGraph, edge_attr="rate")
    if named:
        names = ["source", "target", "rate", 7, "=a, b", (1, "x")]
        graph = nx.relabel_nodes(graph, dict(enumerate(names[i] for i in rng.permutation(6))))
    for format in ["matrix", "npz"] if named else ["matrix", "npz", "npy", "mtx"]:
        back = round_trip(graph, folder / "m.csv", format=format)
        assert (list(back), rates(back)) == (list(graph), rates(graph))


def test_other_programs_open_ours(tmp_path):
    graph = mg.read(save(tmp_path, TEXT))
    loaders = {"txt": np.loadtxt, "npy": np.load, "npz": sparse.load_npz, "mtx": scipy.io.mmread}
    for suffix, load in loaders.items():
        mg.write(graph, tmp_path / f"m.{suffix}")
        assert np.array_equal(sparse.coo_array(load(tmp_path / f"m.{suffix}")).toarray(), GENERATOR)
