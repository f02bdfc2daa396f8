"""Markov state models: counts, probabilities, and what follows from a time step."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import markovgraph as mg

pytestmark = pytest.mark.filterwarnings("error")
P = np.array([[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0, 0.5, 0.5]])
LAW = np.array([5, 10, 6]) / 21
from_matrix = mg.Network.from_matrix


def probabilities(network):
    return scipy.sparse.coo_array((network.probability, (network.source, network.target))).toarray()


def random_counts(seed, size=7):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(10 ** rng.uniform(-1, 3, (size, size))) * (rng.random((size, size)) < 0.5)
    return counts + np.roll(np.eye(size, dtype=int), 1, axis=1)


def by_fixed_point(counts):
    both, leaving = counts + counts.T, counts.sum(axis=1)
    flux = both / both.sum()
    for _ in range(20_000):
        ratio = leaving / flux.sum(axis=1)
        flux = both / (ratio[:, None] + ratio)
    return flux / flux.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(3))
def test_counts_give_the_reversible_maximum_likelihood(seed):
    counts = random_counts(seed)
    chain = from_matrix(scipy.sparse.csr_array(counts), kind="counts", time_step=2)
    assert probabilities(chain) == pytest.approx(by_fixed_point(counts), rel=1e-8)
    assert chain.holding_time == pytest.approx(2, rel=1e-14)
    mg.check_reversible(chain, tolerance=0)


def test_counts_against_deeptime():
    msm = pytest.importorskip("deeptime.markov.msm")
    counts = random_counts(5, 30)
    theirs = msm.MaximumLikelihoodMSM(maxerr=1e-14).fit_fetch(counts.astype(float))
    ours = from_matrix(counts, kind="counts")
    assert probabilities(ours) == pytest.approx(theirs.transition_matrix, rel=1e-8)
    assert mg.relaxation_times(ours, 10) == pytest.approx(theirs.timescales(10), rel=1e-7)


def test_counts_on_a_long_path_are_only_normalised():
    # A path is reversible whatever its probabilities. The fixed point would need 1e6 sweeps.
    up, down = np.random.default_rng(0).integers(1, 1000, (2, 999))
    counts = scipy.sparse.diags_array([up, down], offsets=[1, -1], dtype=float).toarray()
    found = probabilities(from_matrix(counts, kind="counts"))
    np.testing.assert_allclose(found, counts / counts.sum(axis=1, keepdims=True), rtol=1e-9)


def test_counts_keep_the_largest_connected_set():
    counts = [[900, 1, 0, 0], [0, 98, 2, 7], [0, 5, 5, 0], [0, 0, 0, 0]]
    with pytest.warns(UserWarning, match=r"2 of 4 states.*leaves out \{0, 3\}"):
        chain = from_matrix(counts, kind="counts")
    assert mg.mean_first_passage_time(chain, [2]) == pytest.approx({1: 50, 2: 0})
    with pytest.raises(mg.MarkovGraphError, match="no connected set"):
        from_matrix([[0, 3], [0, 0]], kind="counts")


@pytest.mark.parametrize(
    ("matrix", "message", "step"),
    [
        ([[980, 20], [20, 380]], "taken for rates.*kind='counts'", None),
        ([[0.7, 0.2], [0.5, 0.5]], "taken for rates.*between 0.9 and 1", None),
        ([[0, 1], [1, 0]], "taken for the probabilities", 1),
    ],
)
def test_a_guess_that_matters_is_told(matrix, message, step):
    with pytest.warns(UserWarning, match=message):
        assert from_matrix(matrix).time_step == step
    assert from_matrix(matrix, kind="rate").time_step is None


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_rounded_probabilities(dtype):
    rounded = np.array([[0.333, 0.333, 0.333], [0.5, 0.25, 0.25], [0.1, 0.1, 0.8]], dtype)
    law = mg.stationary_distribution(from_matrix(rounded))
    assert list(law.values()) == pytest.approx(np.array([15, 12, 40]) / 67, rel=1e-6)
    with pytest.raises(mg.MarkovGraphError, match="columns sum to one"):
        from_matrix(rounded.T)


def test_round_off_negatives_and_empty_rows():
    noise = -3e-18 * (P == 0)
    assert probabilities(from_matrix(P + noise)) == pytest.approx(P)
    assert len(from_matrix(P - np.eye(3) + noise).rate) == 4
    assert from_matrix([[-1, 1, 0], [0, -1e-30, 1e-30], [0, 0, 0]]).rate.tolist() == [1, 1e-30]
    chain = from_matrix([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0, 0]], time_step=2)
    assert mg.mean_first_passage_time(chain, [2])[0] == pytest.approx(16)


def test_a_dataframe_keeps_its_labels():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(P, index=[1, 2, 3], columns=[1, 2, 3])
    for form in frame[[2, 3, 1]], frame.rename(columns=str), frame.reset_index(drop=True):
        law = mg.stationary_distribution(from_matrix(form))
        assert law == pytest.approx(dict(zip([1, 2, 3], LAW, strict=True)))
    assert mg.mean_first_passage_time(from_matrix(frame), frame[3] == 0.5)[1] == pytest.approx(10)
    with pytest.raises(mg.MarkovGraphError, match=r"differ in \{3, 4\}"):
        from_matrix(frame.rename(columns={3: 4}))
    visits = list("cabaabb")
    with pytest.warns(UserWarning, match=r"leaves out \{'c'\}"):
        chain = from_matrix(pd.crosstab(np.array(visits[:-1]), np.array(visits[1:])), kind="counts")
    assert mg.mean_first_passage_time(chain, "b")["a"] == pytest.approx(1.5)


def test_columns_are_matched_to_rows_by_name():
    class Frame:
        index, columns = np.array(["a", "b", "c"]), np.array(["c", "a", "b"])

        def __array__(self, dtype=None, copy=None):
            return P[:, [2, 0, 1]]

    chain = from_matrix(Frame())
    assert chain.states == ("a", "b", "c")
    assert probabilities(chain) == pytest.approx(P)


@pytest.mark.parametrize("mask", [np.arange(3) == 2, [False, False, True], {2: True, 1: False}])
def test_a_mask_marks_states(mask):
    assert mg.mean_first_passage_time(from_matrix(P), mask) == pytest.approx({0: 10, 1: 5, 2: 0})


def test_what_only_resembles_a_mask():
    with pytest.raises(mg.MarkovGraphError, match="mask has 2 entries"):
        mg.mean_first_passage_time(from_matrix(P), [False, True])
    with pytest.raises(mg.MarkovGraphError, match="True is not a set of states"):
        mg.mean_first_passage_time(from_matrix(P), True)
    with pytest.warns(UserWarning, match="If it is a mask"):
        mg.mean_first_passage_time(from_matrix(P), [0, 0, 1])
    switch = mg.Network.from_edges([False, True], [True, False], 2.0)
    assert mg.mean_first_passage_time(switch, [True]) == {False: 0.5, True: 0}


def test_the_time_step_is_kept_while_it_holds():
    chain = from_matrix(P, time_step=10)
    graph = pickle.loads(pickle.dumps(chain)).to_graph()
    assert mg.Network.from_graph(graph).time_step == 10
    assert mg.Network.from_graph(mg.eliminate(graph, [1])).time_step is None
    graph.remove_node(2)
    with pytest.warns(UserWarning, match="a step from state 1 takes 14.2857"):
        assert mg.Network.from_graph(graph).time_step is None


@pytest.mark.parametrize(
    "matrix",
    [
        P,
        [[0.6, 0.4], [0.4, 0.6]],
        [[0.05, 0.9, 0.05], [0.9, 0.05, 0.05], [0.05, 0.05, 0.9]],
        [[0.02, 0.88, 0.1], [0.88, 0.02, 0.1], [0.1, 0.1, 0.8]],
        nx.to_numpy_array(nx.cycle_graph(6)) / 2,
    ],
)
def test_implied_timescales(matrix):
    moduli = np.sort(np.abs(np.linalg.eigvals(matrix)))[-2::-1]
    for count in 1, 9:
        times = mg.relaxation_times(from_matrix(matrix, time_step=10), count)
        assert np.exp(-10 / times) == pytest.approx(moduli[:count], rel=1e-10)


def test_implied_timescales_at_the_extremes():
    assert mg.relaxation_times(from_matrix([[1, 1e-30], [1e-30, 1]])) == pytest.approx([5e29])
    assert mg.relaxation_times(from_matrix([[0.5, 0.5], [0.5, 0.5]])).tolist() == [0]


def test_waits_are_fixed():
    coin = from_matrix([[0.99, 0.01], [0, 1]], time_step=2)
    assert mg.first_passage_variance(coin, [1])[0] == pytest.approx(4 * 0.99e4)
    assert mg.first_passage_variance(coin, [1], waits="exponential")[0] == pytest.approx(4e4)
    times = mg.first_passage_times(coin, 0, [1], samples=4000, rng=1)
    assert not (times % 2).any()
    assert abs(times.mean() - 200) < 4 * 199 / 4000**0.5
    assert mg.simulate(coin, steps=3, rng=1).times.tolist() == [0, 2, 4, 6]
    path = mg.simulate(from_matrix(P, time_step=2), steps=50, transient=[1], rng=1)
    assert np.array_equal(np.diff(path.times), 2 * path.hops)


def test_long_states_are_told_apart_in_a_refusal():
    names = ["A" * 100 + str(i) + "A" * 100 for i in range(3)]
    ring = from_matrix([[0, 3, 1], [1, 0, 3], [3, 1, 0]], states=names)
    with pytest.raises(mg.NotReversibleError, match="make_reversible") as error:
        mg.check_reversible(ring)
    assert all(f"A{i}A" in str(error.value) for i in range(3))
    assert len(str(error.value)) < 600


def test_counts_with_no_diagonal_are_told_from_rates():
    with pytest.warns(UserWarning, match="kind='counts'"):
        from_matrix([[0, 120, 31], [118, 0, 50], [33, 48, 0]])
    for rates in [[0, 100], [100, 0]], [[0, 30, 10], [10, 0, 30], [30, 10, 0]], [[0, 50], [9, 0]]:
        assert from_matrix(rates).time_step is None


def test_a_row_that_lacks_more_than_rounding_brings_a_warning():
    leaking = np.eye(12)
    leaking[0, :2] = 0.5, 0.46
    with pytest.warns(UserWarning, match=r"state 0 sums to 0\.96"):
        from_matrix(leaking)


def test_noise_is_told_from_small_rates():
    assert probabilities(from_matrix(P - 1e-10 * (P == 0))) == pytest.approx(P)
    assert from_matrix([[-1, 1], [-2e-17, 2e-17]]).rate.tolist() == [1]
    assert from_matrix([[-1e-17, 1], [0.5, 0.5]]).rate.tolist() == [1, 0.5, 0.5]
    with pytest.raises(mg.MarkovGraphError, match="columns sum to zero"):
        from_matrix([[-1e-20, 1], [1e-20, -1]])
    with pytest.raises(mg.MarkovGraphError, match=r"0 → 2 is -0\.001"):
        from_matrix(P - 1e-3 * (P == 0))


def test_a_default_index_is_not_a_set_of_labels():
    pd = pytest.importorskip("pandas")
    chain = from_matrix(pd.DataFrame(100 * P, columns=[1, 2, 3]), kind="counts")
    assert (chain.states, probabilities(chain)) == ((1, 2, 3), pytest.approx(P))
    visits = np.array([0, 1, 2, 1, 2, 3])
    with pytest.warns(UserWarning, match=r"leaves out \{0, 3\}"):
        from_matrix(pd.crosstab(visits[:-1], visits[1:]), kind="counts")
    with pytest.raises(mg.MarkovGraphError, match=r"differ in \{0, 3\}"):
        from_matrix(pd.crosstab(visits[:-1], visits[1:], normalize="index"))
    with pytest.raises(mg.MarkovGraphError, match="'All' holds the totals"):
        from_matrix(pd.crosstab(visits[:-1], visits[1:], margins=True), kind="counts")
